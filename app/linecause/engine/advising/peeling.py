"""Chooses a window's rules by peeling off the worst products, a few at a time.

The patient peeling is from Friedman and Fisher, "Bump hunting in high-dimensional data". Here it
works on expected quality, so that it follows the causes and not the luck of single products.
"""

import numpy as np

from linecause.engine.schema.products import Flags, Floats, Ints

# A step is charged these shares of production beyond what it loses, the second if it brings a new
# column into the window. They keep out limits that are more trouble than they are worth.
_STEP_CHARGE, _COLUMN_CHARGE = 0.005, 0.02
# Peeling stops where a step would gain less, for each share lost, than this part of its gain.
_WORTH = 0.15


def peel(
    outside: Flags, subjects: Ints, allowed: Flags, harm: Floats, weights: Floats, least: float
) -> list[list[int]]:
    """For each of f windows at once, its rules in the order taken.

    `outside` is (rules, n), `subjects` (rules,), `allowed` (f, rules), and `harm` and `weights`
    (f, n). A window is chosen on the products of some weight, and keeps `least` of them.
    """
    removes = outside.T.astype(np.float32)
    kept = (weights > 0) / (weights > 0).sum(axis=1, keepdims=True)
    weights = weights / weights.sum(axis=1, keepdims=True)
    harm = harm - (weights * harm).sum(axis=1, keepdims=True)
    harm /= np.abs(harm).max(axis=1, keepdims=True) + 1e-300
    inside = np.stack([kept, weights, weights * harm]).astype(np.float32)
    charges = np.full(allowed.shape, _STEP_CHARGE + _COLUMN_CHARGE)
    taken: list[list[int]] = [[] for _ in harm]
    while True:
        share, weight, total = inside.sum(axis=2, keepdims=True, dtype=float)
        lost_share, lost_weight, lost_total = inside @ removes
        mean = total / weight
        gains = mean - (total - lost_total) / np.maximum(weight - lost_weight, 1e-6)
        usable = allowed & (lost_share > 0) & (share - lost_share >= least)
        rates = np.where(usable, gains / (lost_share + charges), 0.0)
        # The constant is above the rounding of single precision.
        going = np.flatnonzero(rates.max(axis=1) > np.maximum(-_WORTH * mean[:, 0], 1e-3))
        if not len(going):
            return taken
        for window, rule in zip(going, rates[going].argmax(axis=1).tolist(), strict=True):
            taken[window].append(rule)
            inside[:, window] *= ~outside[rule]
            charges[window, subjects == subjects[rule]] = _STEP_CHARGE

"""Draws the plan of an experiment of 8 to 64 runs: its factors' settings, in standard order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from numpy.random import Generator

from linecause.engine.schema.products import Floats

FEWEST, MOST = 8, 64
FRACTIONS = {
    "III": [
        (3, "AB AC"),
        (3, "AB AC BC"),
        (3, "AB AC BC ABC"),
        (4, "ABC BCD ACD ABD ABCD"),
        (4, "ABC BCD ACD ABD ABCD AB"),
    ],
    "IV": [
        (3, "ABC"),
        (4, "ABC BCD"),
        (4, "ABC BCD ACD"),
        (4, "ABC BCD ACD ABD"),
        (5, "ABCD ABDE"),
        (5, "ABC ABD BCDE"),
    ],
    "V": [(4, "ABCD"), (6, "ABCD ABEF")],
}
"""By resolution: the factors of the full factorial, and the generators of the others."""


@dataclass(frozen=True)
class Plan:
    settings: Floats
    """Runs by factors, coded about zero."""
    is_text: tuple[bool, ...]
    """For each factor, whether its levels are names with no order."""


def _crossed(levels: Sequence[int], repeats: int = 1) -> Floats:
    """The first factor changes fastest."""
    runs = product(*(np.linspace(-1, 1, count) for count in reversed(levels)))
    return np.tile(np.array(list(runs))[:, ::-1], (repeats, 1))


def _with_text(random: Generator, settings: Floats, share: float) -> Plan:
    return Plan(settings, tuple((random.random(settings.shape[1]) < share).tolist()))


def full(random: Generator) -> Plan:
    return _with_text(random, _crossed([2] * random.integers(3, 7)), 0.1)


def fraction(random: Generator, resolution: str) -> Plan:
    choices = FRACTIONS[resolution]
    count, generators = choices[random.integers(len(choices))]
    base = _crossed([2] * count)
    added = [base[:, [ord(k) - ord("A") for k in word]].prod(axis=1) for word in generators.split()]
    return _with_text(random, np.column_stack([base, *added]), 0.1)


def plackett_burman(random: Generator) -> Plan:
    first = np.array([1.0, 1, -1, 1, 1, 1, -1, -1, -1, 1, -1])
    settings = np.array([*(np.roll(first, k) for k in range(11)), -np.ones(11)])
    return _with_text(random, settings[:, : random.integers(5, 12)], 0.1)


def replicated(random: Generator) -> Plan:
    return _with_text(random, _crossed([2] * random.integers(2, 5), random.integers(2, 5)), 0.3)


def mixed_levels(random: Generator) -> Plan:
    while True:
        levels = random.choice([2, 3, 4, 5], random.integers(2, 5), p=[0.35, 0.4, 0.2, 0.05])
        repeats = random.integers(1, 5)
        if levels.max() > 2 and FEWEST <= levels.prod() * repeats <= MOST:
            return _with_text(random, _crossed(levels.tolist(), repeats), 0.5)


def one_factor(random: Generator) -> Plan:
    return _with_text(random, _crossed([random.integers(3, 7)], random.integers(3, 9)), 0.5)


def central_composite(random: Generator) -> Plan:
    """Rotatable, or else face-centred."""
    count = int(random.integers(2, 5))
    reach = round(2 ** (count / 4), 3) if random.random() < 0.7 else 1
    axial = np.kron(np.eye(count), [[-reach], [reach]])
    centre = np.zeros((random.integers(2, 7), count))
    return Plan(np.vstack([_crossed([2] * count), axial, centre]), (False,) * count)


PLANS: dict[str, Callable[[Generator], Plan]] = {
    "full two-level factorial": full,
    **{f"resolution {name}": partial(fraction, resolution=name) for name in FRACTIONS},
    "Plackett–Burman 12": plackett_burman,
    "replicated factorial": replicated,
    "mixed-level factorial": mixed_levels,
    "one factor": one_factor,
    "central composite": central_composite,
}

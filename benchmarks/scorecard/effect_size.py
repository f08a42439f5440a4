"""Sizes a planted effect by the evidence that it leaves for an analyst who knows its form.

The evidence z is the root of the likelihood-ratio statistic at the expected data. Drift, lots and
overdispersion cost the analyst what they cost generalised least squares. Both are approximations.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import splu
from scipy.special import expit, kl_div

from benchmarks.scorecard.recipes import Recipe
from linecause.engine.schema.products import Floats

LARGEST = 4.0
"""Of an effect on a log or logit scale, per standard deviation."""


@dataclass(frozen=True)
class Background:
    """What moves quality besides the cause."""

    offset: Floats
    """All of it, on the link scale."""
    drift_sd: float
    """Of its AR(1) part."""
    course: Floats
    """The trend or step, or zeros."""
    lot: np.ndarray
    lot_sd: float
    trials: np.ndarray


def expected_quality(recipe: Recipe, eta: Floats) -> Floats:
    """The rate, count or share of each product, with the intercept that gives the recipe's mean."""
    if recipe.response == "counts":
        relative = np.exp(eta - eta.max())
        return recipe.mean * relative / relative.mean()
    reach = np.abs(eta).max() + 10
    return expit(eta + brentq(lambda a: expit(eta + a).mean() - recipe.mean, -reach, reach))


def _efficiency(recipe: Recipe, background: Background, feature: Floats) -> float:
    """The information on the effect, as a share of that with the background known."""
    n, mean = recipe.products, recipe.mean
    binomial = mean * (1 - mean) * background.trials.mean()
    weight = {"normal": 1, "skewed": 1, "counts": mean}.get(recipe.response, binomial)
    variance = 1 / weight + recipe.overdispersion**2
    designs, precisions = [], []
    if background.drift_sd:
        steps = sparse.diags([np.r_[np.sqrt(1 - recipe.rho**2), np.ones(n - 1)]], [0])
        steps = steps - recipe.rho * sparse.eye(n, k=-1)
        designs.append(sparse.eye(n))
        precisions.append(steps.T @ steps / (1 - recipe.rho**2) / background.drift_sd**2)
    if background.lot_sd:
        designs.append(sparse.coo_matrix((np.ones(n), (np.arange(n), background.lot))))
        precisions.append(sparse.eye(background.lot.max() + 1) / background.lot_sd**2)

    x = residual = np.column_stack([feature, np.ones(n), background.course])
    if designs:  # Henderson's mixed-model equations.
        z = sparse.hstack(designs)
        equations = (z.T @ z + variance * sparse.block_diag(precisions)).tocsc()
        residual = x - z @ splu(equations).solve(z.T @ x)
    gram = x.T @ residual / variance
    information = gram[0, 0] - gram[0, 1:] @ np.linalg.pinv(gram[1:, 1:]) @ gram[1:, 0]
    return float(information / (weight * n))


def effect_for(z: float, recipe: Recipe, background: Background, feature: Floats) -> float | None:
    """The coefficient of the standardised feature, or None if the line cannot hold the evidence."""
    n, efficiency = recipe.products, _efficiency(recipe, background, feature)
    if efficiency < 1e-3:
        return None
    if recipe.response in ("normal", "skewed"):
        return float(np.sqrt(np.expm1(z**2 / n) / efficiency))
    null = expected_quality(recipe, background.offset)

    def excess(effect: float) -> float:
        mean = expected_quality(recipe, background.offset + effect * feature)
        divergence = kl_div(mean, null)
        if recipe.response != "counts":
            divergence = background.trials * (divergence + kl_div(1 - mean, 1 - null))
        return float(2 * divergence.sum() * efficiency - z**2)

    return brentq(excess, 0, LARGEST) if excess(LARGEST) > 0 else None

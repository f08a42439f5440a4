"""The exact likelihood ratio of one more term, by Newton steps along it with the intercept free.

The score test overstates rare tails, such as a few defects in a small group.
"""

from dataclasses import dataclass

import numpy as np

from linecause.engine.glm.regression import Regression, fit_terms
from linecause.engine.schema.products import Floats

# Newton steps along one term, and the longest of them on the link scale.
_STEPS, _LONGEST_STEP = 9, 2.0
# After a step this long, the other terms need a refit of their own.
_REFIT_FROM = 4.0


@dataclass(frozen=True)
class ProfileLikelihood:
    """A fit of the regression's `z`."""

    regression: Regression
    coefficients: Floats
    eta: Floats
    loss: float
    dispersion: float

    def along(self, columns: Floats, lines: Floats, at: Floats) -> tuple[Floats, Floats]:
        """The fall in the loss for each of k new `columns` (n, k), and its coefficient.

        `lines` are the columns with the model's own part taken out, and `at` is where to start.
        """
        regression, lines = self.regression, lines.T
        y, weights, family = regression.y, regression.weights, regression.family
        prior, at = regression.term_prior, at.clip(-_LONGEST_STEP, _LONGEST_STEP)
        # The intercept moves too: a strong term takes defects away from all the other products.
        level, best, step = np.zeros(len(at)), np.zeros(len(at)), at.copy()
        active = np.arange(len(at))
        for _ in range(_STEPS):
            eta = self.eta + at[:, None] * lines + level[:, None]
            loss, slope, curve = family.derivatives(y, eta)
            fall = self.loss - loss @ weights - prior * at**2 / 2
            step[active] = np.where(fall > best[active], at, step[active])
            best[active] = np.maximum(best[active], fall)
            curve = curve * weights
            total = curve.sum(axis=1) + 1e-100
            curve *= lines
            middle, shift = curve.sum(axis=1) / total, slope @ weights / total
            pull = (slope * lines) @ weights + prior * at - middle * shift * total
            curvature = np.einsum("kn,kn->k", curve, lines) - middle**2 * total + prior + 1e-100
            move = np.clip(pull / curvature, -_LONGEST_STEP, _LONGEST_STEP)
            going = pull * move + shift**2 * total > 0.02 * self.dispersion + 1e-3 * fall
            level = (level + np.clip(middle * move - shift, -_LONGEST_STEP, _LONGEST_STEP))[going]
            at, active, lines = (at - move)[going], active[going], lines[going]
            if not len(active):
                break
        for k in np.flatnonzero((np.abs(step) > _REFIT_FROM) & (len(self.coefficients) > 1)):
            larger = regression.with_terms(columns[:, k, None])
            start = np.r_[self.coefficients, step[k]]
            fitted = fit_terms(larger.z, y, weights, family, 0.0, larger.prior, start)
            left = family.loss(y, larger.z @ fitted)[0] @ weights + prior * fitted[-1] ** 2 / 2
            best[k] = max(best[k], self.loss - left)
        return best, step


def skewed(squares: Floats, excess: Floats) -> Floats:
    """z² as a likelihood ratio, for a count that is 1 + `excess` times what was expected."""
    excess = np.maximum(excess, -0.999)
    small = np.abs(excess) < 1e-3
    safe = np.where(small, 1.0, excess)
    return squares * np.where(small, 1.0, 2 * ((1 + safe) * np.log1p(safe) - safe) / safe**2)

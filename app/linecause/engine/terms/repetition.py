"""Whether a pattern shows in run after run, or day after day, and not in one bad stretch."""

import numpy as np
from scipy.special import stdtrit

from linecause.engine.schema.products import Floats, Ints
from linecause.engine.terms.fitted import FittedModel

_FEWEST_CYCLES = 3
# The z value that must remain without the strongest cycle.
_WITHOUT_STRONGEST = 2.0
# Of Student's test that takes each cycle as one observation, one-sided.
_RISK = 0.01


def recurs(values: Floats, cycles: Ints, model: FittedModel) -> bool:
    """Whether `values` go with the model's residuals within cycles, and alike in them.

    Each cycle is its own control, so drift from one to the next counts for nothing.
    """
    cycles = np.unique(cycles, return_inverse=True)[1]
    weights, scores = model.root**2, model.pearson * model.root
    centred = (
        values - (np.bincount(cycles, weights * values) / np.bincount(cycles, weights))[cycles]
    )
    score, information = (np.bincount(cycles, v) for v in (centred * scores, centred**2 * weights))
    telling = information > 1e-9 * information.max()
    count = int(telling.sum())
    if count < _FEWEST_CYCLES:
        return False
    score, information = score[telling] * np.sign(values @ scores), information[telling]
    strongest = int(score.argmax())
    rest = np.delete(score, strongest).sum()
    if rest <= _WITHOUT_STRONGEST * np.sqrt(
        np.delete(information, strongest).sum() * model.dispersion
    ):
        return False
    # The cluster-robust variance of the common slope.
    left = score - information * score.sum() / information.sum()
    error = np.sqrt(left @ left * count / (count - 1))
    return bool(score.sum() > stdtrit(count - 1, 1 - _RISK) * error)

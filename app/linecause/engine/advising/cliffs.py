"""Where the limit of a step is stated: at the model's cut, unless the harm plainly lies beyond."""

from dataclasses import replace

import numpy as np

from linecause.engine.preparing.response import observed
from linecause.engine.preparing.study import Study
from linecause.engine.schema.findings import Factor
from linecause.engine.schema.products import Flags
from linecause.engine.terms.factors import shape_of, sorted_quantity

# The products that a move lets in may carry this share of the step's harm, in all and each.
_NEARLY_HARMLESS = 0.1
# The gain in squares, in residual variances, that a move needs: well above the best of chance cuts.
_CLEAR_GAIN = 20.0


def at_the_cliff(step: Factor, study: Study, seen: Flags | bool = True) -> Factor:
    """Moved outwards to the least-squares split of observed quality among the products `seen`.

    One step on the link scale may take in a mild shoulder beside a cliff, and hide the cliff.
    """
    side = shape_of(step).side
    order, values = sorted_quantity(step, study.records)
    order, values = order[::-side], values[::-side]
    quality, weights = observed(study.products.quality)
    weights = (weights * seen)[order]
    quality, values, weights = (each[weights > 0] for each in (quality[order], values, weights))
    own = int((side * (values - step.at) > 0).sum()) - 1
    if not 0 < own < len(values) - 1:
        return step
    quality = quality - np.average(quality, weights=weights)
    quality /= np.abs(quality).max() or 1.0
    sums, sizes, whole = np.cumsum(weights * quality)[:-1], np.cumsum(weights)[:-1], weights.sum()
    gains = sums**2 * whole / (sizes * (whole - sizes)) * (np.diff(values) != 0)
    best = int(gains[:own].argmax())
    variance = (weights @ quality**2 - gains[best]) / len(values)
    rest = -sums[own] / (whole - sizes[own])
    cliff, step_harm = (sums[end] - rest * sizes[end] for end in (best, own))
    let_in = (sizes[own] - sizes[best]) / sizes[best]
    is_mild = abs(step_harm - cliff) < _NEARLY_HARMLESS * min(let_in, 1) * abs(cliff)
    if is_mild and gains[best] - gains[own] > _CLEAR_GAIN * variance:
        return replace(step, at=float(values[best] / 2 + values[best + 1] / 2))
    return step

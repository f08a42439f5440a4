"""An individuals chart of subgroup means, with limits from the variation between subgroups.

Binomial limits are too narrow for an overdispersed line, and those from moving ranges, as in
Laney's p′ chart, are too narrow for one that drifts. These are a prediction interval from the
standard deviation of the earlier subgroups, which holds both. Shares are compared as arcsine roots
and counts as square roots, on which scales they are nearly symmetric.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import ndtr, stdtrit

from linecause.engine.schema.products import Floats, Ints

Measure = Literal["share", "count", "measurement"]

MOST_SUBGROUPS = 45
_SMALLEST_SUBGROUP = 5
# The latest third is judged by limits that it had no part in.
_BASELINE_SHARE = 2 / 3
# Fewer subgroups say too little of their own variation.
_FEWEST_IN_BASELINE = 10
_THREE_SIGMA = float(ndtr(3.0))
# With fewer, Student's quantile is so large that the chart could signal nothing.
_FEWEST_DEGREES_OF_FREEDOM = 8
# A subgroup so many robust standard deviations out would widen the limits and hide the next one.
_OUTLIER = 6.0
_SD_PER_MAD = 1.4826


@dataclass(frozen=True)
class ControlChart:
    starts: Ints
    """Each subgroup's first product. The last subgroup ends with the newest."""
    size: int
    means: Floats
    n_baseline: int
    centre: float
    low: Floats
    high: Floats


def control_chart(values: Floats, weights: Floats, measure: Measure) -> ControlChart | None:
    """Of products in production order. None if they are too few."""
    size = max(_SMALLEST_SUBGROUP, math.ceil(len(values) / MOST_SUBGROUPS))
    starts = np.arange(len(values) % size, len(values), size)
    n_baseline = int(_BASELINE_SHARE * len(starts))
    if n_baseline < _FEWEST_IN_BASELINE:
        return None
    amounts = np.add.reduceat(weights, starts)
    means = np.add.reduceat(values * weights, starts) / amounts
    stable = _stabilised(means, measure)
    usual = _without_outliers(stable[:n_baseline])
    margin = np.full(len(starts), _prediction_margin(stable[usual]))
    if measure != "measurement":
        # No narrower than sampling alone, whose variance on either scale is 1 / (4 × amount).
        margin = np.maximum(margin, 3 / (2 * np.sqrt(amounts)))
    centre = float(np.average(means[usual], weights=amounts[usual]))
    middle = _stabilised(np.array(centre), measure)
    low, high = (_restored(middle + side * margin, measure) for side in (-1, 1))
    return ControlChart(starts, size, means, n_baseline, centre, low, high)


def _without_outliers(values: Floats) -> Ints:
    distances = np.abs(values - np.median(values))
    reach = _OUTLIER * _SD_PER_MAD * float(np.median(distances))
    return np.flatnonzero(distances <= (reach or np.inf))


def _prediction_margin(values: Floats) -> float:
    """t × s × √(1 + 1/n), where n is the effective sample size under AR(1) dependence."""
    deviations = values - values.mean()
    squares = float(deviations @ deviations)
    if not squares:
        return 1e-9 * abs(float(values[0]))  # Rounding must not signal.
    correlation = max(float(deviations[1:] @ deviations[:-1]) / squares, 0.0)
    effective = max(len(values) * (1 - correlation) / (1 + correlation), 1.0)
    quantile = float(stdtrit(max(effective - 1, _FEWEST_DEGREES_OF_FREEDOM), _THREE_SIGMA))
    return quantile * math.sqrt(squares / (len(values) - 1) * (1 + 1 / effective))


def _stabilised(means: Floats, measure: Measure) -> Floats:
    if measure == "share":
        return np.asarray(np.arcsin(np.sqrt(means.clip(0, 1))))
    return np.sqrt(means.clip(0)) if measure == "count" else means


def _restored(values: Floats, measure: Measure) -> Floats:
    if measure == "share":
        return np.asarray(np.sin(values.clip(0, np.pi / 2)) ** 2)
    return values.clip(0) ** 2 if measure == "count" else values

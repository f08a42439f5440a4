"""Ppk: how many times three overall standard deviations fit between the mean and a limit."""

import math
from dataclasses import replace

import numpy as np

from linecause.engine.schema.products import Flags, Floats, Measurements

# A standard deviation below this share of the readings' size is rounding.
_ROUNDING = 1e-12


def ppk(measured: Measurements | None, among: Flags | None = None) -> float | None:
    """That of the nearer limit, over all the readings of these products. None without scatter.

    Where limits differ between products, each reading counts by its distance from its own limit,
    and as a share of its tolerance if all have two.
    """
    if measured is None:
        return None
    judged = ~np.isnan(np.fmin(measured.lower_limit, measured.upper_limit) + measured.mean)
    measured = measured.take(np.flatnonzero(judged if among is None else judged & among))
    widths = measured.upper_limit - measured.lower_limit
    unit = widths if (widths > 0).all() else np.ones(len(widths))
    scaled = replace(measured, mean=measured.mean / unit, variance=measured.variance / unit**2)
    margins = (measured.mean - measured.lower_limit, measured.upper_limit - measured.mean)
    sides = (_one_sided(margin / unit, scaled) for margin in margins)
    return min((side for side in sides if side is not None), default=None)


def _one_sided(margins: Floats, measured: Measurements) -> float | None:
    has = ~np.isnan(margins)
    margins, counts = margins[has], measured.count[has]
    if counts.sum() < 2:
        return None
    mean = float(np.average(margins, weights=counts))
    squares = counts @ ((margins - mean) ** 2 + measured.variance[has])
    deviation = math.sqrt(squares / (counts.sum() - 1))
    varies = deviation > _ROUNDING * np.abs(measured.mean[has]).max()
    return mean / (3 * deviation) if varies else None

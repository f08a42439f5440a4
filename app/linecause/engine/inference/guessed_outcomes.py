"""Which of the columns that were guessed to follow quality do go with it.

Each is tested by a one-way analysis of variance of quality over its levels, or over bands of it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from linecause.engine.preparing.study import Study
from linecause.engine.schema.products import Floats, Ints, Texts

_RISK = 0.01
_BANDS, _SMALLEST_BAND = 5, 5


@dataclass(frozen=True)
class Association:
    name: str
    bands: Ints
    """Each product's level or band, the lowest first; −1 where it has no value."""
    share: float
    """Of the variance of quality, beyond what so many bands explain by chance."""


def associated_outcomes(study: Study) -> list[Association]:
    """The closest first."""
    y, found = study.response.y - study.response.y.mean(), []
    for name, values in study.products.outcomes.items():
        bands = _bands(values)
        sizes, sums = np.bincount(bands + 1), np.bincount(bands + 1, y)
        df = np.count_nonzero(sizes) - 1
        left = len(y) - df - 1
        if df and left >= df:
            share = min(float(sums**2 @ (1 / np.maximum(sizes, 1)) / (y @ y)), 1 - 1e-12)
            if fdtrc(df, left, share / df / ((1 - share) / left)) < _RISK:
                found.append(Association(name, bands, share - df * (1 - share) / left))
    return sorted(found, key=lambda each: -each.share)


def _bands(values: Floats | Texts) -> Ints:
    if values.dtype.kind == "U":
        return np.where(values == "", -1, np.unique(values, return_inverse=True)[1])
    numbers = np.asarray(values, float)
    known, count = numbers[~np.isnan(numbers)], min(_BANDS, max(len(values) // _SMALLEST_BAND, 2))
    cuts = np.unique(known)
    if len(cuts) > count:
        cuts = np.unique(np.quantile(known, np.arange(1, count) / count, method="lower"))
    return np.where(np.isnan(numbers), -1, np.searchsorted(cuts, numbers))

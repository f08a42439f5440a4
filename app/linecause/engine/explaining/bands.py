"""Observed quality by band of one reading: evidence that owes nothing to the model."""

import numpy as np

from linecause.engine.preparing.response import observed
from linecause.engine.schema.products import Floats, Quality
from linecause.engine.schema.result import Band

_BANDS = 5
_SMALLEST = 10


def quality_bands(readings: Floats, quality: Quality) -> list[Band]:
    """Up to five bands of about equal size, lowest first. Equal readings share a band."""
    values, weights = observed(quality)
    known = ~(np.isnan(readings) | np.isnan(values))
    readings, values, weights = readings[known], values[known], weights[known]
    if not len(readings):
        return []
    count = int(np.clip(len(readings) // _SMALLEST, 2, _BANDS))
    cuts = np.unique(readings)
    if len(cuts) > count:
        cuts = np.unique(np.quantile(readings, np.arange(1, count) / count, method="lower"))
        if cuts[0] == readings.max():
            cuts = np.array([readings[readings < cuts[0]].max()])
    which = np.searchsorted(cuts, readings)
    return [
        Band(
            low=float(readings[inside].min()),
            high=float(readings[inside].max()),
            n_products=int(inside.sum()),
            quality=float(np.average(values[inside], weights=weights[inside])),
        )
        for inside in (which == band for band in np.unique(which))
    ]

"""Describes the shape of each product's trace in a few numbers, whatever its length."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linecause.engine.schema.products import Floats, Ints
from linecause.engine.schema.traces import FEATURES, PARTS

FEWEST_READINGS = 8
"""Fewer rows for a product are repeated measurements, or too few to have a shape."""
_SHORTEST = 3
"""One second difference needs so many readings."""
_DIGITS = 9
"""Of a trace's height. Beyond them, like traces would differ by rounding errors."""


@dataclass(frozen=True, eq=False)
class Trace:
    """The readings that a column's means were taken from."""

    length: float
    """How many a product typically has."""
    features: Callable[[], Floats]
    """Products × `FEATURES`. Called late, and only for the sensors that get them."""

    def take(self, places: Ints) -> "Trace":
        """These products, with a blank one for each -1."""
        return Trace(
            self.length, lambda: np.where(places[:, None] < 0, np.nan, self.features()[places])
        )


def trace_of(counts: Ints, features: Callable[[], Floats]) -> Trace | None:
    """`counts`: each product's readings. None where no product has enough for a shape."""
    if counts.max(initial=0) < _SHORTEST:
        return None
    return Trace(float(np.median(counts[counts > 0])), features)


def shape_features(values: Floats, slots: NDArray[Any], size: int, when: Floats | None) -> Floats:
    """Slots × `FEATURES`, NaN for too short a trace. Readings go by `when`, and then by row.

    The peak and the levels are measured from the trace's mean, so that none of them copies it.
    """
    found = np.full((size, len(FEATURES)), np.nan)
    counts = np.bincount(slots[~np.isnan(values)], minlength=size)
    long = counts >= _SHORTEST
    rows = np.flatnonzero(~np.isnan(values) & long[slots])
    if not len(rows):
        return found
    timed = when is not None and not np.isnan(when[rows]).any()
    keys = (when[rows], slots[rows]) if when is not None and timed else (slots[rows],)
    with np.errstate(all="ignore"):
        found[long] = _of_runs(values[rows[np.lexsort(keys)]], counts[long])
    return np.where(np.isfinite(found), found, np.nan)


def _of_runs(values: Floats, counts: Ints) -> Floats:
    """The traces stand one after another. Each reading takes an equal share of its cycle."""
    starts = np.cumsum(counts) - counts

    def total(each: Floats) -> Floats:
        return np.add.reduceat(each, starts)

    # About a value of its own, so that a flat trace is exactly flat.
    shifted = values - np.repeat(values[starts], counts)
    deviations = shifted - np.repeat(total(shifted) / counts, counts)
    # At a height of 1, a wild trace costs the running sum below no precision for the others.
    height = np.maximum.reduceat(np.abs(deviations), starts)
    scaled = np.nan_to_num(deviations / np.repeat(height, counts))
    peak = np.maximum.reduceat(scaled, starts)
    place = np.arange(len(values)) - np.repeat(starts, counts)

    # The centre of the peak's upper half, as the highest reading alone jumps about with noise.
    top = np.maximum(scaled - np.repeat(peak / 2, counts), 0)
    peak_time = 100 * total(top * (place + 0.5)) / total(top) / counts

    bends = np.where(place >= 2, np.abs(np.diff(scaled, 2, prepend=[0, 0])), 0)
    roughness = total(bends) / (counts - 2)

    edges = starts[:, None] + counts[:, None] * np.arange(PARTS + 1) / PARTS
    areas = np.interp(edges, np.arange(len(values) + 1), np.r_[0, np.cumsum(scaled)])
    levels = np.diff(areas) * PARTS / counts[:, None]

    features = np.column_stack([peak, peak_time, roughness, levels]).round(_DIGITS)
    features[:, [0, *range(2, len(FEATURES))]] *= height[:, None]
    return features

"""Wild readings: no slope sees them, since one would tip it. Limits do, so spikes are found."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from linecause.engine.schema.products import Floats, Ints

WILD = 6.0
_SAMPLE = 20_000


@dataclass(frozen=True)
class Quantiles:
    median: Floats
    spread: Floats
    """A robust standard deviation; 0 for a cell that nearly always holds one value."""

    @property
    def reach(self) -> Floats:
        """A reading further than this from the median is wild."""
        return np.where(self.spread > 0, WILD * self.spread, np.inf)


def tamed(values: Floats, median: Floats | float, reach: Floats | float) -> Floats:
    """The one treatment of wild readings, in a fit and in a score: they count as the median."""
    return np.where(np.abs(values - median) > reach, median, values)


def quantiles(block: Floats) -> Quantiles:
    """Of each row of `block` (cells, n), which may hold NaN."""
    rows = np.random.default_rng(0).permutation(block.shape[1])[:_SAMPLE]
    ordered = np.sort(block[:, np.sort(rows)] if len(rows) < block.shape[1] else block, axis=1)
    for cell in np.flatnonzero(np.isnan(ordered[:, 0])):
        found = np.sort(block[cell])[: ordered.shape[1]]
        ordered[cell] = 0.0 if np.isnan(found[0]) else found
    last = np.count_nonzero(~np.isnan(ordered), axis=1)[:, None] - 1
    place = last * np.array([0.1, 0.5, 0.9])
    below = np.take_along_axis(ordered, np.floor(place).astype(int), axis=1)
    above = np.take_along_axis(ordered, np.ceil(place).astype(int), axis=1)
    low, median, high = (below + (above - below) * (place % 1)).T
    return Quantiles(median, (high - low) / 2.563)


def tame_glitches(block: Floats, marks: Quantiles) -> Iterator[tuple[int, Ints, Floats]]:
    """Give the readings of `block` (cells, n) beyond six robust deviations their cell's median.

    Yields each such cell with its wild products and what they read.
    """
    wild = np.abs(block - marks.median[:, None]) > marks.reach[:, None]
    for cell in np.flatnonzero(wild.any(axis=1)).tolist():
        rows = np.flatnonzero(wild[cell])
        yield cell, rows, block[cell, rows]
        block[cell, rows] = marks.median[cell]

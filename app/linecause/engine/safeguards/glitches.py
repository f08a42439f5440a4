"""Wild readings: sensor glitches are removed, real excursions are kept."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from linecause.engine.products import Floats, Ints

WILD = 6.0
_SAMPLE = 20_000
# The chance that harmless glitches pass for excursions that move quality: in one cell, and overall.
_CELL_RISK, _EVENT_RISK = 1e-4, 0.02


@dataclass(frozen=True)
class Quantiles:
    median: Floats
    spread: Floats
    """A robust standard deviation; 0 for a cell that nearly always holds one value."""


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


def tame_glitches(
    block: Floats, marks: Quantiles, y: Floats
) -> Iterator[tuple[int, Ints, Floats, int]]:
    """Treat the readings of `block` (cells, n) beyond six robust deviations, in place.

    They take the cell's median, as glitches, unless those products' quality is unusual too. Then
    they may be the very cause, and are only pulled in to the limit. Yields each such cell with its
    wild products, what they read, and how many of them were glitches.
    """
    reach = np.where(marks.spread > 0, WILD * marks.spread, np.inf)
    wild = np.abs(block - marks.median[:, None]) > reach[:, None]
    cells = np.flatnonzero(wild.any(axis=1))
    if not len(cells):
        return
    ranks = _Ranks(y)
    # A collision or a jam throws several sensors at once, none of them often enough to show alone.
    events = wild.sum(axis=0) >= 2
    events &= ranks.unusual(np.flatnonzero(events), _EVENT_RISK)
    for cell in cells:
        median, rows = marks.median[cell], np.flatnonzero(wild[cell])
        above = block[cell, rows] > median
        related = any(ranks.unusual(some, _CELL_RISK) for some in (rows, rows[above], rows[~above]))
        real = events[rows] | related
        yield int(cell), rows, block[cell, rows], int((~real).sum())
        block[cell, rows] = median + real * np.where(above, reach[cell], -reach[cell])


class _Ranks:
    """Chernoff's bound on a sum of quality's ranks, which holds however rare the defects are."""

    def __init__(self, y: Floats) -> None:
        _, which, counts = np.unique(y, return_inverse=True, return_counts=True)
        ranks = (np.cumsum(counts) - counts / 2)[which] / len(y) - 0.5
        self.ranks = ranks / np.abs(ranks).max()
        self.tilts = np.outer([-1, 1], np.geomspace(0.02, 50, 30)).ravel()
        values, counts = np.unique(self.ranks.round(3), return_counts=True)
        self.log_moments = np.log(np.exp(self.tilts[:, None] * values) @ counts / len(y))

    def unusual(self, rows: Ints, risk: float) -> bool:
        bound = len(rows) * self.log_moments - self.tilts * self.ranks[rows].sum()
        return len(rows) >= 3 and bool(bound.min() < np.log(risk))

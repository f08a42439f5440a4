"""Wild readings: sensor glitches are removed, real excursions are kept."""

from dataclasses import dataclass

import numpy as np

from app.engine.products import Flags, Floats

WILD = 6.0
_SAMPLE = 20_000
# The chance that harmless glitches in one cell pass for an excursion that moves quality.
_RELATED = 1e-4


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


def tame_glitches(block: Floats, marks: Quantiles, y: Floats) -> Flags:
    """Treat the readings of `block` (cells, n) beyond six robust deviations, in place.

    They take the cell's median, and are returned as glitches, unless those products' quality is
    unusual too. Then they may be the very cause, and are only pulled in to the limit.
    """
    reach = np.where(marks.spread > 0, WILD * marks.spread, np.inf)
    wild = np.abs(block - marks.median[:, None]) > reach[:, None]
    cells = np.flatnonzero(wild.any(axis=1))
    if not len(cells):
        return wild
    ranks = standard_ranks(y)
    # Chernoff's bound on a sum of ranks holds however rare the defects are.
    tilts = np.geomspace(0.01, 8, 30)
    tilts = np.r_[-tilts, tilts] / np.abs(ranks).max() * 2
    values, counts = np.unique(ranks.round(3), return_counts=True)
    log_moments = np.log(np.exp(tilts[:, None] * values) @ counts / len(y))
    for cell in cells:
        median, rows = marks.median[cell], np.flatnonzero(wild[cell])
        above = block[cell, rows] > median
        related = any(
            len(some) >= 3
            and (len(some) * log_moments - tilts * ranks[some].sum()).min() < np.log(_RELATED)
            for some in (rows, rows[above], rows[~above])
        )
        block[cell, rows] = median + related * np.where(above, reach[cell], -reach[cell])
        wild[cell] = wild[cell] & (not related)
    return wild


def standard_ranks(values: Floats) -> Floats:
    """Mid-ranks, scaled to mean 0 and deviation 1."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - counts / 2)[which]
    return np.asarray((ranks - ranks.mean()) / (ranks.std() or 1.0))

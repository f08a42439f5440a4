"""What the search on all products lets the resamples skip. `search: "exhaustive"` skips nothing."""

from dataclasses import dataclass, replace

import numpy as np

from linecause.engine.glm.regression import Regression
from linecause.engine.lowrank.search import Grid, Search, Tuned
from linecause.engine.schema.products import Flags, Floats, Ints

# Grid points that score within this of the best on all products are searched again.
_MARGIN = 12.0
# The local search makes up for a coarser path.
_POINTS_WHEN_REFINED = 3
_SPARE_LINES = 7


@dataclass(frozen=True)
class Block:
    """The rows and columns of B that a resample may select."""

    rows: Ints
    columns: Ints

    @classmethod
    def whole(cls, live: Flags) -> "Block":
        return cls(np.arange(live.shape[0]), np.arange(live.shape[1]))

    def of(self, regression: Regression) -> Regression:
        cells = self.cells(regression.live)
        if len(cells) == regression.live.size:
            return regression
        live = regression.live[np.ix_(self.rows, self.columns)]
        return replace(regression, x=regression.x.take(cells, axis=1), live=live)

    def cells(self, live: Flags) -> Ints:
        return np.asarray(self.rows[:, None] * live.shape[1] + self.columns).ravel()


def contending_block(whole: Tuned, ranks: Ints, scores: Floats | None, live: Flags) -> Block:
    """On a big grid, what all products selected and the rows and columns that came nearest."""
    if whole.pilots is None or scores is None:
        return Block.whole(live)
    near = whole.score[0] <= whole.score.min() + _MARGIN
    support = whole.support[0, near].any(axis=0)
    rank = np.searchsorted(np.unique(ranks), whole.rank[0, near].max())
    pilot = whole.pilots[0, min(rank, whole.pilots.shape[1] - 1)] ** 2
    alone = np.abs(scores).reshape(live.shape)

    def kept(axis: int) -> Ints:
        selected = support.any(axis=axis)
        flags = selected.copy()
        for strength in (pilot.sum(axis=axis), alone.max(axis=axis)):
            others = np.argsort(-np.where(selected, -1, strength), kind="stable")
            flags[others[: _SPARE_LINES + selected.sum() // 4]] = True
        return np.flatnonzero(flags)

    block = Block(kept(1), kept(0))
    return block if 2 * len(block.cells(live)) < live.size else Block.whole(live)


def narrowed(search: Search, whole: Tuned, block: Block) -> Search:
    """The part of the grid near the optimum on all products, with that fit's pilots as a start."""
    if whole.pilots is None:
        return search
    grid = search.grid
    score = whole.score[0, :-1].reshape(len(np.unique(grid.ranks)), -1)
    empty = whole.df[0, :-1].reshape(score.shape) == 0
    near = (score <= whole.score.min() + _MARGIN) & ~empty
    # A resample can find something where all products found nothing.
    near[0, np.argmin(np.where(empty[0], np.inf, score[0]))] |= not near.any()
    keep = near.copy()
    keep[:, 1:] |= near[:, :-1]
    keep[:, :-1] |= near[:, 1:]
    if search.refine:
        for row, points in zip(keep, map(np.flatnonzero, keep & (near | ~empty)), strict=True):
            if len(points):
                row[:] = False
                places = np.linspace(0, len(points) - 1, _POINTS_WHEN_REFINED)
                row[points[places.round().astype(int)]] = True
    pilots = whole.pilots[0][np.ix_(keep.any(axis=1), block.rows, block.columns)]
    narrow = Grid(grid.ranks[keep.ravel()], grid.penalties[keep.ravel()])
    return replace(search, grid=narrow, pilots=pilots)

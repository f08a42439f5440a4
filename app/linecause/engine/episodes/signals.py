"""The ways in which a column can differ for a while, each as a series whose mean would shift."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from linecause.engine.glm.regression import chunks
from linecause.engine.preparing.cells import Cells
from linecause.engine.preparing.records import Records
from linecause.engine.schema.products import Floats

Way = Literal["level", "swing", "jitter", "missing", "category"]
# How many columns of each way get the exact likelihood.
_SHORTLIST: dict[Way, int] = {"level": 20, "swing": 6, "jitter": 6, "missing": 3, "category": 6}
_SWING_REACH = 25
# In standard deviations. Beyond this, size no longer tells one shift from another.
_FARTHEST = 100.0


@dataclass(frozen=True)
class Signal:
    column: int
    way: Way
    """`swing` is the distance from the local mean, and `jitter` from the previous product."""
    code: int = 0
    """A category's level."""

    @property
    def is_indicator(self) -> bool:
        return self.way in ("missing", "category")

    def values(self, records: Records) -> Floats:
        if self.way == "category":
            name = records.arrangement.places[self.column].name
            return np.asarray(records.categories[name].codes == self.code, float)
        absent = records.cells.absent(self.column)
        if self.way == "missing":
            return absent.astype(float)
        x = _with_sustained_extremes(records.cells, self.column)
        if self.way == "swing":
            x = np.sqrt(np.abs(x - _local_mean(x)))
        elif self.way == "jitter":
            x = np.sqrt(np.abs(np.diff(x, prepend=x[1])))
        if absent.any():
            # The median that fills a gap would read as a jump, or as a stuck value.
            known = np.flatnonzero(~absent)
            x = np.interp(np.arange(len(x)), known, x[known]) if self.way == "level" else x
            x = x if self.way == "level" else np.where(absent, x[known].mean(), x)
        return x


def _with_sustained_extremes(cells: Cells, cell: int) -> Floats:
    """A standardised reading with its wild values put back where most of their neighbours are wild
    too: that is no glitch, but the very shift that is looked for."""
    x = cells.x[:, cell].copy()
    if cell in cells.wild:
        rows, recorded = cells.wild[cell]
        neighbours = np.searchsorted(rows, rows + 2, "right") - np.searchsorted(rows, rows - 2)
        far = (recorded - cells.centre[cell]) / cells.scale[cell]
        x[rows[neighbours > 2]] = far[neighbours > 2].clip(-_FARTHEST, _FARTHEST)
    return x


def _local_mean(x: Floats) -> Floats:
    places, sums = np.arange(len(x)), np.r_[0, x.cumsum()]
    low, high = np.maximum(places - _SWING_REACH, 0), np.minimum(places + _SWING_REACH + 1, len(x))
    return np.asarray((sums[high] - sums[low]) / (high - low))


def shortlists(records: Records, stretches: list[tuple[int, int]]) -> list[list[Signal]]:
    """For each stretch of products, the signals that differ most between it and its flanks."""
    n, cells = records.n, records.cells
    inside, flanks = np.zeros((2, len(stretches), n))
    for number, (start, end) in enumerate(stretches):
        flanks[number, max(2 * start - end, 0) : 2 * end - start] = 1
        inside[number, start:end], flanks[number, start:end] = 1 / (end - start), 0
    flanks /= flanks.sum(axis=1, keepdims=True)
    contrast, both = inside - flanks, inside + flanks
    ways: tuple[Way, ...] = ("level", "swing", "jitter", "missing")
    sizes = {way: np.zeros((len(stretches), len(cells.live))) for way in ways}
    for part in chunks(len(cells.live), 4 * n):
        x = cells.x[:, part]
        sizes["level"][:, part] = np.abs(contrast @ x)
        moves = np.abs(x)
        sizes["swing"][:, part] = np.abs(contrast @ moves) / (both @ moves + 1e-9)
        np.abs(np.subtract(x[1:], x[:-1], out=moves[1:]), out=moves[1:])
        sizes["jitter"][:, part] = np.abs(contrast @ moves) / (both @ moves + 1e-9)
    for cell in cells.wild:
        sizes["level"][:, cell] = np.abs(contrast @ _with_sustained_extremes(cells, cell))
    for cell in np.flatnonzero(cells.present & (cells.missing > 0)).tolist():
        sizes["missing"][:, cell] = contrast @ cells.absent(cell)
    return [
        [
            Signal(cell, way)
            for way, size in sizes.items()
            for cell in np.argsort(-size[number], kind="stable")[: _SHORTLIST[way]].tolist()
            if size[number, cell] > 0
        ]
        + _levels(records, contrast[number])
        for number in range(len(stretches))
    ]


def _levels(records: Records, contrast: Floats) -> list[Signal]:
    """Of each category, the level that gained most."""
    gains = {
        records.arrangement.numbers[name]: np.bincount(category.codes, contrast)
        for name, category in records.categories.items()
        if len(category.levels) > 1
    }
    best = sorted(gains, key=lambda column: -gains[column].max())[: _SHORTLIST["category"]]
    return [Signal(column, "category", int(gains[column].argmax())) for column in best]

"""Readings made ready to fit: gaps filled, glitches tamed, every cell on one scale."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from linecause.engine.glm.regression import chunks
from linecause.engine.preparing.arrangement import Arrangement
from linecause.engine.preparing.wild_readings import quantiles, tame_glitches, tamed
from linecause.engine.schema.errors import InputError
from linecause.engine.schema.products import Flags, Floats, Ints, Place

# Standard deviations within this log ratio of a row × column pattern share that pattern.
_PATTERN_TOLERANCE = 0.35


@dataclass(frozen=True)
class Cells:
    """`x` is (n, p) for the arrangement's p readings; the others are (p,), in the user's units."""

    x: Floats
    """(reading − centre) / scale; zero in cells that are absent or constant."""
    centre: Floats
    scale: Floats
    deviation: Floats
    low: Floats
    high: Floats
    median: Floats
    reach: Floats
    """Readings further than this from the median are wild; infinite where none can be."""
    missing: Ints
    glitches: Ints
    present: Flags
    live: Flags
    unread: np.ndarray
    """Packed bits, (p, ⌈n/8⌉): the readings that were missing."""
    wild: dict[int, tuple[Ints, Floats]]
    """By cell: the products whose readings were tamed, and what those readings were."""

    def absent(self, cell: int) -> Flags:
        return np.unpackbits(self.unread[cell], count=len(self.x)).astype(bool)

    def tame(self, values: Floats, cell: int) -> Floats:
        """Other readings of one cell, as those of `x` were treated."""
        sound = tamed(values, self.median[cell], self.reach[cell])
        return np.clip(sound, self.low[cell], self.high[cell])

    def take(self, rows: Ints) -> "Cells":
        """Of some products, in rising order, on the scales of all."""
        unread, wild = np.zeros((len(self.unread), (len(rows) + 7) // 8), np.uint8), {}
        for cell in np.flatnonzero(self.missing).tolist():
            unread[cell] = np.packbits(self.absent(cell)[rows])
        for cell, (where, recorded) in self.wild.items():
            places = np.searchsorted(rows, where).clip(max=len(rows) - 1)
            wild[cell] = places[rows[places] == where], recorded[rows[places] == where]
        missing = np.bitwise_count(unread).sum(axis=1, dtype=np.intp)
        x = self.x.take(rows, axis=0)
        live = self.live & (x != x[0]).any(axis=0)
        return replace(self, x=x, unread=unread, missing=missing, wild=wild, live=live)

    def readings(self, cell: int, tamed: bool = False) -> Floats:
        """One cell in the user's units, NaN where it was missing."""
        values: Floats = self.centre[cell] + self.scale[cell] * self.x[:, cell]
        if self.missing[cell]:
            values[self.absent(cell)] = np.nan
        if not tamed and cell in self.wild:
            rows, seen = self.wild[cell]
            values[rows] = seen
        return values


def prepare_cells(
    arrangement: Arrangement,
    readings: Sequence[Floats | None],
    rows: Ints,
    safeguards: bool,
) -> Cells:
    """Works in one copy of the readings, a few columns at a time, to keep memory flat."""
    n, p = len(rows), len(readings)
    x = np.empty((n, p))
    centre, deviation, low, high, median = np.zeros((5, p))
    reach = np.full(p, np.inf)
    missing, glitches = np.zeros((2, p), np.intp)
    unread = np.zeros((p, (n + 7) // 8), np.uint8)
    wild: dict[int, tuple[Ints, Floats]] = {}
    for part in chunks(p, n):
        block = np.array([np.full(n, np.nan) if v is None else v[rows] for v in readings[part]])
        _refuse_infinite(block, arrangement.places[part], rows)
        gaps = np.isnan(block)
        missing[part], unread[part] = gaps.sum(axis=1), np.packbits(gaps, axis=1)
        marks = quantiles(block)
        np.copyto(block, marks.median[:, None], where=gaps)
        median[part] = marks.median
        if safeguards:
            reach[part] = marks.reach
            for cell, where, seen in tame_glitches(block, marks):
                wild[part.start + cell], glitches[part.start + cell] = (where, seen), len(where)
        low[part], high[part] = block.min(axis=1), block.max(axis=1)
        # In units of the range first, so that squares neither overflow nor vanish.
        span = high[part] - low[part]
        varies = span > 1e-14 * np.abs(marks.median)
        block -= marks.median[:, None]
        block *= (varies / np.where(varies, span, 1.0))[:, None]
        mean = block.mean(axis=1)
        block -= mean[:, None]
        spread = np.sqrt(np.einsum("pn,pn->p", block, block) / n)
        centre[part], deviation[part] = marks.median + mean * span, spread * span
        block /= np.where(varies, spread, 1.0)[:, None]
        x[:, part] = block.T

    live = deviation > 0
    scale, grid = np.where(live, deviation, 1.0), slice(arrangement.n_cells)
    if arrangement.n_cells:
        scale[grid] = _scales(deviation[grid].reshape(arrangement.block)).ravel()
        x[:, grid] *= deviation[grid] / scale[grid]
    return Cells(
        x,
        centre,
        scale,
        deviation,
        low,
        high,
        median,
        reach,
        missing,
        glitches,
        missing < n,
        live,
        unread,
        wild,
    )


def _scales(deviation: Floats) -> Floats:
    """A row factor times a column factor where that is near every cell's deviation, else those.

    Dividing by such a product keeps the rank of B, which sampling error in separate deviations
    would raise; but cells of truly different spread must not be penalised differently.
    """
    live = deviation > 0
    logs = np.log(np.where(live, deviation, 1.0))
    misfit = logs * live
    for _ in range(50 if not live.all() else 1):
        for axis in (1, 0):
            count = np.maximum(live.sum(axis=axis, keepdims=True), 1)
            misfit = (misfit - misfit.sum(axis=axis, keepdims=True) / count) * live
    return np.exp(logs - misfit if np.abs(misfit).max() <= _PATTERN_TOLERANCE else logs)


def _refuse_infinite(block: Floats, places: Sequence[Place], rows: Ints) -> None:
    huge = np.abs(block) > 1e300
    if huge.any():
        cell, row = np.argwhere(huge)[0]
        place = places[cell]
        stage = f" at '{place.stage}'" * bool(place.stage)
        raise InputError(
            "invalid_reading",
            f"'{place.variable}'{stage} is {block[cell, row]:g} for product {rows[row] + 1}; "
            "readings must be finite.",
        )

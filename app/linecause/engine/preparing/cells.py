"""Readings made ready to fit: gaps filled, glitches tamed, every cell on one scale."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from linecause.engine.glm.regression import chunks
from linecause.engine.preparing.arrangement import Arrangement
from linecause.engine.preparing.wild_readings import quantiles, tame_glitches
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
    centre, deviation, low, high = np.zeros((4, p))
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
        if safeguards:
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
        x, centre, scale, deviation, low, high, missing, glitches, missing < n, live, unread, wild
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

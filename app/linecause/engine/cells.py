"""Readings made ready to fit: gaps filled, glitches tamed, every cell on one scale."""

from dataclasses import dataclass

import numpy as np

from linecause.engine.errors import InputError
from linecause.engine.fitting.regression import chunks
from linecause.engine.products import Flags, Floats, Ints, Products
from linecause.engine.safeguards.glitches import quantiles, tame_glitches

# Standard deviations within this log ratio of a row × column pattern share that pattern.
_PATTERN_TOLERANCE = 0.35


@dataclass(frozen=True)
class Cells:
    """`x` is (n, s·t); the others have one entry a cell, (s·t,), in the user's units."""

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
    """Packed bits, (⌈n/8⌉, s·t): the readings that were missing or wild."""

    def readings(self, cell: int) -> Floats:
        """One cell in the user's units, NaN where it was missing or wild."""
        unread = np.unpackbits(self.unread[:, cell], count=len(self.x)).astype(bool)
        return np.where(unread, np.nan, self.centre[cell] + self.scale[cell] * self.x[:, cell])


def prepare_cells(products: Products, rows: Ints, y: Floats, safeguards: bool) -> Cells:
    """Works in one copy of the readings, a few columns at a time, to keep memory flat."""
    n, shape = len(rows), products.x.shape[1:]
    x = np.asarray(products.x[rows], dtype=float).reshape(n, -1)
    p = x.shape[1]
    centre, deviation, low, high = np.zeros((4, p))
    missing, glitches = np.zeros((2, p), np.intp)
    unread = np.zeros(((n + 7) // 8, p), np.uint8)
    for part in chunks(p, n):
        block = x[:, part].T.copy()
        _refuse_infinite(block, part.start, products, rows)
        gaps = np.isnan(block)
        missing[part] = gaps.sum(axis=1)
        marks = quantiles(block)
        np.copyto(block, marks.median[:, None], where=gaps)
        if safeguards:
            wild = tame_glitches(block, marks, y)
            glitches[part] = wild.sum(axis=1)
            gaps |= wild
        unread[:, part] = np.packbits(gaps, axis=1).T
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
    if not live.any():
        raise InputError(
            "no_variation", "No cell varies among the products that have a quality value."
        )
    scale = _scales(deviation.reshape(shape)).ravel()
    x *= deviation / scale
    return Cells(
        x, centre, scale, deviation, low, high, missing, glitches, missing < n, live, unread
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


def _refuse_infinite(block: Floats, first: int, products: Products, rows: Ints) -> None:
    huge = np.abs(block) > 1e300
    if huge.any():
        cell, row = np.argwhere(huge)[0]
        variable, stage = divmod(first + int(cell), len(products.stages))
        raise InputError(
            "invalid_reading",
            f"'{products.variables[variable]}' at '{products.stages[stage]}' is "
            f"{block[cell, row]:g} for product {rows[row] + 1}; readings must be finite.",
        )

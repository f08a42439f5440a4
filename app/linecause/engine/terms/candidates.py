"""What the kinds pick their candidates from, and its scores against one model's residuals.

A screen only has to rank. What it proposes is judged exactly afterwards.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from linecause.engine.glm.regression import chunks
from linecause.engine.preparing.records import Records
from linecause.engine.schema.findings import Factor
from linecause.engine.schema.products import Floats, Ints
from linecause.engine.terms.binning import SHARES, Bank
from linecause.engine.terms.fitted import Standing
from linecause.engine.terms.likelihood import skewed

T = TypeVar("T")
FEWEST = 5
"""Products on either side of a cut."""
PROPOSALS = 4
_CORRELATION_SAMPLE = 2000
# In standard deviations: keeps a sentinel such as 1e99 within single precision.
_FARTHEST = 1e6


class Field:
    """Depends on the readings alone, so every search of a fit shares one."""

    def __init__(self, records: Records) -> None:
        self.records = records
        self.live: Ints = np.flatnonzero(records.cells.live)
        self._kept: dict[Callable[..., Any], Any] = {}

    def kept(self, make: Callable[["Field"], T]) -> T:
        """What a kind derives from the readings, made once."""
        if make not in self._kept:
            self._kept[make] = make(self)
        value: T = self._kept[make]
        return value

    def standard(self, cells: Ints) -> Floats:
        """(cells, n), as recorded: wild readings are there, and missing ones are NaN."""
        found = self.records.cells
        block = np.ascontiguousarray(found.x.take(cells, axis=1).T)
        for row in np.flatnonzero(found.missing[cells]):
            block[row, found.absent(cells[row])] = np.nan
        for row in np.flatnonzero(found.glitches[cells]):
            where, seen = found.wild[cells[row]]
            far = (seen - found.centre[cells[row]]) / found.scale[cells[row]]
            block[row, where] = far.clip(-_FARTHEST, _FARTHEST)
        return block

    @cached_property
    def readings(self) -> Bank:
        cells, places = self.records.cells, self.records.arrangement.places
        factors = [
            Factor(columns=(places[cell].name,), shape="linear", at=float(cells.centre[cell]))
            for cell in self.live
        ]
        parts = chunks(len(self.live), self.records.n)
        return Bank.of(
            factors, cells.scale[self.live], (self.standard(self.live[p]) for p in parts)
        )

    def correlations(self, some: Ints) -> Floats:
        """Among some of the live readings."""
        x = self.records.cells.x[:: 1 + self.records.n // _CORRELATION_SAMPLE]
        sample = x.take(self.live[some], axis=1).astype(np.float32)
        sample -= sample.mean(axis=0)
        sample /= np.linalg.norm(sample, axis=0) + 1e-30
        return np.asarray(sample.T @ sample)


@dataclass(frozen=True)
class Sums:
    """(m, bins): the residuals, and their variance, in each bin of a bank."""

    bank: Bank
    scores: Floats
    weights: Floats


class Scan:
    """The field against what one model leaves."""

    def __init__(self, field: Field, standing: Standing) -> None:
        self.field, self.standing = field, standing
        self.scores, self.weights = standing.leftovers()
        self.total = float(self.weights.sum())
        squares = self.scores**2
        self._skew = float(squares @ self.scores / (squares.sum() + 1e-300))
        self._sums: dict[int, Sums] = {}

    def sums(self, bank: Bank) -> Sums:
        if id(bank) not in self._sums:
            # Equal weights need no second pass.
            even = self.weights.min() == self.weights.max()
            weights = bank.counts * self.weights[0] if even else bank.histogram(self.weights)
            self._sums[id(bank)] = Sums(bank, bank.histogram(self.scores), weights)
        return self._sums[id(bank)]

    def of_groups(self, scores: Floats, weights: Floats) -> Floats:
        """Roughly the likelihood ratio of groups of products with these sums.

        The plain score overstates a few defects in a small group, so the residuals' skew is allowed
        for as a Poisson count's would be.
        """
        share = np.clip(weights / self.total, 0, 1)
        variance = np.maximum(weights * (1 - share), 1e-6 * self.total)
        return skewed(scores**2 / variance, self._skew * (1 - 2 * share) * scores / variance)

    def of_cuts(self, bank: Bank) -> Floats:
        """(m, edges): a step at each edge. Its smaller side is the group."""
        sums, low = self.sums(bank), SHARES < 0.5

        def tails(values: np.ndarray) -> Floats:
            below = values.cumsum(axis=1)
            return np.where(low, below[:, :-1], below[:, -1:] - below[:, :-1])

        counts = tails(bank.counts)
        usable = (counts >= FEWEST) & (counts <= bank.counts.sum(axis=1, keepdims=True) - FEWEST)
        gains = self.of_groups(tails(sums.scores), tails(sums.weights))
        return np.asarray(gains * usable * bank.graded[:, None])

    def of_shapes(self, bank: Bank, shapes: Floats) -> Floats:
        """(m, k): k functions of each quantity, given as (m, k, bins)."""
        sums = self.sums(bank)
        total = sums.weights.sum(axis=1)[:, None] + 1e-300
        centred = shapes - (np.einsum("mkb,mb->mk", shapes, sums.weights) / total)[:, :, None]
        variance = np.einsum("mkb,mb->mk", centred**2, sums.weights)
        return np.asarray(
            np.einsum("mkb,mb->mk", centred, sums.scores) ** 2 / (variance + 1e-6 * self.total)
        )


def leaders(gains: Floats, count: int = PROPOSALS) -> Iterator[tuple[int, int]]:
    """The rows of `gains` (m, k) with the best entries, and where in each that entry is."""
    if not gains.size:
        return
    best = gains.max(axis=1)
    for row in np.argsort(-best, kind="stable")[:count]:
        if best[row] > 0:
            yield int(row), int(gains[row].argmax())

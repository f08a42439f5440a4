"""The readings that kinds pick their candidates from, and their scores against a model's residuals.

With r the score contributions and w their variances, a function f of a reading has the score
statistic (Σ f r)² / Σ w (f − f̄)². It is constant within each bin, so one histogram of r serves all
shapes. A screen only has to rank: what it proposes is tested exactly afterwards.
"""

import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from linecause.engine.glm.regression import chunks
from linecause.engine.preparing.records import Records
from linecause.engine.schema.findings import Factor
from linecause.engine.schema.products import Floats, Ints
from linecause.engine.terms.binning import SHARES, BinnedReadings
from linecause.engine.terms.fitted import FittedModel
from linecause.engine.terms.likelihood import skewed

T = TypeVar("T")
FEWEST = 5
"""Products on either side of a cut."""
PROPOSALS = 4
_CORRELATION_SAMPLE = 2000
# In standard deviations: keeps a sentinel such as 1e99 within single precision.
_FARTHEST = 1e6


class Candidates:
    """Depends on the readings alone, so every search of a fit shares one."""

    def __init__(self, records: Records) -> None:
        # The records keep their candidates. A cycle would outlive each fold, and pile up.
        self.records: Records = weakref.proxy(records)
        self.live: Ints = np.flatnonzero(records.cells.live)
        self._cache: dict[Callable[..., Any], Any] = {}

    def cached(self, make: Callable[["Candidates"], T]) -> T:
        """What a kind derives from the readings, made once."""
        if make not in self._cache:
            self._cache[make] = make(self)
        value: T = self._cache[make]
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
    def readings(self) -> BinnedReadings:
        cells, places = self.records.cells, self.records.arrangement.places
        factors = [
            Factor(columns=(places[cell].name,), shape="linear", at=float(cells.centre[cell]))
            for cell in self.live
        ]
        parts = chunks(len(self.live), self.records.n)
        return BinnedReadings.of(
            factors, cells.scale[self.live], (self.standard(self.live[p]) for p in parts)
        )

    def correlations(self, some: Ints) -> Floats:
        """Among some of the live readings."""
        x = self.records.cells.x[:: 1 + self.records.n // _CORRELATION_SAMPLE]
        sample = x.take(self.live[some], axis=1).astype(np.float32)
        sample -= sample.mean(axis=0)
        sample /= np.linalg.norm(sample, axis=0) + 1e-30
        return np.asarray(sample.T @ sample)


def candidates_of(records: Records) -> Candidates:
    return records.cached(Candidates)


@dataclass(frozen=True)
class BinSums:
    """(m, bins): the residuals, and their variance, in each bin."""

    binned: BinnedReadings
    scores: Floats
    weights: Floats


class Screen:
    """The candidates against the residuals of one model."""

    def __init__(self, candidates: Candidates, model: FittedModel) -> None:
        self.candidates, self.model = candidates, model
        self.scores, self.weights = model.score_contributions()
        self.total = float(self.weights.sum())
        squares = self.scores**2
        self._skew = float(squares @ self.scores / (squares.sum() + 1e-300))
        self._sums: dict[int, BinSums] = {}

    def sums(self, binned: BinnedReadings) -> BinSums:
        if id(binned) not in self._sums:
            # Equal weights need no second pass.
            even = self.weights.min() == self.weights.max()
            weights = binned.counts * self.weights[0] if even else binned.histogram(self.weights)
            self._sums[id(binned)] = BinSums(binned, binned.histogram(self.scores), weights)
        return self._sums[id(binned)]

    def of_groups(self, scores: Floats, weights: Floats) -> Floats:
        """Roughly the likelihood ratio of groups of products with these sums.

        The plain score overstates a few defects in a small group, so the residuals' skew is allowed
        for as a Poisson count's would be.
        """
        share = np.clip(weights / self.total, 0, 1)
        variance = np.maximum(weights * (1 - share), 1e-6 * self.total)
        return skewed(scores**2 / variance, self._skew * (1 - 2 * share) * scores / variance)

    def of_cuts(self, binned: BinnedReadings) -> Floats:
        """(m, edges): a step at each edge. Its smaller side is the group."""
        sums, low = self.sums(binned), SHARES < 0.5

        def tails(values: np.ndarray) -> Floats:
            below = values.cumsum(axis=1)
            return np.where(low, below[:, :-1], below[:, -1:] - below[:, :-1])

        counts = tails(binned.counts)
        usable = (counts >= FEWEST) & (counts <= binned.counts.sum(axis=1, keepdims=True) - FEWEST)
        ratios = self.of_groups(tails(sums.scores), tails(sums.weights))
        return np.asarray(ratios * usable * binned.graded[:, None])

    def of_shapes(self, binned: BinnedReadings, shapes: Floats) -> Floats:
        """(m, k): k functions of each quantity, given as (m, k, bins)."""
        sums = self.sums(binned)
        total = sums.weights.sum(axis=1)[:, None] + 1e-300
        centred = shapes - (np.einsum("mkb,mb->mk", shapes, sums.weights) / total)[:, :, None]
        variance = np.einsum("mkb,mb->mk", centred**2, sums.weights)
        return np.asarray(
            np.einsum("mkb,mb->mk", centred, sums.scores) ** 2 / (variance + 1e-6 * self.total)
        )


def leaders(ratios: Floats, count: int = PROPOSALS) -> Iterator[tuple[int, int]]:
    """The rows of `ratios` (m, k) with the best entries, and where in each that entry is."""
    if not ratios.size:
        return
    best = ratios.max(axis=1)
    for row in np.argsort(-best, kind="stable")[:count]:
        if best[row] > 0:
            yield int(row), int(ratios[row].argmax())

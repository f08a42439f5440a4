"""Many quantities cut into the same bins, so that one histogram scores every shape of them all."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from linecause.engine.schema.findings import Factor
from linecause.engine.schema.products import Floats, Ints

_TAILS = np.array([0.005, 0.01, 0.02, 0.04, 0.08, 0.16, 0.25, 0.37])
SHARES = np.r_[_TAILS, 0.5, 1 - _TAILS[::-1]]
"""The share of products below each edge."""
LOW_QUARTILE, MEDIAN, HIGH_QUARTILE = 6, 8, 10
_BINS = len(SHARES) + 1
_MISSING = 255
_SAMPLE = 5000
# In standard deviations: keeps a reading that equals an edge below it, whatever the rounding.
_NUDGE = 2e-5
_TAME = 4.0


@dataclass(frozen=True)
class BinnedReadings:
    """m quantities of n products."""

    factors: Sequence[Factor]
    """Each one's linear factor, centred."""
    scale: Floats
    edges: Floats
    """(m, edges), in standard deviations from the centre."""
    middles: Floats
    """(m, bins): a typical value of each bin, likewise."""
    bins: np.ndarray
    """(m, n) bytes."""
    counts: Ints
    """(m, bins)."""

    @classmethod
    def of(
        cls, factors: Sequence[Factor], scale: Floats, blocks: Iterable[Floats]
    ) -> "BinnedReadings":
        """`blocks` are (some quantities, n), standardised, with NaN where missing."""
        shares = np.r_[SHARES, (np.r_[0, SHARES] + np.r_[SHARES, 1]) / 2]
        indicators, bins, counts = [np.zeros((0, len(shares)))], [], []
        for block in blocks:
            values = np.ascontiguousarray(block, np.float32)
            ordered = np.sort(values[:, :: 1 + values.shape[1] // _SAMPLE], axis=1)
            last = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=1) - 1, 0)
            found = np.take_along_axis(ordered, (last[:, None] * shares).round().astype(int), 1)
            found = np.nan_to_num(found)
            found[:, : len(SHARES)] += _NUDGE * np.maximum(np.abs(found[:, : len(SHARES)]), 1)
            numbers = np.zeros(values.shape, np.uint8)
            for edge in found.T[: len(SHARES)]:
                numbers += values > edge[:, None]
            numbers[np.isnan(values)] = _MISSING
            indicators.append(found.astype(float))
            bins.append(numbers)
            counts += [np.bincount(row, minlength=_BINS)[:_BINS] for row in numbers]
        edges, middles = np.split(np.concatenate(indicators), [len(SHARES)], axis=1)
        middles = middles.clip(-_TAME, _TAME)
        joined = np.concatenate(bins) if bins else np.zeros((0, 0), np.uint8)
        return cls(factors, scale, edges, middles, joined, np.array(counts).reshape(-1, _BINS))

    def __len__(self) -> int:
        return len(self.factors)

    @cached_property
    def graded(self) -> np.ndarray:
        """The quantities with more than two values, which alone can have a shape."""
        return np.asarray((self.counts > 0).sum(axis=1) > 2)

    def histogram(self, weights: Floats) -> Floats:
        """(m, bins). Quantities of two values have no shape to be found, and are left at 0."""
        sums = np.zeros(self.counts.shape)
        for number in np.flatnonzero(self.graded).tolist():
            sums[number] = np.bincount(self.bins[number], weights, _BINS)[:_BINS]
        return sums

    def shaped(self, number: int, shape: str, edge: int) -> Factor:
        factor = self.factors[number]
        at = factor.at + float(self.edges[number, edge] * self.scale[number])
        return replace(factor, shape=shape, at=at)

    def quartile_marks(self, part: slice, high: bool) -> np.ndarray:
        bins = self.bins[part]
        return (bins > HIGH_QUARTILE) & (bins != _MISSING) if high else bins <= LOW_QUARTILE

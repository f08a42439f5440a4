"""Whether a series' level differs after a known moment by more than it wanders by itself.

The series is taken as two levels, plus independent noise, plus an AR(1) drift or a smooth trend.
A stretch of production seldom pins those down, so every size and speed counts by its likelihood.
All is computed on bands of the cosine transform, where each such noise is nearly independent.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.special import ndtri, stdtr

from linecause.engine.noise.spectrum import spectrum
from linecause.engine.schema.products import Floats, Ints

FEWEST_A_SIDE = 10
"""Products. Before and after together must also hold `FEWEST_LOTS` lots."""
FEWEST_LOTS = 5
_SHARES = np.array([0.002, 0.005, 0.01, 0.02, 0.04, 0.08, 0.15, 0.25, 0.4, 0.6, 0.8, 0.95, 1.0])
_SPEEDS = 12
_BANDS = 80
_LEVEL, _POWER = 0.05, 0.8
_FARTHEST = 100
"""The products needed are sought up to this many times those at hand."""


@dataclass(frozen=True)
class _Noises:
    """One entry for each noise that the series may have."""

    share: Floats
    rho: Floats
    corner: Floats
    """The frequency below which a smooth trend outweighs the rest; 0 for none."""
    chance: Floats

    @classmethod
    def possible(cls, n: int) -> "_Noises":
        """No drift, drift and a trend are equally likely beforehand."""
        spans = np.geomspace(2, max(n, 4), _SPEEDS)
        drifts = [(share, np.exp(-1 / span), 0.0) for span in spans for share in _SHARES]
        trends = [(0.0, 0.0, np.pi / n * waves) for waves in np.geomspace(0.5, 20, _SPEEDS)]
        families = ([(0.0, 0.0, 0.0)], drifts, trends)
        return cls(*np.array([(*each, 1 / len(some)) for some in families for each in some]).T)

    def power(self, n: int) -> Floats:
        """(noises, bands), for a series of this length."""
        edges = _edges(n)
        frequencies = np.pi * (edges[:-1] + edges[1:] - 1) / 2 / n
        drift = spectrum(frequencies, self.share[:, None], self.rho[:, None])
        return np.asarray(drift + (self.corner[:, None] / frequencies) ** 4)


@dataclass(frozen=True)
class _Evidence:
    """About the step in a series of lots, or else of products, under each likely noise."""

    noises: _Noises
    variance: Floats
    lengths: tuple[int, int]

    def margin(self, after: int, offsets: Floats | float = 0.0) -> float:
        """Half the 95% interval, with this much of the series after the step.

        `offsets` are how far each noise's estimate lies from the middle of the interval.
        """
        before = self.lengths[0]
        step = _step_power(before, before + after)
        errors = np.sqrt(self.variance / ((1 / self.noises.power(before + after)) @ step))
        low, high = float(errors.min()), float((13 * errors + np.abs(offsets)).max())
        for _ in range(16):
            middle = (low * high) ** 0.5
            tails = (stdtr(sum(self.lengths) - 2, (s * offsets - middle) / errors) for s in (-1, 1))
            beyond = self.noises.chance @ np.add(*tails)
            low, high = (middle, high) if beyond > _LEVEL else (low, middle)
        return high


@dataclass(frozen=True)
class Shift:
    change: float
    """The later level less the earlier, beyond drift."""
    margin: float
    """Half the width of its 95% interval."""
    _evidence: _Evidence
    _n_after: int

    @property
    def clear(self) -> bool:
        return abs(self.change) > self.margin

    def more_needed(self, change: float) -> int | None:
        """How many more products would show such a change four times in five; None if none would.

        Drift, or a short history, can hide a change however long the line runs on.
        """
        before, after = self._evidence.lengths
        wanted = abs(change) / (1 + ndtri(_POWER) / ndtri(1 - _LEVEL / 2))
        wanted *= self._evidence.margin(after) / self.margin
        lengths = np.geomspace(after * 1.1 + 1, _FARTHEST * (before + after), 60).astype(int)
        for longer in lengths.tolist():
            if self._evidence.margin(longer) <= wanted:
                return max(int(float(f"{self._n_after * (longer / after - 1):.2g}")), 1)
        return None


def shift(values: Floats, weights: Floats, first: int, lots: Ints | None = None) -> Shift | None:
    """`values` are in production order, and those from `first` on came after. None if too few."""
    known = ~np.isnan(values)
    late = (np.arange(len(values)) >= first)[known]
    values, weights, fewer = values[known], weights[known], int(min(late.sum(), (~late).sum()))
    if fewer < FEWEST_A_SIDE:
        return None
    units = np.arange(len(values))
    if lots is not None:
        # A lot that straddles the change counts as two.
        units = np.unique(lots[known] + late * (lots.max() + 1), return_inverse=True)[1]
    sizes, scale = np.bincount(units, weights), float(np.ptp(values)) or 1.0
    if len(sizes) < FEWEST_LOTS:
        return None
    means = np.bincount(units, weights * (values - values[0]) / scale) / sizes
    before = int(units[late].min())
    evidence, steps = _weigh(means, before)

    # The transform counts every lot alike. Count each by its size, at some cost in precision.
    parts = np.concatenate([side / side.sum() for side in (sizes[:before], sizes[before:])])
    parts[:before] *= -1
    even = np.repeat([-1 / before, 1 / (len(sizes) - before)], evidence.lengths)
    step = float(evidence.noises.chance @ steps)
    margin = evidence.margin(len(sizes) - before, steps - step)
    margin *= float(np.sqrt(parts @ parts / (even @ even)))
    # Pass/fail moves in whole products, and half of one is the usual allowance for that.
    if ((values == values.min()) | (values == values.max())).all():
        margin += 0.5 / fewer
    change = step + float((parts - even) @ means)
    return Shift(scale * change, scale * margin, evidence, int(late.sum()))


def _weigh(series: Floats, before: int) -> tuple[_Evidence, Floats]:
    """The likely noises, by restricted likelihood with both levels free, and each one's step."""
    n, noises = len(series), _Noises.possible(len(series))
    y, s = (fft.dct(each, norm="ortho") for each in (series, 1.0 * (np.arange(n) >= before)))
    edges, power = _edges(n), noises.power(n)
    yy, ys, ss = ((1 / power) @ np.add.reduceat(part, edges[:-1]) for part in (y * y, y * s, s * s))
    variance = np.maximum(yy - ys**2 / ss, 1e-14 * yy + 1e-24) / (n - 2)
    misfit = (n - 2) * np.log(variance) + np.log(power) @ np.diff(edges) + np.log(ss)
    chance = noises.chance * np.exp((misfit.min() - misfit) / 2)
    on = chance > 1e-5 * chance.sum()
    chance = chance[on] / chance[on].sum()
    likely = _Noises(noises.share[on], noises.rho[on], noises.corner[on], chance)
    return _Evidence(likely, variance[on], (before, n - before)), (ys / ss)[on]


def _edges(n: int) -> Ints:
    """Of the bands: single waves at first, and then ever wider."""
    return np.unique(np.r_[np.geomspace(1, n, _BANDS).astype(int), n])


def _step_power(before: int, n: int) -> Floats:
    """The squared transform of a unit step, summed over each band, for a series of any length."""
    edges, angle = _edges(n), np.pi * before / n
    sines = np.diff(edges) / 2 - np.diff(np.sin((2 * edges - 1) * angle)) / (4 * np.sin(angle))
    middles = np.pi * (edges[:-1] + edges[1:] - 1) / 4 / n
    return np.asarray(sines / (2 * n * np.sin(middles) ** 2))

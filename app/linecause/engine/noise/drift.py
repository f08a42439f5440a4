"""The likelihood ratio of a level shift in series that drift anyway.

Each series is independent noise plus an AR(1) drift, fitted by Whittle's likelihood with the shift
and without it. In a smooth series the evidence is then in the jumps at the two edges, and in a
rough one it is in the mean between them.
"""

from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from linecause.engine.noise.dependence import spectrum
from linecause.engine.schema.products import Floats, Ints

_SHARES, _RHOS = (
    grid.ravel()
    for grid in np.meshgrid(
        [0.0, 0.01, 0.03, 0.08, 0.15, 0.25, 0.4, 0.55, 0.7, 0.85, 0.95, 0.99, 1.0],
        [0.3, 0.6, 0.8, 0.9, 0.95, 0.975, 0.99, 0.997],
    )
)
# Of a series' variance: what even a shift that fits exactly is taken to leave.
_FLOOR = 1e-4


@lru_cache(maxsize=4)
def _models(n: int) -> tuple[Ints, Floats, Floats]:
    """Where each band of frequencies starts, the models' precisions, and their log-determinants."""
    starts = np.unique(np.geomspace(1, n, 60).astype(int).clip(1, n - 1))
    counts = np.diff(np.r_[starts, n])
    models = spectrum(np.pi * (starts + (counts - 1) / 2) / n, _SHARES[:, None], _RHOS[:, None])
    return starts, 1 / models.T, np.log(models) @ counts


class DriftModels:
    """The noise of m series, each (n,) with a variance near 1 before `taken` was taken from it."""

    def __init__(self, series: Floats, taken: Floats | float = 0.0) -> None:
        self.series, n = series, series.shape[1]
        starts, precisions, log_sizes = _models(n)
        sums = np.add.reduceat(_waves(series - taken) ** 2 + _FLOOR, starts, axis=1)
        variances = sums @ precisions / (n - 1)
        misfits = (n - 1) * np.log(variances) + log_sizes
        best = misfits.argmin(axis=1)
        self.misfit: Floats = misfits.min(axis=1)
        """Twice the negative log-likelihood."""
        self._angles = np.pi * np.arange(1, n, dtype=float) / n
        self._power = spectrum(self._angles, _SHARES[best, None], _RHOS[best, None])
        self._power *= variances[np.arange(len(best)), best, None]

    def variance(self, shape: Floats) -> Floats:
        """Of each series' product with `shape`."""
        return np.asarray(self._power @ _waves(shape)[1:] ** 2)

    def sums(self, series: Floats) -> Floats:
        """(m, n + 1): the score of a shift from a to b is the difference of these at b and a."""
        waves = _waves(series)
        waves[:, 0] = 0
        waves[:, 1:] /= self._power
        return np.pad(fft.idct(waves, norm="ortho").cumsum(axis=1), ((0, 0), (1, 0)))

    def information(self, starts: Ints, ends: Ints) -> Floats:
        """About a shift between two places. `starts` and `ends` broadcast to (m, k)."""
        g = self._step_products
        own = 2 * g[:, :1] - at(g, 2 * starts) - at(g, 2 * ends)
        shared = at(g, np.abs(ends - starts)) - at(g, starts + ends)
        return np.asarray(np.maximum(own - 2 * shared, 1e-9))

    def squares(self, sums: Floats, starts: Ints, ends: Ints) -> Floats:
        """The z² of each such shift."""
        scores = at(sums, ends) - at(sums, starts)
        return np.where(ends > starts, scores**2 / self.information(starts, ends), -np.inf)

    @cached_property
    def _step_products(self) -> Floats:
        """The cosine transform of a step at a is a sine in a, so steps at a and b have the product
        g(a − b) − g(a + b) for this g, (m, 2n + 1)."""
        weights = 1 / (4 * self.series.shape[1] * np.sin(self._angles / 2) ** 2 * self._power)
        half = fft.dct(np.pad(weights, ((0, 0), (1, 1))), type=1) / 2
        return np.concatenate([half, half[:, -2::-1]], axis=1)


def at(values: Floats, places: Ints) -> Floats:
    """Each row at the same places (k,), or at its own (m, k)."""
    return values[:, places] if places.ndim == 1 else np.take_along_axis(values, places, axis=1)


def standardised(series: Floats) -> Floats:
    centred = series - series.mean(axis=-1, keepdims=True)
    return np.asarray(centred / (centred.std(axis=-1, keepdims=True) + 1e-12))


def beyond_drift(series: Floats, shape: Floats) -> Floats:
    """The likelihood ratio for `shape` (n,) in each of the standardised `series` (m, n)."""
    alone = noise = DriftModels(series)
    for _ in range(2):
        filtered = np.diff(noise.sums(np.tile(shape, (len(series), 1))))
        sizes = (filtered * series).sum(axis=1) / (filtered @ shape)
        noise = DriftModels(series, sizes[:, None] * shape)
    return alone.misfit - noise.misfit


def _waves(series: Floats) -> Floats:
    return np.asarray(fft.dct(series, norm="ortho"))

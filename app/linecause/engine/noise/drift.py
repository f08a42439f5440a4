"""The likelihood ratio of a level shift in series that drift anyway.

Each series is independent noise plus an AR(1) drift, fitted by Whittle's likelihood with the shift
and without it. In a smooth series the evidence is then in the jumps at the two edges, and in a
rough one it is in the mean between them.
"""

from functools import cached_property

import numpy as np
from scipy import fft

from linecause.engine.noise.spectrum import cosine_transform, fit_drift, spectrum
from linecause.engine.schema.products import Floats, Ints

# Of a series' variance: what even a shift that fits exactly is taken to leave.
_FLOOR = 1e-4


class DriftModels:
    """The noise of m series, each (n,) with a variance near 1 before `taken` was taken from it."""

    def __init__(self, series: Floats, taken: Floats | float = 0.0) -> None:
        self.series, n = series, series.shape[1]
        fits = fit_drift(series - taken, _FLOOR)
        self.misfit = fits.misfit
        """Twice the negative log-likelihood."""
        self._angles = np.pi * np.arange(1, n, dtype=float) / n
        self._power = spectrum(self._angles, fits.share[:, None], fits.rho[:, None])
        self._power *= fits.variance[:, None]

    def variance(self, shape: Floats) -> Floats:
        """Of each series' product with `shape`."""
        return np.asarray(self._power @ cosine_transform(shape)[1:] ** 2)

    def sums(self, series: Floats) -> Floats:
        """(m, n + 1): the score of a shift from a to b is the difference of these at b and a."""
        waves = cosine_transform(series)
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


def beyond_drift(series: Floats, shape: Floats) -> Floats:
    """The likelihood ratio for `shape` (n,) in each of the standardised `series` (m, n)."""
    alone = noise = DriftModels(series)
    for _ in range(2):
        filtered = np.diff(noise.sums(np.tile(shape, (len(series), 1))))
        sizes = (filtered * series).sum(axis=1) / (filtered @ shape)
        noise = DriftModels(series, sizes[:, None] * shape)
    return alone.misfit - noise.misfit

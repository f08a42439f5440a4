"""The one model of drift: independent noise plus an AR(1) series, fitted by Whittle's likelihood.

The cosine transform all but diagonalises a stationary covariance, so with Iₖ its squares and fₖ the
model's spectrum, −2 log L = (n − 1) log Σ Iₖ/fₖ + Σ log fₖ. It is minimised over a grid.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from linecause.engine.schema.products import Floats, Ints

_SHARES, _RHOS = (
    grid.ravel()
    for grid in np.meshgrid(
        [0.0, 0.01, 0.02, 0.04, 0.08, 0.15, 0.25, 0.4, 0.55, 0.7, 0.85, 0.95, 0.99, 1.0],
        [0.3, 0.5, 0.7, 0.8, 0.87, 0.92, 0.95, 0.97, 0.985, 0.995, 0.999],
    )
)


@dataclass(frozen=True)
class DriftFits:
    """Of m series."""

    share: Floats
    """Of the variance, that drifts."""
    rho: Floats
    variance: Floats
    misfit: Floats
    """Twice the negative log-likelihood."""
    ratio: Floats
    """The likelihood ratio against no drift."""


def spectrum(frequencies: Floats, share: Floats | float, rho: Floats | float) -> Floats:
    """The power of independent noise plus an AR(1) drift that holds `share` of the variance."""
    drift = (1 - rho**2) / (1 + rho**2 - 2 * rho * np.cos(frequencies))
    return np.asarray(1 - share + share * drift)


def cosine_transform(series: Floats) -> Floats:
    return np.asarray(fft.dct(series, norm="ortho"))


def fit_drift(series: Floats, floor: float = 1e-100) -> DriftFits:
    """`series` is (m, n). `floor` is the least variance that they are taken to have."""
    n = series.shape[1]
    starts, precisions, log_determinants = _models(n)
    sums = np.add.reduceat(cosine_transform(series) ** 2 + floor, starts, axis=1)
    variances = sums @ precisions / (n - 1)
    misfits = (n - 1) * np.log(variances) + log_determinants
    best, each = misfits.argmin(axis=1), np.arange(len(series))
    misfit = misfits[each, best]
    return DriftFits(
        _SHARES[best], _RHOS[best], variances[each, best], misfit, misfits[:, 0] - misfit
    )


@lru_cache(maxsize=8)
def _models(n: int) -> tuple[Ints, Floats, Floats]:
    """Where each band of frequencies starts, the models' precisions, and their log-determinants."""
    starts = np.unique(np.geomspace(1, n, 80).astype(int).clip(1, n - 1))
    counts = np.diff(np.r_[starts, n])
    models = spectrum(np.pi * (starts + (counts - 1) / 2) / n, _SHARES[:, None], _RHOS[:, None])
    return starts, 1 / models.T, np.log(models) @ counts

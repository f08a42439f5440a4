"""A term's likelihood ratio, discounted for residuals that are not as the model assumes.

Each discount only ever lowers it. All work on whitened residuals r, and on candidate columns x that
are whitened too and have the model's own columns projected out.
"""

import numpy as np
from scipy import fft

from linecause.engine.schema.products import Floats


def effective_size(columns: Floats) -> Floats:
    """Kish's effective sample size (Σx²)² / Σx⁴: how many products each column rests on."""
    squares = columns**2
    fourth = np.einsum("nk,nk->k", squares, squares)
    return np.asarray(np.minimum(squares.sum(axis=0) ** 2 / (fourth + 1e-300), len(columns)))


def as_student(squares: Floats, df: Floats | float) -> Floats:
    """The likelihood ratio that goes with t² on these degrees of freedom."""
    return np.asarray(df * np.log1p(squares / df))


def sandwich_variance(columns: Floats, residuals: Floats, slopes: Floats) -> Floats:
    """White's estimate Σ x²(r − βx)² of each score's variance, which allows for uneven noise."""
    parts = columns * (residuals[:, None] - columns * slopes)
    return np.asarray(np.einsum("nk,nk->k", parts, parts))


def for_heavy_tails(ratios: Floats, columns: Floats, residuals: Floats) -> Floats:
    """Where residuals have heavy tails, a term on few products has a t's tails too."""
    excess_kurtosis = max(len(residuals) / float(effective_size(residuals[:, None])[0]) - 3, 0.1)
    return as_student(ratios, effective_size(columns) * (1 + 6 / excess_kurtosis) + 1e-9)


def for_autocorrelation(ratios: Floats, columns: Floats, residuals: Floats, fitted: bool) -> Floats:
    """Against the variance of each score over all shifts of the residuals in time: Σ |x̂ₖ|² fᵣ(k).

    That is larger than usual where whitening left both slow, and for a term that is one stretch of
    time. If the noise model was `fitted`, a slow term rests on few frequencies, and z is a t.
    """
    length = fft.next_fast_len(len(columns), real=True)
    both = np.vstack([residuals, columns.T])
    both /= np.sqrt(np.einsum("kn,kn->k", both, both))[:, None] + 1e-150
    waves = fft.rfft(both.astype(np.float32), length)
    power = waves.real**2 + waves.imag**2
    smooth = _smoothed(power if fitted else power[:1])
    ratios = ratios / np.maximum(2 * (power[1:] @ smooth[0]) / length, 1.0)
    if not fitted:
        return np.asarray(ratios)
    return as_student(
        ratios, 2 * smooth[1:].sum(axis=1) ** 2 / ((smooth[1:] ** 2).sum(axis=1) + 1e-30) + 1
    )


def _smoothed(power: np.ndarray) -> Floats:
    """Each frequency's mean with those within half of itself. Tools that take strict turns make
    one sharp line, which shifts in time would take for noise, though it recurs often."""
    places = np.arange(power.shape[-1])
    low, high = places - places // 2, np.minimum(places + places // 2 + 1, len(places))
    sums = np.cumulative_sum(power, axis=-1, dtype=float, include_initial=True)
    return np.asarray((sums[..., high] - sums[..., low]) / (high - low))

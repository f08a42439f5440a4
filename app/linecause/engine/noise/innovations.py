"""Whitens independent noise plus AR(1) drift exactly: each row's standardised prediction error.

With A the differences xₜ − ρxₜ₋₁, the covariance AΣAᵀ is tridiagonal. If it is LDLᵀ, the filter is
D^−½ L⁻¹ A, as in Ansley, "An algorithm for the exact likelihood of a mixed autoregressive-moving
average process". L⁻¹ is the recursion eₜ = uₜ + θₜeₜ₋₁.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dpttrf, dtbtrs

from linecause.engine.schema.products import Floats

_BLOCK = 12


class InnovationsFilter:
    def __init__(self, n: int, share: float, rho: float) -> None:
        # The first value has no predecessor, and is scaled to the variance of a difference.
        self._rho, self._first = rho, np.sqrt(1 - rho**2)
        diagonal, below = np.full(n, 1 + rho**2), np.full(n - 1, -rho)
        diagonal[0], below[0] = self._first**2, -rho * self._first
        variances, multipliers, _ = dpttrf(
            (1 - share) * diagonal + share * self._first**2, (1 - share) * below
        )
        self._deviations, self._thetas = np.sqrt(variances), np.r_[1, -multipliers]
        # Within a block, eₜ = cₜ(e₀ + Σ uₛ/cₛ), where c is the running product of θ.
        padded = np.r_[np.maximum(self._thetas, 1e-12), np.ones(-n % _BLOCK)]
        self._products = padded.reshape(-1, _BLOCK).cumprod(axis=1)
        self._inverses = 1 / self._products.ravel()[:n]
        self._scales = self._products.ravel()[:n] / self._deviations

    def __call__(self, columns: Floats, transposed: bool = False) -> Floats:
        """`columns` is (n, k)."""
        return self._transposed(columns) if transposed else self._forward(columns.T).T

    def _forward(self, series: Floats) -> Floats:
        """The recursion runs by one matrix product within blocks, and then from block to block."""
        (count, n), ends = series.shape, self._products[:, -1]
        steps = np.zeros((count, self._products.size))
        np.multiply(series[:, :-1], -self._rho, out=steps[:, 1:n])
        steps[:, 1:n] += series[:, 1:]
        steps[:, 0] = self._first * series[:, 0]
        steps[:, :n] *= self._inverses
        blocks = steps.reshape(count, -1, _BLOCK)
        carried = _recursion(ends, ((blocks @ np.ones(_BLOCK)) * ends).T, "N").T
        blocks[:, 1:, 0] += carried[:, :-1]
        sums = steps.reshape(-1, _BLOCK) @ np.triu(np.ones((_BLOCK, _BLOCK)))
        return np.asarray(sums.reshape(count, -1)[:, :n] * self._scales)

    def _transposed(self, columns: Floats) -> Floats:
        result = _recursion(self._thetas, columns / self._deviations[:, None], "T")
        later = self._rho * result[1:]
        result[0] *= self._first
        result[:-1] -= later
        return result


def _recursion(thetas: Floats, values: Floats, direction: str) -> Floats:
    """Solves eₜ − θₜeₜ₋₁ = valuesₜ down each column, or with "T" the transposed system."""
    bands = np.array([np.ones(len(thetas)), np.r_[-thetas[1:], 0]], order="F")
    return np.asarray(dtbtrs(bands, values, "L", direction, "U")[0])


innovations_filter = lru_cache(maxsize=4)(InnovationsFilter)

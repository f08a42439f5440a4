"""Critical values of likelihood ratios, which are χ² with one degree of freedom under the null."""

from functools import lru_cache

from scipy.special import chdtri

Z_95, Z_99 = 1.96, 2.576


@lru_cache(maxsize=4096)
def critical_value(risk: float) -> float:
    """The c with P(χ²₁ > c) = risk."""
    return float(chdtri(1, max(risk, 1e-300)))

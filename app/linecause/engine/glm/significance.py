"""Critical values of likelihood ratios, which are χ² with one degree of freedom under the null."""

from scipy.special import chdtri


def critical_value(risk: float) -> float:
    """The c with P(χ²₁ > c) = risk."""
    return float(chdtri(1, max(risk, 1e-300)))

"""Numbers as an engineer would write them."""

import math

MINUS = "−"


def number(value: float, resolution: float | None = None) -> str:
    """Three significant digits, or as many as tell apart values that differ by `resolution`."""
    if not resolution:
        resolution = 10 ** (math.floor(math.log10(abs(value))) - 2) if value else 1
    if abs(value) >= 1e9 or resolution < 1e-7:
        if not value:
            return "0"
        digits = max(1, math.ceil(math.log10(abs(value) / resolution)))
        return f"{value:.{min(digits, 12)}g}".replace("-", MINUS)
    decimals = max(0, math.ceil(-math.log10(resolution) - 1e-9))
    return f"{value:z,.{decimals}f}".replace("-", MINUS)


def signed(value: float, resolution: float | None = None) -> str:
    return ("+" if value > 0 else "") + number(value, resolution)


def percent(share: float, resolution: float | None = None) -> str:
    """A share as a percentage. Only exactly none reads 0%, and only exactly all reads 100%."""
    if resolution is None:
        gap = min(abs(share), abs(1 - share))
        resolution = 0.01 if gap == 0 or gap >= 0.0095 else max(gap, 1e-7)
    return number(100 * share, 100 * resolution) + "%"


def count(n: float, noun: str, plural: str | None = None) -> str:
    return f"{n:,.0f} {noun if round(n) == 1 else plural or noun + 's'}"


def p_value(p: float) -> str:
    return "p ≤ 0.001" if p <= 0.001 else f"p = {p:.3f}" if p < 0.1 else f"p = {p:.2f}"

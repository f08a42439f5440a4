"""The numbers that controllers and historians write where they have no reading."""

from collections.abc import Mapping

import numpy as np

from linecause.engine.schema.products import Flags, Floats
from linecause.tables.basis.errors import quoted

_ENDS_OF_INTEGERS = (2**15 - 1, 1 - 2**15, -(2**15), 2**16 - 1, 2**31 - 1, 1 - 2**31, -(2**31))
_NINES = (-999, -999.25, -999.9, -999.99, *(s * (10**n - 1) for n in range(4, 10) for s in (1, -1)))
_CODES = np.array([*_ENDS_OF_INTEGERS, 2**32 - 1, 2**63, -(2**63), 2**64, *_NINES], float)
_SMALLEST = float(np.abs(_CODES).min())
_NO_READING = 9e29
"""Nothing in a plant measures this much. 1e30, 9.9e37 and the largest floats are all codes."""
_FAR = 3
"""A code lies this many times the readings' range from the nearest of them, ..."""
_APART = 0.25
"""... and this share of its own size, which a counter or a gauge at the end of its scale is not."""
_FEW = 20
"""Fewer readings do not show their range, so their size stands for it."""


def may_be_code(values: Floats) -> Flags:
    found: Flags = (values >= _SMALLEST) | (values <= -_SMALLEST)
    if found.any():
        large = values[found]
        found[found] = np.isin(large, _CODES) | (np.abs(large) >= _NO_READING)
    return found


def find_codes(values: Floats, seen: tuple[float, float] | None = None) -> tuple[Flags, Floats]:
    """Which values of one variable are codes, and the numbers that are kept though they may be.

    `seen`: the range of its earlier readings, which is then what they are judged by.
    """
    suspect = may_be_code(values)
    if not suspect.any():
        return suspect, values[:0]
    found = np.abs(values) >= _NO_READING
    rest = np.array(seen) if seen else values[~suspect & ~np.isnan(values)]
    if not len(rest):
        return found, values[:0]
    # A glitch among the readings must not widen their range.
    low, high = seen or np.quantile(rest, [0.01, 0.99])
    size = np.abs(rest).max()
    spread = high - low if high > low and (seen or len(rest) >= _FEW) else size
    doubtful = []
    for code in np.unique(values[suspect & ~found]):
        if low <= code <= high:
            continue
        # Beside nothing but 0, a number such as 65535 is a switch that is on.
        if size and np.abs(rest - code).min() > max(_FAR * spread, _APART * abs(code)):
            found |= values == code
        elif size < 0.9 * abs(code):
            doubtful.append(code)
    return found, np.array(doubtful)


def describe_codes(blanked: Mapping[str, Floats]) -> str:
    """`blanked`: the codes that were found, by column or tag."""
    shown = [
        f"{' and '.join(f'{code:.10g}' for code in np.unique(codes)[:3])} in {quoted(name)} "
        f"({len(codes):,})"
        for name, codes in [*blanked.items()][:8]
    ]
    more = f" and in {len(blanked) - 8:,} more columns" if len(blanked) > 8 else ""
    return (
        f"Taken as no value: {', '.join(shown)}{more}. Controllers and historians write such "
        "numbers, far from all real readings, where they have none."
    )

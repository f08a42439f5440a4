"""Readings that are only known to lie beyond what an instrument can measure, such as `<0.05`."""

import re
from dataclasses import dataclass

import numpy as np

from linecause.engine.schema.products import Flags, Floats

_SIGNED = re.compile(r"(<=?|≤|\uff1c|below |under |>=?|≥|\uff1e|above |over ) ?([^<>]{1,30})")
_ABOVE = (">", "≥", "\uff1e", "above", "over")
_UNDETECTED = re.compile(r"b\.?d\.?l\.?|b?l?lo[dq]|b[lq][ql]|no[nt][ -]?detect(ed)?|undetected")


@dataclass(frozen=True)
class Bound:
    is_above: bool
    limit: str | None
    """As written. None where it has only a name, as in `<LOD`."""


def bound_of(text: str) -> Bound | None:
    if _UNDETECTED.fullmatch(text.casefold()):
        return Bound(False, None)
    if found := _SIGNED.fullmatch(text.casefold()):
        limit = text[-len(found[2]) :] if any(map(str.isdigit, found[2])) else None
        return Bound(found[1].startswith(_ABOVE), limit)
    return None


def at_limits(limits: Floats, above: Flags, readings: Floats) -> Floats | None:
    """A value for each censored reading of one variable: its limit, or else the end of `readings`.

    None where they name classes, as `<5` and `>5` do, which their limits would make one.
    """
    if (limits[above] <= np.fmax.reduce(limits[~above], initial=-np.inf)).any():
        return None
    every = np.concatenate([readings, limits])
    ends = np.where(above, np.fmax.reduce(every), np.fmin.reduce(every))
    return np.where(np.isnan(limits), ends, limits)

"""The value of a factor for any products: those of a fit, or new ones to be scored."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Protocol

import numpy as np

from linecause.engine.schema.findings import Factor, Push
from linecause.engine.schema.products import Flags, Floats, Ints

CUTS = ("above", "below")
SWITCHES = (*CUTS, "levels", "missing")
"""The shapes that are 1 or 0."""


class Source(Protocol):
    """Columns by name."""

    def numbers(self, name: str, tamed: bool = False, lag: int = 0) -> Floats:
        """NaN where missing. Tamed readings have no wild values, which would tip any slope."""

    def among(self, name: str, levels: Sequence[str], lag: int = 0) -> Flags: ...

    def absent(self, name: str) -> Flags: ...


def quantity(factor: Factor, source: Source, tamed: bool = False) -> Floats:
    """The reading that a factor shapes, or the difference or product of two."""
    lags = zip_longest(factor.columns, factor.lags, fillvalue=0)
    first, *rest = (source.numbers(str(name), tamed, int(lag)) for name, lag in lags)
    if not rest:
        return first
    return first - rest[0] if factor.combined == "difference" else first * rest[0]


def factor_values(factor: Factor, source: Source) -> Floats:
    if factor.shape == "levels":
        return source.among(factor.columns[0], factor.levels, *factor.lags).astype(float)
    if factor.shape == "missing":
        return np.asarray(np.all([source.absent(name) for name in factor.columns], axis=0), float)
    if factor.shape == "group":
        numbers = nearest_group(factor, source)
        return np.where(numbers < 0, factor.usual, numbers == factor.at)
    off = quantity(factor, source, tamed=factor.shape not in CUTS) - factor.at
    if factor.shape in ("below", "shortfall"):
        off = -off
    if factor.shape in CUTS:
        return (off > 0).astype(float)
    if factor.shape != "linear":
        off = np.abs(off) if factor.shape == "distance" else np.maximum(off, 0)
    return np.where(np.isnan(off), factor.usual, off)


def nearest_group(factor: Factor, source: Source) -> Ints:
    """−1 for a product with none of the readings that tell."""
    readings = np.array([source.numbers(name, tamed=True) for name in factor.columns]).T
    distances = [np.nansum(((readings - c) / factor.spreads) ** 2, axis=1) for c in factor.centres]
    return np.where(np.isnan(readings).all(axis=1), -1, np.argmin(distances, axis=0))


def product_of(factors: Sequence[Factor], source: Source) -> Floats:
    values = factor_values(factors[0], source)
    for factor in factors[1:]:
        values = values * factor_values(factor, source)
    return values


def total_push(pushes: Sequence[Push], source: Source) -> Floats:
    parts = [push.coefficient * (product_of(push.factors, source) - push.mean) for push in pushes]
    return np.asarray(np.sum(parts, axis=0))


def neutral(factor: Factor, source: Source) -> Factor:
    """The factor with its average as the value of a missing reading, which then pushes no way."""
    if factor.shape in SWITCHES:
        return factor
    values = factor_values(replace(factor, usual=np.nan), source)
    known = values[~np.isnan(values)]
    return replace(factor, usual=float(known.mean()) if len(known) else 0.0)

"""The value of a factor for any products: those of a fit, or new ones to be scored.

A stored factor names its shape. The kinds define the shapes, and `register` enters them here.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from linecause.engine.preparing.records import Records, Source
from linecause.engine.schema.advice import WindowLimit
from linecause.engine.schema.findings import Factor, Push
from linecause.engine.schema.products import Floats, Ints


@dataclass(frozen=True)
class Shape(ABC):
    """A function from a product's columns to a number."""

    name: str
    is_indicator: bool = False
    """Whether it is 1 or 0."""
    of_number: bool = True
    """Whether it is a function of `quantity`, which then gives it an axis to be drawn on."""
    has_knot: bool = False
    """Whether it steps or bends at the factor's `at`."""
    side: int = 0
    """1 if it acts only above `at`, and −1 if only below."""
    is_adjustment: bool = False
    """Whether it is only adjusted for, so that its columns are not to blame for its push."""

    @property
    def is_step(self) -> bool:
        return self.is_indicator and self.side != 0

    @abstractmethod
    def values(self, factor: Factor, source: Source) -> Floats: ...

    def state(self, factor: Factor, on: bool, records: Records) -> str:
        """In words, for a shape that is not `of_number`: the products for which it is 1, or 0."""
        raise NotImplementedError

    def exclusions(self, factor: Factor, records: Records) -> Iterator[Factor]:
        """For a shape that is not `of_number`: indicators of what an operating window may avoid."""
        return iter(())

    def window_limit(self, exclusions: Sequence[Factor], names: Sequence[str]) -> WindowLimit:
        """Some of its `exclusions` as one limit. `names` are their columns, in words."""
        raise NotImplementedError


SHAPES: dict[str, Shape] = {}


def shape_of(factor: Factor) -> Shape:
    return SHAPES[factor.shape]


def quantity(factor: Factor, source: Source, tamed: bool = False) -> Floats:
    """The reading that a factor shapes, or the difference or product of two."""
    lags = zip_longest(factor.columns, factor.lags, fillvalue=0)
    first, *rest = (source.numbers(str(name), tamed, int(lag)) for name, lag in lags)
    if not rest:
        return first
    return first - rest[0] if factor.combined == "difference" else first * rest[0]


def sorted_quantity(factor: Factor, records: Records) -> tuple[Ints, Floats]:
    """The products that have its quantity, from the lowest up, and those values."""

    def compute() -> tuple[Ints, Floats]:
        values = quantity(factor, records)
        order = np.argsort(values)[: np.count_nonzero(values == values)]
        return order, values[order]

    return records.remembered(("sorted", factor.columns, factor.combined, factor.lags), compute)


def quantiles_of(factor: Factor, records: Records, shares: Floats) -> list[float]:
    """The distinct ones among these quantiles of its quantity."""
    values = sorted_quantity(factor, records)[1]
    places = (shares * (len(values) - 1)).round().astype(int)
    return list(dict.fromkeys(values[places].tolist())) if len(values) else []


def or_usual(values: Floats, factor: Factor) -> Floats:
    return np.where(np.isnan(values), factor.usual, values)


def factor_values(factor: Factor, source: Source) -> Floats:
    return shape_of(factor).values(factor, source)


def product_of(factors: Sequence[Factor], source: Source) -> Floats:
    values = factor_values(factors[0], source)
    for factor in factors[1:]:
        values = values * factor_values(factor, source)
    return values


def total_push(pushes: Sequence[Push], source: Source) -> Floats:
    """Σ coefficient × (product of the factors − mean), on the link scale."""
    parts = [push.coefficient * (product_of(push.factors, source) - push.mean) for push in pushes]
    return np.asarray(np.sum(parts, axis=0))


def are_indicators(factors: Sequence[Factor]) -> bool:
    return all(shape_of(factor).is_indicator for factor in factors)


def mean_imputed(factor: Factor, source: Source) -> Factor:
    """The factor with its average as the value of a missing reading, which then pushes no way."""
    if shape_of(factor).is_indicator:
        return factor
    values = factor_values(replace(factor, usual=np.nan), source)
    known = values[~np.isnan(values)]
    return replace(factor, usual=float(known.sum()) / len(known) if len(known) else 0.0)

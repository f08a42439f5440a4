"""A limit as it is printed, and the products that it puts outside. One on it is inside."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from linecause.engine.preparing.records import Records, Source
from linecause.engine.schema.findings import Factor
from linecause.engine.schema.products import Flags
from linecause.engine.terms.factors import factor_values, product_of, quantity, shape_of

# Readings come back from their standardised form with rounding errors of about this, relatively.
_ROUNDING = 1e-14
_MOST_DIGITS = 15


def meets_any(rules: Sequence[Sequence[Factor]], source: Source) -> Flags:
    """The products for which all the factors of some rule are 1."""
    return np.asarray(np.any([product_of(rule, source) > 0 for rule in rules], axis=0))


def outside(limit: Factor, records: Records) -> Flags:
    shape = shape_of(limit)
    if not shape.is_step:
        return factor_values(limit, records) > 0
    return shape.side * (quantity(limit, records) - limit.at) > slack(limit, records)


def stated(limit: Factor, records: Records) -> Factor:
    """A step at a round number that moves no product across: a whole one for whole readings."""
    side, error = shape_of(limit).side, slack(limit, records)
    values, at = side * quantity(limit, records), side * limit.at
    last = values.max(where=values <= at + error, initial=-np.inf)
    beyond = values.min(where=values > at + error, initial=np.inf)
    # Whether a computed quantity equals a number depends on rounding, so none may sit on the limit.
    least = last + 2 * error if limit.combined else last - error
    first = decimals(limit, records)
    if not (np.abs(values - values.round()) > error).any():
        first = min(first, 0)
    for places in range(first, first + _MOST_DIGITS):
        nearest, step = round(at, places), 10.0**-places
        for near in (nearest, nearest - step, nearest + step):
            if least <= (cut := round(near, places)) < beyond - 2 * error:
                return replace(limit, at=side * cut + 0.0)
    return limit


def step_near(factor: Factor, shape: str, at: float, records: Records) -> Factor:
    """A limit on the factor's quantity where no exact place is known, as on a ramp."""
    at = round(at, decimals(factor, records))
    return stated(replace(factor, shape=shape, at=at, usual=0.0), records)


def flipped(limit: Factor, records: Records) -> Factor:
    """The limit that puts outside just the readings that this one keeps."""
    values, beyond = quantity(limit, records), outside(limit, records)
    side, kept = shape_of(limit).side, ~beyond & ~np.isnan(values)
    at = limit.at
    if beyond.any() and kept.any():
        at = side * float((side * values[beyond]).min() / 2 + (side * values[kept]).max() / 2)
    return stated(replace(limit, shape="below" if side > 0 else "above", at=at), records)


def in_full(at: float) -> str:
    return f"{at:,.{_MOST_DIGITS}g}"


def decimals(factor: Factor, records: Records) -> int:
    """Enough to show a tenth of the reading's standard deviation."""
    values = quantity(factor, records, tamed=True)
    values = values[~np.isnan(values)]
    reach = float(np.abs(values).max()) or 1.0
    return 1 - math.floor(math.log10(reach * (float((values / reach).std()) or 1.0)))


def slack(factor: Factor, records: Records) -> float:
    """How far rounding may have moved its quantity."""
    if factor.columns[0] in records.derived:
        return 0.0
    cells, numbers = records.cells, [records.arrangement.numbers[name] for name in factor.columns]
    sizes = [float(max(-cells.low[number], cells.high[number])) for number in numbers]
    return _ROUNDING * (math.prod(sizes) if factor.combined == "product" else max(sizes))

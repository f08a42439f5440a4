"""A term's cuts moved to their maximum likelihood, and to round numbers that cut off the same."""

import math
from dataclasses import replace

import numpy as np

from linecause.engine.terms.candidates import FEWEST
from linecause.engine.terms.factors import product_of, quantity, shape_of, sorted_quantity
from linecause.engine.terms.fitted import FittedModel
from linecause.engine.terms.kind import Term

# The share of its gain that a term gives up for each e-fold in the width of a very wide gap.
_WIDE_GAP = 0.03


def moved_cuts(term: Term, step: float, model: FittedModel) -> Term:
    """With the coefficient held at `step`, a running sum gives the exact loss of every cut.

    Of cuts that fit nearly alike it takes one in a wide gap between readings, as the largest margin
    does best on new products.
    """
    records = model.nuisance.records
    for place, factor in enumerate(term.factors):
        if not shape_of(factor).is_step:
            continue
        others = term.factors[:place] + term.factors[place + 1 :]
        rest = product_of(others, records) if others else np.ones(records.n)
        sign = shape_of(factor).side
        rows, values = sorted_quantity(factor, records)
        rows, values = rows[::-sign], values[::-sign]
        inside = rest[rows] != 0
        rows, ordered = rows[inside], sign * values[inside]
        losses = model.loss_changes(term, step, rest)[rows].cumsum()
        # Differences of rounded readings that are equal on paper differ in their last digits.
        apart = -np.diff(ordered) > 1e-9 * np.abs(ordered[:-1] - ordered[len(rows) // 2 :][:1]) + (
            1e-13 * np.abs(ordered[:-1])
        )
        ends = np.flatnonzero(apart)
        ends = ends[(ends >= FEWEST - 1) & (ends < len(rows) - FEWEST)]
        if len(ends):
            middle = np.ptp(ordered[[len(rows) // 10, -1 - len(rows) // 10]])
            widths = np.log1p((ordered[ends] - ordered[ends + 1]) / (middle or np.ptp(ordered)))
            gain = max(-losses[ends].min(), 0.0)
            end = ends[(losses[ends] - _WIDE_GAP * gain * widths).argmin()]
            at = sign * round_between(float(ordered[end + 1]), float(ordered[end])) + 0.0
            term = term.varied(place, replace(factor, at=at))
    return term


def rounded_cuts(term: Term, model: FittedModel) -> Term:
    """The same products on each side, cut at the roundest numbers."""
    factors = []
    for factor in term.factors:
        if shape_of(factor).is_step:
            values = quantity(factor, model.nuisance.records)
            above = values > factor.at if shape_of(factor).side > 0 else values >= factor.at
            lower, upper = values[~above & ~np.isnan(values)], values[above]
            if len(lower) and len(upper):
                factor = replace(factor, at=round_between(float(lower.max()), float(upper.min())))
        factors.append(factor)
    return replace(term, factors=tuple(factors))


def round_between(low: float, high: float) -> float:
    """The number with the fewest digits in the middle four fifths of a gap."""
    middle, room = low / 2 + high / 2, 0.4 * (high - low)
    first = -math.ceil(math.log10(max(abs(low), abs(high))))
    candidates = (round(middle, digits) for digits in range(first, first + 17))
    return next((value for value in candidates if abs(value - middle) <= room), middle) + 0.0

"""The limits that a window could be made of, and how those chosen are stated."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from linecause.engine.preparing.records import Records
from linecause.engine.schema import wording
from linecause.engine.schema.advice import WindowLimit
from linecause.engine.schema.findings import Factor, Finding
from linecause.engine.schema.products import Floats
from linecause.engine.terms.factors import quantity, shape_of
from linecause.engine.terms.kinds.limit import CUTS
from linecause.engine.terms.kinds.since import window_words
from linecause.engine.terms.limits import decimals, flipped, in_full, stated

Rule = Factor
"""A factor that is 1 for the products that it puts outside."""
Subject = tuple[tuple[str, ...], str | None, bool]

# The shares of production that a limit on a reading may cut off.
_LADDER = np.r_[0.005, 0.01, np.arange(0.02, 0.2, 0.02), np.arange(0.2, 0.96, 0.03)]
_TAIL = 0.05


def subject(rule: Rule) -> Subject:
    """Rules of one subject make one limit."""
    return rule.columns, rule.combined, shape_of(rule).of_number


def rules_of(finding: Finding, harm: Floats, records: Records, most: float) -> Iterator[Rule]:
    """Those that the finding gives a reason for. `most` is the share that may be put outside."""
    mild = np.quantile(harm, 0.25) + 1e-9 * np.ptp(harm)
    factors = {subject(factor): factor for push in finding.pushes for factor in push.factors}
    for factor in factors.values():
        if shape_of(factor).of_number:
            yield from _ladders(factor, records, harm, mild, _LADDER[most >= _LADDER])
        else:
            yield from shape_of(factor).exclusions(factor, records)


def _ladders(
    factor: Factor, records: Records, harm: Floats, mild: float, shares: Floats
) -> Iterator[Rule]:
    values = quantity(factor, records)
    known = np.flatnonzero(~np.isnan(values))
    order, places = known[np.argsort(values[known], kind="stable")], decimals(factor, records)
    for shape, ranked in (("below", order), ("above", order[::-1])):
        # The harmless end of a reading may go with another cause, but is no reason for a limit.
        if harm[ranked[: math.ceil(_TAIL * len(ranked))]].mean() > mild:
            cuts = values[ranked[(shares * len(ranked)).astype(int)]].tolist()
            for cut in dict.fromkeys(round(cut, places) + 0.0 for cut in cuts):
                yield replace(factor, shape=shape, at=cut)


def at_the_cut(factor: Factor, records: Records) -> list[Rule]:
    """Either side of a finding's own cut, in the fewest digits that move no product across."""
    if factor.shape not in CUTS:
        return []
    return [stated(factor, records), flipped(factor, records)]


def limits_of(rules: Sequence[Rule], records: Records) -> list[WindowLimit]:
    subjects = dict.fromkeys(map(subject, rules))
    return [_limit([rule for rule in rules if subject(rule) == s], records) for s in subjects]


def _limit(rules: list[Rule], records: Records) -> WindowLimit:
    first = rules[0]
    places = [records.place(name) for name in first.columns]
    words = [wording.place_words(place) for place in places]
    if not shape_of(first).of_number:
        return shape_of(first).window_limit(rules, words)
    low = max((rule.at for rule in rules if rule.shape == "below"), default=None)
    high = min((rule.at for rule in rules if rule.shape == "above"), default=None)
    ends = [in_full(end) for end in (low, high) if end is not None]
    side = "between" if len(ends) == 2 else "at or below" if low is None else "at or above"
    units, sign = {place.unit for place in places}, " × " if first.combined == "product" else " − "
    unit = units.pop() if len(units) == 1 and first.combined != "product" else None
    text = f"keep {sign.join(words)} {side} {' and '.join(ends)} {unit or ''}".strip()
    if derived := records.derived.get(first.columns[0]):
        low, high = low and float(math.ceil(low)), high and float(math.floor(high))
        text = window_words(derived.derivation, low, high)
    return WindowLimit(
        column=sign.join(first.columns),
        columns=list(first.columns),
        combined=first.combined,
        low=low,
        high=high,
        description=text,
    )

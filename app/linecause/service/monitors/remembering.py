"""Giving each cause a limit, and keeping it once fits cannot see the cause because it is held."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sqlalchemy.orm import Session

from linecause.engine import Diagnosis, Finding, Predictor, Products
from linecause.engine.schema.advice import WindowLimit
from linecause.engine.schema.wording import listed
from linecause.service.comparisons.naming import findings_with_keys
from linecause.service.datasets.models import Dataset
from linecause.service.datasets.windows import rows_in
from linecause.service.fits.models import Fit
from linecause.service.fits.service import question_of, window_of
from linecause.service.monitors.holding import SETTLED_AFTER, inside_in_a_row, products_to_hold
from linecause.service.monitors.limits import (
    KNOWN_LIMIT,
    KnownLimit,
    check,
    known_limit,
    load_in_order,
)

# A new cut that puts so much more of production outside is news, and not the old cut's error.
_NEWLY_OUTSIDE = 0.05
# Fits have refuted a limit if they name no cause while it is broken as it used to be, for most of
# a window. A whole one would be missed half the time, as the share outside varies.
_TURNOVER_TO_REFUTE = 0.7


def with_limits(
    session: Session,
    dataset: Dataset,
    fit: Fit,
    diagnosis: Diagnosis,
    causes: Sequence[dict[str, Any]],
    run_number: int,
    turnover: float,
) -> list[dict[str, Any]]:
    """A monitor's `known_causes` after a run, less the cleared ones that no limit accounts for."""
    if not causes:
        return []
    findings = {
        cell: finding
        for finding, cells in reversed(findings_with_keys(diagnosis, "cause"))
        for cell in cells
    }
    predictor, olds = Predictor(diagnosis), [known_limit(item) for item in causes]
    columns = {name for old in olds if old for name in old.limit.columns}
    columns |= {name for finding in findings.values() for name in columns_of(finding)}
    derivations = [*predictor.derivations, *(d for old in olds if old for d in old.derivations)]
    products = load_in_order(
        session, dataset, fit.dataset_version, question_of(fit), columns, derivations
    ).products
    rows = rows_in(window_of(fit), products.quality.values, products.time)
    fitted = products.take(rows[~np.isnan(products.quality.values[rows])])

    remembered = []
    for item, known in zip(causes, olds, strict=True):
        finding = findings.get((item["variable"], item["stage"]))
        if finding and _has_recovered(finding, fitted):
            known = None
        elif finding and not item.get("cleared"):
            stated = _stated(diagnosis, finding, item["column"])
            if stated and (limit := _successor(known, stated, finding, products, fitted)):
                known = _known(limit, predictor, fitted, run_number) or known
        checked = check(known.limit, products) if known else None
        held = bool(known and checked and checked.holds(known) and diagnosis.data.in_time_order)
        unheld = 0.0
        if known and checked and not (held or finding):
            share = float(checked.outside[rows].mean()) / known.share_outside
            unheld = item.get("unheld", 0.0) + turnover * min(share, 1.0)
        if item.get("cleared") and (not checked or unheld >= _TURNOVER_TO_REFUTE):
            continue
        stored = known and KNOWN_LIMIT.dump_python(known, mode="json")
        remembered.append(item | {"limit": stored, "held": held, "unheld": unheld})
    return remembered


def columns_of(finding: Finding) -> set[str]:
    factors = (factor for push in finding.pushes for factor in push.factors)
    return {*finding.columns, *(name for factor in factors for name in factor.columns)}


def _has_recovered(finding: Finding, fitted: Products) -> bool:
    """Whether it is about a tool that has made enough products since its bad period ended."""
    for factor in (factor for push in finding.pushes for factor in push.factors):
        column = fitted.column(factor.columns[0])
        if len(factor.period) == 2 and factor.levels and column:
            since = column.values[factor.period[1] + 1 :]
            return bool(np.isin(since, factor.levels).sum() >= SETTLED_AFTER)
    return False


def _stated(diagnosis: Diagnosis, finding: Finding, column: str) -> WindowLimit | None:
    """The window's limit on the column or else on its partner, or else the finding's own."""
    limits = diagnosis.operating_window.limits if diagnosis.operating_window else []
    shared = [limit for limit in limits if set(limit.columns) <= set(finding.columns)]
    if stated := [limit for limit in shared if column in limit.columns] or shared:
        return stated[0]
    data = diagnosis.data
    has_direction = data.higher_is or data.target is not None or finding.kind == "spread"
    if not (has_direction and finding.pushes) or len(finding.columns) > 1:
        return None
    first = finding.pushes[0].factors[0]
    if first.period:
        return _avoiding(column, first.levels)
    rules = [rule[0] for rule in finding.rules if len(rule) == 1]
    if avoid := {level for rule in rules for level in rule.levels}:
        return _avoiding(column, [*avoid])
    low = max((rule.at for rule in rules if rule.shape == "below"), default=None)
    high = min((rule.at for rule in rules if rule.shape == "above"), default=None)
    if low is None and high is None:
        return None
    return _between(WindowLimit(column=column, columns=[column]), low, high)


def _avoiding(name: str, levels: Sequence[str]) -> WindowLimit:
    text = f"avoid {listed(sorted(levels), 5)} in {name}"
    return WindowLimit(column=name, columns=[name], avoid=sorted(levels), description=text)


def _between(limit: WindowLimit, low: float | None, high: float | None) -> WindowLimit:
    ends = [f"{end:,.12g}" for end in (low, high) if end is not None]
    side = "between" if len(ends) == 2 else "at or below" if low is None else "at or above"
    text = f"keep {limit.column} {side} {' and '.join(ends)}"
    return replace(limit, low=low, high=high, description=text)


def _successor(
    known: KnownLimit | None,
    stated: WindowLimit,
    finding: Finding,
    products: Products,
    fitted: Products,
) -> WindowLimit | None:
    """The limit that replaces the known one, or None if that stays.

    A limit that the line is keeping to stays. A window cuts off the worst of what was made, so it
    would follow a slope inwards for ever, and no fix would count.
    """
    checked = check(known.limit, products) if known else None
    if not known or not checked or inside_in_a_row(checked.sequence) < SETTLED_AFTER:
        return stated
    old = known.limit
    before, after = check(old, fitted), check(stated, fitted)
    if not before or not after:
        return None
    newly = float((after.outside & ~before.outside).mean())
    if set(stated.avoid) - set(old.avoid):
        return _avoiding(stated.column, [*{*old.avoid, *stated.avoid}])
    if finding.kind == "slope" and (old.low is None) == (stated.low is None):
        return None
    if newly < _NEWLY_OUTSIDE:
        return None
    if stated.column != old.column or stated.required:
        return stated
    low = old.low if stated.low is None else stated.low
    high = old.high if stated.high is None else stated.high
    is_empty = low is not None and high is not None and low >= high
    same = (low, high) == (stated.low, stated.high)
    return stated if same or is_empty else _between(stated, low, high)


def _known(
    limit: WindowLimit, predictor: Predictor, fitted: Products, run_number: int
) -> KnownLimit | None:
    checked = check(limit, fitted)
    needed = products_to_hold(checked.sequence) if checked else None
    if not checked or not needed:
        return None
    return KnownLimit(
        limit=limit,
        run_number=run_number,
        share_outside=float(checked.sequence.mean()),
        products_to_hold=needed,
        derivations=[each for each in predictor.derivations if each.name in limit.columns],
    )

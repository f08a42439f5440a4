"""Predicted quality for readings that the user chooses, and each column's profile."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches

import numpy as np
from sqlalchemy.orm import Session

from linecause.engine import Column, Diagnosis, Predictor, Products, Quality
from linecause.engine.preparing.wild_readings import WILD
from linecause.engine.schema import wording
from linecause.engine.schema.derivation import HOUR, LEVELS
from linecause.engine.schema.products import Floats, Texts
from linecause.engine.schema.result import Cell
from linecause.engine.terms.factors import shape_of
from linecause.engine.terms.kind import kind_of
from linecause.service.basis.problems import Problem
from linecause.service.fits.service import diagnosis_of, get_fit
from linecause.service.investigations.schemas import (
    Profile,
    ProfilePoint,
    Value,
    WhatIf,
    WhatIfRequest,
)
from linecause.tables.basis.errors import listed, quoted

_POINTS = 25
_MOST_PROFILES = 30
# In robust standard deviations. Further out, a curve follows a few readings that may be glitches.
_SOUND = 3.0
# How far a range goes on beyond a limit, as a share of its width, so that the step shows.
_PAST_LIMIT = 0.1


def of_causes_alone(diagnosis: Diagnosis) -> Predictor:
    """With the covariates and the groups of products at their average."""
    model = diagnosis.model
    terms = [push for push in model.terms if not shape_of(push.factors[0]).is_adjustment]
    return Predictor(replace(diagnosis, model=replace(model, terms=terms, covariates=[])))


def voice_of(diagnosis: Diagnosis) -> wording.Voice:
    data, family = diagnosis.data, diagnosis.model.family
    counted = family == "bernoulli" or (family == "binomial" and data.higher_is == "worse")
    return wording.Voice(data.quality, counted and data.higher_is != "better")


def what_if(session: Session, fit_id: str, request: WhatIfRequest) -> WhatIf:
    diagnosis = diagnosis_of(get_fit(session, fit_id))
    predictor = of_causes_alone(diagnosis)
    given = {name: _checked(predictor, name, value) for name, value in request.readings.items()}
    causes = [finding for finding in diagnosis.findings if finding.status == "cause"]
    named = list(dict.fromkeys(name for finding in causes for name in finding.columns))
    shown = list(dict.fromkeys([*named[:_MOST_PROFILES], *given]))
    used = [c for push in predictor.diagnosis.model.terms for f in push.factors for c in f.columns]
    usual = {name: _usual(predictor, name) for name in (*named, *used, *given)}
    chosen = usual | given
    first, plain = (float(_predict(predictor, [row])[0]) for row in (chosen, usual))
    return WhatIf(
        quality=first,
        usual_quality=plain,
        is_defect_rate=voice_of(diagnosis).defects,
        profiles=[_profile(predictor, name, chosen) for name in shown],
        cautions=_cautions(predictor, chosen, [name for name in given if name not in named]),
    )


def _cell(predictor: Predictor, name: str) -> Cell:
    return predictor.diagnosis.cells[predictor.numbers[name]]


def _usual(predictor: Predictor, name: str) -> Value:
    levels = _cell(predictor, name).levels
    if levels is not None and _cell(predictor, name).derived:
        # All hours are about as common, so the usual one is one that no finding is about.
        terms = predictor.diagnosis.model.terms
        named = {v for push in terms for f in push.factors if name in f.columns for v in f.levels}
        levels = sorted(levels, key=lambda level: level in named)
    if levels is not None:
        return next(iter(levels), None)
    return float(predictor.centre[predictor.numbers[name]])


def _range(predictor: Predictor, name: str) -> tuple[float, float]:
    """What may be asked. The model's range leaves out wild readings, which a limit may be about."""
    number = predictor.numbers[name]
    ends = [float(predictor.low[number]), float(predictor.high[number])]
    for finding in predictor.diagnosis.findings:
        if finding.columns == [name] and finding.status == "cause":
            ends += [e for part in finding.slices for e in (part.low, part.high) if e is not None]
    return min(ends), max(ends)


def _sound_range(predictor: Predictor, name: str, chosen: Value) -> tuple[float, float]:
    """What a profile covers: the sound readings, the limits, and the value that was asked for."""
    cell, number = _cell(predictor, name), predictor.numbers[name]
    low, high = float(predictor.low[number]), float(predictor.high[number])
    if cell.median is not None and cell.wild_beyond:
        reach = cell.wild_beyond * _SOUND / WILD
        low, high = max(low, cell.median - reach), min(high, cell.median + reach)
    limits = [
        limit
        for finding in predictor.diagnosis.findings
        for push in finding.pushes[:1]
        for axis, factor in enumerate(push.factors)
        if factor.columns == (name,)
        for limit in kind_of(finding).limits(finding, axis)
    ]
    low, high = past_limits(low, high, limits, _range(predictor, name))
    return (min(low, chosen), max(high, chosen)) if isinstance(chosen, float) else (low, high)


def past_limits(
    low: float, high: float, limits: Sequence[float], seen: tuple[float, float]
) -> tuple[float, float]:
    """The range, widened to show both sides of each limit, but not beyond what was `seen`."""
    room = _PAST_LIMIT * (max([high, *limits]) - min([low, *limits]))
    ends = [low, high, *(limit + side for limit in limits for side in (-room, room))]
    return max(min(ends), seen[0]), min(max(ends), seen[1])


def levels_of(predictor: Predictor, name: str) -> list[str]:
    factors = (f for push in predictor.diagnosis.model.terms for f in push.factors)
    named = (level for factor in factors if factor.columns == (name,) for level in factor.levels)
    cell = _cell(predictor, name)
    seen = {*(cell.levels or ()), *named}
    return [v for v in LEVELS.get(name, ()) if v in seen] if cell.derived else sorted(seen)


def _checked(predictor: Predictor, name: str, value: Value) -> Value:
    if name not in predictor.numbers:
        near = get_close_matches(name, predictor.numbers, n=1)
        hint = f" Did you mean {quoted(near[0])}?" if near else ""
        raise Problem(422, "unknown_column", f"The fit judged no column {quoted(name)}.{hint}")
    if value is None:
        return None
    if _cell(predictor, name).levels is not None:
        level = value if isinstance(value, str) else f"{value:.15g}"
        if name == HOUR and _cell(predictor, name).derived:
            level = level.zfill(2)
        if level not in (levels := levels_of(predictor, name)):
            message = f"{quoted(name)} must be one of {listed(levels)}, not {quoted(level)}."
            raise Problem(422, "unknown_level", message)
        return level
    low, high = _range(predictor, name)
    # The ends of a slider come back rounded.
    slack = 1e-6 * (high - low)
    if isinstance(value, str) or not low - slack <= value <= high + slack:
        raise Problem(
            422,
            "reading_out_of_range",
            f"{quoted(name)} must be a number from {low:.10g} to {high:.10g}, not {quoted(value)}: "
            "the fit says nothing of readings that it did not see.",
        )
    return value


def _profile(predictor: Predictor, name: str, chosen: dict[str, Value]) -> Profile:
    cell, low, high = _cell(predictor, name), None, None
    values: list[Value] = [*levels_of(predictor, name)]
    if cell.levels is None:
        low, high = _sound_range(predictor, name, chosen[name])
        values = [*_readings(predictor, name, chosen, low, high)]
    qualities = _predict(predictor, [chosen | {name: value} for value in values]).tolist()
    points = [
        ProfilePoint(reading=None, level=value, quality=quality)
        if isinstance(value, str)
        else ProfilePoint(reading=value, level=None, quality=quality)
        for value, quality in zip(values, qualities, strict=True)
    ]
    return Profile(
        column=name, unit=cell.unit, value=chosen[name], low=low, high=high, points=points
    )


def _readings(
    predictor: Predictor, name: str, chosen: dict[str, Value], low: float, high: float
) -> list[float]:
    """Evenly spread, with the one chosen, every corner, and both sides of every step."""
    marks = [value for value in [chosen[name]] if isinstance(value, float)]
    for finding in predictor.diagnosis.findings:
        for factor in (factor for push in finding.pushes for factor in push.factors):
            if factor.columns == (name,) and shape_of(factor).has_knot:
                hair = 1e-4 * (high - low) * shape_of(factor).is_step
                marks += [factor.at - hair, factor.at + hair]
    readings: list[float] = np.unique(
        np.r_[np.linspace(low, high, _POINTS), np.clip(marks, low, high)]
    ).tolist()
    return readings


def as_products(predictor: Predictor, readings: Mapping[str, Floats | Texts]) -> Products:
    cells = [_cell(predictor, name) for name in readings]
    columns = tuple(Column(c.column, readings[c.column], c.variable, c.stage) for c in cells)
    n = len(columns[0].values) if columns else 1
    return Products(np.empty((n, 0, 0)), Quality(np.full(n, np.nan)), (), (), columns=columns)


def _products(predictor: Predictor, rows: list[dict[str, Value]]) -> Products:
    readings: dict[str, Floats | Texts] = {}
    for name in rows[0]:
        given = [row[name] for row in rows]
        readings[name] = (
            np.array(given, float)
            if _cell(predictor, name).levels is None
            else np.array([level or "" for level in given], str)
        )
    return as_products(predictor, readings)


def _predict(predictor: Predictor, rows: list[dict[str, Value]]) -> Floats:
    return predictor.score(_products(predictor, rows), finished=True).quality


def _cautions(predictor: Predictor, chosen: dict[str, Value], idle: list[str]) -> list[str]:
    cautions = []
    if idle:
        cautions.append(
            f"No cause names {listed(idle)}, so the fit gives that little or no effect."
        )
    causes = predictor.diagnosis.causes
    if wider := [wording.cell_words(cause) for cause in causes if cause.spread_ratio]:
        cautions.append(
            f"This is the average, so it hides the scatter that goes with {listed(wider)}."
        )
    for finding in predictor.diagnosis.findings:
        ends = [e for part in finding.slices for e in (part.low, part.high) if e is not None]
        if ends and finding.status == "cause" and len(finding.columns) > 1:
            # Two readings may each be within their range and yet never have come together.
            for axis in predictor.axes(finding, _products(predictor, [chosen]))[:1]:
                if axis is not None and (axis[0] < min(ends) or axis[0] > max(ends)):
                    cautions.append(
                        f"{finding.axes[0]} would be {wording.number(axis[0])}, and the fit saw "
                        f"only {wording.number(min(ends))} to {wording.number(max(ends))}."
                    )
    return cautions

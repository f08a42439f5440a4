"""Causes told as an engineer would: by the stage, the variable, or sensors that move as one."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from linecause.engine.advising import rules
from linecause.engine.advising.target import moves_mean
from linecause.engine.advising.worth import percent
from linecause.engine.explaining.findings import harm_sign
from linecause.engine.preparing.response import observed
from linecause.engine.preparing.study import Study
from linecause.engine.schema import wording
from linecause.engine.schema.advice import Statement, WindowLimit
from linecause.engine.schema.findings import Finding
from linecause.engine.schema.products import Floats, Place
from linecause.engine.terms.display import HELD_EQUAL
from linecause.engine.terms.factors import total_push
from linecause.engine.terms.kind import kind_of
from linecause.engine.terms.limits import in_full

# Readings that correlate so closely cannot be moved apart on the line.
_AS_ONE = 0.9
# The last statements are minor while together they hold no more of what is explained.
_MINOR = 0.1
# The share of products at either end that shows a slope.
_END = 0.2
_DEGREES = {"°C", "°F", "K", "degC", "degF", "℃"}
_TEMPERATURE = re.compile(r"^T_|(?i:(?<![a-z])temp(?![a-z])|temperatur)")


@dataclass(frozen=True)
class _Reading:
    """A cause that is one reading, which moves quality one way."""

    number: int
    """Its finding's."""
    place: Place
    scores: Floats
    """Standardised, with no wild values."""
    direction: int
    """1 if quality rises with it, and -1 if it falls."""


def statements_of(
    study: Study, findings: list[Finding], held: Sequence[rules.Rule]
) -> list[Statement]:
    """`held` are the window's rules. What shows only with others held equal adds no rank."""
    causes = [k for k, finding in enumerate(findings) if finding.status == "cause"]
    free = [reading for k in causes if (reading := _reading(study, k, findings[k]))]
    statements = []
    while groups := [group for group in _groups(study, free) if len(group) > 1]:
        group = max(groups, key=lambda some: sum(findings[r.number].explained for r in some))
        statements.append(_together(study, findings, group))
        free = [reading for reading in free if reading.number not in statements[-1].findings]
    told = {k for statement in statements for k in statement.findings}
    statements += [_alone(study, k, findings[k]) for k in causes if k not in told]
    plain = [each.explained * (HELD_EQUAL not in each.description) for each in findings]
    statements.sort(key=lambda each: (-sum(plain[k] for k in each.findings), -each.explained))
    for k, each in enumerate(statements):
        if own := rules_on([findings[number] for number in each.findings], held):
            limit = limit_words(study, rules.limits_of(own, study.records))
            statements[k] = replace(each, limit=limit)
    return _with_minor_last(statements)


def _with_minor_last(statements: list[Statement]) -> list[Statement]:
    """The first is never minor."""
    room, minor = _MINOR * sum(each.explained for each in statements), list[Statement]()
    for each in sorted(statements[1:], key=lambda each: each.explained):
        if (room := room - each.explained) >= 0:
            minor.insert(0, each)
    major = [each for each in statements if each not in minor]
    return major + [replace(each, is_minor=True) for each in minor]


def rules_on(findings: list[Finding], held: Sequence[rules.Rule]) -> list[rules.Rule]:
    """Those that limit a quantity of these findings."""
    own = {rules.subject(f) for each in findings for push in each.pushes for f in push.factors}
    return [rule for rule in held if rules.subject(rule) in own]


def limit_words(study: Study, limits: list[WindowLimit]) -> str:
    """Limits on one side of several readings share their verb."""
    ends = [limit.high if limit.low is None else limit.low for limit in limits]
    sides = {(limit.low is None, limit.high is None) for limit in limits}
    places = [study.records.place(limit.columns[0]) for limit in limits]
    alike = sides in ({(True, False)}, {(False, True)}) and len({p.unit for p in places}) == 1
    if len(limits) == 1 or not alike or any(limit.combined for limit in limits):
        return wording.listed([limit.description for limit in limits], len(limits))
    names = wording.listed([wording.place_words(place) for place in places], len(limits))
    numbers = wording.listed([in_full(end) for end in ends if end is not None], len(limits))
    side = "below" if limits[0].low is None else "above"
    return f"keep {names} at or {side} {numbers} {places[0].unit or ''}".strip()


def column_words(study: Study, names: Sequence[str]) -> list[str]:
    return [wording.place_words(study.records.place(name)) for name in dict.fromkeys(names)]


def direction_of(study: Study, finding: Finding) -> int:
    """1 if quality rises with the finding's one reading, -1 if it falls, and otherwise 0."""
    reading = _reading(study, 0, finding)
    return reading.direction if reading else 0


def _reading(study: Study, number: int, finding: Finding) -> _Reading | None:
    if len(finding.columns) > 1 or finding.kind not in ("slope", "limit") or finding.lag:
        return None
    if not moves_mean(finding) or len(finding.rules) > 1:
        return None
    (name,), records = finding.columns, study.records
    values = records.numbers(name, True)
    scores = np.nan_to_num(values - np.nanmean(values))
    scores /= np.abs(scores).max() or 1.0
    scores /= scores.std() or 1.0
    direction = int(np.sign(scores @ total_push(finding.pushes, records)))
    return _Reading(number, records.place(name), scores, direction) if direction else None


def _groups(study: Study, readings: list[_Reading]) -> Iterator[list[_Reading]]:
    # On a line of one stage, the stage says nothing.
    staged = len({place.stage for place in study.arrangement.places} - {""}) > 1
    for first in readings:
        alike = [each for each in readings if each.direction == first.direction]
        if staged and first.place.stage:
            yield [each for each in alike if each.place.stage == first.place.stage]
        yield [each for each in alike if each.place.variable == first.place.variable]
        yield [each for each in alike if np.mean(each.scores * first.scores) >= _AS_ONE]


def _together(study: Study, findings: list[Finding], group: list[_Reading]) -> Statement:
    group = sorted(group, key=lambda each: -findings[each.number].explained)
    columns = [each.place.name for each in group]
    explained = sum(findings[each.number].explained for each in group)
    names = wording.listed(column_words(study, columns), 3)
    subject = _subject(study, [each.place for each in group]) or names
    quality, voice = study.products.quality, study.voice
    level = np.mean([each.scores for each in group], axis=0)
    low, high = np.quantile(level, [_END, 1 - _END])
    values, weights = observed(quality)
    ends = (level >= high, level <= low)
    top, bottom = (float(np.average(values[on], weights=weights[on])) for on in ends)
    description = (
        f"{voice.subject} {voice.value(top, top - bottom)} where {names} are highest together "
        f"({wording.counted(int(ends[0].sum()), 'product')}) and "
        f"{voice.value(bottom, top - bottom)} where they are lowest ({ends[1].sum():,})."
    )
    if (top - bottom) * group[0].direction <= 0:
        description = (
            f"{names} explain {percent(explained)} of the variation in {voice.name}, but only "
            "with the other findings held equal."
        )
    return Statement(
        title=_title(study, group, subject, names),
        description=description,
        findings=[each.number for each in group],
        columns=columns,
        explained=explained,
        subject=subject,
    )


def _title(study: Study, group: list[_Reading], subject: str, names: str) -> str:
    quality, places = study.products.quality, [each.place for each in group]
    is_stage = subject != names and len({place.variable for place in places}) > 1
    title = subject[0].upper() + subject[1:] if is_stage else subject
    if quality.target is not None or not (quality.higher_is or study.voice.defects):
        return f"{title}: {names}" if is_stage else title
    is_high = group[0].direction == harm_sign(quality)
    if is_stage and all(map(_is_temperature, places)):
        return f"{title} is too {'hot' if is_high else 'cold'}"
    state = f"too {'high' if is_high else 'low'}"
    if is_stage:
        return f"{title}: {names} are {state}"
    return f"{title} {'are' if subject == names else 'is'} {state}"


def _subject(study: Study, places: list[Place]) -> str | None:
    """The stage or the variable that they share."""
    line = list(filter(None, study.arrangement.stages))
    stages = [stage for stage in line if any(place.stage == stage for place in places)]
    if len({place.variable for place in places}) == 1 and len(stages) > 1:
        variable = wording.named("variable", [places[0].variable])
        return f"{variable} at {wording.named('stage', stages)}"
    if len({place.stage for place in places}) == 1 and stages and len(line) > 1:
        return stages[0] if stages[0].lower().startswith("stage") else f"stage {stages[0]}"
    return None


def _is_temperature(place: Place) -> bool:
    return place.unit in _DEGREES if place.unit else bool(_TEMPERATURE.search(place.name))


def _alone(study: Study, number: int, finding: Finding) -> Statement:
    names = wording.listed(column_words(study, finding.columns), 3)
    by_axes = finding.axes and not kind_of(finding).titled_by_columns
    title = wording.listed(finding.axes) if by_axes else names
    return Statement(
        title=title,
        description=finding.description,
        findings=[number],
        columns=list(finding.columns),
        explained=finding.explained,
        subject=title,
    )

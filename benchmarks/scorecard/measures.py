"""Judges a diagnosis against what is known of its line."""

import math
from dataclasses import replace

import numpy as np

from benchmarks import hidden
from benchmarks.kinds import Planted, causes_of
from benchmarks.scenarios import Line
from benchmarks.scorecard.designs import Effect, Experiment
from benchmarks.scorecard.rows import Measure
from benchmarks.time_lines import Case
from linecause.engine import Diagnosis


def _astray(line: Planted, result: Diagnosis) -> bool:
    """Whether some cause has no true column, not even among its look-alikes."""
    return any(
        line.columns.isdisjoint([*each.columns, *each.look_alikes])
        for each in result.findings
        if each.status == "cause"
    )


def _true_effect(line: Line, variable: str, stage: str) -> float:
    variables, stages = line.products.variables, line.products.stages
    if variable not in variables or stage not in stages:
        return 0.0
    return float(line.b[variables.index(variable), stages.index(stage)])


def _all_found(line: Line, result: Diagnosis) -> bool:
    return bool(line.named(result)[line.causes].all())


def _found_two_sided(line: Line, result: Diagnosis) -> bool:
    return _all_found(line, result) and any(c.direction == "two_sided" for c in result.causes)


def _false_discovery_proportion(line: Line, result: Diagnosis) -> float:
    named = line.named(result)
    return float((named & ~line.causes).sum() / max(named.sum(), 1))


def _coverage(line: Line, result: Diagnosis) -> float:
    """A falsely named cell counts as an interval that misses."""
    covers = [
        size.low <= _true_effect(line, cause.variable, cause.stage) <= size.high
        for cause in result.causes
        for size in [cause.effect_per_unit]
    ]
    return float(np.mean(covers)) if covers else math.nan


def _first_suspect(line: Line, result: Diagnosis) -> bool:
    return any(_true_effect(line, each.variable, each.stage) for each in result.suspects[:1])


def _is_named(effect: Effect, result: Diagnosis) -> bool:
    """An aliased effect may be among the look-alikes."""
    causes = [each for each in result.findings if each.status == "cause"]
    look_alikes = {name for each in causes for name in each.look_alikes if effect.aliases}
    return effect.columns <= causes_of(result) | look_alikes


def _effects_named(line: Experiment, result: Diagnosis) -> int:
    return sum(_is_named(each, result) for each in line.plain_effects)


def _idle_named(line: Experiment, result: Diagnosis) -> bool:
    """An alias is excused where the true effect is listed with it."""
    excused = (each.aliases for each in line.effects if _is_named(each, result))
    return bool(causes_of(result).difference(line.columns, *excused))


A_CAUSE = Measure("a cause", lambda _, result: result.verdict == "causes_found", "lower")
A_FINDING = Measure(
    "a cause or suspect", lambda _, result: bool(result.findings or result.suspects), "lower"
)
GROUPS = Measure(
    "the groups reported", lambda _, result: hidden.groups_reported(result), "higher", detail=True
)
NO_CAUSE = (A_CAUSE, A_FINDING)
# The grades are real, so to report them as groups is no false finding.
NO_CAUSE_BUT_GRADES = (
    replace(A_CAUSE, of=lambda _, result: bool(causes_of(result))),
    replace(A_FINDING, of=lambda _, result: any(f.kind != "group" for f in result.findings)),
    GROUPS,
)
# Where the scatter does grow with a reading, to say so is no false finding.
NO_CAUSE_BUT_SCATTER = (
    replace(A_CAUSE, of=lambda _, result: any(cause.effect.value for cause in result.causes)),
    replace(A_FINDING, of=lambda _, result: any(f.kind != "spread" for f in result.findings)),
)

WHOLE_CAUSE = Measure("whole cause", lambda line, r: line.found_in(causes_of(r)), "higher")
FALSE_NAME = Measure("a false name", lambda line, r: bool(causes_of(r) - line.columns), "lower")
PLANTED = (WHOLE_CAUSE, FALSE_NAME, Measure("a cause astray", _astray, "lower", detail=True))

ACCURACY = Measure("accuracy", Line.accuracy, "higher", "share")
FALSE_SHARE = Measure("share of names false", _false_discovery_proportion, "lower", "share")
ALL_FOUND = Measure("all found", _all_found, "higher")
COVERAGE = Measure("intervals that cover", _coverage, "higher", "share", detail=True)
SLOPES = (ALL_FOUND, FALSE_SHARE, replace(ACCURACY, detail=True), COVERAGE)
TWO_SIDED = (replace(ALL_FOUND, of=_found_two_sided), *SLOPES[1:3])
PAPER = (ACCURACY, FALSE_SHARE, replace(ALL_FOUND, detail=True))

EFFECTS_NAMED = Measure(
    "effects with p < 0.001 named",
    _effects_named,
    "higher",
    "share",
    among=lambda line, _: len(line.plain_effects),
)
IDLE_NAMED = Measure("a column with no effect named", _idle_named, "lower")
ALL_NAMED = Measure(
    "all of them named",
    lambda line, r: _effects_named(line, r) == len(line.plain_effects),
    "higher",
)
DESIGN = (EFFECTS_NAMED, ALL_NAMED, IDLE_NAMED)

FIRST = Measure("first finding", Case.comes_first, "higher")
FALSE_CAUSE = Measure(
    "a false name", lambda line, result: bool(causes_of(result) - {line.column}), "lower"
)
AS_A_CAUSE = Measure(
    "as a cause", lambda line, result: line.column in causes_of(result), None, detail=True
)
EPISODE = (FIRST, FALSE_CAUSE, AS_A_CAUSE)
STEP = (Measure("first suspect", _first_suspect, "higher"), A_CAUSE)
ORIGIN = (Measure("right", Case.is_origin, "higher"),)
LAG = (Measure("right", hidden.Lagging.found_in, "higher"),)
GRADES = (Measure("right", lambda line, r: causes_of(r) == line.columns, "higher"), GROUPS)

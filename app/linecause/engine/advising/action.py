"""What to do about the weightiest cause, what that is worth, and the evidence for it."""

from collections.abc import Sequence

import numpy as np

from linecause.engine.advising import rules
from linecause.engine.advising.statements import column_words, direction_of, rules_on
from linecause.engine.advising.target import moves_mean
from linecause.engine.advising.worth import percent, side_words, worth_of
from linecause.engine.explaining.origins import ASSUMES
from linecause.engine.preparing.study import Study
from linecause.engine.schema import wording
from linecause.engine.schema.advice import Action, Statement
from linecause.engine.schema.findings import Finding
from linecause.engine.schema.origin import Origin
from linecause.engine.schema.result import Diagnosis
from linecause.engine.terms.factors import are_indicators, product_of
from linecause.engine.terms.kind import kind_of
from linecause.engine.terms.limits import meets_any, outside

_TRIAL = "Confirm the association with a trial before changing the process."
# More limits than this are no short sentence; the window lists them.
_MOST_LIMITS = 3


def action_on_cause(study: Study, result: Diagnosis, held: Sequence[rules.Rule]) -> Action:
    """`held` are the window's rules."""
    first = result.statements[0]
    findings = [result.findings[number] for number in first.findings]
    if origin := _upstream(result):
        return _at_origin(study, origin, first)
    own, top = rules_on(findings, held), findings[0]
    # No plant drops its night shift: the clock only points at what changes with it.
    if own and first.limit and top.kind != "calendar":
        limits = rules.limits_of(own, study.records)
        beyond = np.any([outside(rule, study.records) for rule in own], axis=0)
        if top.kind == "excursion":
            # The tool's products from before it went wrong are no part of the loss.
            beyond = product_of(top.pushes[0].factors, study.records) > 0
        if worth := worth_of(study, beyond, side_words(study, limits)):
            limit = first.limit
            if len(limits) > _MOST_LIMITS:
                limit = f"hold the limits on {len(limits)} readings"
            instruction = _capitalised(limit)
            if len(findings) > 1 and column_words(study, first.columns)[0] not in first.title:
                instruction = f"{first.title}: {limit}"
            elif len(findings) > 1 and first.subject.startswith("stage"):
                instruction = f"At {first.subject}, {limit}"
            columns = list(dict.fromkeys(name for each in limits for name in each.columns))
            columns = first.columns if len(findings) > 1 else columns
            return Action(instruction=f"{instruction}.", worth=worth, columns=columns)
    return Action(
        instruction=f"Check {_to_check(study, first, top)} first.",
        worth=_worth_without_limit(study, first, top),
        columns=first.columns,
    )


def evidence_for_cause(study: Study, result: Diagnosis) -> list[str]:
    """The sentences that follow the action."""
    first, *rest = result.statements
    top = result.findings[first.findings[0]]
    sentences = [first.description]
    if origin := _upstream(result):
        sentences += [origin.description, ASSUMES]
    if top.look_alikes:
        alike = wording.listed(column_words(study, top.look_alikes), 2)
        name = wording.listed(column_words(study, top.columns), 3)
        sentences.append(f"{name} has look-alikes that the data cannot tell from it: {alike}.")
    others = [
        name
        for each in rest
        for name in (
            [each.subject]
            if len(each.findings) > 1
            else column_words(study, [c for c in each.columns if c not in first.columns])
        )
    ]
    if not any(stage.crucial for stage in result.stages):
        sentences.append("Other stages could as well be the place.")
    elif not any(variable.crucial for variable in result.variables):
        sentences.append("Other variables there could as well be the one.")
    elif others:
        listed = wording.listed(list(dict.fromkeys(others)), 3)
        sentences.append(f"{wording.sentence(study.voice.name)} also goes with {listed}.")
    return [*sentences, *filter(None, [top.caution]), _TRIAL]


def _upstream(result: Diagnosis) -> Origin | None:
    """The origin of the first statement, unless that is one of its own columns."""
    first = result.statements[0]
    origin = result.findings[first.findings[0]].origin
    return origin if origin and origin.columns[0] not in first.columns else None


def _at_origin(study: Study, origin: Origin, first: Statement) -> Action:
    if origin.limit and origin.worth:
        instruction, worth = f"{_capitalised(origin.limit.description)}.", origin.worth
    else:
        instruction = f"Check {wording.listed(column_words(study, origin.columns))} first."
        worth = f"It is upstream of {first.subject}, which {_explains(study, first)}."
    return Action(instruction=instruction, worth=worth, columns=origin.columns)


def _to_check(study: Study, first: Statement, top: Finding) -> str:
    if len(first.findings) > 1:
        return first.subject
    names = wording.listed(column_words(study, top.columns), 3)
    if top.kind == "missing":
        return f"the products that lack {names}"
    factors = top.pushes[0].factors if top.pushes else ()
    if top.kind == "excursion":
        return f"{wording.listed(factors[0].levels)} in {names}"
    if len(top.columns) > 1:
        return f"the combination of {names}"
    return kind_of(top).to_check(names)


def _worth_without_limit(study: Study, first: Statement, top: Finding) -> str:
    name, quality = wording.sentence(study.voice.name), study.products.quality
    if not moves_mean(top):
        spreads = [part.standard_deviation for part in top.slices if part.standard_deviation]
        if len(spreads) > 1:
            most, least = wording.number(max(spreads)), wording.number(min(spreads))
            return f"{name} scatters with it, from a standard deviation of {least} to {most}."
    elif len(first.findings) == 1 and (quality.higher_is or study.voice.defects):
        factors, worth = top.pushes[0].factors, None
        if top.rules:
            worth = worth_of(study, meets_any(top.rules, study.records), "affected")
        elif len(top.pushes) == 1 and are_indicators(factors):
            worth = worth_of(study, product_of(factors, study.records) > 0, "affected")
        if worth:
            return worth
    if direction := direction_of(study, top):
        share = percent(first.explained)
        moves = "higher" if direction > 0 else "lower"
        readings = f"readings of {wording.listed(column_words(study, first.columns), 3)}"
        return (
            f"Higher {readings} go with {'a ' * study.voice.defects}{moves} "
            f"{study.voice.name.removeprefix('the ')}, and explain {share} of its variation."
        )
    return f"It {_explains(study, first)}."


def _explains(study: Study, statement: Statement) -> str:
    return f"explains {percent(statement.explained)} of the variation in {study.voice.name}"


def _capitalised(text: str) -> str:
    return text[0].upper() + text[1:]

"""A diagnosis completed with what its target and limits say, and with the limits to hold."""

from dataclasses import replace

import numpy as np

from linecause.engine.advising.action import action_on_cause, evidence_for_cause
from linecause.engine.advising.capability import ppk
from linecause.engine.advising.settling import with_rules
from linecause.engine.advising.statements import statements_of
from linecause.engine.advising.target import describe_today, with_furthest, with_sides
from linecause.engine.advising.window import operating_window
from linecause.engine.advising.worth import side_words, worth_of
from linecause.engine.preparing.study import Study
from linecause.engine.schema.findings import Finding
from linecause.engine.schema.result import Diagnosis
from linecause.engine.terms.limits import outside


def with_advice(study: Study, result: Diagnosis) -> Diagnosis:
    """Where there is a cause, the action and its evidence go before the `summary` so far."""
    quality = study.products.quality
    data = replace(result.data, target=quality.target, ppk=ppk(quality.measurements))
    result = replace(result, data=data)
    held = operating_window(study, result)
    limits = held.window.limits if held else []
    findings = [with_rules(study, with_sides(study, result, f), limits) for f in result.findings]
    findings = [_with_origin_limit(study, result, finding) for finding in findings]
    sentences = {
        old.description: new.description for old, new in zip(result.findings, findings, strict=True)
    }
    causes = [
        replace(cause, description=sentences.get(cause.description, cause.description))
        for cause in result.causes
    ]
    furthest = findings
    if quality.target is not None:
        furthest = [with_furthest(finding, quality.target) for finding in findings]
    window = held.window if held else None
    result = replace(result, findings=findings, causes=causes, operating_window=window)
    kept = held.rules if held else []
    result = replace(result, statements=statements_of(study, findings, kept))
    parts = [result.summary, describe_today(study) if quality.target is not None else ""]
    if result.statements:
        action = action_on_cause(study, result, kept)
        parts = [action.instruction, action.worth, *evidence_for_cause(study, result), *parts]
        result = replace(result, action=action)
    return replace(result, summary=" ".join(filter(None, parts)), findings=furthest)


def _with_origin_limit(study: Study, result: Diagnosis, finding: Finding) -> Finding:
    held = finding.origin and operating_window(study, result, finding)
    if not (finding.origin and held):
        return finding
    beyond = np.any([outside(rule, study.records) for rule in held.rules], axis=0)
    worth = worth_of(study, beyond, side_words(study, held.window.limits))
    limit = held.window.limits[0] if worth else None
    return replace(finding, origin=replace(finding.origin, limit=limit, worth=worth))

"""A diagnosis completed with what its target and limits say, and with the limits to hold."""

from dataclasses import replace

from linecause.engine.advising.capability import ppk
from linecause.engine.advising.settling import with_rules
from linecause.engine.advising.target import describe_today, with_furthest, with_sides
from linecause.engine.advising.window import operating_window
from linecause.engine.preparing.study import Study
from linecause.engine.schema.result import Diagnosis


def with_advice(study: Study, result: Diagnosis) -> Diagnosis:
    quality = study.products.quality
    data = replace(result.data, target=quality.target, ppk=ppk(quality.measurements))
    result = replace(result, data=data)
    window = operating_window(study, result)
    limits = window.limits if window else []
    findings = [with_rules(study, with_sides(study, result, f), limits) for f in result.findings]
    sentences = {
        old.description: new.description for old, new in zip(result.findings, findings, strict=True)
    }
    causes = [
        replace(cause, description=sentences.get(cause.description, cause.description))
        for cause in result.causes
    ]
    summary = result.summary
    for first in [each.description for each in result.findings if each.status == "cause"][:1]:
        summary = summary.replace(first, sentences[first])
    if quality.target is not None:
        summary = f"{summary} {describe_today(study)}"
        findings = [with_furthest(finding, quality.target) for finding in findings]
    return replace(
        result, summary=summary, findings=findings, causes=causes, operating_window=window
    )

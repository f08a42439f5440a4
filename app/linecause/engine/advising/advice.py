"""A diagnosis completed with what its target and limits say, and with the limits to hold."""

from dataclasses import replace

from linecause.engine.advising.capability import ppk
from linecause.engine.advising.target import describe_today, with_sides
from linecause.engine.advising.window import operating_window
from linecause.engine.preparing.study import Study
from linecause.engine.schema.result import Diagnosis


def with_advice(study: Study, result: Diagnosis) -> Diagnosis:
    quality = study.products.quality
    data = replace(result.data, target=quality.target, ppk=ppk(quality.measurements))
    result = replace(result, data=data)
    if quality.target is not None:
        result = replace(
            result,
            summary=f"{result.summary} {describe_today(study)}",
            findings=[with_sides(study, result, finding) for finding in result.findings],
        )
    return replace(result, operating_window=operating_window(study, result))

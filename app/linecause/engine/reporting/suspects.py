"""Cells that stepped when quality did."""

import numpy as np

from linecause.engine.findings import Finding
from linecause.engine.response import observed
from linecause.engine.result import Suspect
from linecause.engine.safeguards.changes import Changes
from linecause.engine.study import Study


def describe_suspects(study: Study, changes: Changes) -> list[Suspect]:
    step, cells = changes.quality_step, study.cells
    if step is None:
        return []
    suspects = []
    for cell in changes.suspects:
        parts = cells.x[:step, cell], cells.x[step:, cell]
        before, after = (float(cells.centre[cell] + cells.scale[cell] * p.mean()) for p in parts)
        name = study.cell_name(cell)
        suspects.append(
            Suspect(
                variable=name.variable,
                stage=name.stage,
                before=before,
                after=after,
                shift=float((after - before) / cells.deviation[cell]),
                position=step,
                time=_time(study, step),
                reason=(
                    f"It moved from {study.reading_words(cell, before)} to "
                    f"{study.reading_words(cell, after)} when {step_words(study, step)}. "
                    "The step alone cannot tell it from anything else that changed then."
                ),
            )
        )
    return suspects


def suspect_findings(study: Study, changes: Changes, suspects: list[Suspect]) -> list[Finding]:
    return [
        Finding(
            kind="episode",
            status="suspect",
            columns=[study.arrangement.places[cell].name],
            description=suspect.reason.replace("It", study.cells_words([cell]), 1),
            selection_rate=0.0,
        )
        for cell, suspect in zip(changes.suspects, suspects, strict=False)
    ]


def step_words(study: Study, step: int) -> str:
    values, weights = observed(study.products.quality)
    before, after = (
        float(np.average(values[part], weights=weights[part]))
        for part in (slice(step), slice(step, None))
    )
    time, ids = _time(study, step), study.products.ids
    product = f"product {step + 1:,}" if ids is None else f"product {ids[step]}"
    when = time.replace("T", " ").removesuffix("Z")[:16] if time and "T" in time else product
    return (
        f"{study.voice.name} stepped from "
        f"{study.voice.value(before, after - before)} to "
        f"{study.voice.value(after, after - before)} around {when}"
    )


def _time(study: Study, position: int) -> str | None:
    times = study.products.time
    if times is None or np.isnan(times[position]):
        return None
    time = times[position]
    return f"{time.astype('datetime64[s]')}Z" if times.dtype.kind == "M" else f"{time:.15g}"

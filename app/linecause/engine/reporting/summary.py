"""The verdict in plain words: association and what to check next, never proof."""

import numpy as np

from linecause.engine import wording
from linecause.engine.findings import Finding
from linecause.engine.fitting.families import inverse_link
from linecause.engine.reporting.suspects import step_words
from linecause.engine.result import Diagnosis, Selection
from linecause.engine.study import Study


def summarise(study: Study, result: Diagnosis) -> str:
    quality = study.voice.name
    causes = [finding for finding in result.findings if finding.status == "cause"]
    if causes:
        top, first = causes[0], _columns(study, causes[:1])
        others = [name for name in _columns(study, causes[1:]) if name not in first]
        rest = ""
        if not _named(result.stages):
            rest = " Other stages could as well be the place."
        elif not _named(result.variables):
            rest = " Other variables there could as well be the one."
        elif others:
            rest = f" {wording.sentence(quality)} also goes with {wording.listed(others, 3)}."
        check = wording.listed(first, 3) if top.kind != "missing" else "those products"
        twins = " and its look-alikes" if top.look_alikes else ""
        return (
            f"{top.description}{rest} Check {check}{twins} first, and confirm the association "
            f"with a trial before changing the process.{f' {top.caution}' if top.caution else ''}"
        )
    if result.suspects:
        names = wording.listed(_columns(study, result.findings), 2)
        return (
            f"No cause could be singled out, but {step_words(study, result.suspects[0].position)}, "
            f"and so did {names}. Check what changed on the line then: a shared step is an "
            "association that anything unrecorded could also have."
        )
    if result.test is None:
        return f"No variable and stage were steadily associated with {quality}."
    if result.test.p_value <= result.test.level:
        return (
            f"{wording.sentence(quality)} is associated with the readings, but no column "
            "stands out steadily enough to be named. Collect more products and fit again."
        )
    return (
        f"Nothing that was recorded is associated with {quality} beyond what chance would give in "
        f"these {result.data.n_products:,} products. A weaker cause, or one that is not measured, "
        "may still be there: check what the data leave out, or collect more products."
    )


def describe_detectable(study: Study, effect: float, mean: float) -> str:
    """`effect` is on the link scale, per standard deviation of a cell."""
    link = study.regression.family.link
    if link == "identity":
        change = f"by {wording.number(effect)}"
    else:
        start = np.log(mean / (1 - mean)) if link == "logit" else np.log(mean)
        moved = float(inverse_link(link, np.array(start + effect)))
        before, after = (study.voice.value(v, moved - mean) for v in (mean, moved))
        change = f"from {before} to {after}"
    return (
        f"A single reading that moves {study.voice.name} {change} per standard deviation "
        "would be found four times in five; a smaller effect could well be missed."
    )


def _columns(study: Study, findings: list[Finding]) -> list[str]:
    names = dict.fromkeys(name for finding in findings for name in finding.columns)
    return [wording.place_words(study.records.place(name)) for name in names]


def _named(selections: list[Selection]) -> list[str]:
    ranked = sorted(selections, key=lambda selection: -selection.importance)
    return [selection.name for selection in ranked if selection.crucial]

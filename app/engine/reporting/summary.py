"""The verdict in plain words: association and what to check next, never proof."""

import numpy as np

from app.engine.fitting.families import inverse_link
from app.engine.reporting import wording
from app.engine.reporting.suspects import step_words
from app.engine.result import Diagnosis, Selection
from app.engine.study import Study


def summarise(study: Study, result: Diagnosis) -> str:
    quality = wording.quality_name(study)
    if result.causes:
        top = result.causes[0]
        if top.direction == "two_sided":
            way = f"is {'higher' if top.effect.value > 0 else 'lower'} on both sides of a set point"
        else:
            way = f"{'rises' if top.direction == 'raises' else 'falls'} as the reading rises"
        lead = f"{quality} is associated with {wording.cell_words(top)}, and {way}"
        if len(result.causes) > 1:
            variables = wording.named("variable", _named(result.variables))
            stages = wording.named("stage", _named(result.stages))
            lead = (
                f"{quality} is associated with {variables} at {stages}, most of all with "
                f"{wording.cell_words(top)}: it {way}"
            )
        twins = " and its look-alikes" if top.look_alikes else ""
        return (
            f"{wording.sentence(lead)}. Check {wording.cell_words(top)}{twins} first, and confirm "
            "with a trial before changing the process."
        )
    if result.suspects:
        names = wording.listed([wording.cell_words(cell) for cell in result.suspects], 2)
        return (
            f"No cause could be singled out, but {step_words(study, result.suspects[0].position)}, "
            f"and so did {names}. Check what changed on the line then: a shared step is an "
            "association that anything unrecorded could also have."
        )
    if result.test is None:
        return f"No variable and stage were steadily associated with {quality}."
    if result.test.p_value <= result.test.level:
        return (
            f"{wording.sentence(quality)} is associated with the readings, but no variable and "
            "stage stand out steadily enough to be named. Collect more products and fit again."
        )
    return (
        f"No recorded cell is associated with {quality} beyond what chance would give in these "
        f"{result.data.n_products:,} products. A weaker cause, or one that is not measured, may "
        "still be there: check what the data leave out, or collect more products."
    )


def describe_detectable(study: Study, effect: float, mean: float) -> str:
    """`effect` is on the link scale, per standard deviation of a cell."""
    link = study.regression.family.link
    if link == "identity":
        change = f"by {wording.number(effect)}"
    else:
        start = np.log(mean / (1 - mean)) if link == "logit" else np.log(mean)
        moved = float(inverse_link(link, np.array(start + effect)))
        before, after = (wording.quality_value(study, v, moved - mean) for v in (mean, moved))
        change = f"from {before} to {after}"
    return (
        f"A single cell that moves {wording.quality_name(study)} {change} per standard deviation "
        "would be found four times in five; a smaller effect could well be missed."
    )


def _named(selections: list[Selection]) -> list[str]:
    ranked = sorted(selections, key=lambda selection: -selection.importance)
    return [selection.name for selection in ranked if selection.crucial]

"""The verdict in plain words: association and what to check next, never proof."""

import numpy as np

from linecause.engine.fitting.families import inverse_link
from linecause.engine.reporting import wording
from linecause.engine.reporting.suspects import step_words
from linecause.engine.result import Diagnosis, Selection
from linecause.engine.study import Study


def summarise(study: Study, result: Diagnosis) -> str:
    quality = wording.quality_name(study)
    if result.causes:
        top, others = result.causes[0], result.causes[1:]
        cell = wording.cell_words(top)
        way = "is higher" if top.effect.value > 0 else "is lower"
        way += " on both sides of a set point of" if top.centre is not None else " with higher"
        rest = ""
        if not _named(result.stages):
            rest = ", though other stages could as well be the place"
        elif not _named(result.variables):
            rest = ", though other variables there could as well be the one"
        elif len(others) > 2:
            stages = wording.named("stage", _named(result.stages))
            rest = f"; {len(others)} more cells, at {stages}, are also associated with it"
        elif others:
            names = wording.listed([wording.cell_words(other) for other in others])
            rest = f"; {names} {'are' if others[1:] else 'is'} also associated with it"
        twins = " and its look-alikes" if top.look_alikes else ""
        return (
            f"{wording.sentence(quality)} {way} {cell}{rest}. Check {cell}{twins} first, and "
            "confirm the association with a trial before changing the process."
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

"""A result of format 1, which had no findings, given those that its causes and suspects make."""

from dataclasses import replace

from linecause.engine.schema.findings import Factor, Finding, Push, Slice
from linecause.engine.schema.products import cell_name
from linecause.engine.schema.result import Cause, CellName, Diagnosis, Suspect
from linecause.engine.schema.wording import cell_words, number


def with_findings(diagnosis: Diagnosis) -> Diagnosis:
    return replace(
        diagnosis,
        cells=[replace(cell, column=_name(cell)) for cell in diagnosis.cells],
        findings=[
            *(_of_cause(diagnosis, cause) for cause in diagnosis.causes),
            *(_of_suspect(suspect) for suspect in diagnosis.suspects),
        ],
    )


def _name(cell: CellName) -> str:
    return cell_name(cell.variable, cell.stage)


def _of_cause(diagnosis: Diagnosis, cause: Cause) -> Finding:
    model, name = diagnosis.model, _name(cause)
    j = [variable.name for variable in diagnosis.variables].index(cause.variable)
    k = [stage.name for stage in diagnosis.stages].index(cause.stage)
    line = Factor(columns=(name,), shape="linear", at=model.centre[j][k])
    pushes = [
        Push(
            factors=(replace(line, shape="distance", at=term.centre, usual=term.mean_distance),),
            coefficient=term.coefficient,
            mean=term.mean_distance,
        )
        for term in model.two_sided
        if _name(term) == name
    ] or [Push(factors=(line,), coefficient=model.B_in_units[j][k], mean=0.0)]

    def harm(reading: float) -> float:
        off = reading - pushes[0].factors[0].at
        push = pushes[0].coefficient * (
            (off if cause.centre is None else abs(off)) - pushes[0].mean
        )
        return -push if diagnosis.data.higher_is == "better" else push

    # The worst band is behind it.
    cutoff = max(min(harm(band.low), harm(band.high)) for band in cause.bands)
    cutoff -= 1e-9 * abs(cause.effect.value)
    spread = model.scale[j][k]
    explained = max(diagnosis.validation.explained, 0.0) if diagnosis.validation else 0.0
    return Finding(
        kind="slope" if cause.centre is None else "two_sided",
        status="cause",
        columns=[name],
        description=cause.description.replace("the reading", cell_words(cause), 1),
        selection_rate=next(c.selection_rate for c in diagnosis.cells if _name(c) == name),
        explained=explained * cause.importance,
        look_alikes=[_name(cell) for cell in cause.look_alikes],
        axes=[cell_words(cause)],
        slices=[
            Slice(
                labels=[f"{number(band.low, spread)} to {number(band.high, spread)}"],
                n_products=band.n_products,
                quality=band.quality,
                flagged=min(harm(band.low), harm(band.high)) > cutoff,
                low=band.low,
                high=band.high,
            )
            for band in cause.bands
        ],
        pushes=pushes,
        cutoff=cutoff,
    )


def _of_suspect(suspect: Suspect) -> Finding:
    return Finding(
        kind="episode",
        status="suspect",
        columns=[_name(suspect)],
        description=suspect.reason.replace("It", cell_words(suspect), 1),
        selection_rate=0.0,
    )

"""The crucial cells, each with its size, interval and observed evidence."""

import numpy as np

from linecause.engine.products import Flags, Floats
from linecause.engine.reporting import wording
from linecause.engine.reporting.bands import quality_bands
from linecause.engine.reporting.final_fit import FinalFit
from linecause.engine.reporting.selection import Selected
from linecause.engine.result import Band, Cause, Estimate
from linecause.engine.study import Study

_Z_95, _Z_99 = 1.96, 2.576


def crucial_cells(selected: Selected, fit: FinalFit) -> Flags:
    """(s·t,). Crucial variables and stages cross in cells that may have no effect of their own.

    A cell counts if its own effect is clear, or if it is the strongest that a crucial variable or
    stage has.
    """
    crucial = selected.linear & (np.abs(fit.free_b) > _Z_99 * fit.b_errors)
    crucial &= np.sign(fit.free_b) == np.sign(fit.b)
    for term in fit.two_sided:
        crucial.ravel()[term.cell] = True
    size = np.abs(fit.b) * selected.linear
    for axis in (1, 0):
        strongest = (size == size.max(axis=axis, keepdims=True)) & (size > 0)
        crucial |= strongest & ~crucial.any(axis=axis, keepdims=True)
    return crucial.ravel()


def describe_causes(
    study: Study, selected: Selected, fit: FinalFit, crucial: Flags, importance: Floats
) -> list[Cause]:
    cells = np.flatnonzero(crucial)
    order = cells[np.argsort(-importance[cells], kind="stable")]
    return [_cause(study, selected, fit, int(cell), float(importance[cell])) for cell in order]


def _cause(study: Study, selected: Selected, fit: FinalFit, cell: int, importance: float) -> Cause:
    cells, name, scale = study.cells, study.cell_name(cell), study.response.scale
    bands = quality_bands(cells.readings(cell), study.products.quality)
    curved = [term.cell for term in fit.two_sided]
    centre = None
    if cell in curved:
        term, place = fit.two_sided[curved.index(cell)], curved.index(cell) - len(curved)
        value = middle = fit.terms[place]
        error = fit.term_errors[place]
        per_deviation, per_unit = scale, scale / term.deviation / cells.scale[cell]
        centre = float(cells.centre[cell] + cells.scale[cell] * term.centre)
    else:
        value, middle, error = (part.ravel()[cell] for part in (fit.b, fit.free_b, fit.b_errors))
        per_unit = scale / cells.scale[cell]
        per_deviation = per_unit * cells.deviation[cell]
    low, high = min(middle - _Z_95 * error, value), max(middle + _Z_95 * error, value)

    def estimate(factor: float) -> Estimate:
        return Estimate(
            value=float(value * factor), low=float(low * factor), high=float(high * factor)
        )

    twins = next((group.cells for group in selected.twins if cell in group.cells), ())
    return Cause(
        variable=name.variable,
        stage=name.stage,
        direction="two_sided" if centre is not None else "raises" if value > 0 else "lowers",
        importance=importance,
        effect=estimate(per_deviation),
        effect_per_unit=estimate(per_unit),
        unit=study.products.units.get(name.variable),
        centre=centre,
        bands=bands,
        look_alikes=[study.cell_name(other) for other in twins if other != cell],
        description=wording.sentence(_description(study, cell, bands, centre, float(value))),
    )


def _description(
    study: Study, cell: int, bands: list[Band], centre: float | None, effect: float
) -> str:
    first, last, name = bands[0], bands[-1], wording.quality_name(study)

    def quality(band: Band) -> str:
        change = max(other.quality for other in bands) - min(other.quality for other in bands)
        return wording.quality_value(study, band.quality, change)

    def reading(value: float) -> str:
        return wording.reading_words(study, cell, value)

    low, high = f"{reading(first.high)} or less", f"{reading(last.low)} or more"
    if centre is not None:
        middle = min(bands, key=lambda band: abs((band.low + band.high) / 2 - centre))
        return (
            f"{name} is {quality(middle)} where the reading is near {reading(centre)}, but "
            f"{quality(first)} where it is {low} and {quality(last)} where it is {high}."
        )
    hidden = (last.quality - first.quality) * effect <= 0
    return (
        f"{name} is {quality(first)} where the reading is {low}, and {quality(last)} where it is "
        f"{high}{': the effect shows only with the other readings held equal' * hidden}."
    )

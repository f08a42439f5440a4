"""Derived columns in a diagnosis: described where it names them, and otherwise left out."""

from dataclasses import replace

import numpy as np

from linecause.engine.preparing.arrangement import NO_STAGE
from linecause.engine.preparing.study import Study
from linecause.engine.schema.result import Cell, Diagnosis


def with_derived(study: Study, result: Diagnosis) -> Diagnosis:
    """So the matrices of a result that names none have the shape of the user's own columns."""
    derived = study.records.derived
    if not derived:
        return result
    named = {name for each in result.findings for name in (*each.columns, *each.look_alikes)}
    idle = derived.keys() - named - {name for lead in result.leads for name in lead.columns}
    cells = [_described(study, cell) for cell in result.cells if cell.column not in idle]
    places = study.arrangement.places
    has_unstaged = any(p.stage == NO_STAGE and p.name not in idle for p in places)
    rows = [j for j, each in enumerate(result.variables) if each.name not in idle]
    columns = [k for k, each in enumerate(result.stages) if each.name != NO_STAGE or has_unstaged]

    model, names = result.model, ("B", "B_in_units", "centre", "scale", "low", "high")
    matrices = {name: np.array(getattr(model, name)) for name in names}
    for name, column in derived.items():
        if column.derivation.is_count:
            at = tuple(
                line[study.arrangement.numbers[name]] for line in study.arrangement.positions
            )
            counts = column.values[~np.isnan(column.values)]
            matrices["centre"][at], matrices["scale"][at] = counts.mean(), counts.std() or 1.0
            matrices["low"][at], matrices["high"][at] = 0, counts.max()
    kept = {name: matrix[np.ix_(rows, columns)].tolist() for name, matrix in matrices.items()}
    kept |= {"U": [model.U[j] for j in rows], "V": [[row[k] for k in columns] for row in model.V]}
    return replace(
        result,
        cells=cells,
        variables=[result.variables[j] for j in rows],
        stages=[result.stages[k] for k in columns],
        model=replace(model, **kept),
    )


def _described(study: Study, cell: Cell) -> Cell:
    column = study.records.derived.get(cell.column)
    if column is None:
        return cell
    if column.derivation.is_count:
        return replace(cell, derived=column.derivation)
    category = study.records.category(cell.column)
    common = (category.levels[code] for code in np.argsort(-category.counts, kind="stable"))
    return replace(cell, derived=column.derivation, levels=[level for level in common if level])

"""Which readings form a grid of variables × stages, and the array that holds them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from linecause.engine.schema.products import Floats, cell_name
from linecause.tables.assembly.recorded import Recorded
from linecause.tables.basis.errors import listed
from linecause.tables.basis.limits import Limits
from linecause.tables.basis.outcome import Notes


@dataclass(frozen=True)
class Grid:
    x: Floats
    variables: tuple[str, ...]
    units: dict[str, str]
    headers: dict[tuple[str, str], str]


def grid_cells(columns: Sequence[Recorded], whole: bool) -> list[Recorded]:
    """The readings of the variables that fill over half of a grid. `whole`: however few do."""
    readings = [column for column in columns if column.kind == "reading" and column.stage]
    stages: dict[str, set[str | None]] = defaultdict(set)
    for column in readings:
        stages[column.variable].add(column.stage)
    every = {column.stage for column in columns if column.stage}
    if whole or 2 * len(readings) > len(stages) * len(every):
        return readings
    shared = {variable: at for variable, at in stages.items() if len(at) > 1}
    # The array has room for every stage, so a grid at a few of them would be mostly empty.
    widest = max(map(len, shared.values()), default=0)
    kept = {v for v, at in shared.items() if 2 * len(at) > widest and 3 * len(at) > len(every)}
    if len(kept) < 2 and 2 * widest <= len(every) + 1:
        return []
    return [column for column in readings if column.variable in kept]


def fill_grid(
    cells: Sequence[Recorded], stages: Sequence[str], n: int, limits: Limits, notes: Notes
) -> Grid:
    variables = tuple(dict.fromkeys(cell.variable for cell in cells))
    limits.check_products(n, len(variables), len(stages))
    rank: dict[str | None, int] = {name: j for j, name in enumerate(variables)}
    place: dict[str | None, int] = {name: k for k, name in enumerate(stages)}
    x = np.full((n, len(variables), len(stages)), np.nan)
    units: dict[str, set[str]] = defaultdict(set)
    for cell in cells:
        x[:, rank[cell.variable], place[cell.stage]] = cell.read()
        if unit := cell.unit():
            units[cell.variable].add(unit)
    if mixed := [variable for variable, spellings in units.items() if len(spellings) > 1]:
        message = f"{listed(mixed)} came in more than one unit, and nothing was converted."
        notes.warn("mixed_units", message)
    return Grid(
        x,
        variables,
        {variable: min(spellings) for variable, spellings in units.items() if len(spellings) == 1},
        {
            (c.variable, c.stage): c.name
            for c in cells
            if c.stage and c.name != cell_name(c.variable, c.stage)
        },
    )

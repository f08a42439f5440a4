"""Where each recorded column stands: in the paper's block or beside it, and in the result."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from linecause.engine.schema.errors import InputError
from linecause.engine.schema.products import Column, Floats, Place, Products, cell_name

NO_STAGE = ""
# With fewer of its cells present, a grid's rows and columns have too little in common for a block.
_FILLED = 0.5


@dataclass(frozen=True)
class Arrangement:
    """Columns are numbered as `places`: the block's cells row by row, whether present or not, then
    the other readings, then the categories, then the derived columns."""

    variables: tuple[str, ...]
    """Those of the result, with `NO_STAGE` last among its stages if some column has none."""
    stages: tuple[str, ...]
    block: tuple[int, int]
    """The first so many variables and stages; (0, 0) if the terms work alone."""
    places: tuple[Place, ...]
    n_readings: int

    @property
    def n_cells(self) -> int:
        return self.block[0] * self.block[1]

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {place.name: number for number, place in enumerate(self.places)}

    @cached_property
    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        """Each column's variable and stage, as indices."""
        rows = {name: j for j, name in enumerate(self.variables)}
        columns = {name: k for k, name in enumerate(self.stages)}
        pairs = [(rows[place.variable], columns[place.stage]) for place in self.places]
        first, second = np.array(pairs, np.intp).reshape(-1, 2).T
        return first, second


def arrange(
    products: Products, all_in_block: bool, derived: Collection[str] = ()
) -> tuple[Arrangement, list[Floats | None], list[Column]]:
    """The arrangement, each reading's values (None for an absent cell), and the categories."""
    recorded = products.recorded()
    _refuse_repeats(recorded)
    variables = tuple(dict.fromkeys([*products.variables, *(c.variable for c in recorded)]))
    stages = tuple(dict.fromkeys([*products.stages, *(c.stage or NO_STAGE for c in recorded)]))
    s, t = products.x.shape[1:]
    if all_in_block:
        s, t = len(variables), len(stages)
    elif (s - 1) * (t - 1) < 2 or len(recorded) - len(products.columns) < _FILLED * s * t:
        # Rank 1 saves (s − 1)(t − 1) parameters, and one is not worth a block.
        s = t = 0

    taken = {(c.variable, c.stage or NO_STAGE) for c in recorded}
    readings = {(c.variable, c.stage or NO_STAGE): c for c in recorded if not c.is_category}
    categories = [column for column in recorded if column.is_category]
    places, values = [], []
    for key in ((variable, stage) for variable in variables[:s] for stage in stages[:t]):
        column = readings.pop(key, None)
        # A category may stand where the block has no reading, and keeps the name.
        name = "" if key in taken else cell_name(*key)
        places.append(_place(column) if column else Place(name, *key))
        values.append(column.values if column else None)
    places += map(_place, [*readings.values(), *categories])
    values += [column.values for column in readings.values()]
    places += [Place(name, name, NO_STAGE) for name in derived]
    if derived:
        variables, stages = (*variables, *derived), tuple(dict.fromkeys([*stages, NO_STAGE]))
    arrangement = Arrangement(variables, stages, (s, t), tuple(places), len(values))
    return arrangement, [None if v is None else np.asarray(v, float) for v in values], categories


def _place(column: Column) -> Place:
    return Place(column.name, column.variable, column.stage or NO_STAGE, column.unit)


def _refuse_repeats(recorded: list[Column]) -> None:
    seen: set[object] = set()
    for column in recorded:
        keys = {column.name, (column.variable, column.stage or NO_STAGE)}
        if keys & seen:
            raise InputError("duplicate_name", f"The column '{column.name}' is named twice.")
        seen |= keys

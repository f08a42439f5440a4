"""The labelled arrays that the engine analyses."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from linecause.engine.schema.derivation import DerivedColumn

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]
Texts = NDArray[np.str_]
RowOrder = Literal["time", "none"]


@dataclass(frozen=True)
class Measurements:
    """What was judged against specification limits, for each product; NaN while it waits."""

    mean: Floats
    """Of the product's readings, of which there is most often one."""
    variance: Floats
    """Their mean squared distance from `mean`."""
    count: Floats
    lower_limit: Floats
    upper_limit: Floats
    """NaN where there is no limit on that side."""

    @classmethod
    def unknown(cls, n: int) -> "Measurements":
        return cls(*np.full((5, n), np.nan))

    def take(self, rows: Ints) -> "Measurements":
        return Measurements(**{name: values[rows] for name, values in vars(self).items()})


@dataclass(frozen=True)
class Quality:
    """The response, one value a product; NaN while a product waits for its value."""

    values: Floats
    """Pass/fail is 1 for a defect. With `trials`, the share of the trials that were defects."""
    name: str = "quality"
    trials: Floats | None = None
    exposure: Floats | None = None
    """For counts: the length, area or time over which each was counted."""
    higher_is: Literal["worse", "better"] | None = None
    """None where the data do not say; the result then speaks of higher and lower only."""
    target: float | None = None
    """The best of `values`. It is 0 where they are deviations from each product's own target."""
    measurements: Measurements | None = None
    """Where there are specification limits."""

    def take(self, rows: Ints) -> "Quality":
        return replace(
            self,
            values=self.values[rows],
            trials=_take(self.trials, rows),
            exposure=_take(self.exposure, rows),
            measurements=self.measurements and self.measurements.take(rows),
        )


@dataclass(frozen=True)
class Column:
    """One reading or category that could be a cause."""

    name: str
    """The file's own header, or `cell_name` where the file has no column for it."""
    values: Floats | Texts
    """Numbers (NaN is missing) or categories (the empty string is missing)."""
    variable: str
    """What is recorded, without the stage and the unit: `force` for `F5.force [kN]`."""
    stage: str | None = None
    unit: str | None = None

    @property
    def is_category(self) -> bool:
        return self.values.dtype.kind == "U"


@dataclass(frozen=True)
class Place:
    """Where a column stands on the line; its stage is "" if it has none."""

    name: str
    variable: str
    stage: str
    unit: str | None = None


def cell_name(variable: str, stage: str) -> str:
    return f"{stage} | {variable}"


@dataclass(frozen=True)
class Products:
    """n products in the order of the file: a grid of readings, and columns beside it."""

    x: Floats
    """(n, s, t). NaN is a missing reading; a cell that is NaN throughout is absent. s is 0 where
    there is no grid, and t is 0 where there are no stages."""
    quality: Quality
    variables: tuple[str, ...]
    """Those of the grid."""
    stages: tuple[str, ...]
    """Those of the grid and of `columns` alike."""
    covariates: Mapping[str, Floats | Texts] = field(default_factory=dict)
    """Numbers (NaN is missing) or categories (the empty string is missing)."""
    time: NDArray[np.datetime64] | Floats | None = None
    """Production time as UTC `datetime64[ms]`, or any number that grows with it."""
    group: Texts | None = None
    """Lot or heat; the empty string puts a product in a lot of its own."""
    ids: Texts | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    """Unit by variable name, where known."""
    columns: tuple[Column, ...] = ()
    """Categories, and readings outside the grid. No two share a variable and a stage, with one
    another or with a cell that is present."""
    headers: Mapping[tuple[str, str], str] = field(default_factory=dict)
    """The file's header by (variable, stage), for the cells that have a column of their own."""
    ordered: bool = True
    """Whether `stages` are known to be in process order."""
    outcomes: Mapping[str, Floats | Texts] = field(default_factory=dict)
    """Other results, which follow quality and are never its cause."""
    guessed_outcomes: Mapping[str, str] = field(default_factory=dict)
    """Those of `outcomes` that the user did not name, each with the reason for the guess, such as
    "it is named like a result". They can be leads; a fit does not look at the others."""
    row_order: RowOrder | None = None
    """Whether the rows are in production order, if the user said. Otherwise a fit works it out."""
    derived: tuple[DerivedColumn, ...] | None = None
    """Where these are only some of the products, the columns derived from all of them. None lets a
    fit derive its own, and () forbids it."""

    def recorded(self) -> list[Column]:
        """The grid's cells that are present, row by row and as views, and then `columns`."""
        present = ~np.isnan(self.x).all(axis=0)
        return [*(self._cell(int(j), int(k)) for j, k in np.argwhere(present)), *self.columns]

    def column(self, name: str) -> Column | None:
        """By its name; a cell of the grid answers to its `cell_name` too."""
        for column in self.columns:
            if column.name == name:
                return column
        for (variable, stage), header in self.headers.items():
            if header == name and variable in self.variables and stage in self.stages:
                return self._cell(self.variables.index(variable), self.stages.index(stage))
        for k, stage in enumerate(self.stages):
            variable = name.removeprefix(cell_name("", stage))
            if variable != name and variable in self.variables:
                return self._cell(self.variables.index(variable), k)
        return None

    def _cell(self, j: int, k: int) -> Column:
        variable, stage = self.variables[j], self.stages[k]
        name = self.headers.get((variable, stage)) or cell_name(variable, stage)
        return Column(name, self.x[:, j, k], variable, stage, self.units.get(variable))

    def take(self, rows: Ints) -> "Products":
        return replace(
            self,
            x=self.x[rows],
            quality=self.quality.take(rows),
            covariates={name: values[rows] for name, values in self.covariates.items()},
            time=_take(self.time, rows),
            group=_take(self.group, rows),
            ids=_take(self.ids, rows),
            columns=tuple(replace(column, values=column.values[rows]) for column in self.columns),
            outcomes={name: values[rows] for name, values in self.outcomes.items()},
            derived=self.derived and tuple(column.take(rows) for column in self.derived),
        )


def _take(values: NDArray[Any] | None, rows: Ints) -> NDArray[Any] | None:
    return None if values is None else values[rows]

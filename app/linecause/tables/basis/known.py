"""The form of a dataset, which later products must take. Plain values, to be stored as JSON."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from math import isnan
from typing import Literal, NamedTuple

import numpy as np

from linecause.engine.schema.products import (
    Column,
    Floats,
    Products,
    Quality,
    RowOrder,
    Texts,
    cell_name,
)
from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.layout_keys import Layout

Kind = Literal["reading", "category"]
ENOUGH_SEEN = 20
"""Products from which a column's range is worth holding later readings against."""
MOST_LEVELS = 500
"""Text with more different values than this is an id or a remark."""
_LABELS = ("product", "time", "group")


@dataclass(frozen=True, kw_only=True)
class DatasetColumn:
    """A column of a dataset."""

    name: str
    """The file's own header, or `STAGE | VARIABLE` where the file has no column for it."""
    role: str
    """`candidate` (it may be a cause), `covariate`, `quality`, `outcome`, `product`, `time`,
    `group` or `ignored`. More may be added."""
    kind: Kind | None = None
    variable: str | None = None
    stage: str | None = None
    unit: str | None = None
    in_grid: bool = False
    levels: tuple[str, ...] = ()
    """A category's values so far, the first 500."""
    is_empty: bool = False
    """Whether no product has had a value yet."""
    low: float | None = None
    high: float | None = None
    """The range of a reading so far."""

    def having_seen(self, values: Floats | Texts) -> "DatasetColumn":
        if values.dtype.kind == "U":
            levels = dict.fromkeys([*self.levels, *np.unique(values[values != ""]).tolist()])
            return replace(self, levels=tuple(levels)[:MOST_LEVELS], is_empty=not levels)
        low, high = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
        if isnan(low):
            is_empty = self.low is None
            return self if is_empty == self.is_empty else replace(self, is_empty=is_empty)
        if self.low is not None and self.high is not None:
            if self.low <= low and high <= self.high:
                return self
            low, high = min(low, self.low), max(high, self.high)
        return replace(self, low=low, high=high, is_empty=False)


class Detail(NamedTuple):
    """What a file tells of a column, and `Products` have no place for."""

    variable: str
    stage: str | None
    unit: str | None


def kind_of(values: Floats | Texts) -> Kind:
    return "category" if values.dtype.kind == "U" else "reading"


@dataclass(frozen=True, kw_only=True)
class Known:
    layout: Layout
    variables: tuple[str, ...]
    """Those of the grid."""
    stages: tuple[str, ...]
    covariates: dict[str, Literal["number", "category"]]
    time: Literal["date", "number"] | None
    has_quality: bool
    """Whether the first products showed what kind of values quality takes."""
    has_ids: bool
    has_groups: bool
    has_trials: bool
    has_exposure: bool
    quality_name: str
    higher_is: Literal["worse", "better"] | None
    ordered: bool = True
    row_order: RowOrder | None = None
    """Only if the user gave it. The layout's may have been worked out, and binds no fit."""
    has_measurements: bool = False
    """Whether what is judged against specification limits is kept. Before 0.3.0 it was not."""
    quality_range: tuple[float, float] | None = None
    """That of quality so far, where it is the file's own numbers."""
    is_flag: bool = False
    """Whether quality has a bad side, and has been nothing but 0 and 1."""
    n_seen: int = 0
    """How many products the levels and ranges come from. Appends stop counting at `ENOUGH_SEEN`."""
    columns: tuple[DatasetColumn, ...] = ()
    """Every column: the grid's cells row by row, absent ones too, and then all the others."""

    @classmethod
    def of(
        cls, products: Products, layout: Layout, details: Mapping[str, Detail] | None = None
    ) -> "Known":
        time = products.time
        columns = _describe(products, layout, details or {})
        return cls(
            layout=layout,
            variables=products.variables,
            stages=products.stages,
            covariates={
                name: "number" if values.dtype.kind == "f" else "category"
                for name, values in products.covariates.items()
            },
            time=None if time is None else "date" if time.dtype.kind == "M" else "number",
            has_quality=not np.isnan(products.quality.values).all(),
            has_ids=products.ids is not None,
            has_groups=products.group is not None,
            has_trials=products.quality.trials is not None,
            has_exposure=products.quality.exposure is not None,
            has_measurements=layout.has_limits,
            quality_name=products.quality.name,
            higher_is=products.quality.higher_is,
            ordered=products.ordered,
            row_order=products.row_order,
            is_flag=products.quality.higher_is is not None,
            columns=tuple(columns),
        ).having_seen(products)

    def with_bare_columns(self, units: Mapping[str, str]) -> "Known":
        """For a dataset of format 1, which listed none: its cells, covariates and labels."""
        blank: dict[str, Floats | Texts] = {"number": np.empty(0), "category": np.empty(0, str)}
        products = Products(
            x=np.empty((0, len(self.variables), len(self.stages))),
            quality=Quality(np.empty(0), self.quality_name),
            variables=self.variables,
            stages=self.stages,
            covariates={name: blank[kind] for name, kind in self.covariates.items()},
            units=units,
        )
        columns = _describe(products, self.layout, {})
        return replace(self, columns=tuple(replace(c, is_empty=False) for c in columns))

    def having_seen(self, products: Products) -> "Known":
        """With the levels and ranges of more products, which have this form."""
        ends = np.stack([np.fmin.reduce(products.x), np.fmax.reduce(products.x)]).reshape(2, -1)
        found: dict[tuple[str, str], Floats | Texts] = {
            ("candidate", cell.name): values
            for cell, values in zip(self.columns, ends.T, strict=False)
        }
        found |= {("candidate", column.name): column.values for column in products.columns}
        found |= {("covariate", name): values for name, values in products.covariates.items()}
        known = self._with_values(found).with_outcomes(products.outcomes)
        quality = products.quality.values[~np.isnan(products.quality.values)]
        ends = np.r_[quality, self.quality_range or ()]
        changed = self.layout.has_limits or isinstance(self.layout.target, str)
        as_written = not (self.has_trials or self.layout.good or changed)
        return replace(
            known,
            n_seen=self.n_seen + len(products.x),
            quality_range=(float(ends.min()), float(ends.max()))
            if as_written and len(ends)
            else None,
            is_flag=self.is_flag and as_written and bool(np.isin(quality, (0, 1)).all()),
        )

    def with_outcomes(self, outcomes: Mapping[str, Floats | Texts]) -> "Known":
        return self._with_values({("outcome", name): values for name, values in outcomes.items()})

    def _with_values(self, found: Mapping[tuple[str, str], Floats | Texts]) -> "Known":
        columns = (
            c.having_seen(found[c.role, c.name]) if (c.role, c.name) in found else c
            for c in self.columns
        )
        return replace(self, columns=tuple(columns))

    def products(
        self,
        x: Floats,
        quality: Quality,
        columns: Mapping[str, Floats | Texts],
        covariates: Mapping[str, Floats | Texts],
        outcomes: Mapping[str, Floats | Texts],
    ) -> Products:
        """Values by name, with the dataset's variables, stages, headers and units."""
        others = (
            Column(c.name, columns[c.name], c.variable or c.name, c.stage, c.unit)
            for c in self.beside("candidate")
            if c.name in columns
        )
        units, headers = self._of_grid
        guessed = self.layout.guessed_outcomes or {}
        return Products(
            x=x,
            quality=quality,
            variables=self.variables,
            stages=self.stages,
            covariates=covariates,
            units=units,
            columns=tuple(others),
            headers=headers,
            ordered=self.ordered,
            outcomes=outcomes,
            guessed_outcomes={name: why for name, why in guessed.items() if name in outcomes},
            row_order=self.row_order,
        )

    @cached_property
    def _of_grid(self) -> tuple[dict[str, str], dict[tuple[str, str], str]]:
        cells = [(c.variable or "", c.stage or "", c) for c in self.columns if c.in_grid]
        units = {(variable, cell.unit) for variable, _, cell in cells if cell.unit}
        spellings = Counter(variable for variable, _ in units)
        return (
            {variable: unit for variable, unit in sorted(units) if spellings[variable] == 1},
            {(v, s): cell.name for v, s, cell in cells if cell.name != cell_name(v, s)},
        )

    @property
    def units(self) -> dict[str, str]:
        """By variable of the grid, where its stages agree."""
        return self._of_grid[0]

    @cached_property
    def ranges(self) -> tuple[list[DatasetColumn], Floats, Floats]:
        """The readings among candidates and covariates, with their lows and highs."""
        columns = [c for c in self.columns if c.kind == "reading" and c.role != "outcome"]
        low, high = np.array([(c.low, c.high) for c in columns], float).reshape(-1, 2).T
        return columns, low, high

    def range_of(self, source: str) -> tuple[float, float] | None:
        """That of the readings under a header or a tag so far, at whichever stages they are."""
        if source == self.quality_name:
            return self.quality_range
        variable = vocab.split_unit(source)[0]
        own = self.find(source, variable, None)
        columns = [own] if own else [c for c in self.columns if c.variable == variable]
        ends = [end for c in columns for end in (c.low, c.high) if end is not None]
        return (min(ends), max(ends)) if ends else None

    @property
    def width(self) -> int:
        """How many values a product has that may be causes."""
        return len(self.variables) * len(self.stages) + len(self.beside("candidate"))

    @property
    def quality_unit(self) -> str | None:
        return next((column.unit for column in self.columns if column.role == "quality"), None)

    def beside(self, role: str) -> list[DatasetColumn]:
        """The columns of one role that are outside the grid."""
        others = self.columns[len(self.variables) * len(self.stages) :]
        return [column for column in others if column.role == role]

    def find(self, name: str, variable: str, stage: str | None) -> DatasetColumn | None:
        """The column that a later file means, forgiving letter case, spaces and the unit."""
        exact = self._index.get((0, name, None)) or self._index.get((1, variable, stage))
        # Only the dataset's own names are worth remembering, and they are of bounded length.
        keys = () if exact else _spellings.__wrapped__(name, variable, stage)
        found = exact or next(filter(None, map(self._index.get, keys)), None)
        if found or stage is None:
            return found
        # Arrays and long files may well split a flat table's `temp2` into temp at stage 2.
        joined = (self._joined.get(_letters(text)) for text in (variable + stage, stage + variable))
        return next(filter(None, joined), None)

    @cached_property
    def _joined(self) -> dict[str, DatasetColumn]:
        flat = (column for column in self.columns if column.kind and not column.stage)
        return {_letters(vocab.split_unit(column.name)[0]): column for column in flat}

    @cached_property
    def _index(self) -> dict[tuple[int, str, str | None], DatasetColumn | None]:
        index: dict[tuple[int, str, str | None], DatasetColumn | None] = {}
        for column in self.columns:
            if column.kind and column.name != self.quality_name:
                variable = column.variable or vocab.split_unit(column.name)[0]
                for key in _spellings(column.name, variable, column.stage):
                    # A spelling that could mean two columns, as `T` and `t`, means neither.
                    index[key] = None if key in index else column
        return index


@lru_cache(maxsize=8192)
def _spellings(
    name: str, variable: str, stage: str | None
) -> tuple[tuple[int, str, str | None], ...]:
    return (
        (0, name, None),
        (1, variable, stage),
        (2, vocab.fold(name), None),
        (3, vocab.bare(variable), stage and vocab.bare(stage)),
        (4, vocab.fold(vocab.split_unit(name)[0].replace("_", " ")), None),
    )


def _letters(text: str) -> str:
    return "".join(filter(str.isalnum, text.casefold()))


def _describe(
    products: Products, layout: Layout, details: Mapping[str, Detail]
) -> Iterator[DatasetColumn]:
    def detail(name: str) -> Detail:
        return details.get(name) or Detail(
            vocab.split_unit(name)[0], None, vocab.split_unit(name)[1]
        )

    def described(column: Column, role: str, in_grid: bool = False) -> DatasetColumn:
        return DatasetColumn(
            name=column.name,
            role=role,
            kind=kind_of(column.values),
            variable=column.variable,
            stage=column.stage,
            unit=details[column.name].unit if column.name in details else column.unit,
            in_grid=in_grid,
            is_empty=True,
        )

    for j, variable in enumerate(products.variables):
        for k, stage in enumerate(products.stages):
            name = products.headers.get((variable, stage)) or cell_name(variable, stage)
            cell = Column(name, products.x[:, j, k], variable, stage, products.units.get(variable))
            yield described(cell, "candidate", in_grid=True)
    yield from (described(column, "candidate") for column in products.columns)
    for role, columns in (("covariate", products.covariates), ("outcome", products.outcomes)):
        for name, values in columns.items():
            yield described(Column(name, values, *detail(name)), role)
    quality = products.quality.name
    yield DatasetColumn(name=quality, role="quality", unit=detail(quality).unit)
    for key in _LABELS:
        if name := getattr(layout, key):
            yield DatasetColumn(name=name, role=key)
    yield from (DatasetColumn(name=name, role="ignored") for name in layout.ignore or ())

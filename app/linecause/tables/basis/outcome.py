"""What reading gives back."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from linecause.engine.schema.products import Floats, Products, Quality, Texts
from linecause.tables.basis.errors import Contents, counted
from linecause.tables.basis.history import History
from linecause.tables.basis.known import Detail, Kind, Known
from linecause.tables.basis.layout_keys import Join, Layout

Shape = Literal["wide", "by_stage", "long", "arrays"]
Role = Literal[
    "cell",
    "variable",
    "quality",
    "trials",
    "exposure",
    "limit",
    "product",
    "time",
    "group",
    "stage",
    "tag",
    "value",
    "unit",
    "covariate",
    "ignored",
]
_USES = {
    "product": "product id",
    "group": "lot",
    "tag": "variable or tag",
    "value": "reading",
    "trials": "number inspected",
    "covariate": "adjusted for",
    "ignored": "left out",
}


@dataclass(frozen=True)
class Notice:
    """A warning or an assumption about a file."""

    code: str
    message: str
    key: str | None = None
    """The layout key that it concerns."""
    layout: dict[str, Any] | None = None
    """Layout keys that would have it read the other way."""
    serious: bool = False
    """True where data were left out or may be mismatched, so that a result is no all-clear."""


@dataclass(frozen=True, kw_only=True)
class JoinReport:
    """What became of one of several tables."""

    join: Join
    description: str
    """Such as: Joined to 'mixer' on 'batch': 238 of 240 rows matched."""
    rows: int
    matched: int
    """The rows that were used."""
    left_over: list[str] = field(default_factory=list)
    """A few ids of the others."""
    products_without: int = 0
    """The products for which it has no row."""
    serious: bool = False
    """Whether a serious warning names it."""


@dataclass
class Notes:
    """Gathers what the user must be told while a file is read."""

    warnings: list[Notice] = field(default_factory=list)
    assumptions: list[Notice] = field(default_factory=list)
    contents: Contents = field(default_factory=Contents)
    joins: list[JoinReport] = field(default_factory=list)

    def warn_seriously(self, code: str, message: str, key: str | None = "joins") -> None:
        self.warnings.append(Notice(code, message, key, serious=True))

    def warn(self, code: str, message: str, key: str | None = None, **layout: Any) -> None:
        self.warnings.append(Notice(code, message, key or next(iter(layout), None), layout or None))

    def assume(self, key: str, message: str, **layout: Any) -> None:
        self.assumptions.append(Notice(f"assumed_{key}", message, key, layout or None))


@dataclass(frozen=True)
class Column:
    """A column of the file, and what was made of it."""

    name: str
    role: Role
    sample: list[str]
    """Its first rows, as text."""
    variable: str | None = None
    stage: str | None = None
    kind: Kind | None = None
    is_outcome: bool = False
    """Whether it is ignored as another result, and so kept with the dataset."""
    held_back: str | None = None
    """Why it was guessed to be one, where the user did not say so. It may then be a lead."""

    @property
    def use(self) -> str:
        """Its role, in a user's words."""
        if self.is_outcome:
            return "held back" if self.held_back else "another result"
        if self.role in ("cell", "variable"):
            return f"{self.kind} at {self.stage}" if self.stage else self.kind or "reading"
        return _USES.get(self.role, self.role)


@dataclass(frozen=True, kw_only=True)
class Table:
    """Products read from a file or from arrays."""

    products: Products
    layout: Layout
    """Reads the same file the same way again, and serves for appends."""
    shape: Shape
    warnings: list[Notice]
    assumptions: list[Notice]
    missing_readings: int
    """Of the readings that the dataset has for any product."""
    columns: list[Column] = field(default_factory=list)
    contents: Contents = field(default_factory=Contents)
    details: dict[str, Detail] = field(default_factory=dict)
    """By the name of a column."""
    joins: list[JoinReport] = field(default_factory=list)
    history: History | None = None
    """The steps from which waits and durations were worked out."""

    @property
    def variables(self) -> list[str]:
        """All that are read at stages: those of the grid, and then the others."""
        others = (c.variable for c in self.products.columns if c.stage and not c.is_category)
        return list(dict.fromkeys([*self.products.variables, *others]))

    @property
    def coverage(self) -> list[list[int]]:
        """`variables` × stages: how many products have a reading. 0 is an absent cell."""
        products = self.products
        rank = {variable: j for j, variable in enumerate(self.variables)}
        counts = np.zeros((len(rank), len(products.stages)), int)
        counts[: len(products.variables)] = (~np.isnan(products.x)).sum(axis=0)
        for column in products.columns:
            if column.stage and not column.is_category:
                place = rank[column.variable], products.stages.index(column.stage)
                counts[place] = np.count_nonzero(~np.isnan(column.values))
        return list(counts.tolist())

    def form(self) -> Known:
        """That of the dataset which these products start."""
        return Known.of(self.products, self.layout, self.details)


@dataclass(frozen=True, kw_only=True)
class QualityTable:
    """Quality sent after its products. Ids are distinct, and every one has a value."""

    ids: Texts
    quality: Quality
    warnings: list[Notice]
    outcomes: dict[str, Floats | Texts] = field(default_factory=dict)
    """Those of the dataset's other results that came with it."""


@dataclass(frozen=True, kw_only=True)
class Preview:
    """What a file would become. Plain values, ready for JSON."""

    layout: dict[str, Any]
    shape: Shape
    n_products: int
    n_waiting: int
    """Products with no quality value yet."""
    variables: list[str]
    stages: list[str]
    covariates: list[str]
    n_readings: int
    n_categories: int
    """With the readings, all that may be a cause."""
    outcomes: list[str]
    coverage: list[list[int]]
    """Variables × stages: how many products have a reading. 0 is an absent cell."""
    missing_readings: int
    columns: list[Column]
    """Every column of the file with its role and a sample."""
    contents: Contents
    warnings: list[Notice]
    assumptions: list[Notice]
    joins: list[JoinReport] = field(default_factory=list)
    """One for each of several tables; none for a single one that needed no join."""

    def describe(self) -> str:
        """Such as: 490 products, 9 variables at 7 stages, 1 category."""
        staged = sum(count > 0 for row in self.coverage for count in row)
        at = f" at {counted(len(self.stages), 'stage')}" if self.stages else ""
        parts = [counted(self.n_products, "product")]
        if self.is_grid:
            parts += [counted(len(self.variables), "variable") + at]
        elif staged:
            parts += [counted(staged, "reading") + at]
        if others := self.n_readings - staged:
            parts += [counted(others, "other reading" if staged else "reading")]
        if self.n_categories:
            noun = "category" if self.n_categories == 1 else "categories"
            parts += [f"{self.n_categories:,} {noun}{'' if staged else at}"]
        return ", ".join(parts)

    @property
    def is_grid(self) -> bool:
        """Whether the stages share enough variables to be shown as a table of them."""
        staged = sum(count > 0 for row in self.coverage for count in row)
        return 2 * staged > len(self.variables) * len(self.stages)


def preview(table: Table) -> Preview:
    products = table.products
    recorded = products.recorded()
    n_categories = sum(column.is_category for column in recorded)
    return Preview(
        layout=table.layout.to_dict(),
        shape=table.shape,
        n_products=len(products.x),
        n_waiting=int(np.isnan(products.quality.values).sum()),
        variables=table.variables,
        stages=list(products.stages),
        covariates=list(products.covariates),
        n_readings=len(recorded) - n_categories,
        n_categories=n_categories,
        outcomes=[name for name in products.outcomes if name != products.quality.name],
        coverage=table.coverage,
        missing_readings=table.missing_readings,
        columns=table.columns,
        contents=table.contents,
        warnings=table.warnings,
        assumptions=table.assumptions,
        joins=table.joins,
    )

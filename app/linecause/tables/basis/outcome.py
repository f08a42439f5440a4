"""What reading gives back."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from linecause.engine.products import Products, Quality, Texts
from linecause.tables.basis.errors import Contents
from linecause.tables.basis.layout_keys import Layout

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


@dataclass(frozen=True)
class Notice:
    """A warning or an assumption about a file."""

    code: str
    message: str
    key: str | None = None
    """The layout key that it concerns."""
    layout: dict[str, Any] | None = None
    """Layout keys that would have it read the other way."""


@dataclass
class Notes:
    """Gathers what the user must be told while a file is read."""

    warnings: list[Notice] = field(default_factory=list)
    assumptions: list[Notice] = field(default_factory=list)
    contents: Contents = field(default_factory=Contents)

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


@dataclass(frozen=True, kw_only=True)
class Table:
    """Products read from a file or from arrays."""

    products: Products
    layout: Layout
    """Reads the same file the same way again, and serves for appends."""
    shape: Shape
    warnings: list[Notice]
    assumptions: list[Notice]
    coverage: list[list[int]]
    """Variables × stages: how many products have a reading. 0 is an absent cell."""
    columns: list[Column] = field(default_factory=list)
    contents: Contents = field(default_factory=Contents)

    @property
    def missing_readings(self) -> int:
        """In the cells that are not absent."""
        n = len(self.products.x)
        return sum(n - count for row in self.coverage for count in row if count)


@dataclass(frozen=True, kw_only=True)
class QualityTable:
    """Quality sent after its products. Ids are distinct, and every one has a value."""

    ids: Texts
    quality: Quality
    warnings: list[Notice]


@dataclass(frozen=True, kw_only=True)
class Known:
    """The form of a dataset, which later products must take. Plain values, to be stored as JSON."""

    layout: Layout
    variables: tuple[str, ...]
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

    @classmethod
    def of(cls, products: Products, layout: Layout) -> "Known":
        time = products.time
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
            quality_name=products.quality.name,
            higher_is=products.quality.higher_is,
        )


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
    coverage: list[list[int]]
    """Variables × stages: how many products have a reading. 0 is an absent cell."""
    missing_readings: int
    columns: list[Column]
    """Every column of the file with its role and a sample."""
    contents: Contents
    warnings: list[Notice]
    assumptions: list[Notice]


def preview(table: Table) -> Preview:
    products = table.products
    return Preview(
        layout=table.layout.to_dict(),
        shape=table.shape,
        n_products=len(products.x),
        n_waiting=int(np.isnan(products.quality.values).sum()),
        variables=list(products.variables),
        stages=list(products.stages),
        covariates=list(products.covariates),
        coverage=table.coverage,
        missing_readings=table.missing_readings,
        columns=table.columns,
        contents=table.contents,
        warnings=table.warnings,
        assumptions=table.assumptions,
    )

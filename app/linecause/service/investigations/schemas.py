"""Requests that follow up a fit, and the replies."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, ConfigDict, Field, StrictFloat

from linecause.engine.schema.findings import Finding
from linecause.engine.schema.result import Estimate
from linecause.service.basis.schemas import Reply, RequestBody
from linecause.service.datasets.windows import Moment
from linecause.service.fits.models import Status
from linecause.service.fits.schemas import ColumnText, FitError, Question

Value = float | str | None
Effect = Literal["improved", "worsened", "changed", "no_change", "too_early"]


class WhatIfRequest(RequestBody):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"readings": {"F5.force [kN]": 905, "tool": "T2"}}]}
    )

    readings: dict[ColumnText, StrictFloat | ColumnText | None] = Field(
        default_factory=dict,
        max_length=50,
        description="By column: a reading, a category's level, or null for a missing one. "
        "Columns not given have their usual value.",
    )


class ProfilePoint(Reply):
    reading: float | None
    level: str | None
    quality: float


class Profile(Reply):
    """Predicted quality as one column moves and the others stay."""

    column: str
    unit: str | None
    value: Value = Field(description="As given, or else the mean or the commonest level.")
    low: float | None = Field(
        description="The range of sound readings, widened to any limit and to `value`; null for a "
        "category."
    )
    high: float | None
    points: list[ProfilePoint]


class WhatIf(Reply):
    quality: float
    usual_quality: float = Field(description="With every column at its usual value.")
    is_defect_rate: bool
    profiles: list[Profile] = Field(description="For the columns of each cause, and those given.")
    cautions: list[str]


def _number_if_it_is_one(value: object) -> object:
    """All of a query is text, and a number there would be read as seconds since 1970."""
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value


QueryMoment = Annotated[Moment, BeforeValidator(_number_if_it_is_one)]


class VerificationQuery(RequestBody):
    changed_at: QueryMoment = Field(
        description="When the change took effect, like the dataset's time column. Where there is "
        "none, the number of the dataset's products that came before it.",
        examples=["2026-03-14T06:00:00Z"],
    )
    since: QueryMoment | None = Field(
        default=None, description="Where 'before' starts: by default at the fit's first product."
    )
    until: QueryMoment | None = Field(
        default=None, description="Where 'after' ends, exclusive: by default at the latest."
    )
    dataset_version: int | None = Field(default=None, ge=1, description="By default the newest.")


class ReadingMove(Reply):
    """One finding's columns, before and after the change."""

    finding: int = Field(description="Its place in the result's findings, from 0.")
    columns: list[str]
    moved: bool | None = Field(description="Beyond drift. Null where there are too few readings.")
    share_before: float | None = Field(description="Of products on the finding's harmful side.")
    share_after: float | None
    mean_before: float | None = Field(description="Where the finding is about one number.")
    mean_after: float | None
    description: str


class Verification(Reply):
    verdict: Effect = Field(
        description="`changed`: the good direction is unknown. `no_change`: a change as large as "
        "`expected_change` is ruled out. `too_early`: neither that nor no change is."
    )
    summary: str
    dataset_version: int
    n_before: int = Field(description="Products with a quality value.")
    n_after: int
    quality_before: float = Field(description="With a target, the mean distance from it.")
    quality_after: float | None
    change: Estimate | None = Field(
        description="The step at the change, beyond drift, lots and covariates, with its 95% "
        "interval. Null while there are too few products."
    )
    expected_change: float | None = Field(
        description="What the fit predicts from the readings if they moved, and otherwise what "
        "its operating window promises."
    )
    more_products: int | None = Field(
        description="Under `too_early`: about how many more would tell. Null if none would."
    )
    readings: list[ReadingMove]


class BehindScope(RequestBody):
    dataset_version: int | None = Field(
        default=None,
        ge=1,
        description="Look in all of this version, whatever the fit's window. By default among "
        "the fit's own products.",
    )


class BehindQuery(BehindScope):
    limit: int = Field(default=50, ge=1, le=500)
    cursor: str | None = Field(
        default=None, pattern=r"^[0-9]{1,10}$", description="The `next_cursor` of the page before."
    )


class ProductBehind(Reply):
    row: int = Field(description="Its place in the dataset, from 1.")
    id: str | None
    time: str | None
    group: str | None
    quality: float | None = Field(description="Null while it waits for its value.")
    readings: dict[str, Value]


class ProductsBehind(Reply):
    total: int
    columns: list[str] = Field(description="The keys of each product's `readings`.")
    items: list[ProductBehind] = Field(description="In the dataset's order.")
    next_cursor: str | None = Field(description="Null on the last page.")


class DefectKind(Reply):
    name: str
    question: Question = Field(description="What a fit of this kind alone asks.")
    n_defects: int | None = Field(description="Null for a result that is measured.")
    share: float | None = Field(description="Of the defects of all kinds.")
    fit_id: str | None
    status: Status | None
    finding: Finding | None = Field(description="The first of its fit, if that has any.")
    error: FitError | None = Field(description="Why it has no result.")


class Pareto(Reply):
    status: Literal["not_started", "running", "done"]
    level: float = Field(description="Of each kind's test: the fit's, shared among the kinds.")
    kinds: list[DefectKind] = Field(description="The commonest first.")

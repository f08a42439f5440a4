"""Requests for fits, and the replies."""

from dataclasses import fields
from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    ConfigDict,
    Field,
    StringConstraints,
    TypeAdapter,
    WithJsonSchema,
)

from linecause.engine.schema.products import RowOrder
from linecause.engine.schema.result import Diagnosis, Verdict
from linecause.engine.schema.settings import Settings
from linecause.service.basis.database import ID_PATTERN
from linecause.service.basis.schemas import MOST_QUESTION_VALUES, Paging, Reply, RequestBody
from linecause.service.datasets.windows import Window
from linecause.service.fits.models import Status

_EXAMPLE: dict[str, Any] = {
    "dataset_id": "ds_0065c1f0a2b3c4d5e6f70819",
    "window": {"last": 500},
    "settings": {"resamples": 100},
}


def _settings_schema(closed: bool) -> dict[str, Any]:
    # Pydantic takes a config for a dataclass only through a type that contains it.
    adapter = TypeAdapter(list[Settings], config={"use_attribute_docstrings": True})
    properties = adapter.json_schema()["$defs"]["Settings"]["properties"]
    return {
        "title": "Settings",
        "type": "object",
        "properties": {item.name: properties[item.name] for item in fields(Settings)},
        "additionalProperties": not closed,
    }


def _without_idle_newcomers(settings: dict[str, Any]) -> dict[str, Any]:
    """Release 0.1.0 gave a reply's settings as a closed set, and its clients may hold us to it."""
    idle = [(name, getattr(Settings(), name)) for name in ("lags", "min_share_inside")]
    return {name: value for name, value in settings.items() if (name, value) not in idle}


# The engine checks settings itself, so that every way in refuses them in the same words.
SettingsObject = Annotated[dict[str, Any], WithJsonSchema(_settings_schema(closed=True))]
ResolvedSettings = Annotated[
    dict[str, Any],
    AfterValidator(_without_idle_newcomers),
    WithJsonSchema(_settings_schema(closed=False)),
]


# Postgres cannot store NUL.
ColumnText = Annotated[str, StringConstraints(max_length=1000, pattern=r"^[^\x00]*$")]
_MOST_NAMES = 1000
_Levels = Annotated[list[ColumnText], Field(min_length=1, max_length=_MOST_NAMES)]


class ColumnsQuestion(RequestBody):
    """The keys of a question that leave its products and its quality as they are."""

    leave_out: list[ColumnText] = Field(default_factory=list, max_length=_MOST_NAMES)
    adjust_for: list[ColumnText] = Field(
        default_factory=list,
        max_length=_MOST_NAMES,
        description="Columns to allow for, which are then never named as causes.",
    )
    # These two are written only when set: clients of 0.2.0 know a question as a closed set, and
    # a request that is retried across the upgrade must stay the same one.
    try_as_cause: list[ColumnText] = Field(
        default_factory=list,
        max_length=_MOST_NAMES,
        exclude_if=lambda names: not names,
        description="Outcomes to take as possible causes, such as a lead that "
        "`may_follow_quality`.",
    )
    row_order: RowOrder | None = Field(
        default=None,
        exclude_if=lambda order: order is None,
        description="Whether the rows are in production order, in place of the layout's key.",
    )

    def stored(self) -> dict[str, Any] | None:
        """None for the dataset's own question."""
        return self.model_dump(exclude_defaults=True) or None


class Question(ColumnsQuestion):
    """Another question of the same dataset. Names are those of the dataset's `columns`."""

    keep: dict[ColumnText, _Levels] = Field(
        default_factory=dict,
        max_length=_MOST_NAMES,
        description="Only the products that have one of these values in each of these columns.",
        examples=[{"grade": ["DP600"]}],
    )
    quality: ColumnText | None = Field(
        default=None, description="One of the dataset's outcomes, in place of its quality."
    )
    defects: list[ColumnText] = Field(
        default_factory=list,
        max_length=_MOST_NAMES,
        description="The classes of the quality column that count as the defect.",
    )
    good: list[ColumnText] = Field(
        default_factory=list,
        max_length=_MOST_NAMES,
        description="The classes that count as good. With `defects`, the others are left out.",
    )
    higher_is: Literal["worse", "better"] | None = Field(
        default=None, description="What more of a measured quality means."
    )
    target: Annotated[float, Field(strict=True, allow_inf_nan=False)] | ColumnText | None = Field(
        default=None,
        exclude_if=lambda target: target is None,
        description="The best value of a measured quality: a number, or a column.",
    )


class FitRequest(RequestBody):
    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})
    most_values = MOST_QUESTION_VALUES

    dataset_id: str = Field(max_length=100)
    dataset_version: int | None = Field(default=None, ge=1, description="By default the newest.")
    window: Window | None = Field(default=None, description="By default all products.")
    question: Question | None = Field(default=None, description="By default the dataset's own.")
    settings: SettingsObject = Field(default_factory=dict)


class FitFilter(Paging):
    dataset_id: str | None = Field(default=None, pattern=ID_PATTERN)
    monitor_id: str | None = Field(default=None, pattern=ID_PATTERN)
    status: Status | None = None


class FitError(Reply):
    code: str = Field(examples=["worker_lost"])
    message: str


class FitProgress(Reply):
    id: str = Field(examples=["fit_0065c1f0a2b3c4d5e6f70819"])
    status: Status
    progress: float = Field(ge=0, le=1, examples=[0.4])


class FitSummary(FitProgress):
    """A fit without its result."""

    dataset_id: str
    dataset_version: int
    window: Window | None
    question: Question | None = Field(default=None, description="Null for the dataset's own.")
    n_products: int = Field(description="Products in the window that have a quality value.")
    monitor_id: str | None
    settings: ResolvedSettings = Field(
        description="Resolved. `lags` and `min_share_inside` are left out at their defaults."
    )
    verdict: Verdict | None
    summary: str | None
    error: FitError | None = Field(description="Set when the fit has failed.")
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None


class FitReply(FitSummary):
    model_config = ConfigDict(use_attribute_docstrings=True)

    result: Diagnosis | None = Field(description="Set when the fit has succeeded.")

"""Requests for monitors, and the replies."""

from datetime import UTC, datetime
from typing import Annotated, Self

from pydantic import AwareDatetime, ConfigDict, Field, StrictBool, model_validator
from pydantic.config import JsonDict

from linecause.engine.schema.episode import Episode
from linecause.engine.schema.findings import Finding
from linecause.engine.schema.products import cell_name
from linecause.engine.schema.result import CellName, Selection, Verdict
from linecause.engine.schema.wording import counted
from linecause.service.basis.database import ID_PATTERN
from linecause.service.basis.schemas import MOST_QUESTION_VALUES, Name, Paging, Reply, RequestBody
from linecause.service.fits.schemas import ColumnsQuestion, FitError, SettingsObject
from linecause.service.monitors.models import EventType, RunStatus, Trigger

Count = Annotated[int, Field(strict=True, ge=1, le=10**9)]
RunTime = Annotated[
    AwareDatetime, Field(ge=datetime(2000, 1, 1, tzinfo=UTC), le=datetime(2200, 1, 1, tzinfo=UTC))
]
_DAILY: JsonDict = {
    "dataset_id": "ds_0065c1f0a2b3c4d5e6f70819",
    "name": "Finishing mill, daily",
    "window": {"last": 1000},
    "every_seconds": 86400,
    "next_run_at": "2026-03-01T06:00:00+01:00",
}


class MovingWindow(RequestBody):
    """The products that each run fits. With neither key, all of them."""

    last: Count | None = Field(
        None, description="The latest so many that have a quality value.", examples=[1000]
    )
    days: float | None = Field(
        None,
        strict=True,
        gt=0,
        le=36_500,
        description="Those made in so many days before the run. Needs a time column of dates.",
        examples=[None],
    )

    @property
    def words(self) -> str:
        products = f"the latest {counted(self.last, 'product')}" if self.last else "all products"
        if self.days is None:
            return products
        return f"{products} of the last {'day' if self.days == 1 else f'{self.days:g} days'}"


class MonitorChanges(RequestBody):
    """Keys that are left out stay as they are."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"paused": True}]})
    most_values = MOST_QUESTION_VALUES

    name: Name = Field(default_factory=str, description="At first, the dataset's.")
    window: MovingWindow = Field(
        default_factory=lambda: MovingWindow(last=1000, days=None),
        description="At first, the last 1,000 products.",
    )
    # Left out when null, so that a request that is retried across an upgrade stays the same one.
    question: ColumnsQuestion | None = Field(
        None,
        exclude_if=lambda question: question is None,
        description="Asked by every run. Null for the dataset's own.",
        examples=[None],
    )
    settings: SettingsObject = Field(default_factory=dict, examples=[{"resamples": 100}])
    every_seconds: Count | None = Field(None, description="Run on a schedule.", examples=[86400])
    after_new_quality: Count | None = Field(
        None, description="Run when so many more products have a quality value.", examples=[200]
    )
    next_run_at: RunTime | None = Field(
        None,
        description="The next scheduled run, from which later ones are counted. Null means now.",
    )
    paused: StrictBool = Field(default_factory=bool, description="Run only when asked to.")


class MonitorRequest(MonitorChanges):
    """The first run starts at once, unless `next_run_at` or `paused` says otherwise."""

    model_config = ConfigDict(json_schema_extra={"examples": [_DAILY]})

    dataset_id: str = Field(max_length=100)


class MonitorFilter(Paging):
    dataset_id: str | None = Field(None, pattern=ID_PATTERN)


class ActiveCause(Reply):
    variable: str = Field(examples=["roll gap"])
    stage: str = Field(examples=["F3"])
    since: datetime
    column: str = Field("", description="Its name in findings.", examples=["F3.roll gap [mm]"])
    finding: Finding | None = Field(
        None, description="From the latest run that named it; null if release 0.1.0 made that run."
    )
    in_latest_run: bool = Field(
        True, description="False once the latest run names neither it nor a look-alike."
    )

    @model_validator(mode="after")
    def _name_column(self) -> Self:
        self.column = self.column or cell_name(self.variable, self.stage)
        return self


class CauseState(Reply):
    variable: str = Field(examples=["roll gap"])
    stage: str = Field(examples=["F3"])
    column: str = Field("", description="Its name in findings.", examples=["F3.roll gap [mm]"])
    state: str = Field(
        description="`held` while the line keeps inside its limit, or else `active`. An open set.",
        examples=["held"],
    )

    @model_validator(mode="after")
    def _name_column(self) -> Self:
        self.column = self.column or cell_name(self.variable, self.stage)
        return self


class MonitorReply(Reply):
    id: str = Field(examples=["mon_0065c1f0a2b3c4d5e6f70819"])
    name: str
    dataset_id: str
    window: MovingWindow
    settings: SettingsObject
    every_seconds: int | None
    after_new_quality: int | None
    next_run_at: datetime | None
    paused: bool
    running: bool
    n_runs: int
    latest_fit_id: str | None = Field(description="The fit of the last run that succeeded.")
    causes: list[ActiveCause] = Field(description="Those that have appeared and not cleared.")
    created_at: datetime
    # These have defaults because a retry may be given a reply that release 0.1.0 stored.
    health: str = Field(
        "waiting",
        description="`ok`, `waiting` for a first result, `failed` or `stale`; an open set. Unless "
        "it is `ok`, no `causes` is no all-clear.",
        examples=["ok"],
    )
    health_note: str | None = Field(None, description="Why it is not `ok`.")
    last_error: FitError | None = Field(None, description="Null again once a run succeeds.")
    last_result_at: datetime | None = None
    ongoing_episode: Episode | None = Field(
        None, description="One that lasted to the newest product of the latest result."
    )
    question: ColumnsQuestion | None = Field(None, description="Null for the dataset's own.")
    cause_states: list[CauseState] = Field(
        default_factory=list,
        description="Of the `causes`, and of those that cleared while they were held.",
    )


class RunReply(Reply):
    """One refit. It stays in the history when its fit is deleted."""

    id: str = Field(examples=["run_0065c1f0a2b3c4d5e6f70819"])
    monitor_id: str
    number: int = Field(examples=[12])
    trigger: Trigger
    status: RunStatus
    fit_id: str | None = Field(description="Null if the window could not be fitted.")
    dataset_version: int
    started_at: datetime
    finished_at: datetime | None
    error: FitError | None
    n_products: int | None
    mean_quality: float | None
    verdict: Verdict | None
    p_value: float | None
    summary: str | None
    variables: list[Selection]
    stages: list[Selection]


class _Alert(Reply):
    id: str = Field(examples=["evt_0065c1f0a2b3c4d5e6f70819"])
    monitor_id: str
    cells: list[CellName]
    findings: list[Finding] = Field(
        description="Those that name the `cells`; for a cause that cleared, the last that did."
    )
    message: str = Field(examples=["Now associated with width defects: roll gap at F3."])
    run_number: int
    fit_id: str
    created_at: datetime


class EventReply(_Alert):
    """An alert about causes. Cells that appear, or clear, in one run share an event."""

    type: EventType


class AlertReply(_Alert):
    """An alert of any type."""

    type: str = Field(
        description="`cause.appeared`, `cause.cleared` or `episode.appeared`. An open set.",
        examples=["episode.appeared"],
    )
    episode: Episode | None

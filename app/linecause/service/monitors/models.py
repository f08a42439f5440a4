"""The tables that hold monitors, their history and their events."""

from datetime import datetime
from typing import Any, Literal

from sqlalchemy import ForeignKey, Text, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from linecause.service.basis.database import Base, now
from linecause.service.datasets.models import Dataset
from linecause.service.monitors.health import Health, judge

Trigger = Literal["schedule", "new_quality", "request"]
RunStatus = Literal["running", "succeeded", "failed", "cancelled"]
EventType = Literal["cause.appeared", "cause.cleared"]
"""Programs hold this set to be closed, so later types are listed as alerts and not as events."""
AlertType = EventType | Literal["episode.appeared"]


class Monitor(Base):
    __tablename__ = "monitors"

    id: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str]
    dataset_id: Mapped[str] = mapped_column(ForeignKey(Dataset.id, ondelete="CASCADE"), index=True)
    window: Mapped[dict[str, Any]]
    question: Mapped[dict[str, Any] | None]
    settings: Mapped[dict[str, Any]]
    every_seconds: Mapped[int | None]
    after_new_quality: Mapped[int | None]
    paused: Mapped[bool]
    created_at: Mapped[datetime]

    next_run_at: Mapped[datetime | None]
    n_runs: Mapped[int]
    running: Mapped[bool]
    """A monitor has one run at a time, so the alert rule sees its fits in order."""
    quality_at_last_run: Mapped[int]
    """How many of the dataset's products had a quality value when the last run started."""
    quality_at_last_result: Mapped[int]
    """The same for the last run that succeeded."""
    latest_fit_id: Mapped[str | None]
    """The fit of that run. Retention spares it."""
    known_causes: Mapped[list[Any]] = mapped_column("causes")
    """Each an `ActiveCause` with its `standing` in the alert rule, and its `limit`. One that has
    `cleared` stays for as long as its limit may be the reason."""
    candidates: Mapped[list[Any]]
    """The alert rule's pending causes: variable, stage and turnover."""
    episodes: Mapped[list[Any] | None]
    """The spans of those it has met. None until its first result since release 0.1.0."""
    ongoing_episode: Mapped[dict[str, Any] | None]

    last_error: Mapped[dict[str, Any] | None]
    """Of a run that has failed since the last result."""
    last_result_at: Mapped[datetime | None]
    fresh_at: Mapped[datetime | None]
    """When a result last took in new quality values."""

    @property
    def causes(self) -> list[Any]:
        return [item for item in self.known_causes if not item.get("cleared")]

    @property
    def cause_states(self) -> list[Any]:
        """As of the latest run."""
        return [
            item | {"state": "held" if item.get("held") else "active"} for item in self.known_causes
        ]

    @property
    def health(self) -> str:
        return self._judged().state

    @property
    def health_note(self) -> str | None:
        return self._judged().note

    def _judged(self) -> Health:
        return judge(
            now(),
            error=self.last_error["message"] if self.last_error else None,
            fresh_at=self.fresh_at,
            due_at=None if self.paused else self.next_run_at,
            every_seconds=self.every_seconds,
        )


def _monitor_key() -> Mapped[str]:
    return mapped_column(ForeignKey(Monitor.id, ondelete="CASCADE"), index=True)


class Run(Base):
    """Keeps its own copy of what the history shows, and so outlives its fit."""

    __tablename__ = "monitor_runs"
    __table_args__ = (UniqueConstraint("monitor_id", "number"),)

    id: Mapped[str] = mapped_column(primary_key=True)
    monitor_id: Mapped[str] = _monitor_key()
    number: Mapped[int]
    trigger: Mapped[Trigger] = mapped_column(Text)
    fit_id: Mapped[str | None] = mapped_column(index=True)
    """None if no fit could be queued. Not a foreign key: the fit may have been deleted since."""
    dataset_version: Mapped[int]
    status: Mapped[RunStatus] = mapped_column(Text)
    started_at: Mapped[datetime]
    finished_at: Mapped[datetime | None]
    error: Mapped[dict[str, Any] | None]

    n_products: Mapped[int | None]
    mean_quality: Mapped[float | None]
    verdict: Mapped[str | None]
    p_value: Mapped[float | None]
    summary: Mapped[str | None]
    variables: Mapped[list[Any]] = mapped_column(default=list)
    stages: Mapped[list[Any]] = mapped_column(default=list)


class Event(Base):
    __tablename__ = "monitor_events"

    id: Mapped[str] = mapped_column(primary_key=True)
    monitor_id: Mapped[str] = _monitor_key()
    type: Mapped[str]
    cells: Mapped[list[Any]]
    findings: Mapped[list[Any]] = mapped_column(server_default="[]")
    episode: Mapped[dict[str, Any] | None]
    message: Mapped[str]
    run_number: Mapped[int]
    fit_id: Mapped[str]
    created_at: Mapped[datetime]

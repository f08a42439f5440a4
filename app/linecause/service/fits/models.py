"""The tables that hold fits, their results and their unfinished steps."""

from datetime import datetime
from typing import Any, Literal

from sqlalchemy import ForeignKey, Text
from sqlalchemy.orm import Mapped, mapped_column

from linecause.service.basis.database import Base
from linecause.service.datasets.models import Dataset

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
UNFINISHED: tuple[Status, ...] = ("queued", "running")


class Fit(Base):
    __tablename__ = "fits"

    id: Mapped[str] = mapped_column(primary_key=True)
    dataset_id: Mapped[str] = mapped_column(ForeignKey(Dataset.id, ondelete="CASCADE"), index=True)
    dataset_version: Mapped[int]
    window: Mapped[dict[str, Any] | None]
    question: Mapped[dict[str, Any] | None]
    n_products: Mapped[int]
    """Those in the window that have a quality value."""
    requested_settings: Mapped[dict[str, Any]]
    """What the engine is given: its result says which choices were its own."""
    settings: Mapped[dict[str, Any]]
    key_id: Mapped[str | None] = mapped_column(index=True)
    monitor_id: Mapped[str | None] = mapped_column(index=True)
    pareto_of: Mapped[str | None] = mapped_column(index=True)
    """The fit for whose Pareto this one asks about one kind of defect."""

    status: Mapped[Status] = mapped_column(Text, index=True)
    progress: Mapped[float] = mapped_column(default=0.0)
    work_seconds: Mapped[float] = mapped_column(default=0.0)
    turn: Mapped[datetime]
    """Workers serve the fit whose turn is earliest."""
    created_at: Mapped[datetime]
    started_at: Mapped[datetime | None]
    finished_at: Mapped[datetime | None]

    error: Mapped[dict[str, Any] | None]
    verdict: Mapped[str | None]
    summary: Mapped[str | None]
    format_version: Mapped[int | None]
    result: Mapped[dict[str, Any] | None] = mapped_column(deferred=True)

    @property
    def ended(self) -> bool:
        return self.status not in UNFINISHED


Kind = Literal["plan", "fold", "shard", "finish"]
State = Literal["queued", "running", "done"]


class Job(Base):
    """One step of a fit: an early fold (steps below 0), its plan (step 0), a shard, or its finish.

    Deleted when the fit ends.
    """

    __tablename__ = "jobs"

    fit_id: Mapped[str] = mapped_column(ForeignKey("fits.id", ondelete="CASCADE"), primary_key=True)
    step: Mapped[int] = mapped_column(primary_key=True)
    kind: Mapped[Kind] = mapped_column(Text)
    state: Mapped[State] = mapped_column(Text, default="queued", index=True)
    attempts: Mapped[int] = mapped_column(default=0)
    queued_at: Mapped[datetime]
    worker_id: Mapped[str | None]
    leased_until: Mapped[datetime | None]
    output: Mapped[bytes | None] = mapped_column(deferred=True)

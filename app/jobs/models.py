"""The tables of unfinished work and of those who do it."""

from datetime import datetime
from typing import Literal

from sqlalchemy import ForeignKey, Text
from sqlalchemy.orm import Mapped, mapped_column

from app.database import Base

Kind = Literal["plan", "shard", "finish"]
State = Literal["queued", "running", "done"]


class Job(Base):
    """One step of a fit: its plan (step 0), a shard, or its finish. Deleted when the fit ends."""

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


class Worker(Base):
    """A worker process, counted as alive until `alive_until`."""

    __tablename__ = "workers"

    id: Mapped[str] = mapped_column(primary_key=True)
    alive_until: Mapped[datetime]

"""Whether a monitor's silence can be trusted."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

# A run may take a while to be picked up, however short the interval.
_LEAST_DELAY = timedelta(minutes=5)
# Quality often comes once a day, and without a schedule nothing says how often to expect it.
_LEAST_SILENCE, _UNSCHEDULED_SILENCE = timedelta(days=1, hours=1), timedelta(days=7)


@dataclass(frozen=True)
class Health:
    state: Literal["ok", "waiting", "failed", "stale"]
    note: str | None = None


def judge(
    moment: datetime,
    *,
    error: str | None,
    fresh_at: datetime | None,
    due_at: datetime | None,
    every_seconds: int | None,
) -> Health:
    """`fresh_at` is when a result last took in new quality values."""
    if error is not None:
        return Health("failed", f"The last run failed. {error}")
    every = timedelta(seconds=every_seconds or 0)
    if due_at is not None and moment - due_at > max(every, _LEAST_DELAY):
        return Health(
            "stale",
            f"The run that was due on {utc(due_at)} has not started. Check that the workers are "
            "running and keep up.",
        )
    if fresh_at is None:
        return Health("waiting", "No run has finished with a result yet.")
    if moment - fresh_at > (max(2 * every, _LEAST_SILENCE) if every else _UNSCHEDULED_SILENCE):
        return Health(
            "stale",
            f"No new quality value has been analysed since {utc(fresh_at)}, so it says nothing "
            "about production since then.",
        )
    return Health("ok")


def utc(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M} UTC"

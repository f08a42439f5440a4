"""Limiting a fit to a range of time or to the latest products."""

from datetime import UTC, datetime
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, StrictFloat

from linecause.engine.schema.products import Floats, Ints
from linecause.service.basis.problems import Problem
from linecause.service.basis.schemas import RequestBody

Moment = Annotated[StrictFloat | datetime, Field(union_mode="left_to_right")]
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Window(RequestBody):
    """Times without a zone are UTC. Give numbers where the dataset's time column is a number."""

    since: Moment | None = Field(
        default=None, description="Inclusive.", examples=["2026-03-01T00:00:00Z"]
    )
    until: Moment | None = Field(default=None, description="Exclusive.", examples=[None])
    last: int | None = Field(
        default=None,
        ge=1,
        le=10**9,
        description="The latest so many products that have a quality value, within the range.",
        examples=[500],
    )


def rows_in(window: Window | None, quality: Floats, time: NDArray[Any] | None) -> Ints:
    """The positions of the products in the window, in the order in which they were stored."""
    if window is None:
        return np.arange(len(quality))
    inside = np.ones(len(quality), dtype=bool)
    if window.since is not None:
        inside &= _moment(window.since, "since", time) <= time
    if window.until is not None:
        inside &= _moment(window.until, "until", time) > time
    if window.last is None:
        return np.flatnonzero(inside)
    rows = np.flatnonzero(inside & ~np.isnan(quality))
    if time is not None:
        # Products with no time count as the oldest; argsort would put them last.
        dated = ~np.isnan(time[rows])
        by_time = rows[dated][np.argsort(time[rows[dated]], kind="stable")]
        rows = np.concatenate([rows[~dated], by_time])
    return np.sort(rows[-window.last :])


def _moment(value: float | datetime, key: str, time: NDArray[Any] | None) -> Any:
    if time is None:
        raise Problem(
            422,
            "invalid_window",
            f"window.{key} needs a dataset with a time column. Use window.last, or upload the "
            "dataset with layout.time set.",
        )
    has_dates = time.dtype.kind == "M"
    if has_dates != isinstance(value, datetime):
        kind = "a date and time, such as 2026-03-01T06:00:00Z" if has_dates else "a number"
        raise Problem(
            422, "invalid_window", f"window.{key} must be {kind}, like the dataset's time column."
        )
    if not isinstance(value, datetime):
        return np.float64(value)
    aware = value if value.tzinfo else value.replace(tzinfo=UTC)
    return np.datetime64(round((aware - _EPOCH).total_seconds() * 1000), "ms")

"""Monitors and their history."""

from typing import Any, get_args

import sqlalchemy as sa
from sqlalchemy.orm import Session

from linecause.service.basis.context import Context
from linecause.service.basis.database import find, new_id, shared_now
from linecause.service.basis.problems import Problem
from linecause.service.basis.schemas import Page, Paging, read_page
from linecause.service.datasets.models import Dataset
from linecause.service.fits.questions import check_names
from linecause.service.fits.schemas import ColumnsQuestion, Question
from linecause.service.fits.service import check_settings
from linecause.service.monitors.models import Event, EventType, Monitor, Run
from linecause.service.monitors.schemas import (
    MonitorChanges,
    MonitorFilter,
    MonitorRequest,
    MovingWindow,
)


def create_monitor(context: Context, session: Session, request: MonitorRequest) -> Monitor:
    """The dataset may still be too small to fit: runs fail, with the reason, until it is not."""
    dataset = find(session, Dataset, request.dataset_id, lock=True)
    check_settings(context, request.settings)
    _check_window(dataset, request.window)
    moment = shared_now(session)
    monitor = Monitor(
        **request.model_dump(exclude={"name", "next_run_at", "question"}),
        question=_checked_question(dataset, request.question),
        id=new_id("mon"),
        name=request.name or dataset.name,
        created_at=moment,
        next_run_at=request.next_run_at or moment,
        n_runs=0,
        running=False,
        quality_at_last_run=dataset.n_with_quality,
        quality_at_last_result=0,
        known_causes=[],
        candidates=[],
        episodes=[],
    )
    session.add(monitor)
    return monitor


def update_monitor(
    context: Context, session: Session, monitor_id: str, changes: MonitorChanges
) -> Monitor:
    monitor = find(session, Monitor, monitor_id, lock=True)
    check_settings(context, changes.settings)
    dataset = find(session, Dataset, monitor.dataset_id)
    _check_window(dataset, changes.window)
    given = changes.model_dump(include=changes.model_fields_set)
    if "question" in changes.model_fields_set:
        given["question"] = _checked_question(dataset, changes.question)
    if "next_run_at" in given:
        given["next_run_at"] = changes.next_run_at or shared_now(session)
    elif given.get("every_seconds", monitor.every_seconds) != monitor.every_seconds:
        given["next_run_at"] = shared_now(session) if changes.every_seconds else None
    for key, value in given.items():
        setattr(monitor, key, value)
    return monitor


def get_monitor(session: Session, monitor_id: str) -> Monitor:
    return find(session, Monitor, monitor_id)


def list_monitors(session: Session, wanted: MonitorFilter) -> Page[Monitor]:
    filters = wanted.model_dump(include={"dataset_id"}, exclude_none=True)
    return read_page(session, sa.select(Monitor).filter_by(**filters), Monitor.id, wanted)


def delete_monitor(session: Session, monitor_id: str) -> None:
    """Its history and events go with it. Its fits stay."""
    session.delete(find(session, Monitor, monitor_id, lock=True))


def list_runs(session: Session, monitor_id: str, paging: Paging) -> Page[Run]:
    query = sa.select(Run).filter_by(monitor_id=get_monitor(session, monitor_id).id)
    return read_page(session, query, Run.id, paging)


def list_alerts(session: Session, monitor_id: str, paging: Paging) -> Page[Event]:
    return read_page(session, _alerts(session, monitor_id), Event.id, paging)


def list_events(session: Session, monitor_id: str, paging: Paging) -> Page[Event]:
    query = _alerts(session, monitor_id).where(Event.type.in_(get_args(EventType)))
    return read_page(session, query, Event.id, paging)


def _alerts(session: Session, monitor_id: str) -> sa.Select[Event]:
    return sa.select(Event).filter_by(monitor_id=get_monitor(session, monitor_id).id)


def fits_in_use() -> sa.Select[str | None]:
    """The ids of the fits that monitors score against."""
    return sa.select(Monitor.latest_fit_id).where(Monitor.latest_fit_id.is_not(None))


def _checked_question(dataset: Dataset, question: ColumnsQuestion | None) -> dict[str, Any] | None:
    stored = question.stored() if question else None
    if stored:
        check_names(Question(**stored), dataset.known)
    return stored


def _check_window(dataset: Dataset, window: MovingWindow) -> None:
    if window.days is not None and dataset.known.time != "date":
        raise Problem(
            422,
            "invalid_window",
            "window.days needs a dataset whose time column holds dates. Use window.last, or "
            "upload the dataset with layout.time set.",
        )

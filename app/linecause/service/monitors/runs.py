"""Starting a monitor's runs, each exactly once, and taking in their results.

Every API process looks for monitors that are due. One that finds any decides again under the
monitor's row lock, in the transaction that queues the fit, so only the first to get there fires.
"""

import logging
from datetime import datetime, timedelta

import numpy as np
import sqlalchemy as sa
from sqlalchemy.orm import Session

from linecause.service.basis.context import Context
from linecause.service.basis.database import find, is_outage, locked, new_id, shared_now
from linecause.service.basis.problems import Problem
from linecause.service.datasets.models import Dataset
from linecause.service.datasets.versions import load_products, load_quality
from linecause.service.datasets.windows import Window
from linecause.service.fits.models import Fit
from linecause.service.fits.schemas import FitRequest, Question
from linecause.service.fits.service import create_fit, diagnosis_of
from linecause.service.monitors.events import raise_events
from linecause.service.monitors.health import utc
from linecause.service.monitors.models import Monitor, Run, Trigger
from linecause.service.monitors.schemas import MovingWindow, RunReply
from linecause.service.webhooks.events import announce

log = logging.getLogger(__name__)


def fire_due(context: Context) -> None:
    with context.database.read() as session:
        due = session.execute(_due(shared_now(session))).all()
    for monitor_id, dataset_id in due:
        try:
            with context.database.write() as session:
                _fire_if_due(context, session, monitor_id, dataset_id)
        except Exception as error:
            if is_outage(error):
                raise
            log.exception("Monitor %s could not start a run", monitor_id)


def run_now(context: Context, session: Session, monitor_id: str, key_id: str | None) -> Run:
    """A refusal goes to the caller and leaves no run in the history."""
    dataset = find(session, Dataset, find(session, Monitor, monitor_id).dataset_id, lock=True)
    monitor = find(session, Monitor, monitor_id, lock=True)
    if monitor.running:
        raise Problem(409, "monitor_running", f"Run {monitor.n_runs} of {monitor.id} is under way.")
    run = _add_run(session, monitor, dataset, "request")
    _queue_fit(context, session, monitor, dataset, run, key_id)
    return run


def record_ended_fit(context: Context, session: Session, fit: Fit) -> None:
    monitor = locked(session, Monitor, fit.monitor_id) if fit.monitor_id else None
    if monitor is None:
        return
    run = session.scalars(sa.select(Run).filter_by(fit_id=fit.id)).one()
    monitor.running = False
    run.finished_at = fit.finished_at
    if fit.status == "succeeded":
        _succeed(session, monitor, run, fit)
    elif fit.error is not None:
        _fail(session, monitor, run, fit.error)
    else:
        run.status = "cancelled"


def _due(moment: datetime) -> sa.Select[str, str]:
    new_quality = Dataset.n_with_quality - Monitor.quality_at_last_run
    return (
        sa.select(Monitor.id, Monitor.dataset_id)
        .join(Dataset)
        .where(~Monitor.paused, ~Monitor.running)
        .where((Monitor.next_run_at <= moment) | (new_quality >= Monitor.after_new_quality))
    )


def _fire_if_due(context: Context, session: Session, monitor_id: str, dataset_id: str) -> None:
    # The dataset first, as when it is deleted: the other order could deadlock.
    dataset, monitor = locked(session, Dataset, dataset_id), locked(session, Monitor, monitor_id)
    moment = shared_now(session)
    still_due = session.scalar(_due(moment).where(Monitor.id == monitor_id))
    if dataset is None or monitor is None or not still_due:
        return
    trigger: Trigger = "new_quality"
    if monitor.next_run_at is not None and monitor.next_run_at <= moment:
        trigger = "schedule"
        monitor.next_run_at = _next_slot(monitor.next_run_at, monitor.every_seconds, moment)
    run = _add_run(session, monitor, dataset, trigger)
    try:
        _queue_fit(context, session, monitor, dataset, run, key_id=None)
    except Problem as problem:
        run.finished_at = run.started_at
        _fail(session, monitor, run, {"code": problem.code, "message": problem.detail})


def _next_slot(slot: datetime, every_seconds: int | None, moment: datetime) -> datetime | None:
    """Keeps the time of day, and makes one run of all those missed while the service was down."""
    if every_seconds is None:
        return None
    every = timedelta(seconds=every_seconds)
    return slot + ((moment - slot) // every + 1) * every


def _add_run(session: Session, monitor: Monitor, dataset: Dataset, trigger: Trigger) -> Run:
    monitor.n_runs += 1
    monitor.quality_at_last_run = dataset.n_with_quality
    run = Run(
        id=new_id("run"),
        monitor_id=monitor.id,
        number=monitor.n_runs,
        trigger=trigger,
        dataset_version=dataset.version,
        status="running",
        started_at=shared_now(session),
        variables=[],
        stages=[],
    )
    session.add(run)
    return run


def _queue_fit(
    context: Context,
    session: Session,
    monitor: Monitor,
    dataset: Dataset,
    run: Run,
    key_id: str | None,
) -> None:
    moving = MovingWindow.model_validate(monitor.window)
    since = None if moving.days is None else run.started_at - timedelta(days=moving.days)
    request = FitRequest(
        dataset_id=monitor.dataset_id,
        dataset_version=run.dataset_version,
        window=Window(since=since, until=None, last=moving.last),
        question=Question.model_validate(monitor.question or {}),
        settings=monitor.settings,
    )
    try:
        fit = create_fit(context, session, request, key_id=key_id, monitor_id=monitor.id)
    except Problem as problem:
        if problem.status != 422 or problem.code == "invalid_window":
            raise
        window = f"The window ({moving.words}{f', since {utc(since)}' if since else ''})"
        detail = f"{window} cannot be analysed. {problem.detail}"
        if np.isnan(load_quality(session, dataset, dataset.version, request.window).values).all():
            detail = f"{window} is empty. {_newest_quality(session, dataset)}"
        raise Problem(problem.status, problem.code, detail) from problem
    run.fit_id, run.n_products = fit.id, fit.n_products
    monitor.running = True


def _newest_quality(session: Session, dataset: Dataset) -> str:
    if not dataset.n_with_quality:
        return "No product of the dataset has a quality value yet."
    latest = Window(since=None, until=None, last=1)
    time = load_products(session, dataset, dataset.version, latest, columns=[]).time
    if time is None or np.isnan(time[0]):
        return "No product with a quality value has a time."
    made = np.datetime_as_string(time[0], unit="m").replace("T", " ")
    return f"The newest product with a quality value was made on {made} UTC."


def _succeed(session: Session, monitor: Monitor, run: Run, fit: Fit) -> None:
    diagnosis = diagnosis_of(fit)
    run.status, run.verdict, run.summary = "succeeded", diagnosis.verdict, diagnosis.summary
    run.mean_quality = diagnosis.data.mean_quality
    run.p_value = diagnosis.test.p_value if diagnosis.test else None
    run.variables = [vars(selection) for selection in diagnosis.variables]
    run.stages = [vars(selection) for selection in diagnosis.stages]
    seen = monitor.quality_at_last_result
    monitor.quality_at_last_result, monitor.latest_fit_id = monitor.quality_at_last_run, fit.id
    monitor.last_result_at, monitor.last_error = fit.finished_at, None
    if monitor.quality_at_last_result != seen:
        monitor.fresh_at = fit.finished_at
    raise_events(session, monitor, run, fit, diagnosis, seen)


def _fail(session: Session, monitor: Monitor, run: Run, error: dict[str, str]) -> None:
    run.status, run.error, monitor.last_error = "failed", error, error
    announce(session, "monitor.run_failed", RunReply.model_validate(run).model_dump(mode="json"))

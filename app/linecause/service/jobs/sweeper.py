"""Finding work that a dead worker or a lost wake-up left behind."""

import logging
from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, delete, func, select
from sqlalchemy.orm import Session

from linecause.service.basis.context import Context
from linecause.service.basis.database import now, shared_now
from linecause.service.fits.models import Job
from linecause.service.jobs.models import Worker
from linecause.service.jobs.queue import holding, take_back

log = logging.getLogger(__name__)

_RUNNING = Job.state == "running"
_LONGEST_WRITE_SECONDS = 3600
_NOTICEABLE = timedelta(seconds=0.05)


def sweep(context: Context) -> None:
    """Take back expired leases and offer waiting jobs again. Safe in any number of processes."""
    turn = _after_other_writers(context) if context.database.is_sqlite else None
    with context.database.read() as session:
        moment = turn or shared_now(session)
        waiting = session.scalar(select(func.count()).where(Job.state == "queued"))
        silent = session.scalar(select(func.count()).where(Worker.alive_until < moment))
    _take_back_all(context, Job.leased_until < moment, blame=True)
    if silent:
        with context.database.write() as session:
            session.execute(delete(Worker).where(Worker.alive_until < moment))
    if waiting:
        context.dispatcher.wake(waiting)


def live_workers(session: Session) -> int:
    alive = select(func.count()).select_from(Worker)
    # On SQLite a long upload holds up every heartbeat, so a worker counts until it is swept.
    if session.get_bind().dialect.name != "sqlite":
        alive = alive.where(Worker.alive_until >= shared_now(session))
    return session.execute(alive).scalar_one()


def retire(context: Context, worker_id: str, *, crashed: bool) -> None:
    """Take back the job of a worker known to be gone, without waiting for its lease."""
    _take_back_all(context, Job.worker_id == worker_id, blame=crashed)
    with context.database.write() as session:
        session.execute(delete(Worker).filter_by(id=worker_id))


def _after_other_writers(context: Context) -> datetime:
    """Wait for a turn at SQLite, and lengthen every lease by the wait: heartbeats waited too."""
    asked = now()
    with context.database.write(_LONGEST_WRITE_SECONDS) as session:
        moment = now()
        if (waited := moment - asked) > _NOTICEABLE:
            latest = moment + timedelta(seconds=context.config.lease_seconds)
            for worker in session.scalars(select(Worker)):
                worker.alive_until = min(worker.alive_until + waited, latest)
            for job in session.scalars(select(Job).where(_RUNNING)):
                job.leased_until = min((job.leased_until or asked) + waited, latest)
    return moment


def _take_back_all(context: Context, lost: ColumnElement[bool], *, blame: bool) -> None:
    jobs = select(Job).where(_RUNNING, lost)
    with context.database.read() as session:
        found = session.scalars(jobs).all()
    for candidate in found:
        with holding(context, candidate.fit_id) as (session, fit):
            again = jobs.filter_by(fit_id=candidate.fit_id, step=candidate.step)
            job = session.scalar(again.with_for_update())
            if fit is not None and job is not None:
                details = {"fit_id": fit.id, "step": job.step, "worker": job.worker_id}
                log.log(logging.WARNING if blame else logging.INFO, "job taken back", extra=details)
                take_back(context, session, fit, job, blame=blame)

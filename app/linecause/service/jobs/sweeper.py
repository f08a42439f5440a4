"""Finding work that a dead worker or a lost wake-up left behind."""

import logging
import time

from sqlalchemy import ColumnElement, delete, func, select
from sqlalchemy.orm import Session

from linecause.service.basis.context import Context
from linecause.service.basis.database import shared_now
from linecause.service.fits.models import Job
from linecause.service.jobs.models import Worker
from linecause.service.jobs.queue import holding, take_back

log = logging.getLogger(__name__)

_RUNNING = Job.state == "running"
_GRACE_SECONDS = 0.5  # A writer that waits for SQLite tries every tenth of a second.


def sweep(context: Context) -> None:
    """Take back expired leases and offer waiting jobs again. Safe in any number of processes."""
    with context.database.read() as session:
        moment = shared_now(session)
        waiting = session.scalar(select(func.count()).where(Job.state == "queued"))
        silent = session.scalar(select(func.count()).where(Worker.alive_until < moment))
        lapsed = session.scalar(select(func.count()).where(_RUNNING, Job.leased_until < moment))
    if (silent or lapsed) and context.database.is_sqlite:
        _let_heartbeats_in(context)
    if lapsed:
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


def _let_heartbeats_in(context: Context) -> None:
    """Wait for SQLite's one writer to finish, and then for those that were queueing behind it."""
    with context.database.write():
        pass
    time.sleep(min(_GRACE_SECONDS, context.config.lease_seconds))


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

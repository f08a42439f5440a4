"""The queue of jobs: who may do which step, and what follows when it is done.

Every change locks the fit's row first and only then touches its jobs. That one order rules out
deadlock, and makes "is the fit still unfinished?" a safe question to act on.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from math import floor, log
from typing import Any

from sqlalchemy import bindparam, func, select, text, update
from sqlalchemy.orm import Session

from linecause.service.basis.context import Context
from linecause.service.basis.database import after_commit, locked, shared_now
from linecause.service.fits.models import UNFINISHED, Fit, Job, Kind
from linecause.service.fits.service import end_fit

_PROGRESS_AT_START = 0.02
_PROGRESS_AFTER_PLAN = 0.2
_PROGRESS_AFTER_SHARDS = 0.95
_SMALL_FIT_SECONDS = 4

_QUEUED, _OF_FIT = Job.state == "queued", Job.fit_id == bindparam("fit_id")
_NEXT_FIT = select(Fit.id).join(Job).where(_QUEUED).order_by(Fit.turn, Fit.id).limit(1)
_NEXT_JOB = select(Job).where(_OF_FIT, _QUEUED).order_by(Job.step < 0, Job.step).limit(1)
_TALLY = select(func.count(), func.count().filter(Job.state == "done"), func.max(Job.step)).where(
    _OF_FIT
)


@dataclass(frozen=True)
class Claim:
    fit_id: str
    step: int
    kind: Kind
    worker_id: str


@dataclass(frozen=True)
class Outcome:
    """What a step made: a plan and its number of shards, a shard's output, or the result."""

    output: bytes | None = None
    shards: int = 0
    result: dict[str, Any] | None = None


def claim(context: Context, worker_id: str) -> Claim | None:
    """Lease the next job of the fit whose turn is earliest; None when nothing waits."""
    while True:
        with context.database.read() as session:
            fit_id = session.scalar(_NEXT_FIT)
        if fit_id is None:
            return None
        with holding(context, fit_id) as (session, fit):
            job = session.scalar(_NEXT_JOB, {"fit_id": fit_id})
            if fit is None or job is None:
                continue
            moment = shared_now(session)
            job.state, job.worker_id, job.attempts = "running", worker_id, job.attempts + 1
            job.leased_until = moment + timedelta(seconds=context.config.lease_seconds)
            if fit.status == "queued":
                fit.status, fit.started_at, fit.progress = "running", moment, _PROGRESS_AT_START
            return Claim(fit_id, job.step, job.kind, worker_id)


def renew(context: Context, session: Session, held: Claim) -> None:
    until = shared_now(session) + timedelta(seconds=context.config.lease_seconds)
    mine = update(Job).filter_by(
        fit_id=held.fit_id, step=held.step, worker_id=held.worker_id, state="running"
    )
    session.execute(mine.values(leased_until=until))


def add_work(session: Session, fit_id: str, seconds: float) -> None:
    """Count time spent on a step that is still under way."""
    unfinished = update(Fit).where(Fit.id == fit_id, Fit.status.in_(UNFINISHED))
    session.execute(unfinished.values(work_seconds=Fit.work_seconds + seconds))


def complete(context: Context, held: Claim, outcome: Outcome, seconds: float) -> bool:
    """Record a step's outcome and queue what follows; False if it is no longer wanted.

    Steps are deterministic, so the first worker to finish one wins, lease or no lease. `seconds`
    is the work that `add_work` has not counted.
    """
    with holding(context, held.fit_id) as (session, fit):
        job = session.get(Job, (held.fit_id, held.step))
        if fit is None or job is None or job.state == "done":
            return False
        if job.kind == "finish":
            fit.work_seconds += seconds
            end_fit(context, session, fit, "succeeded", result=outcome.result)
            return True
        job.state, job.output, job.leased_until = "done", outcome.output, None
        _queue(context, session, fit, "shard", range(1, outcome.shards + 1))

        jobs, done, last = session.execute(_TALLY, {"fit_id": fit.id}).one()
        fit.work_seconds += seconds
        fit.turn = fit.created_at + _setback(fit.work_seconds)
        share = (done - 1) / (jobs - 1) if jobs > 1 else 1
        progress = _PROGRESS_AFTER_PLAN + share * (_PROGRESS_AFTER_SHARDS - _PROGRESS_AFTER_PLAN)
        fit.progress = max(fit.progress, round(progress, 4))
        if done == jobs:
            _queue(context, session, fit, "finish", range(last + 1, last + 2))
        return True


def fail(context: Context, held: Claim, code: str, message: str) -> None:
    """End the fit because this step cannot be done."""
    with holding(context, held.fit_id) as (session, fit):
        job = session.get(Job, (held.fit_id, held.step))
        if fit is not None and job is not None and job.state != "done":
            end_fit(context, session, fit, "failed", error={"code": code, "message": message})


def take_back(context: Context, session: Session, fit: Fit, job: Job, *, blame: bool) -> None:
    """Offer a running job again. With `blame` the try counts, and the last one fails the fit."""
    if blame and job.attempts >= context.config.max_attempts:
        step = f"shard {job.step}" if job.kind == "shard" else f"the {job.kind} step"
        message = (
            f"A worker died or fell silent in each of {job.attempts} tries at {step}. The usual "
            "cause is too little memory: give workers more, or fit fewer products with a window."
        )
        end_fit(context, session, fit, "failed", error={"code": "worker_lost", "message": message})
        return
    if not blame:
        job.attempts -= 1
    job.state, job.worker_id, job.leased_until = "queued", None, None
    after_commit(session, lambda: context.dispatcher.wake(1))


@contextmanager
def holding(context: Context, fit_id: str) -> Iterator[tuple[Session, Fit | None]]:
    """A write transaction with the fit locked; None in its place if it has ended or is gone."""
    with context.database.write() as session:
        if not context.database.is_sqlite:
            # A worker frozen in mid-transaction must lose the lock as it loses its lease.
            session.execute(
                text("SELECT set_config('idle_in_transaction_session_timeout', :limit, true)"),
                {"limit": str(round(context.config.lease_seconds * 1000))},
            )
        fit = locked(session, Fit, fit_id)
        yield session, None if fit is None or fit.ended else fit


def _queue(context: Context, session: Session, fit: Fit, kind: Kind, steps: range) -> None:
    if steps:
        moment = shared_now(session)
        session.add_all(Job(fit_id=fit.id, step=i, kind=kind, queued_at=moment) for i in steps)
        after_commit(session, lambda: context.dispatcher.wake(len(steps)))


def _setback(work_seconds: float) -> timedelta:
    """How far a fit's turn falls behind its arrival, given the work already spent on it.

    Small fits are served in order of arrival. A large one falls behind by several times its work
    so far, which lets newcomers pass between two of its shards, yet is bounded, so it is never
    starved. The setback grows in fourfold jumps so that two large fits seldom swap places: each
    swap makes workers load the other's data.
    """
    if work_seconds < _SMALL_FIT_SECONDS:
        return timedelta(0)
    jumps = floor(log(work_seconds / _SMALL_FIT_SECONDS, 4))
    return timedelta(seconds=20 * _SMALL_FIT_SECONDS * 4**jumps)

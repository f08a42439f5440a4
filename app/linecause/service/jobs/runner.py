"""A worker process's loop, the same under Celery and in the embedded set-up."""

import logging
import os
import secrets
import socket
import threading
import time
from collections.abc import Callable
from datetime import timedelta
from functools import partial
from typing import TypeVar

from linecause.engine.schema.errors import InputError
from linecause.service.basis.context import Context
from linecause.service.basis.database import is_outage, shared_now
from linecause.service.basis.refusals import as_problem, is_failure
from linecause.service.fits.models import Fit
from linecause.service.jobs import queue
from linecause.service.jobs.models import Worker
from linecause.service.jobs.periodic import Periodic
from linecause.service.jobs.steps import Steps, Unwanted
from linecause.service.jobs.sweeper import retire

log = logging.getLogger(__name__)
T = TypeVar("T")

NICENESS = 7
CONNECTIONS = 2
"""To Postgres, of a worker process: for its step, and for its heartbeat and sweep."""
_COUNT_PATIENCE_SECONDS = 0.2
_OUTAGE_PAUSE_SECONDS = 0.5
_OUTAGE_PATIENCE_SECONDS = 600


def new_worker_id() -> str:
    return f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(4)}"


def yield_to_the_api() -> None:
    """Lower this process's priority, so that requests are answered while every core is fitting."""
    if hasattr(os, "nice"):
        os.nice(NICENESS)


class _Meter:
    """The seconds of a step, each handed out once: to the heartbeat, or at the step's end."""

    def __init__(self) -> None:
        self._since: float | None = None
        self._lock = threading.RLock()

    def start(self) -> None:
        self._since = time.perf_counter()

    def take(self) -> float:
        with self._lock:
            if (since := self._since) is None:
                return 0.0
            self._since = time.perf_counter()
            return self._since - since

    def stop(self) -> float:
        with self._lock:
            seconds, self._since = self.take(), None
            return seconds


class Runner:
    """Claims and runs jobs, while a thread keeps their leases and its own presence fresh."""

    def __init__(
        self, context: Context, worker_id: str, stopping: Callable[[], bool] = lambda: False
    ) -> None:
        self._context = context
        self._worker_id = worker_id
        self._stopping = stopping
        self._steps = Steps(context.database)
        self._held: queue.Claim | None = None
        self._meter = _Meter()
        self._busy = threading.Lock()
        self._heartbeat = Periodic("heartbeat", context.config.lease_seconds / 5, self._beat)

    def start(self) -> None:
        self._heartbeat.start()

    def stop(self) -> None:
        """Sign off, and hand back any job in hand without counting the try."""
        self._heartbeat.stop()
        try:
            retire(self._context, self._worker_id, crashed=False)
        except Exception as error:
            if not is_outage(error):
                raise

    def drain(self) -> None:
        """Run jobs until none waits."""
        while not self._stopping() and self.run_one():
            pass

    def run_one(self) -> bool:
        with self._busy:
            try:
                self._held = queue.claim(self._context, self._worker_id)
                if self._held is not None:
                    self._run(self._held)
                return self._held is not None
            except Exception as error:
                if not is_outage(error):
                    raise
                log.warning("the database is unavailable; the sweeper will offer the work again")
                return False
            finally:
                self._held = None

    def _run(self, held: queue.Claim) -> None:
        details = {"fit_id": held.fit_id, "step": held.step, "kind": held.kind}
        try:
            started = time.perf_counter()
            self._meter.start()
            try:
                outcome = self._outlast(partial(self._steps.run, held))
            finally:
                rest = self._meter.stop()
            seconds = time.perf_counter() - started
            kept = self._outlast(partial(queue.complete, self._context, held, outcome, rest))
        except Unwanted:
            return
        except BaseException as error:
            if is_outage(error) or not is_failure(error):
                raise
            self._steps.forget()
            code, message = _reason(error)
            unforeseen = code == "internal_error"
            log.warning("step failed", extra=details | {"code": code}, exc_info=unforeseen)
            self._outlast(partial(queue.fail, self._context, held, code, message))
        else:
            event = "step done" if kept else "step discarded"
            level = logging.DEBUG if kept and held.kind == "shard" else logging.INFO
            log.log(level, event, extra=details | {"seconds": round(seconds, 3)})
            if held.kind == "finish":
                self._steps.forget()

    def _outlast(self, action: Callable[[], T]) -> T:
        """Wait out a database outage, so that it costs neither the work done nor a try."""
        deadline = time.monotonic() + _OUTAGE_PATIENCE_SECONDS
        while True:
            try:
                return action()
            except Exception as error:
                if not is_outage(error) or self._stopping() or time.monotonic() > deadline:
                    raise
            time.sleep(_OUTAGE_PAUSE_SECONDS)

    def _beat(self) -> None:
        lease = timedelta(seconds=self._context.config.lease_seconds)
        with self._context.database.write() as session:
            session.merge(Worker(id=self._worker_id, alive_until=shared_now(session) + lease))
        if (held := self._held) is not None:
            with self._context.database.write() as session:
                queue.renew(self._context, session, held)
            with self._context.database.write(_COUNT_PATIENCE_SECONDS) as session:
                queue.add_work(session, held.fit_id, self._meter.take())
        elif (fit_id := self._steps.fit_id) is not None:
            self._free_memory_if_ended(fit_id)

    def _free_memory_if_ended(self, fit_id: str) -> None:
        with self._context.database.read() as session:
            fit = session.get(Fit, fit_id)
        if (fit is None or fit.ended) and self._busy.acquire(blocking=False):
            if self._steps.fit_id == fit_id:
                self._steps.forget()
            self._busy.release()


def _reason(error: BaseException) -> tuple[str, str]:
    if isinstance(error, InputError):
        return error.code, error.message
    if problem := as_problem(error):
        return problem.code, problem.detail
    if isinstance(error, MemoryError):
        advice = "Give workers more, or fit fewer products with a window."
        return "out_of_memory", f"A worker ran out of memory. {advice}"
    return "internal_error", (
        f"The fit met a fault in linecause ({type(error).__name__}). "
        "The worker's log has the details under this fit's id."
    )

"""Runs the Celery worker. Its one task drains the queue that is kept in the database."""

import gc
import logging
import multiprocessing
import os
import sys
import time
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

from celery import bootsteps, signals

from linecause.service.basis.config import Config
from linecause.service.basis.outages import OutageLog
from linecause.service.jobs.broker import TASK, BrokerDispatcher, broker_fault, celery_application
from linecause.service.jobs.periodic import Periodic
from linecause.service.jobs.runner import NICENESS, Runner, new_worker_id, yield_to_the_api
from linecause.service.jobs.sweeper import sweep
from linecause.service.operations.logs import configure_logging
from linecause.service.wiring import open_worker_context

log = logging.getLogger("worker")

_REFUSED_PAUSE_SECONDS = 3

config = Config()
outages = OutageLog("broker")
application = celery_application(config)
# Shared with the pool's processes, which finish the step in hand and then take no other.
stopping = multiprocessing.RawValue("b", False)


@cache
def runner() -> Runner:
    """This pool process's runner. Made after the fork: connections and threads do not cross one."""
    yield_to_the_api()
    context = open_worker_context(config, BrokerDispatcher(config))
    # Workers sweep too, so that accepted fits end even while no API process is running.
    Periodic("sweep", config.lease_seconds / 5, partial(sweep, context)).start()
    return Runner(context, new_worker_id(), lambda: bool(stopping.value))


def work() -> None:
    runner().drain()


def _lower_own_session() -> None:
    """Linux can share the cores among sessions first, and niceness then counts only within one."""
    if os.getsid(0) == os.getpid():
        with suppress(OSError):
            Path("/proc/self/autogroup").write_text(str(NICENESS))


def _stop_taking_work(**_: object) -> None:
    stopping.value = True
    log.info("worker stopping")


def _broker_is_unusable() -> bool:
    if fault := broker_fault(application):
        outages.note(fault)
    return fault is not None


class _PauseWhileRefused(bootsteps.StartStopStep):  # type: ignore[misc]
    """Celery reconnects at once to a broker that answers, even one that refuses every read."""

    def start(self, _consumer: object) -> None:
        if _broker_is_unusable():
            time.sleep(_REFUSED_PAUSE_SECONDS)


application.steps["consumer"].add(_PauseWhileRefused)
application.task(work, name=TASK)
signals.setup_logging.connect(lambda **_: None, weak=False)  # Keeps Celery from setting up its own.
signals.worker_process_init.connect(lambda **_: runner().start(), weak=False)
signals.worker_process_shutdown.connect(lambda **_: runner().stop(), weak=False)
signals.worker_ready.connect(lambda **_: log.info("worker ready"), weak=False)
signals.worker_shutting_down.connect(_stop_taking_work)

if __name__ == "__main__":
    configure_logging(config)
    _broker_is_unusable()  # For the log: Celery will keep trying, but names no remedy.
    _lower_own_session()
    gc.freeze()  # The pool's processes then share the imported modules' memory.
    # Gossip, mingle and heartbeats serve nothing here, and with them a worker can stop
    # consuming after Redis restarts (celery issue 8030).
    quiet = ["--without-gossip", "--without-mingle", "--without-heartbeat"]
    sys.exit(application.start(["--quiet", "worker", f"--concurrency={config.workers}", *quiet]))

"""The embedded set-up's workers: child processes of `serve`, replaced when they die."""

import gc
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.process import BaseProcess

from linecause.service.basis.config import Config
from linecause.service.basis.context import BrokerState, Context, Dispatcher
from linecause.service.jobs.runner import Runner, new_worker_id, yield_to_the_api
from linecause.service.jobs.sweeper import retire

log = logging.getLogger(__name__)

OpenContext = Callable[[Config, Dispatcher], Context]
# Forking a process that has threads can copy a held lock.
_PROCESSES = multiprocessing.get_context("spawn")


class LocalDispatcher:
    """A semaphore that the API and its workers share."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._wake_ups = _PROCESSES.BoundedSemaphore(workers)

    def wake(self, jobs: int) -> None:
        with suppress(ValueError):  # Every worker already has a wake-up waiting.
            for _ in range(min(jobs, self._workers)):
                self._wake_ups.release()

    def wait(self) -> None:
        self._wake_ups.acquire()

    def broker_state(self) -> BrokerState:
        return "unused"


class LocalWorkers:
    def __init__(self, context: Context, open_context: OpenContext) -> None:
        """`open_context` sets up each child, and must be a module-level function."""
        self._context = context
        self._open_context = open_context
        self._processes: dict[str, BaseProcess] = {}
        self._lock = threading.Lock()
        self._stopped = False

    def tend(self) -> None:
        """Start workers up to the configured number, in place of any that have died."""
        config = self._context.config
        with self._lock:
            for worker_id, process in list(self._processes.items()):
                if not process.is_alive():
                    retire(self._context, worker_id, crashed=True)
                    del self._processes[worker_id]
                    details = {"worker": worker_id, "exit_code": process.exitcode}
                    log.warning("worker died", extra=details)
            while not self._stopped and len(self._processes) < config.workers:
                worker_id = new_worker_id()
                arguments = (self._open_context, config, self._context.dispatcher, worker_id)
                process = _PROCESSES.Process(target=_work, args=arguments, name=worker_id)
                process.start()
                self._processes[worker_id] = process

    def stop(self) -> None:
        """Stop at once. A step in hand is handed back, and done again after the next start."""
        with self._lock:
            self._stopped = True
            for process in self._processes.values():
                process.kill()
            for worker_id, process in self._processes.items():
                process.join()
                retire(self._context, worker_id, crashed=False)


def _work(
    open_context: OpenContext, config: Config, dispatcher: LocalDispatcher, worker_id: str
) -> None:
    # Ctrl-C and systemd signal the whole group; the parent decides when its workers stop.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    yield_to_the_api()
    orphaned = threading.Event()
    runner = Runner(open_context(config, dispatcher), worker_id, orphaned.is_set)
    gc.freeze()
    runner.start()
    threading.Thread(target=_follow_parent, args=(runner, orphaned), daemon=True).start()
    while True:
        runner.drain()
        dispatcher.wait()


def _follow_parent(runner: Runner, orphaned: threading.Event) -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        orphaned.set()
        try:
            runner.stop()
        finally:
            os._exit(0)

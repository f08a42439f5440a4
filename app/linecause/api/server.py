"""Runs the API with its chores and, in the embedded set-up, its workers."""

import gc
import logging
import signal
import socket
from contextlib import ExitStack
from functools import partial

import uvicorn
from fastapi import FastAPI

from linecause.api.factory import create_app
from linecause.service.basis.config import Config
from linecause.service.basis.context import Context, Dispatcher
from linecause.service.jobs.local import LocalDispatcher, LocalWorkers
from linecause.service.jobs.periodic import Periodic
from linecause.service.jobs.sweeper import sweep
from linecause.service.operations.retention import apply_retention
from linecause.service.wiring import open_worker_context

log = logging.getLogger(__name__)

_TEND_SECONDS = 0.2
_RETENTION_SECONDS = 600


def dispatcher_for(config: Config) -> Dispatcher:
    if config.broker_url is None:
        return LocalDispatcher(config.workers)
    from linecause.service.jobs.broker import (
        BrokerDispatcher,  # Spares the embedded set-up Celery's import.
    )

    return BrokerDispatcher(config)


def run_server(context: Context, listener: socket.socket) -> None:
    """Serve until SIGINT or SIGTERM, then let requests in hand finish and stop the workers."""
    config = context.config
    server = _Server(create_app(context), config)
    # Uvicorn raises the signal again once it has stopped, which would skip the clean-up below.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, server.handle_exit)
    with ExitStack() as running:
        running.callback(context.database.close)
        chores = [
            Periodic("retention", _RETENTION_SECONDS, partial(apply_retention, context)),
            *(
                Periodic(tick.__name__, config.tick_seconds, partial(tick, context))
                for tick in (sweep, *context.hooks.ticks)
            ),
        ]
        if config.broker_url is None:
            workers = LocalWorkers(context, open_worker_context)
            running.callback(workers.stop)
            chores.append(Periodic("workers", _TEND_SECONDS, workers.tend))
        for chore in chores:
            chore.start()
            running.callback(chore.stop)
        gc.freeze()  # A full collection would otherwise stall requests to walk every module.
        server.run([listener])
    log.info("stopped")


class _Server(uvicorn.Server):
    def __init__(self, app: FastAPI, config: Config) -> None:
        options = uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            server_header=False,
            ws="none",
            timeout_keep_alive=75,
            timeout_graceful_shutdown=config.shutdown_seconds,
        )
        super().__init__(options)
        self._app = app

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._app.state.watcher.close()
        await super().shutdown(sockets)

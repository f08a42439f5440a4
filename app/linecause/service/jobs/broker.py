"""The deployed set-up's wake-ups: Celery messages that say only "look for work".

A message names no job, so it does not matter if Redis loses one, repeats one or holds one back.
"""

import logging
import threading
from typing import Any

from celery import Celery
from kombu.exceptions import ChannelError

from linecause.service.basis.config import Config
from linecause.service.basis.context import BrokerState

log = logging.getLogger(__name__)

QUEUE = "linecause"
TASK = "linecause.work"
_MOST_WAITING_MESSAGES = 32
_PATIENCE_SECONDS = 3


def celery_application(config: Config) -> Celery:
    if config.broker_url is None:
        raise ValueError("LINECAUSE_BROKER_URL is not set.")
    url = config.broker_url.get_secret_value()
    application = Celery("linecause", set_as_current=False)
    application.conf.update(
        broker_url=url,
        broker_connection_max_retries=None,
        broker_connection_retry_on_startup=True,
        broker_transport_options={
            "socket_connect_timeout": _PATIENCE_SECONDS,
            "socket_timeout": _PATIENCE_SECONDS,
            "socket_keepalive": True,
            # Wake-ups need no redelivery. With this on, Redis failing during an acknowledgement
            # leaves the worker deaf for good.
            "ack_emulation": False,
        },
        accept_content=["json"],
        task_default_queue=QUEUE,
        task_ignore_result=True,
        # A busy worker must not sit on a message that would have woken an idle one.
        worker_disable_prefetch=True,
        worker_prefetch_multiplier=1,
        worker_cancel_long_running_tasks_on_connection_loss=True,  # None is acknowledged late.
        worker_enable_remote_control=False,
        worker_hijack_root_logger=False,
        worker_redirect_stdouts=False,
        worker_proc_alive_timeout=60,
    )
    return application


class BrokerDispatcher:
    """Sends from a thread of its own, so that a slow or absent broker delays no request."""

    def __init__(self, config: Config) -> None:
        self._celery = celery_application(config)
        self._wanted = 0
        self._changed = threading.Condition()
        threading.Thread(target=self._send_forever, name="dispatch", daemon=True).start()

    def wake(self, jobs: int) -> None:
        with self._changed:
            self._wanted += jobs
            self._changed.notify()

    def broker_state(self) -> BrokerState:
        try:
            with self._celery.connection_for_write() as connection:
                connection.ensure_connection(max_retries=0)
        except Exception:
            return "down"
        return "up"

    def _send_forever(self) -> None:
        failing = False
        while True:
            try:
                with self._celery.connection_for_write() as connection:
                    connection.ensure_connection(max_retries=0)
                    while True:
                        self._send(connection, self._next_wanted())
                        failing = False
            except Exception as error:
                if not failing:
                    log.warning("the broker is unavailable", extra={"reason": error})
                failing = True
                with self._changed:
                    self._wanted = 0  # The sweeper asks again for as long as jobs wait.
                    self._changed.wait_for(lambda: self._wanted)

    def _next_wanted(self) -> int:
        with self._changed:
            self._changed.wait_for(lambda: self._wanted)
            wanted, self._wanted = self._wanted, 0
            return wanted

    def _send(self, connection: Any, wanted: int) -> None:
        try:
            waiting = connection.default_channel.queue_declare(QUEUE, passive=True).message_count
        except ChannelError:  # Redis keeps no empty list.
            waiting = 0
        for _ in range(min(wanted, _MOST_WAITING_MESSAGES - waiting)):
            self._celery.send_task(TASK, connection=connection, retry=False, ignore_result=True)

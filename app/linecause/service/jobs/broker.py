"""The deployed set-up's wake-ups: Celery messages that say only "look for work".

A message names no job, so it does not matter if Redis loses one, repeats one or holds one back.
"""

import os
import ssl
import threading
from pathlib import Path
from typing import Any

from celery import Celery
from kombu.exceptions import ChannelError
from kombu.utils.url import parse_url

from linecause.service.basis.config import Config
from linecause.service.basis.context import BrokerState
from linecause.service.basis.outages import OutageLog, reason_of

QUEUE = "linecause"
TASK = "linecause.work"
_MOST_WAITING_MESSAGES = 32
_PATIENCE_SECONDS = 3


def celery_application(config: Config) -> Celery:
    if config.broker_url is None:
        raise ValueError("LINECAUSE_BROKER_URL is not set.")
    url, tls = _split_tls(config.broker_url.get_secret_value(), config.broker_ca_file)
    # Celery lets these overrule its configuration, and they can only be meant for another program.
    for name in [name for name in os.environ if name.startswith("CELERY_")]:
        del os.environ[name]
    application = Celery("linecause", set_as_current=False, fixups=[])
    application.conf.update(
        broker_url=url,
        broker_use_ssl=tls,
        broker_connection_max_retries=None,
        broker_connection_retry_on_startup=True,
        broker_channel_error_retry=True,  # Or a worker exits when Redis becomes a replica.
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


def _split_tls(url: str, authority: Path | None) -> tuple[str, dict[str, Any] | None]:
    """The URL without its `ssl_*` options, and those options on top of strict defaults.

    Left to itself, Kombu accepts any certificate.
    """
    if not url.startswith("rediss:"):
        return url, None
    tls: dict[str, Any] = {"ssl_cert_reqs": ssl.CERT_REQUIRED}
    if authority is not None:
        tls["ssl_ca_certs"] = str(authority.resolve())
    tls |= parse_url(url).get("ssl", {})
    tls.setdefault("ssl_check_hostname", tls["ssl_cert_reqs"] != ssl.CERT_NONE)
    address, _, query = url.partition("?")
    others = "&".join(part for part in query.split("&") if not part.startswith("ssl_"))
    return f"{address}?{others}".removesuffix("?"), tls


def broker_fault(application: Celery) -> str | None:
    """Why no message can be sent now; None if one can."""
    try:
        with application.connection_for_write() as connection:
            connection.ensure_connection(max_retries=0)
            # A replica or a full Redis answers a ping. No worker sees inside this transaction.
            with connection.default_channel.client.pipeline() as transaction:
                transaction.lpush(QUEUE, "").lpop(QUEUE).execute()
    except Exception as error:
        return _explained(error)
    return None


def _explained(error: Exception) -> str:
    reason = reason_of(error)
    if "CERTIFICATE_VERIFY_FAILED" in reason:
        reason += (
            " The broker's certificate must name the host in LINECAUSE_BROKER_URL. If your own "
            "authority signed it, name that authority's PEM file in LINECAUSE_BROKER_CA_FILE."
        )
    return reason


class BrokerDispatcher:
    """Sends from a thread of its own, so that a slow or absent broker delays no request."""

    def __init__(self, config: Config) -> None:
        self._celery = celery_application(config)
        self._outages = OutageLog("broker")
        self._wanted = 0
        self._changed = threading.Condition()
        threading.Thread(target=self._send_forever, name="dispatch", daemon=True).start()

    def wake(self, jobs: int) -> None:
        with self._changed:
            self._wanted += jobs
            self._changed.notify()

    def broker_state(self) -> BrokerState:
        if fault := broker_fault(self._celery):
            self._outages.note(fault)
            return "down"
        return "up"

    def _send_forever(self) -> None:
        while True:
            try:
                with self._celery.connection_for_write() as connection:
                    connection.ensure_connection(max_retries=0)
                    while True:
                        self._send(connection, self._next_wanted())
            except Exception as error:
                self._outages.note(_explained(error))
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

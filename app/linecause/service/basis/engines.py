"""Opening connections that behave alike however the plant has set up its database."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.ext.asyncio import AsyncEngine, create_async_engine

from linecause.service.basis.outages import READ_ONLY, sqlstate

LOCK_WAIT_SECONDS = 60

_OPTIONS: dict[str, Any] = {
    "json_serializer": partial(json.dumps, separators=(",", ":"), allow_nan=False),
    "hide_parameters": True,
}


def sqlite_engine(url: sa.URL) -> sa.Engine:
    """The execution option `write_within` makes a transaction a writer that waits so long."""
    # No cap on connections, since a reader must never wait for one.
    own = {"pool_size": 10, "max_overflow": -1, "connect_args": {"timeout": LOCK_WAIT_SECONDS}}
    engine = sa.create_engine(url, **_OPTIONS | own)

    @sa.event.listens_for(engine, "do_connect")
    def make_folder(*_: object) -> None:
        Path(url.database or "").parent.mkdir(parents=True, exist_ok=True, mode=0o700)

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, _record: object) -> None:
        connection.isolation_level = None
        # FULL: in WAL mode anything less can lose an acknowledged commit in a power cut.
        for pragma in ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON"):
            connection.execute(f"PRAGMA {pragma}")
        connection.execute(f"PRAGMA journal_size_limit={64 * 2**20}")

    @sa.event.listens_for(engine, "begin")
    def begin(connection: sa.Connection) -> None:
        seconds = connection.get_execution_options().get("write_within")
        if seconds is None:
            connection.exec_driver_sql("BEGIN")
            return
        driver: Any = connection.connection.driver_connection
        driver.execute(f"PRAGMA busy_timeout={round(seconds * 1000)}")
        try:
            # A deferred transaction that later writes fails at once, without waiting, if another
            # writer got in first.
            connection.exec_driver_sql("BEGIN IMMEDIATE")
        finally:
            driver.execute(f"PRAGMA busy_timeout={LOCK_WAIT_SECONDS * 1000}")

    return engine


def postgres_engine(url: sa.URL, connections: int) -> sa.Engine:
    """The execution option `binary` fetches bytes as they are, not as twice as much hex."""
    engine = sa.create_engine(url, **_postgres_options(url, connections))
    _tend(engine)

    @sa.event.listens_for(engine, "before_cursor_execute", named=True)
    def choose_format(cursor: Any, context: Any, **_: object) -> None:
        if context is not None and context.execution_options.get("binary"):
            cursor.format = type(cursor.format).BINARY

    return engine


def async_postgres_engine(url: sa.URL, connections: int) -> AsyncEngine:
    engine = create_async_engine(url, **_postgres_options(url, connections))
    _tend(engine.sync_engine)
    return engine


def _postgres_options(url: sa.URL, connections: int) -> dict[str, Any]:
    # Without these, a host that vanishes leaves its peers waiting for many minutes.
    patience = {"connect_timeout": 5, "keepalives_idle": 10, "keepalives_interval": 5}
    patience |= {"keepalives_count": 3, "tcp_user_timeout": 30_000}
    arguments: dict[str, Any] = {k: v for k, v in patience.items() if k not in url.query}
    return _OPTIONS | {
        # Reading needs no transaction: under READ COMMITTED each statement has a snapshot of its
        # own anyway, and BEGIN and ROLLBACK would double the round trips.
        "isolation_level": "AUTOCOMMIT",
        "pool_pre_ping": True,
        "pool_size": connections,
        "max_overflow": 0,
        "connect_args": arguments
        | {"client_encoding": "UTF8", "fallback_application_name": "linecause"},
    }


def _tend(engine: sa.Engine) -> None:
    sa.event.listen(engine, "connect", _settle_session, insert=True)
    sa.event.listen(engine, "handle_error", _leave_standby)


def _settle_session(connection: Any, _record: object) -> None:
    """By a statement, because PgBouncer refuses `options` at the start of a connection."""
    driver = getattr(connection, "driver_connection", connection)
    # psycopg reads times in the ISO style only, and fewer float digits would round stored values.
    cursor = connection.cursor()
    cursor.execute(
        "SELECT pg_backend_pid(), set_config('DateStyle', 'ISO', false), "
        "set_config('extra_float_digits', '3', false)"
    )
    # A pooler greets us with a process id of its own making. Behind one, the next transaction may
    # run in a session that never saw what this one prepared.
    if cursor.fetchone()[0] != driver.info.backend_pid:
        driver.prepare_threshold = None
    cursor.close()
    connection.commit()


def _leave_standby(context: ExceptionContext) -> None:
    """After a failover only new connections find the new primary, so drop the old ones."""
    if sqlstate(context.original_exception) == READ_ONLY:
        context.is_disconnect = True

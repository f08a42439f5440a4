"""Connections, transactions and column types that behave alike on SQLite and Postgres."""

import asyncio
import json
import re
import secrets
import sys
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import sqlalchemy as sa
from sqlalchemy.exc import DBAPIError, InterfaceError, OperationalError
from sqlalchemy.ext.asyncio import AsyncEngine, create_async_engine
from sqlalchemy.orm import DeclarativeBase, Session

from linecause.service.basis.config import Config
from linecause.service.basis.problems import Problem

SQLITE_FILE = "linecause.db"
ID_PATTERN = r"^[a-z]{1,8}_[0-9a-f]{24}$"
_LOCK_WAIT_SECONDS = 60


class UtcDateTime(sa.TypeDecorator[datetime]):
    """An aware time in UTC; SQLite would otherwise hand back a naive one."""

    impl = sa.DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return None if value is None else value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        if value is None:
            return None
        return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)


class Base(DeclarativeBase):
    # SQLite can only alter a constraint that has a name.
    metadata = sa.MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
            "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        }
    )
    type_annotation_map: ClassVar[dict[Any, Any]] = {
        datetime: UtcDateTime,
        str: sa.Text,
        float: sa.Double,
        dict[str, Any]: sa.JSON(none_as_null=True),
        list[str]: sa.JSON(none_as_null=True),
        list[Any]: sa.JSON(none_as_null=True),
    }


T = TypeVar("T")
Row = TypeVar("Row", bound=Base)


class Database:
    """A pool of connections. One for each process."""

    def __init__(self, config: Config) -> None:
        self.url = database_url(config)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self._loop_engine: AsyncEngine | None = None
        if self.is_sqlite:
            self.engine = _sqlite_engine(self.url)
            self._writer = self.engine.execution_options(writes=True)
        else:
            # Reading needs no transaction: under READ COMMITTED each statement has a snapshot of
            # its own anyway, and BEGIN and ROLLBACK would double the round trips.
            self.engine = sa.create_engine(self.url, **_postgres_options(self.url))
            self._writer = self.engine.execution_options(isolation_level="READ COMMITTED")

    @property
    def name(self) -> str:
        """Where it is, without credentials."""
        place = "" if self.is_sqlite else f"{self.url.host or ''}:{self.url.port or 5432}/"
        return f"{place}{self.url.database}"

    @contextmanager
    def read(self) -> Iterator[Session]:
        """A session that only reads, and never waits for a writer."""
        with Session(self.engine, expire_on_commit=False) as session:
            yield session

    @contextmanager
    def write(self) -> Iterator[Session]:
        """One transaction, committed on leaving. Keep it short and never nest it.

        SQLite lets one writer in at a time. Postgres lets many, so lock each row that a decision
        rests on (`find(..., lock=True)`).
        """
        with Session(self._writer, expire_on_commit=False) as session:
            with session.begin():
                yield session
            for action in session.info.pop("after_commit", ()):
                action()

    async def glance(self, look: Callable[[Session], T]) -> T:
        """Read a row or two from the event loop, for the paths that every request takes.

        Handing so little work to a thread costs several times the work, and far more while the
        cores are busy. `look` must do nothing slow, and take no lock.
        """
        if self.is_sqlite:  # In WAL mode a reader waits for no one.
            return _look_through(self.engine, look)
        if self._loop_engine is None:
            return await asyncio.to_thread(_look_through, self.engine, look)
        async with self._loop_engine.connect() as connection:
            return await connection.run_sync(_look_through, look)

    @asynccontextmanager
    async def attached_to_loop(self) -> AsyncIterator[None]:
        """Give `glance` connections of its own, which belong to the running event loop."""
        # psycopg cannot use the default event loop of Windows.
        if not self.is_sqlite and sys.platform != "win32":
            few = {"pool_size": 5, "max_overflow": 5}
            self._loop_engine = create_async_engine(self.url, **_postgres_options(self.url) | few)
        try:
            yield
        finally:
            if (engine := self._loop_engine) is not None:
                self._loop_engine = None
                await engine.dispose()

    def close(self) -> None:
        self.engine.dispose()


def _look_through(bind: sa.Engine | sa.Connection, look: Callable[[Session], T]) -> T:
    with Session(bind) as session:
        return look(session)


def after_commit(session: Session, action: Callable[[], object]) -> None:
    """Run `action` once the transaction of `Database.write` has committed."""
    session.info.setdefault("after_commit", []).append(action)


def find(session: Session, model: type[Row], row_id: str, *, lock: bool = False) -> Row:
    """The row with this id, or a 404 with the code `<model>_not_found`."""
    row = None
    if is_id(row_id):
        row = locked(session, model, row_id) if lock else session.get(model, row_id)
    if row is None:
        raise not_found(model, row_id)
    return row


def not_found(model: type[Base], row_id: str) -> Problem:
    words = [word.lower() for word in re.findall("[A-Z][a-z]*", model.__name__)]
    detail = f"There is no {' '.join(words)} with the id {row_id!r:.80}."
    return Problem(404, "_".join([*words, "not_found"]), detail)


def is_id(text: str) -> bool:
    """Whether it could be an id. Other text, such as NUL, must not reach a query."""
    return re.fullmatch(ID_PATTERN, text) is not None


def locked(session: Session, model: type[Row], row_id: str) -> Row | None:
    """The row as it is now, held against other writers until the transaction ends."""
    # FOR NO KEY UPDATE, so that rows which only refer to this one can still be inserted.
    return session.get(model, row_id, with_for_update={"key_share": True}, populate_existing=True)


def new_id(prefix: str) -> str:
    """An id that sorts by the time of its making, so that lists can be paged by id."""
    return f"{prefix}_{time.time_ns() // 1000:014x}{secrets.token_hex(5)}"


def now() -> datetime:
    return datetime.now(UTC)


def shared_now(session: Session) -> datetime:
    """The time on the one clock that all hosts share: the database's."""
    if session.get_bind().dialect.name == "sqlite":
        return now()
    return session.execute(sa.select(sa.func.clock_timestamp(type_=UtcDateTime))).scalar_one()


def is_outage(error: BaseException) -> bool:
    """Whether the database was away or busy, so that trying again later may succeed."""
    if isinstance(error, OperationalError | InterfaceError | sa.exc.TimeoutError):
        return True
    return isinstance(error, DBAPIError) and error.connection_invalidated


def database_url(config: Config) -> sa.URL:
    if config.database_url is None:
        return sa.URL.create("sqlite", database=str(config.data_dir.resolve() / SQLITE_FILE))
    url = sa.make_url(config.database_url.get_secret_value())
    if url.drivername in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    return url


_OPTIONS: dict[str, Any] = {
    "json_serializer": partial(json.dumps, separators=(",", ":"), allow_nan=False),
    "hide_parameters": True,
    "pool_size": 10,
    "max_overflow": 20,
}


def _sqlite_engine(url: sa.URL) -> sa.Engine:
    # No cap on connections, since a glance must never wait for one.
    own = {"max_overflow": -1, "connect_args": {"timeout": _LOCK_WAIT_SECONDS}}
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
        # A deferred transaction that later writes fails at once, without waiting, if another
        # writer got in first.
        writes = connection.get_execution_options().get("writes")
        connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")

    return engine


def _postgres_options(url: sa.URL) -> dict[str, Any]:
    # Without these, a host that vanishes leaves its peers waiting for many minutes.
    patience = {"connect_timeout": 5, "keepalives_idle": 10, "keepalives_interval": 5}
    patience |= {"keepalives_count": 3, "tcp_user_timeout": 30_000}
    arguments = {key: value for key, value in patience.items() if key not in url.query}
    own = {"isolation_level": "AUTOCOMMIT", "pool_pre_ping": True, "connect_args": arguments}
    return _OPTIONS | own

"""Connections, transactions and column types that behave alike on SQLite and Postgres."""

import asyncio
import re
import secrets
import sys
import threading
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, nullcontext
from datetime import UTC, datetime
from typing import Any, ClassVar, TypeVar

import sqlalchemy as sa
from sqlalchemy.exc import DBAPIError, InterfaceError, OperationalError
from sqlalchemy.ext.asyncio import AsyncEngine
from sqlalchemy.orm import DeclarativeBase, Session

from linecause.service.basis import engines
from linecause.service.basis.config import Config
from linecause.service.basis.outages import OutageLog, reason_of
from linecause.service.basis.problems import Problem

SQLITE_FILE = "linecause.db"
ID_PATTERN = r"^[a-z]{1,8}_[0-9a-f]{24}$"
_LOCK_TIMEOUT = sa.text("SELECT set_config('lock_timeout', :limit, true)")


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

    def __init__(self, config: Config, connections: int | None = None) -> None:
        """It opens at most `connections` to Postgres; by default, as many as `serve` may."""
        self.url = database_url(config)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self._outages = OutageLog("database")
        self._loop_engine: AsyncEngine | None = None
        connections = connections or config.database_connections
        self._loop_connections = connections // 4
        if self.is_sqlite:
            self.engine = engines.sqlite_engine(self.url)
        else:
            pooled = connections - self._loop_connections
            self.engine = engines.postgres_engine(self.url, pooled)
            self._writer = self.engine.execution_options(isolation_level="READ COMMITTED")
            # Writers that queue for one row's lock must leave some connections to readers.
            self._write_slots = threading.BoundedSemaphore(pooled - pooled // 3)

    @property
    def name(self) -> str:
        """Where it is, without credentials."""
        place = "" if self.is_sqlite else f"{self.url.host or ''}:{self.url.port or 5432}/"
        return f"{place}{self.url.database}"

    @contextmanager
    def read(self) -> Iterator[Session]:
        """A session that only reads, and never waits for a writer."""
        with self._logging_outages(), Session(self.engine, expire_on_commit=False) as session:
            yield session

    @contextmanager
    def write(self, patience: float | None = None) -> Iterator[Session]:
        """One transaction, committed on leaving. Keep it short and never nest it.

        SQLite lets one writer in at a time. Postgres lets many, so lock each row that a decision
        rests on (`find(..., lock=True)`). A write that can be put off gives `patience`, the
        seconds after which waiting for other writers counts as an outage, and is not logged.
        """
        with (
            self._logging_outages() if patience is None else nullcontext(),
            self._turn_to_write(patience or engines.LOCK_WAIT_SECONDS) as writer,
            Session(writer, expire_on_commit=False) as session,
            session.begin(),
        ):
            session.connection()  # Wait now, or a time read next would be stale when stored.
            if patience is not None and not self.is_sqlite:
                session.execute(_LOCK_TIMEOUT, {"limit": str(round(patience * 1000))})
            yield session
        for action in session.info.pop("after_commit", ()):
            action()

    def is_read_only(self) -> bool:
        """Whether it is a standby, or has been told to refuse writes."""
        if self.is_sqlite:
            return False
        with self._logging_outages(), self.engine.connect() as connection:
            read_only: bool = connection.scalar(sa.text("SHOW transaction_read_only")) == "on"
            if read_only:
                connection.invalidate()  # The next one may reach the new primary.
        return read_only

    async def glance(self, look: Callable[[Session], T]) -> T:
        """Read a row or two from the event loop, for the paths that every request takes.

        Handing so little work to a thread costs several times the work, and far more while the
        cores are busy. `look` must do nothing slow, and take no lock.
        """
        with self._logging_outages():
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
        if not self.is_sqlite and self._loop_connections and sys.platform != "win32":
            self._loop_engine = engines.async_postgres_engine(self.url, self._loop_connections)
        try:
            yield
        finally:
            if (engine := self._loop_engine) is not None:
                self._loop_engine = None
                await engine.dispose()

    def close(self) -> None:
        self.engine.dispose()

    @contextmanager
    def _turn_to_write(self, seconds: float) -> Iterator[sa.Engine]:
        if self.is_sqlite:
            yield self.engine.execution_options(write_within=seconds)
            return
        if not self._write_slots.acquire(timeout=seconds):
            raise sa.exc.TimeoutError("every connection for writing is in use")
        try:
            yield self._writer
        finally:
            self._write_slots.release()

    @contextmanager
    def _logging_outages(self) -> Iterator[None]:
        try:
            yield
        except sa.exc.SQLAlchemyError as error:
            if is_outage(error):
                self._outages.note(reason_of(error))
            raise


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
    """Whether the database was away, busy or read-only, so that trying again may succeed."""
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

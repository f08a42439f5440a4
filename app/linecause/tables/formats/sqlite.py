"""The ordinary tables of an SQLite file. Nothing that the file defines is ever run."""

import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import polars as pl

from linecause.tables.basis.errors import TableError, listed
from linecause.tables.basis.limits import Limits
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats.decoding import Source
from linecause.tables.formats.native import refusing
from linecause.tables.formats.sheet import Sheet, joined, name_columns

_ORDINARY = re.compile(r"CREATE\s+TABLE\b", re.I)
_SHADOWS = ("config", "content", "data", "docsize", "idx", "node", "parent", "rowid")
"""The tables in which SQLite keeps a full-text or spatial index end in these."""
_BATCH_VALUES = 500_000
_COMPUTED = 2
"""What `table_xinfo` says of a column that is worked out whenever it is read."""
_EXACT = 2**53
"""A longer whole number, such as a serial number, would lose digits as a float."""
_VERSIONS = slice(18, 20)
"""Bytes of the file's header: 2 with a write-ahead log, which memory cannot have, and else 1."""


def table_names(source: Source, notes: Notes) -> list[str]:
    """In the order in which they were made."""
    with _opened(source) as database:
        found = database.execute(
            "SELECT name, rootpage, sql FROM sqlite_master WHERE type IN ('table', 'view')"
        ).fetchall()
    is_stored = {
        str(name): bool(page) and _ORDINARY.match(str(definition)) is not None
        for name, page, definition in found
        if not str(name).startswith("sqlite_")
    }
    if computed := [name for name, stored in is_stored.items() if not stored]:
        notes.assume(
            "tables",
            f"Did not read {listed(computed)}: views and virtual tables are never run. Save one "
            "as a table to have it read.",
        )
    shadows = {f"{name}_{part}" for name in computed for part in _SHADOWS}
    return [name for name, stored in is_stored.items() if stored and name not in shadows]


def has_rows(source: Source, table: str) -> bool:
    with _opened(source) as database:
        return database.execute(f"SELECT 1 FROM {_quoted(table)} LIMIT 1").fetchone() is not None


def read_table(source: Source, table: str, limits: Limits, notes: Notes, called: str) -> Sheet:
    with _opened(source) as database:
        about = database.execute(f"PRAGMA table_xinfo({_quoted(table)})").fetchall()
        stored = [column[1] for column in about if column[6] != _COMPUTED]
        left_out = [column[1] for column in about if column[6] == _COMPUTED]
        # With no index, the rows come in the order in which they are stored.
        whole = f"FROM {_quoted(table)} NOT INDEXED"
        count = database.execute(f"SELECT count(*) {whole}").fetchone()[0]
        limits.check_table(count, len(stored))
        cursor = database.execute(f"SELECT {', '.join(map(_quoted, stored))} {whole}")
        parts: list[list[pl.Series]] = [[] for _ in stored]
        size, most, binary = 0, _BATCH_VALUES // len(stored) + 1, set()
        # A column's default is stored once and given for every row, so the file's size is no
        # bound. The batches start small, and each is counted.
        wanted = 1
        while batch := cursor.fetchmany(wanted):
            before = size
            for name, part, values in zip(stored, parts, zip(*batch, strict=True), strict=True):
                kinds = set(map(type, values))
                binary |= {name} if bytes in kinds else set()
                part.append(_series(values, kinds))
                size += int(part[-1].estimated_size()) if str in kinds else 0
            limits.check_bytes(size, "The table's text")
            wanted = min(2 * wanted, most) if size - before < 32 * _BATCH_VALUES else wanted
    if left_out := left_out + [name for name in stored if name in binary]:
        notes.warn(
            "column_ignored",
            f"Did not read the binary or computed values of {listed(left_out)}.",
        )
    columns = dict(zip(name_columns(stored, notes), map(joined, parts), strict=True))
    rows = np.arange(1, sum(map(len, parts[0])) + 1, dtype=np.uint32)
    return Sheet(columns, rows, typed=True, called=called)


def _series(values: tuple[object, ...], kinds: set[type]) -> pl.Series:
    """SQLite lets a column hold anything. Numbers among text become text."""
    if kinds <= {int, float, type(None)}:
        numbers = pl.Series(values, dtype=pl.Float64, strict=False)
        if int not in kinds or not (numbers.abs() >= _EXACT).any():
            return numbers
    if kinds <= {str, type(None)}:
        return pl.Series(values, dtype=pl.String)
    texts = [None if value is None or isinstance(value, bytes) else str(value) for value in values]
    return pl.Series(texts, dtype=pl.String)


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


@contextmanager
def _opened(source: Source) -> Iterator[sqlite3.Connection]:
    faults = (sqlite3.Error, UnicodeError, MemoryError)
    with refusing("The SQLite file cannot be read", *faults), closing(_connect(source)) as database:
        database.text_factory = _decoded
        for setting in ("trusted_schema = OFF", "query_only = ON", "cell_size_check = ON"):
            database.execute(f"PRAGMA {setting}")
        database.set_authorizer(_only_reading)
        yield database


def _connect(source: Source) -> sqlite3.Connection:
    if isinstance(source, Path):
        path = source.resolve()
        _check_settled(path)
        return sqlite3.connect(f"{path.as_uri()}?mode=ro&immutable=1", uri=True)
    database = sqlite3.connect(":memory:")
    if source[_VERSIONS] != b"\1\1":
        source = b"".join(
            [source[: _VERSIONS.start], b"\1\1", memoryview(source)[_VERSIONS.stop :]]
        )
    database.deserialize(source)
    return database


def _check_settled(path: Path) -> None:
    """The newest rows may lie in a log beside the file, which cannot be read without writing."""
    for suffix in ("-wal", "-journal"):
        log = path.with_name(path.name + suffix)
        if log.is_file():
            with log.open("rb") as file:
                if any(file.read(8)):
                    raise unsettled(log.name)


def unsettled(log: str) -> TableError:
    return TableError(
        "unreadable_file",
        f"The SQLite file is in use, or was not closed: its newest rows may be in {listed([log])}. "
        "Close the program that writes it, or send a copy made with SQLite's `.backup`.",
    )


def _decoded(text: bytes) -> str:
    """Older programs write their own code page where SQLite expects UTF-8."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", "replace")


def _only_reading(
    action: int, first: str | None, second: str | None, database: str | None, within: str | None
) -> int:
    """`within` names the view or the trigger that asks."""
    allowed = (
        action in (sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ)
        or (action == sqlite3.SQLITE_FUNCTION and second == "count")
        or (action == sqlite3.SQLITE_PRAGMA and first == "table_xinfo")
    )
    return sqlite3.SQLITE_OK if allowed and within is None else sqlite3.SQLITE_DENY

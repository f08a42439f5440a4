"""What is kept of each product beside its chunk: where that is, and what may come later."""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import zip_longest
from typing import Any, NamedTuple

from sqlalchemy.orm import Session

from linecause.service.datasets import chunks
from linecause.service.datasets.batches import QUALITY_LABELS
from linecause.service.datasets.models import Dataset, KnownProduct
from linecause.tables import Known

_TABLE = KnownProduct.__tablename__
_KEYS_PER_QUERY = 5_000


class _Value(NamedTuple):
    quality: float | None = None
    trials: float | None = None
    exposure: float | None = None


class Entry(NamedTuple):
    """A row of `KnownProduct`."""

    position: int | None = None
    digest: bytes | None = None
    value: _Value = _Value()
    outcomes: tuple[Any, ...] = ()
    """In the dataset's order, with None for a blank; empty while all are."""
    chunk: tuple[int, int] | None = None
    """The version and part that have its newest readings."""
    visits: bytes | None = None


class Results:
    """Quality and the other outcomes: what may come, or be corrected, after its product."""

    def __init__(self, known: Known) -> None:
        self._labels = [chunks.OUTCOME + column.name for column in known.beside("outcome")]
        self._labels += chunks.MEASUREMENTS if known.has_measurements else ()
        self._classes = chunks.OUTCOME + known.quality_name

    def sent(self, columns: dict[str, list[Any]]) -> Iterable[Entry]:
        nothing = [None] * len(columns["quality"])
        for row in zip(
            *(columns.get(n, nothing) for n in (*QUALITY_LABELS, *self._labels)), strict=True
        ):
            yield Entry(None, None, _Value(*row[:3]), row[3:])

    def merged(self, old: Entry, sent: Entry) -> Entry:
        """What is sent wins, but a blank never erases what is known."""
        value = _merged(old.value, sent.value)
        if not old.outcomes and None not in sent.outcomes and "" not in sent.outcomes:
            return Entry(old.position, old.digest, value, sent.outcomes, old.chunk, old.visits)
        # A class of defect does not outlive the verdict that it stood for.
        stale = self._classes if value.quality != old.value.quality else None
        outcomes = tuple(
            new if new not in (None, "") else None if label == stale else kept
            for label, kept, new in zip_longest(self._labels, old.outcomes, sent.outcomes)
        )
        return old._replace(value=value, outcomes=outcomes if set(outcomes) - {None} else ())

    def columns(self, entries: Sequence[Entry]) -> dict[str, list[Any]]:
        blank = (None,) * len(self._labels)
        rows = ((*entry.value, *(entry.outcomes or blank), entry.position) for entry in entries)
        names = (*QUALITY_LABELS, *self._labels, "positions")
        return dict(zip(names, map(list, zip(*rows, strict=True)), strict=True))


def _merged(old: _Value, sent: _Value) -> _Value:
    if sent.quality is None and old.quality is not None:
        return old
    return _Value(*(kept if new is None else new for kept, new in zip(old, sent, strict=True)))


def look_up(session: Session, dataset: Dataset, keys: list[bytes]) -> dict[bytes, Entry]:
    names = "key, position, digest, quality, trials, exposure, outcomes, version, part, visits"
    connection, found = session.connection(), {}
    for some in _in_parts(keys):
        among = f"dataset_id = {_marks(session, 1)} AND key IN ({_marks(session, len(some))})"
        query = f"SELECT {names} FROM {_TABLE} WHERE {among}"
        rows = connection.exec_driver_sql(query, (dataset.id, *some))
        for key, position, digest, *value, outcomes, version, part, visits in rows:
            results = tuple(json.loads(outcomes)) if outcomes else ()
            chunk = None if version is None else (version, part)
            found[key] = Entry(position, digest, _Value(*value), results, chunk, visits)
    return found


def save(session: Session, dataset: Dataset, changed: dict[bytes, Entry]) -> None:
    for some in _in_parts(_in_order(changed)):
        rows = [_row(dataset.id, key, changed[key]) for key in some]
        names = list(rows[0])
        updates = ", ".join(f"{name} = excluded.{name}" for name in names[2:])
        session.connection().exec_driver_sql(
            f"INSERT INTO {_TABLE} ({', '.join(names)}) VALUES ({_marks(session, len(names))}) "
            f"ON CONFLICT (dataset_id, key) DO UPDATE SET {updates}",
            [tuple(row.values()) for row in rows],
        )


def _marks(session: Session, n: int) -> str:
    """These statements go straight to the driver, which is quicker: other writers are waiting."""
    return ", ".join(["?" if session.get_bind().dialect.name == "sqlite" else "%s"] * n)


def _in_order(keys: Iterable[bytes]) -> list[bytes]:
    """Sorted a pile at a time, since one long sort would stop every other thread meanwhile."""
    piles: dict[int, list[bytes]] = defaultdict(list)
    for key in keys:
        piles[key[0]].append(key)
    return [key for first in sorted(piles) for key in sorted(piles[first])]


def _row(dataset_id: str, key: bytes, entry: Entry) -> dict[str, Any]:
    place = {"dataset_id": dataset_id, "key": key, "position": entry.position}
    version, part = entry.chunk or (None, None)
    return (
        place
        | {"digest": entry.digest, "outcomes": _packed(entry.outcomes)}
        | {"version": version, "part": part, "visits": entry.visits}
        | entry.value._asdict()
    )


@lru_cache(maxsize=256)
def _packed(outcomes: tuple[Any, ...]) -> bytes | None:
    """Most often just a class of defect, of which there are few."""
    return json.dumps(outcomes, separators=(",", ":")).encode() if outcomes else None


def _in_parts(keys: list[bytes]) -> Iterable[list[bytes]]:
    return (keys[i : i + _KEYS_PER_QUERY] for i in range(0, len(keys), _KEYS_PER_QUERY))

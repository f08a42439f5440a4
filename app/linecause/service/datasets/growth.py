"""Adding products and quality values to a dataset whose row the caller has locked.

Each function reads and writes in proportion to what was sent, however large the dataset is.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import zip_longest
from typing import Any, NamedTuple

from sqlalchemy import delete, insert, select
from sqlalchemy.orm import Session

from linecause.service.basis.database import now
from linecause.service.basis.problems import Problem
from linecause.service.datasets import chunks
from linecause.service.datasets.batches import QUALITY_LABELS, Batch, key_of
from linecause.service.datasets.models import Chunk, Dataset, KnownProduct
from linecause.tables import Known, Limits, QualityTable
from linecause.tables.basis.errors import counted, listed

_KEYS_PER_QUERY = 5_000


class _Value(NamedTuple):
    quality: float | None = None
    trials: float | None = None
    exposure: float | None = None


class _Entry(NamedTuple):
    """A row of `KnownProduct`."""

    position: int | None = None
    digest: bytes | None = None
    value: _Value = _Value()
    outcomes: tuple[Any, ...] = ()
    """In the dataset's order, with None for a blank; empty while all are."""


class _Results:
    """Quality and the other outcomes: what may come, or be corrected, after its product."""

    def __init__(self, known: Known) -> None:
        self._labels = [chunks.OUTCOME + column.name for column in known.beside("outcome")]
        self._labels += chunks.MEASUREMENTS if known.has_measurements else ()
        self._classes = chunks.OUTCOME + known.quality_name

    def sent(self, columns: dict[str, list[Any]]) -> Iterable[_Entry]:
        nothing = [None] * len(columns["quality"])
        for row in zip(
            *(columns.get(n, nothing) for n in (*QUALITY_LABELS, *self._labels)), strict=True
        ):
            yield _Entry(None, None, _Value(*row[:3]), row[3:])

    def merged(self, old: _Entry, sent: _Entry) -> _Entry:
        """What is sent wins, but a blank never erases what is known."""
        value = _merged(old.value, sent.value)
        if not old.outcomes and None not in sent.outcomes and "" not in sent.outcomes:
            return _Entry(old.position, old.digest, value, sent.outcomes)
        # A class of defect does not outlive the verdict that it stood for.
        stale = self._classes if value.quality != old.value.quality else None
        outcomes = tuple(
            new if new not in (None, "") else None if label == stale else kept
            for label, kept, new in zip_longest(self._labels, old.outcomes, sent.outcomes)
        )
        return _Entry(old.position, old.digest, value, outcomes if set(outcomes) - {None} else ())

    def columns(self, entries: Sequence[_Entry]) -> dict[str, list[Any]]:
        blank = (None,) * len(self._labels)
        rows = ((*entry.value, *(entry.outcomes or blank), entry.position) for entry in entries)
        names = (*QUALITY_LABELS, *self._labels, "positions")
        return dict(zip(names, map(list, zip(*rows, strict=True)), strict=True))


@dataclass
class Tally:
    """What became of the rows that were sent."""

    added: int = 0
    replaced: int = 0
    quality_added: int = 0
    unchanged: int = 0
    corrected: list[str] = field(default_factory=list)
    """Ids of products whose earlier quality value was replaced."""
    held: list[str] = field(default_factory=list)
    """Ids whose quality value is kept until the product arrives."""


def add_products(
    session: Session, dataset: Dataset, batch: Batch, limits: Limits, *, replace: bool = False
) -> Tally:
    stored = _look_up(session, dataset, batch.keys) if dataset.version else {}
    ids = batch.columns.get("id") or [""] * len(batch.keys)
    tally = Tally()
    changed: dict[bytes, _Entry] = {}
    with_readings: dict[int, _Entry] = {}
    only_quality: list[_Entry] = []
    conflicts = []
    known = dataset.known
    results = _Results(known)
    sent = zip(batch.keys, batch.digests, results.sent(batch.columns), strict=True)
    for row, (key, digest, result) in enumerate(sent):
        old = stored.get(key, _Entry())
        position = dataset.n_products + tally.added if old.position is None else old.position
        new = results.merged(old._replace(position=position, digest=digest), result)
        if new == old:
            tally.unchanged += 1
            continue
        changed[key] = new
        _count_quality(tally, old, new, ids[row])
        if digest == old.digest:
            only_quality.append(new)
            continue
        with_readings[row] = new
        if old.position is None:
            tally.added += 1
        else:
            conflicts.append(ids[row])
    if conflicts and not replace:
        raise Problem(
            409,
            "product_conflict",
            f"The dataset already has {counted(len(conflicts), 'product')} with the same id and "
            f"other readings: {listed(conflicts)}. Nothing was added. Send them with "
            "on_conflict=replace to overwrite them.",
        )
    tally.replaced = len(conflicts)
    limits.check_products(dataset.n_products + tally.added, len(known.variables), len(known.stages))
    limits.check_table(dataset.n_products + tally.added, known.width)
    parts = [
        *_product_chunks(batch, with_readings, results),
        *_quality_chunks(only_quality, results),
    ]
    _write(session, dataset, tally, parts, changed, stored)
    return tally


def add_quality(session: Session, dataset: Dataset, table: QualityTable) -> Tally:
    ids = chunks.to_list(table.ids)
    keys = [key_of(product_id) for product_id in ids]
    labels = chunks.quality_labels(table.quality) | chunks.outcome_labels(table.outcomes)
    columns = {name: chunks.to_list(values) for name, values in labels.items()}
    results = _Results(dataset.known)
    stored = _look_up(session, dataset, keys)
    tally = Tally()
    changed: dict[bytes, _Entry] = {}
    for product_id, key, result in zip(ids, keys, results.sent(columns), strict=True):
        old = stored.get(key, _Entry())
        new = results.merged(old, result)
        if new != old:
            changed[key] = new
        if old.position is None:
            tally.held.append(product_id)
        elif new == old:
            tally.unchanged += 1
        else:
            _count_quality(tally, old, new, product_id)
    placed = [entry for entry in changed.values() if entry.position is not None]
    _write(session, dataset, tally, _quality_chunks(placed, results), changed, stored)
    return tally


def _merged(old: _Value, sent: _Value) -> _Value:
    if sent.quality is None and old.quality is not None:
        return old
    return _Value(*(kept if new is None else new for kept, new in zip(old, sent, strict=True)))


def _count_quality(tally: Tally, old: _Entry, new: _Entry, product_id: str) -> None:
    if old.position is None or old.value.quality is None:
        tally.quality_added += new.value.quality is not None
    elif new.value != old.value:
        tally.corrected.append(product_id)


def _product_chunks(
    batch: Batch, entries: dict[int, _Entry], results: _Results
) -> list[tuple[bytes, bytes | None]]:
    parts: list[tuple[bytes, bytes | None]] = []
    for block, readings in batch.readings.items():
        rows = [row for row in block if row in entries]
        if not rows:
            continue
        if len(rows) < len(block):
            readings = chunks.encode_readings(chunks.readings_of(batch.table.products, rows))
        columns = {name: [column[row] for row in rows] for name, column in batch.columns.items()}
        columns |= results.columns([entries[row] for row in rows])
        parts.append((chunks.encode_labels(columns), readings))
    return parts


def _quality_chunks(
    entries: Sequence[_Entry], results: _Results
) -> list[tuple[bytes, bytes | None]]:
    return [
        (chunks.encode_labels(results.columns(entries[rows.start : rows.stop])), None)
        for rows in chunks.blocks(len(entries))
    ]


def _look_up(session: Session, dataset: Dataset, keys: list[bytes]) -> dict[bytes, _Entry]:
    known = KnownProduct
    query = select(
        known.key,
        known.position,
        known.digest,
        known.quality,
        known.trials,
        known.exposure,
        known.outcomes,
    ).filter_by(dataset_id=dataset.id)
    return {
        key: _Entry(position, digest, _Value(*value), tuple(json.loads(outcomes or "[]")))
        for some in _in_parts(keys)
        for key, position, digest, *value, outcomes in session.execute(
            query.where(known.key.in_(some))
        )
    }


def _write(
    session: Session,
    dataset: Dataset,
    tally: Tally,
    parts: list[tuple[bytes, bytes | None]],
    changed: dict[bytes, _Entry],
    stored: dict[bytes, _Entry],
) -> None:
    if parts:
        dataset.version += 1
        dataset.n_products += tally.added
        dataset.n_with_quality += tally.quality_added
        dataset.updated_at = now()
    for part, (labels, readings) in enumerate(parts):
        place = {"dataset_id": dataset.id, "version": dataset.version, "part": part}
        session.execute(insert(Chunk), place | {"labels": labels, "readings": readings})
    for some in _in_parts([key for key in changed if key in stored]):
        outdated = delete(KnownProduct).filter_by(dataset_id=dataset.id)
        session.execute(outdated.where(KnownProduct.key.in_(some)))
    for some in _in_parts(_in_order(changed)):
        _insert_known(session, [_row(dataset.id, key, changed[key]) for key in some])


def _in_order(keys: Iterable[bytes]) -> list[bytes]:
    """Sorted a pile at a time, since one long sort would stop every other thread meanwhile."""
    piles: dict[int, list[bytes]] = defaultdict(list)
    for key in keys:
        piles[key[0]].append(key)
    return [key for first in sorted(piles) for key in sorted(piles[first])]


def _insert_known(session: Session, rows: list[dict[str, Any]]) -> None:
    """Straight to the driver, which is quicker: on SQLite every other writer is waiting."""
    connection, names = session.connection(), list(rows[0])
    marks = ["?" if connection.dialect.name == "sqlite" else "%s"] * len(names)
    target = f"{KnownProduct.__tablename__} ({', '.join(names)})"
    values = [tuple(row.values()) for row in rows]
    connection.exec_driver_sql(f"INSERT INTO {target} VALUES ({', '.join(marks)})", values)


def _row(dataset_id: str, key: bytes, entry: _Entry) -> dict[str, Any]:
    place = {"dataset_id": dataset_id, "key": key, "position": entry.position}
    return (
        place
        | {"digest": entry.digest, "outcomes": _packed(entry.outcomes)}
        | entry.value._asdict()
    )


@lru_cache(maxsize=256)
def _packed(outcomes: tuple[Any, ...]) -> bytes | None:
    """Most often just a class of defect, of which there are few."""
    return json.dumps(outcomes, separators=(",", ":")).encode() if outcomes else None


def _in_parts(keys: list[bytes]) -> Iterable[list[bytes]]:
    return (keys[i : i + _KEYS_PER_QUERY] for i in range(0, len(keys), _KEYS_PER_QUERY))

"""Adding products and quality values to a dataset whose row the caller has locked.

Each function reads and writes in proportion to what was sent, however large the dataset is.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from sqlalchemy import insert
from sqlalchemy.orm import Session

from linecause.service.basis.database import now
from linecause.service.basis.problems import Problem
from linecause.service.datasets import chunks, merging
from linecause.service.datasets.batches import Batch, key_of
from linecause.service.datasets.entries import Entry, Results, look_up, save
from linecause.service.datasets.models import Chunk, Dataset
from linecause.service.datasets.schemas import OnConflict
from linecause.tables import Limits, QualityTable
from linecause.tables.basis.errors import counted, listed
from linecause.tables.basis.known import ENOUGH_SEEN

_INSERT_CHUNK = insert(Chunk)
ADVICE = (
    "Send them with on_conflict=merge to add these readings to what is stored, or with "
    "on_conflict=replace to keep only these."
)


@dataclass
class Tally:
    """What became of the rows that were sent."""

    added: int = 0
    replaced: int = 0
    merged: int = 0
    quality_added: int = 0
    unchanged: int = 0
    corrected: list[str] = field(default_factory=list)
    """Ids of products whose earlier quality value was replaced."""
    held: list[str] = field(default_factory=list)
    """Ids whose quality value is kept until the product arrives."""


def add_products(
    session: Session,
    dataset: Dataset,
    batch: Batch,
    limits: Limits,
    on_conflict: OnConflict = "refuse",
) -> Tally:
    stored = look_up(session, dataset, batch.keys) if dataset.version else {}
    if on_conflict == "merge":
        batch = merging.with_stored(session, dataset, batch, stored)
    ids = batch.columns.get("id") or [""] * len(batch.keys)
    tally = Tally()
    changed: dict[bytes, Entry] = {}
    with_readings: dict[int, Entry] = {}
    only_quality: list[Entry] = []
    conflicts = []
    known = dataset.known
    results = Results(known)
    sent = zip(batch.keys, batch.digests, results.sent(batch.columns), strict=True)
    for row, (key, digest, result) in enumerate(sent):
        old = stored.get(key, Entry())
        position = dataset.n_products + tally.added if old.position is None else old.position
        new = results.merged(old._replace(position=position, digest=digest), result)
        is_repeat = new == old
        # A step may change no value yet, and still decide the wait of one to come.
        if batch.visits[row] != old.visits and (batch.visits[row] or digest != old.digest):
            new = new._replace(visits=batch.visits[row])
        if new != old:
            changed[key] = new
        if is_repeat:
            tally.unchanged += 1
            continue
        _count_quality(tally, old, new, ids[row])
        if digest == old.digest:
            only_quality.append(new)
            continue
        with_readings[row] = new
        if old.position is None:
            tally.added += 1
        else:
            conflicts.append(ids[row])
    if conflicts and on_conflict == "refuse":
        raise Problem(
            409,
            "product_conflict",
            f"The dataset already has {counted(len(conflicts), 'product')} with the same id and "
            f"other readings: {listed(conflicts)}. Nothing was added. {ADVICE}",
        )
    if on_conflict == "merge":
        tally.merged = len(conflicts)
    else:
        tally.replaced = len(conflicts)
    limits.check_products(dataset.n_products + tally.added, len(known.variables), len(known.stages))
    limits.check_table(dataset.n_products + tally.added, known.width)
    parts: list[tuple[bytes, bytes | None]] = []
    for rows, labels, readings in _product_chunks(batch, with_readings, results):
        chunk = (dataset.version + 1, len(parts))
        changed |= {batch.keys[row]: with_readings[row]._replace(chunk=chunk) for row in rows}
        parts.append((labels, readings))
    parts += _quality_chunks(only_quality, results)
    if parts and dataset.version and known.n_seen:
        seen = known.having_seen(batch.table.products)
        # Counting on would rewrite the form, and have it parsed again, for every product.
        n_seen = known.n_seen + tally.added * (known.n_seen < ENOUGH_SEEN)
        if (seen := replace(seen, n_seen=n_seen)) != known:
            dataset.remember(seen)
    _write(session, dataset, tally, parts, changed)
    return tally


def add_quality(session: Session, dataset: Dataset, table: QualityTable) -> Tally:
    ids = chunks.to_list(table.ids)
    keys = [key_of(product_id) for product_id in ids]
    labels = chunks.quality_labels(table.quality) | chunks.outcome_labels(table.outcomes)
    columns = {name: chunks.to_list(values) for name, values in labels.items()}
    results = Results(dataset.known)
    stored = look_up(session, dataset, keys)
    tally = Tally()
    changed: dict[bytes, Entry] = {}
    for product_id, key, result in zip(ids, keys, results.sent(columns), strict=True):
        old = stored.get(key, Entry())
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
    _write(session, dataset, tally, _quality_chunks(placed, results), changed)
    return tally


def _count_quality(tally: Tally, old: Entry, new: Entry, product_id: str) -> None:
    if old.position is None or old.value.quality is None:
        tally.quality_added += new.value.quality is not None
    elif new.value != old.value:
        tally.corrected.append(product_id)


def _product_chunks(
    batch: Batch, entries: dict[int, Entry], results: Results
) -> Iterable[tuple[list[int], bytes, bytes]]:
    """The rows, labels and readings of each."""
    for block, readings in batch.readings.items():
        rows = [row for row in block if row in entries]
        if not rows:
            continue
        if len(rows) < len(block):
            readings = chunks.encode_readings(chunks.readings_of(batch.table.products, rows))
        columns = {name: [column[row] for row in rows] for name, column in batch.columns.items()}
        columns |= results.columns([entries[row] for row in rows])
        yield rows, chunks.encode_labels(columns), readings


def _quality_chunks(entries: Sequence[Entry], results: Results) -> list[tuple[bytes, bytes | None]]:
    return [
        (chunks.encode_labels(results.columns(entries[rows.start : rows.stop])), None)
        for rows in chunks.blocks(len(entries))
    ]


def _write(
    session: Session,
    dataset: Dataset,
    tally: Tally,
    parts: list[tuple[bytes, bytes | None]],
    changed: dict[bytes, Entry],
) -> None:
    if parts:
        dataset.version += 1
        dataset.n_products += tally.added
        dataset.n_with_quality += tally.quality_added
        dataset.updated_at = now()
    for part, (labels, readings) in enumerate(parts):
        place = {"dataset_id": dataset.id, "version": dataset.version, "part": part}
        session.connection().execute(
            _INSERT_CHUNK, place | {"labels": labels, "readings": readings}
        )
    save(session, dataset, changed)

"""Reading a version in a few pieces, however many small changes made it.

A compacted chunk holds the net change of a run of versions, in the form of any other chunk. The
chunks that it stands for stay, so every version can be read exactly with or without it.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa
from sqlalchemy.orm import Session

from linecause.engine.schema.products import Floats
from linecause.service.basis.database import Database
from linecause.service.datasets import chunks
from linecause.service.datasets.models import Chunk, CompactedChunk, Dataset

RUNS = (32, 1024)
"""Versions in a run. A reader meets fewer than 32 single versions, and as few short runs."""
_PRODUCTS_PER_VERSION = 4
"""A snapshot is made once in at least a quarter as many versions as there are products, and at
most half as many. So it costs each version the same, and leaves readers little more to read."""
_SNAPSHOTS_KEPT = 2
"""Keeps storage linear. The second serves a fit that was asked for just before the newest."""
_MOST_BYTES = 2**28
"""Of products held in memory to be compacted. Beyond it the shorter runs serve."""
_LARGE_CHUNK = 500
"""With so many products in each chunk, reading them one by one costs next to nothing."""
_INLINE_BYTES = 2**16
"""Smaller readings come with their labels, since a query of their own would cost more."""


class Piece(NamedTuple):
    """A chunk, compacted or not."""

    labels: bytes
    has_readings: bool
    inline: bytes | None
    place: tuple[type[Chunk] | type[CompactedChunk], dict[str, Any]]


class SnapshotGoneError(Exception):
    """It was dropped for newer ones while it was being read, or the dataset was deleted."""


def pieces(
    session: Session, dataset_id: str, first: int, last: int, *, inline: bool = True
) -> Iterator[Piece]:
    """What versions `first` to `last` changed, oldest first."""
    cover = _cover(session, dataset_id, first, last)
    for is_compacted, group in groupby(cover, key=lambda run: run[0] < run[1]):
        runs = list(group)
        table = CompactedChunk if is_compacted else Chunk
        key = [Chunk.version, Chunk.part]
        among: sa.ColumnElement[bool] = Chunk.version.between(runs[0][0], runs[-1][1])
        if is_compacted:
            key = [CompactedChunk.first_version, CompactedChunk.version, CompactedChunk.part]
            among = key[0].in_([start for start, _ in runs]) & sa.tuple_(*key[:2]).in_(runs)
        is_small = sa.func.length(table.readings) <= (_INLINE_BYTES if inline else -1)
        small = sa.case((is_small, table.readings))
        query = sa.select(table.labels, table.readings.is_not(None), small, *key)
        query = query.where(table.dataset_id == dataset_id, among).order_by(*key)
        rows = session.execute(query, execution_options={"binary": True}).all()
        if is_compacted and len({row[3:5] for row in rows}) < len(runs):
            raise SnapshotGoneError
        names = ["dataset_id", *(column.key for column in key)]
        for labels, has_readings, readings, *values in rows:
            place = dict(zip(names, [dataset_id, *values], strict=True))
            yield Piece(labels, has_readings, readings, (table, place))


def readings_of(session: Session, piece: Piece, n_products: int) -> Floats:
    table, place = piece.place
    stored = piece.inline or session.scalar(
        sa.select(table.readings).filter_by(**place), execution_options={"binary": True}
    )
    if stored is None:
        raise SnapshotGoneError
    return chunks.decode_readings(stored, n_products)


def _cover(session: Session, dataset_id: str, first: int, last: int) -> list[tuple[int, int]]:
    """The longest runs that make up these versions. A run of one is a version's own chunks."""
    if last <= RUNS[0]:
        return [(first, first), (last, last)]
    start, end = CompactedChunk.first_version, CompactedChunk.version
    stored = sa.select(start, end).filter_by(dataset_id=dataset_id, part=0).where(end <= last)
    opening = session.execute(stored.where(start == first).order_by(end.desc()).limit(1)).first()
    cover = [(first, opening[1] if opening else first)]
    later = session.execute(stored.where(start > cover[0][1]).order_by(end))
    ends = {row[0]: row[1] for row in later}
    while (version := cover[-1][1] + 1) <= last:
        cover.append((version, ends.get(version, version)))
    return cover


def runs_ending_at(dataset: Dataset) -> list[tuple[int, int]]:
    """Those that the newest version completes, shortest first. Version 1 is the first upload."""
    last = dataset.version
    runs = [(last - size + 1, last) for size in RUNS if last > 1 and (last - 1) % size == 0]
    period = RUNS[-1]
    while period * _PRODUCTS_PER_VERSION < dataset.n_products:
        period *= 2
    fits = dataset.n_products * _product_bytes(dataset) <= _MOST_BYTES if runs else False
    return [*runs, (1, last)] if fits and (last - 1) % period == 0 else runs


def compact(database: Database, dataset: Dataset, runs: list[tuple[int, int]]) -> None:
    """Call it outside any transaction: other writers wait only while the result is stored."""
    for first, last in runs:
        try:
            with database.read() as session:
                parts = _net_change(session, dataset, first, last)
        except SnapshotGoneError:
            return
        if parts:
            with database.write() as session:
                _store(session, dataset.id, first, last, parts)


def _net_change(
    session: Session, dataset: Dataset, first: int, last: int
) -> list[tuple[bytes, bytes | None]]:
    """Empty where it would save nothing, or take too much memory."""
    columns: dict[str, dict[int, Any]] = defaultdict(dict)
    readings: dict[int, Floats] = {}
    product_bytes, n_rows, n_pieces = _product_bytes(dataset), 0, 0
    for piece in pieces(session, dataset.id, first, last):
        labels = chunks.decode_labels(piece.labels)
        positions = labels.pop("positions")
        n_rows, n_pieces = n_rows + len(positions), n_pieces + 1
        if n_rows * product_bytes > 2 * _MOST_BYTES:
            return []
        for name, values in labels.items():
            columns[name].update(zip(positions, values, strict=True))
        if piece.has_readings:
            rows = readings_of(session, piece, len(positions))
            readings.update(zip(positions, rows, strict=True))
    if first > 1 and n_rows > _LARGE_CHUNK * n_pieces:
        return []
    parts: list[tuple[bytes, bytes | None]] = []
    for positions in (sorted(readings), sorted(columns["quality"].keys() - readings.keys())):
        for block in chunks.blocks(len(positions), product_bytes):
            some = positions[block.start : block.stop]
            labels = {n: list(map(c.get, some)) for n, c in columns.items() if some[0] in c}
            whole = np.array([readings[p] for p in some]) if some[0] in readings else None
            encoded = None if whole is None else chunks.encode_readings(whole)
            parts.append((chunks.encode_labels(labels | {"positions": some}), encoded))
    return parts


def _store(
    session: Session,
    dataset_id: str,
    first: int,
    last: int,
    parts: list[tuple[bytes, bytes | None]],
) -> None:
    # FOR KEY SHARE holds off a deletion, and no event.
    alive = (
        sa.select(Dataset.id).filter_by(id=dataset_id).with_for_update(read=True, key_share=True)
    )
    if session.scalar(alive) is None:
        return
    run = {"dataset_id": dataset_id, "first_version": first}
    for part, (labels, readings) in enumerate(parts):
        values = {"version": last, "part": part, "labels": labels, "readings": readings}
        session.execute(sa.insert(CompactedChunk), run | values)
    if first == 1:
        version = CompactedChunk.version
        newest = sa.select(version).filter_by(**run, part=0).order_by(version.desc())
        kept = session.scalars(newest.limit(_SNAPSHOTS_KEPT)).all()
        session.execute(sa.delete(CompactedChunk).filter_by(**run).where(version < min(kept)))


def _product_bytes(dataset: Dataset) -> int:
    """Its values, and about what Python takes to hold a row and its labels."""
    return 8 * dataset.known.width + 256

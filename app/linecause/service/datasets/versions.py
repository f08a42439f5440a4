"""Reading one version of a dataset back from its chunks."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from sqlalchemy.orm import Session

from linecause.engine.schema.products import Floats, Ints, Products, Quality
from linecause.service.basis.problems import Problem
from linecause.service.datasets import chunks, compaction
from linecause.service.datasets.models import Dataset
from linecause.service.datasets.windows import Window, rows_in
from linecause.tables import Known

T = TypeVar("T")
_ATTEMPTS = 3
"""Two snapshots are kept, and an attempt can lose each of them."""


@dataclass(frozen=True)
class _Contents:
    labels: chunks.Labels
    """Of the products in the window."""
    places: Ints
    """For each position in the dataset, its row in the window, or -1."""
    readings: list[tuple[compaction.Piece, Ints]]
    """Each chunk that has readings, and its positions, oldest first."""


def load_quality(
    session: Session, dataset: Dataset, version: int, window: Window | None = None
) -> Quality:
    """The quality values alone; reads no readings."""
    check_format(dataset)
    known = dataset.known
    kinds = {k: v for k, v in chunks.label_kinds(known).items() if ":" not in k}
    contents = _patiently(
        dataset, lambda: _contents(session, dataset, version, window, kinds, False)
    )
    return chunks.quality_in(contents.labels, known)


def load_products(
    session: Session,
    dataset: Dataset,
    version: int,
    window: Window | None = None,
    *,
    variables: Sequence[str] | None = None,
    stages: Sequence[str] | None = None,
    columns: Collection[str] | None = None,
) -> Products:
    """The products of a version, in stored order. Holds one large chunk at a time beside them.

    `variables` and `stages` keep only those candidates, "" being no stage. `columns` keeps only
    the candidates of those names, all as `Products.columns` and with no grid.
    """
    check_format(dataset)
    known = dataset.known
    part = _part(known, variables, stages, columns)
    return _patiently(dataset, lambda: _products(session, dataset, version, window, part))


def _patiently(dataset: Dataset, load: Callable[[], T]) -> T:
    """A snapshot may be dropped under its reader, who then finds another way to the version."""
    for _ in range(_ATTEMPTS):
        with suppress(compaction.SnapshotGoneError):
            return load()
    raise deleted(dataset)


def _products(
    session: Session, dataset: Dataset, version: int, window: Window | None, part: Known
) -> Products:
    known = dataset.known
    contents = _contents(session, dataset, version, window, chunks.label_kinds(known), True)
    labels = contents.labels
    places = {name: place for place, name in enumerate(chunks.reading_names(known))}
    names = chunks.reading_names(part)
    picked = np.array([places[name] for name in names], np.intp)
    n, size = len(labels["quality"]), len(part.variables) * len(part.stages)
    # The readings beside the grid are used one by one, so each is kept in one piece.
    x, beside = np.empty((n, size)), np.empty((len(names) - size, n))
    for rows, readings in _readings(session, contents) if names else ():
        readings = readings if part is known else readings[:, picked]
        x[rows], beside[:, rows] = readings[:, :size], readings[:, size:].T
    return chunks.products_of(part, labels, x, beside)


def _part(
    known: Known,
    variables: Sequence[str] | None,
    stages: Sequence[str] | None,
    names: Collection[str] | None,
) -> Known:
    candidates = [column for column in known.columns if column.role == "candidate"]
    if names is not None:
        named = (replace(c, in_grid=False) for c in candidates if c.name in names)
        return replace(known, variables=(), columns=tuple(named))
    if variables is None and stages is None:
        return known
    across = (
        known.variables if variables is None else [v for v in variables if v in known.variables]
    )
    along = known.stages if stages is None else [s for s in stages if s in known.stages]
    cells = {(c.variable, c.stage): c for c in candidates if c.in_grid}
    others = (
        c
        for c in known.beside("candidate")
        if (variables is None or c.variable in variables)
        and (stages is None or (c.stage or "") in stages)
    )
    kept = (*(cells[variable, stage] for variable in across for stage in along), *others)
    return replace(known, variables=tuple(across), stages=tuple(along), columns=kept)


def _readings(session: Session, contents: _Contents) -> Iterator[tuple[Ints, Floats]]:
    """Chunk by chunk: some rows of the window, and their readings."""
    for piece, positions in contents.readings:
        places = contents.places[positions]
        wanted = places >= 0
        if not wanted.any():
            continue
        readings = compaction.readings_of(session, piece, len(positions))
        yield places[wanted], readings if wanted.all() else readings[wanted]


def check_format(dataset: Dataset) -> None:
    if dataset.format_version > chunks.FORMAT_VERSION:
        raise Problem(
            409,
            "unsupported_format",
            f"Dataset {dataset.id} is stored in format {dataset.format_version}, and this release "
            f"reads up to format {chunks.FORMAT_VERSION}. Upgrade linecause.",
        )


def _contents(
    session: Session,
    dataset: Dataset,
    version: int,
    window: Window | None,
    kinds: dict[str, chunks.Kind],
    with_readings: bool,
) -> _Contents:
    columns: dict[str, list[Any]] = {name: [] for name in kinds}
    owners: dict[str, list[Ints]] = {name: [] for name in kinds}
    readings = []
    for piece in compaction.pieces(session, dataset.id, 1, version, inline=with_readings):
        chunk = chunks.decode_labels(piece.labels)
        positions = np.array(chunk["positions"], dtype=np.intp)
        if piece.has_readings:
            readings.append((piece._replace(labels=b""), positions))
        for name in kinds if piece.has_readings else kinds.keys() & chunk.keys():
            columns[name].extend(chunk.get(name) or [None] * len(positions))
            owners[name].append(positions)
    if not readings:
        raise deleted(dataset)

    n_products = max(int(positions.max()) for _, positions in readings) + 1
    labels = {
        name: chunks.from_list(columns[name], kind)[_last_of(owners[name], n_products)]
        for name, kind in kinds.items()
    }
    rows = rows_in(window, labels["quality"], labels.get("time"))
    places = np.full(n_products, -1, dtype=np.intp)
    places[rows] = np.arange(len(rows))
    return _Contents({name: values[rows] for name, values in labels.items()}, places, readings)


def _last_of(positions: list[Ints], n_products: int) -> Ints:
    """Where each product's newest value is, among those of all chunks end to end."""
    every = np.concatenate(positions)
    last = np.zeros(n_products, np.intp)
    np.maximum.at(last, every, np.arange(len(every)))
    return last


def deleted(dataset: Dataset) -> Problem:
    return Problem(404, "dataset_not_found", f"Dataset {dataset.id} has just been deleted.")

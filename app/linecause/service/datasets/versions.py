"""Reading one version of a dataset back from its chunks."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from linecause.engine.schema.products import Floats, Ints, Products, Quality
from linecause.service.basis.problems import Problem
from linecause.service.datasets import chunks
from linecause.service.datasets.models import Chunk, Dataset
from linecause.service.datasets.windows import Window, rows_in
from linecause.tables import Known


@dataclass(frozen=True)
class _Contents:
    labels: chunks.Labels
    """Of the products in the window."""
    places: Ints
    """For each position in the dataset, its row in the window, or -1."""
    readings: dict[tuple[int, int], Ints]
    """The positions in each chunk that has readings, by version and part, oldest first."""


def load_quality(
    session: Session, dataset: Dataset, version: int, window: Window | None = None
) -> Quality:
    """The quality values alone; reads no readings."""
    check_format(dataset)
    known = dataset.known
    kinds = {k: v for k, v in chunks.label_kinds(known).items() if ":" not in k}
    return chunks.quality_in(_contents(session, dataset, version, window, kinds).labels, known)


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
    """The products of a version, in stored order. Holds one chunk at a time beside them.

    `variables` and `stages` keep only those candidates, "" being no stage. `columns` keeps only
    the candidates of those names, all as `Products.columns` and with no grid.
    """
    check_format(dataset)
    known = dataset.known
    contents = _contents(session, dataset, version, window, chunks.label_kinds(known))
    labels = contents.labels
    part = _part(known, variables, stages, columns)
    places = {name: place for place, name in enumerate(chunks.reading_names(known))}
    names = chunks.reading_names(part)
    picked = np.array([places[name] for name in names], np.intp)
    n, size = len(labels["quality"]), len(part.variables) * len(part.stages)
    # The readings beside the grid are used one by one, so each is kept in one piece.
    x, beside = np.empty((n, size)), np.empty((len(names) - size, n))
    for rows, readings in _readings(session, dataset, contents) if names else ():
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


def _readings(
    session: Session, dataset: Dataset, contents: _Contents
) -> Iterator[tuple[Ints, Floats]]:
    """Chunk by chunk: some rows of the window, and their readings."""
    for (version, part), positions in contents.readings.items():
        places = contents.places[positions]
        wanted = places >= 0
        if not wanted.any():
            continue
        stored = session.scalar(
            select(Chunk.readings).filter_by(dataset_id=dataset.id, version=version, part=part),
            execution_options={"binary": True},
        )
        if stored is None:
            raise deleted(dataset)
        readings = chunks.decode_readings(stored, len(positions))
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
) -> _Contents:
    columns: dict[str, list[Any]] = {name: [] for name in kinds}
    readings = {}
    n_products = 0
    query = (
        select(Chunk.version, Chunk.part, Chunk.labels, Chunk.readings.is_not(None))
        .where(Chunk.dataset_id == dataset.id, Chunk.version <= version)
        .order_by(Chunk.version, Chunk.part)
    )
    for chunk_version, part, stored, has_readings in session.execute(query):
        chunk = chunks.decode_labels(stored)
        positions = chunk.pop("positions")
        if has_readings:
            readings[chunk_version, part] = np.array(positions, dtype=np.intp)
        all_new = has_readings and positions == list(range(n_products, n_products + len(positions)))
        n_products = max(n_products, max(positions) + 1)
        for name, column in columns.items():
            if all_new:
                column.extend(chunk[name])
                continue
            column.extend([None] * (n_products - len(column)))
            for position, value in zip(positions, chunk.get(name, ()), strict=False):
                column[position] = value
    if not readings:
        raise deleted(dataset)

    labels = {name: chunks.from_list(column, kinds[name]) for name, column in columns.items()}
    rows = rows_in(window, labels["quality"], labels.get("time"))
    places = np.full(n_products, -1, dtype=np.intp)
    places[rows] = np.arange(len(rows))
    return _Contents({name: values[rows] for name, values in labels.items()}, places, readings)


def deleted(dataset: Dataset) -> Problem:
    return Problem(404, "dataset_not_found", f"Dataset {dataset.id} has just been deleted.")

"""Reading one version of a dataset back from its chunks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from linecause.engine.products import Ints, Products, Quality
from linecause.service.basis.problems import Problem
from linecause.service.datasets import chunks
from linecause.service.datasets.models import Chunk, Dataset
from linecause.service.datasets.windows import Window, rows_in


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
    labels = _contents(session, dataset, version, window).labels
    return chunks.quality_in(labels, dataset.known)


def load_products(
    session: Session,
    dataset: Dataset,
    version: int,
    window: Window | None = None,
    *,
    variables: Sequence[str] | None = None,
    stages: Sequence[str] | None = None,
) -> Products:
    """The products of a version, in stored order; optionally some variables and stages only.

    Holds one chunk at a time beside the array that it returns.
    """
    contents = _contents(session, dataset, version, window)
    labels = contents.labels
    known = dataset.known
    whole = variables is None and stages is None
    variables = known.variables if variables is None else variables
    stages = known.stages if stages is None else stages
    across = [known.variables.index(name) for name in variables]
    along = [known.stages.index(name) for name in stages]

    x = np.empty((len(labels["quality"]), len(variables), len(stages)))
    for (chunk_version, part), positions in contents.readings.items():
        places = contents.places[positions]
        wanted = places >= 0
        if not wanted.any():
            continue
        stored = session.scalar(
            select(Chunk.readings).filter_by(
                dataset_id=dataset.id, version=chunk_version, part=part
            )
        )
        if stored is None:
            raise _deleted(dataset)
        readings = chunks.decode_readings(stored, len(known.variables), len(known.stages))
        x[places[wanted]] = (readings if whole else readings[:, across][:, :, along])[wanted]
    return Products(
        x=x,
        quality=chunks.quality_in(labels, known),
        variables=tuple(variables),
        stages=tuple(stages),
        covariates=chunks.covariates_in(labels),
        time=labels.get("time"),
        group=labels.get("group"),
        ids=labels.get("id"),
        units=dataset.units,
    )


def check_format(dataset: Dataset) -> None:
    if dataset.format_version > chunks.FORMAT_VERSION:
        raise Problem(
            409,
            "unsupported_format",
            f"Dataset {dataset.id} is stored in format {dataset.format_version}, and this release "
            f"reads up to format {chunks.FORMAT_VERSION}. Upgrade linecause.",
        )


def _contents(session: Session, dataset: Dataset, version: int, window: Window | None) -> _Contents:
    check_format(dataset)
    kinds = chunks.label_kinds(dataset.known)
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
        n_products = max(n_products, max(positions) + 1)
        for name, column in columns.items():
            column.extend([None] * (n_products - len(column)))
            for position, value in zip(positions, chunk.get(name, ()), strict=False):
                column[position] = value
    if not readings:
        raise _deleted(dataset)

    labels = {name: chunks.from_list(column, kinds[name]) for name, column in columns.items()}
    rows = rows_in(window, labels["quality"], labels.get("time"))
    places = np.full(n_products, -1, dtype=np.intp)
    places[rows] = np.arange(len(rows))
    return _Contents({name: values[rows] for name, values in labels.items()}, places, readings)


def _deleted(dataset: Dataset) -> Problem:
    return Problem(404, "dataset_not_found", f"Dataset {dataset.id} has just been deleted.")

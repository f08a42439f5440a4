"""Products by their ids, as now stored. It reads one chunk for each, however large the dataset."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import bindparam, select
from sqlalchemy.orm import Session

from linecause.engine.schema.products import Floats, Products
from linecause.service.basis.problems import Problem
from linecause.service.datasets import chunks, entries
from linecause.service.datasets.batches import key_of
from linecause.service.datasets.models import Chunk, Dataset
from linecause.service.datasets.versions import check_format, deleted

_SLOW_TO_DECODE_BYTES = 2**14
_CHUNK = (
    select(Chunk.labels, Chunk.readings)
    .filter_by(**{name: bindparam(name) for name in ("dataset_id", "version", "part")})
    .execution_options(binary=True)
)


class Row(NamedTuple):
    """A product as its chunk has it. Its quality and outcomes may have changed since."""

    labels: dict[str, Any]
    readings: Floats


def load_product(session: Session, dataset: Dataset, product_id: str) -> Products:
    """One row, with its time, lot, covariates, quality and outcomes."""
    check_format(dataset)
    known, key = dataset.known, key_of(product_id)
    entry = entries.look_up(session, dataset, [key]).get(key)
    if entry is None or entry.chunk is None:
        cause = "no product ids" if not known.has_ids else f"no product {product_id!r:.80}"
        raise Problem(404, "product_not_found", f"Dataset {dataset.id} has {cause}.")
    (row,) = load_rows(session, dataset, [entry])
    columns = {name: [value] for name, value in row.labels.items()}
    columns |= entries.Results(known).columns([entry])
    return chunks.products_from(known, columns, row.readings[np.newaxis].copy())


def load_rows(session: Session, dataset: Dataset, wanted: Sequence[entries.Entry]) -> list[Row]:
    by_chunk = defaultdict(list)
    for entry in wanted:
        assert entry.chunk is not None
        by_chunk[entry.chunk].append(entry.position)
    rows = {}
    for (version, part), positions in by_chunk.items():
        key = {"dataset_id": dataset.id, "version": version, "part": part}
        stored = session.connection().execute(_CHUNK, key).first()
        if stored is None:
            raise deleted(dataset)
        is_large = len(stored.labels) + len(stored.readings) > _SLOW_TO_DECODE_BYTES
        places, columns, readings = (_decode_large if is_large else _decode)(
            stored.labels, stored.readings
        )
        for position in positions:
            place = places[position]
            labels = {name: column[place] for name, column in columns.items()}
            rows[position] = Row(labels, readings[place].copy())
    return [rows[entry.position] for entry in wanted]


def readings_by_name(product: Products) -> dict[str, float | str]:
    """The candidates and covariates that one product has a value for."""
    values = {column.name: column.values for column in product.recorded()} | {**product.covariates}
    listed = {name: chunks.to_list(column)[0] for name, column in values.items()}
    return {name: value for name, value in listed.items() if value not in (None, "")}


def _decode(
    labels: bytes, readings: bytes
) -> tuple[dict[int | None, int], dict[str, list[Any]], Floats]:
    columns = chunks.decode_labels(labels)
    places = {position: place for place, position in enumerate(columns.pop("positions"))}
    return places, columns, chunks.decode_readings(readings, len(places))


# The products that are on the line together were mostly uploaded together.
_decode_large = lru_cache(maxsize=4)(_decode)

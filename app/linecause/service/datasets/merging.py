"""Events: what is sent of a product, added to what is stored of it."""

from dataclasses import replace
from math import isnan
from typing import Any

import numpy as np
from sqlalchemy.orm import Session

from linecause.service.datasets import chunks
from linecause.service.datasets.batches import (
    Batch,
    decode_visits,
    encode_visits,
    is_result,
    prepare,
)
from linecause.service.datasets.entries import Entry
from linecause.service.datasets.models import Dataset
from linecause.service.datasets.stored_product import Row, load_rows
from linecause.tables import Known
from linecause.tables.assembly.later_steps import Steps, merge_steps


def with_stored(
    session: Session, dataset: Dataset, batch: Batch, stored: dict[bytes, Entry]
) -> Batch:
    """The batch with each product whole. Hold the dataset's lock, or an event may be lost."""
    entries = {
        row: stored[key]
        for row, key in enumerate(batch.keys)
        if key in stored and stored[key].chunk
    }
    if not entries:
        return batch
    known = dataset.known
    readings = chunks.readings_of(batch.table.products, slice(None)).copy()
    columns = {name: list(column) for name, column in batch.columns.items()}
    described = [name for name in columns if not is_result(name)]
    visits = list(batch.visits)
    olds = load_rows(session, dataset, list(entries.values()))
    for (row, entry), old in zip(entries.items(), olds, strict=True):
        sent = Row({name: columns[name][row] for name in described}, readings[row])
        new = _merged(old, sent)
        if visits[row]:
            steps = merge_steps(
                known, _steps(known, old, entry.visits), _steps(known, sent, visits[row])
            )
            new, visits[row] = _with_values(known, new, steps), encode_visits(steps.visits)
        else:
            visits[row] = entry.visits
        readings[row] = new.readings
        for name in described:
            columns[name][row] = new.labels[name]
    products = chunks.products_from(known, columns, readings)
    return replace(prepare(replace(batch.table, products=products, history=None)), visits=visits)


def _merged(old: Row, sent: Row) -> Row:
    """What is sent wins, a blank erases nothing, and a product's time is its earliest."""
    labels: dict[str, Any] = {
        name: old.labels.get(name) if value in (None, "") else value
        for name, value in sent.labels.items()
    }
    if labels.get("time") is not None and old.labels["time"] is not None:
        labels["time"] = min(labels["time"], old.labels["time"])
    return Row(labels, np.where(np.isnan(sent.readings), old.readings, sent.readings))


def _steps(known: Known, row: Row, visits: bytes | None) -> Steps:
    readings = zip(chunks.reading_names(known), row.readings.tolist(), strict=True)
    values: dict[str, Any] = {name: value for name, value in readings if not isnan(value)}
    values |= {name: level for name, level in _categories(row).items() if level}
    return Steps(decode_visits(visits), values)


def _with_values(known: Known, row: Row, steps: Steps) -> Row:
    levels = {chunks.CATEGORY + name: steps.values.get(name, "") for name in _categories(row)}
    readings = [steps.values.get(name, np.nan) for name in chunks.reading_names(known)]
    return Row(row.labels | levels, np.array(readings, float))


def _categories(row: Row) -> dict[str, Any]:
    return chunks.named(row.labels, chunks.CATEGORY)

"""The stored form of products.

A chunk's `labels` are zlib-compressed JSON: one list for each column, null where a number is
missing, and `positions`, the places of these products in the dataset. Its `readings` are
zlib-compressed little-endian float64, a row for each product: the grid, variables × stages, and
then the readings beside it. A later chunk overrides an earlier one at the same position.

Format 1 is format 2 with nothing beside the grid, and with no categories and no outcomes.
Format 3 has the chunks of format 2; the dataset's form gains `row_order` and `guessed_outcomes`,
and the labels gain the measurements that were judged against specification limits.
"""

import json
import zlib
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from linecause.engine.schema.products import Floats, Measurements, Products, Quality
from linecause.tables import Known

FORMAT_VERSION = 3
CHUNK_BYTES = 4 * 2**20
_MAX_CHUNK_PRODUCTS = 10_000
_SAMPLE_BYTES = 2**16
COVARIATE, CATEGORY, OUTCOME = "covariate:", "category:", "outcome:"
MEASUREMENTS = tuple(f"measured_{each.name}" for each in fields(Measurements))

T = TypeVar("T")
Kind = Literal["number", "text", "date"]
Labels = dict[str, NDArray[Any]]
"""Everything about some products but their readings, by the names of `label_kinds`."""


def label_kinds(known: Known) -> dict[str, Kind]:
    """The labels that a dataset's products have."""
    kinds: dict[str, Kind | None] = {
        "quality": "number",
        "trials": "number" if known.has_trials else None,
        "exposure": "number" if known.has_exposure else None,
        "id": "text" if known.has_ids else None,
        "time": known.time,
        "group": "text" if known.has_groups else None,
    }
    for name in MEASUREMENTS if known.has_measurements else ():
        kinds[name] = "number"
    for name, kind in known.covariates.items():
        kinds[COVARIATE + name] = "number" if kind == "number" else "text"
    kinds |= {CATEGORY + c.name: "text" for c in known.beside("candidate") if c.kind == "category"}
    for column in known.beside("outcome"):
        kinds[OUTCOME + column.name] = "number" if column.kind == "reading" else "text"
    return {name: kind for name, kind in kinds.items() if kind is not None}


def quality_in(labels: Labels, known: Known) -> Quality:
    return Quality(
        labels["quality"],
        name=known.quality_name,
        trials=labels.get("trials"),
        exposure=labels.get("exposure"),
        higher_is=known.higher_is,
        target=known.layout.best_quality,
        measurements=Measurements(*(labels[name] for name in MEASUREMENTS))
        if known.has_measurements
        else None,
    )


def quality_labels(quality: Quality) -> Labels:
    found = {"quality": quality.values, "trials": quality.trials, "exposure": quality.exposure}
    if quality.measurements:
        found.update(zip(MEASUREMENTS, vars(quality.measurements).values(), strict=True))
    return {name: values for name, values in found.items() if values is not None}


def labels_of(products: Products) -> Labels:
    found = {"id": products.ids, "time": products.time, "group": products.group}
    return (
        quality_labels(products.quality)
        | {name: values for name, values in found.items() if values is not None}
        | {COVARIATE + name: values for name, values in products.covariates.items()}
        | {CATEGORY + c.name: c.values for c in products.columns if c.is_category}
        | outcome_labels(products.outcomes)
    )


def outcome_labels(outcomes: Mapping[str, NDArray[Any]]) -> Labels:
    return {OUTCOME + name: values for name, values in outcomes.items()}


def named(labels: Mapping[str, T], prefix: str) -> dict[str, T]:
    """The covariates, the categories or the outcomes, by their own names."""
    return {k.removeprefix(prefix): v for k, v in labels.items() if k.startswith(prefix)}


def reading_names(known: Known) -> list[str]:
    """In the order of a row of readings."""
    return [c.name for c in known.columns if c.role == "candidate" and c.kind == "reading"]


def readings_of(products: Products, rows: slice | list[int]) -> Floats:
    grid = products.x[rows]
    beside = [column.values[rows] for column in products.columns if not column.is_category]
    cells = grid.reshape(len(grid), -1)
    return np.column_stack([cells, *beside]) if beside else cells


def products_of(known: Known, labels: Labels, grid: Floats, beside: Floats) -> Products:
    """`grid` has a row for each product, and `beside` one for each other reading."""
    names = reading_names(known)[grid.shape[1] :]
    products = known.products(
        grid.reshape(len(grid), len(known.variables), len(known.stages)),
        quality_in(labels, known),
        dict(zip(names, beside, strict=True)) | named(labels, CATEGORY),
        named(labels, COVARIATE),
        named(labels, OUTCOME),
    )
    return replace(
        products, time=labels.get("time"), group=labels.get("group"), ids=labels.get("id")
    )


def products_from(known: Known, columns: Mapping[str, list[Any]], readings: Floats) -> Products:
    """From labels and readings as a chunk has them."""
    labels = {name: from_list(columns[name], kind) for name, kind in label_kinds(known).items()}
    size = len(known.variables) * len(known.stages)
    return products_of(known, labels, readings[:, :size], readings[:, size:].T)


def _kind_of(values: NDArray[Any]) -> Kind:
    if values.dtype.kind == "M":
        return "date"
    return "number" if values.dtype.kind in "fiub" else "text"


def to_list(values: NDArray[Any]) -> list[Any]:
    """A column as JSON values; dates are milliseconds since 1970."""
    kind = _kind_of(values)
    if kind == "text":
        return list(values.tolist())
    plain = values.astype("datetime64[ms]").astype(np.int64) if kind == "date" else values * 1.0
    listed = plain.astype(object)
    listed[np.isnan(values)] = None
    return list(listed.tolist())


def from_list(values: list[Any], kind: Kind) -> NDArray[Any]:
    if kind == "text":
        return np.array([value or "" for value in values], dtype=np.str_)
    return np.array(values, dtype="datetime64[ms]" if kind == "date" else np.float64)


def blocks(n_products: int, product_bytes: int = 1) -> list[range]:
    """The rows of each chunk."""
    size = min(max(1, CHUNK_BYTES // product_bytes), _MAX_CHUNK_PRODUCTS)
    return [range(start, min(start + size, n_products)) for start in range(0, n_products, size)]


def encode_labels(columns: Mapping[str, list[Any]]) -> bytes:
    return zlib.compress(json.dumps(columns, separators=(",", ":"), allow_nan=False).encode(), 1)


def decode_labels(stored: bytes) -> dict[str, list[Any]]:
    columns: dict[str, list[Any]] = json.loads(zlib.decompress(stored))
    return columns


def decode_readings(stored: bytes, n_products: int) -> Floats:
    return np.frombuffer(zlib.decompress(stored), dtype="<f8").reshape(n_products, -1)


def encode_readings(x: Floats) -> bytes:
    raw = x.astype("<f8", copy=False).tobytes()
    # Readings with few digits shrink severalfold. Full-precision ones hardly shrink, and
    # trying costs a minute for each gigabyte, so those are only framed.
    sample = raw[:_SAMPLE_BYTES]
    shrinks = len(zlib.compress(sample, 1)) < 0.8 * len(sample)
    return zlib.compress(raw, 1 if shrinks else 0)

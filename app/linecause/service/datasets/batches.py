"""Products made ready for storing, so that the slow part is done before any lock is taken."""

import hashlib
import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from linecause.engine.schema.products import Floats
from linecause.service.datasets import chunks
from linecause.tables import Table
from linecause.tables.basis.history import Visit

QUALITY_LABELS = ("quality", "trials", "exposure")


@dataclass(frozen=True)
class Batch:
    table: Table
    columns: dict[str, list[Any]]
    """The labels, as JSON values."""
    keys: list[bytes]
    """What makes each product the same one when it is sent again."""
    digests: list[bytes]
    """Of everything about each product but its quality and outcomes, which may come later."""
    readings: dict[range, bytes]
    """Encoded, by the rows of each chunk."""
    visits: list[bytes | None]
    """Encoded, for each product of a lot history."""


def prepare(table: Table) -> Batch:
    products = table.products
    columns = {k: chunks.to_list(v) for k, v in chunks.labels_of(table.products).items()}
    described = [columns[name] for name in sorted(columns) if not is_result(name)]
    product_bytes = chunks.readings_of(products, slice(1)).nbytes + 8 * len(columns)
    readings, digests = {}, []
    for rows in chunks.blocks(len(products.x), product_bytes):
        block = _canonical(chunks.readings_of(products, slice(rows.start, rows.stop)))
        readings[rows] = chunks.encode_readings(block)
        for row, product in zip(rows, block, strict=True):
            labels = json.dumps([column[row] for column in described])
            digests.append(_digest(product.tobytes() + labels.encode()))
    keys = [key_of(i) for i in columns["id"]] if "id" in columns else _own_keys(digests, columns)
    history = table.history
    visits = [encode_visits(history.of(row)) if history else None for row in range(len(keys))]
    return Batch(table, columns, keys, digests, readings, visits)


def is_result(label: str) -> bool:
    return label in (*QUALITY_LABELS, *chunks.MEASUREMENTS) or label.startswith(chunks.OUTCOME)


def encode_visits(visits: Sequence[Visit]) -> bytes | None:
    return json.dumps(visits, separators=(",", ":"), sort_keys=True).encode() if visits else None


def decode_visits(stored: bytes | None) -> list[Visit]:
    return [Visit(*visit) for visit in json.loads(stored or "[]")]


def key_of(product_id: str) -> bytes:
    return _digest(json.dumps(product_id).encode())


def _own_keys(digests: list[bytes], columns: dict[str, list[Any]]) -> list[bytes]:
    """Without ids a product is known by all its values. Twins sent together are both kept."""
    seen: Counter[bytes] = Counter()
    keys = []
    for row, digest in enumerate(digests):
        quality = [columns[name][row] for name in QUALITY_LABELS if name in columns]
        whole = digest + json.dumps(quality).encode()
        seen[whole] += 1
        keys.append(_digest(whole + str(seen[whole]).encode()))
    return keys


def _canonical(x: Floats) -> Floats:
    """NaN has many bit patterns and zero has two; equal readings must give equal digests."""
    return np.where(np.isnan(x), np.nan, x + 0.0).astype("<f8", copy=False)


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()[:16]

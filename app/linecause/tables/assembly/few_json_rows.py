"""A short cut for what an MES sends most: a few wide JSON rows with plain numbers in the cells.

Going column by column costs the same for one row as for thousands. Here the readings are read in
plain Python, and only the other columns become a sheet. Anything unusual takes the long way.
"""

import json
import re
from functools import lru_cache

import numpy as np
import polars as pl

from linecause.tables.assembly.recorded import Recorded, holding
from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import TableError
from linecause.tables.basis.known import Known
from linecause.tables.basis.limits import Limits
from linecause.tables.basis.name_pattern import split_names
from linecause.tables.formats.decoding import Source, open_binary
from linecause.tables.formats.sheet import Sheet, tidy_label
from linecause.tables.formats.strict_json import check_nesting, distinct_keys
from linecause.tables.values.no_value_codes import may_be_code

_MOST_BYTES = 256 * 1024
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]{1,2})?")


def read_few_rows(
    source: Source, known: Known, limits: Limits
) -> tuple[Sheet, list[Recorded]] | None:
    """A sheet of the other columns, and the readings."""
    layout = known.layout
    special = layout.stage or layout.variable or layout.summaries or layout.missing
    if special or layout.repeated_quality or not layout.quality or "*" in layout.quality:
        return None
    records = _flat_records(source, limits)
    if not records or (layout.product and not _distinct(records, layout.product)):
        return None
    cells = _cells(tuple(records[0]), layout.pattern, known.stages)
    roles = layout.columns()
    found = {key: known.find(key, *cells[key][:2]) for key in records[0] if key not in roles}
    if layout.joins and None in found.values():
        return None  # It may be one station's row, under that station's own headers.
    keys = [key for key, c in found.items() if c and (c.role, c.kind) == ("candidate", "reading")]
    texts = [record[key] for key in keys for record in records]
    if not keys or not all(text is None or _PLAIN.fullmatch(text) for text in texts):
        return None
    values = np.array(texts, float).reshape(len(keys), -1)
    if may_be_code(values).any():
        return None
    taken = set(keys)
    others = [key for key in records[0] if key not in taken]
    if np.isnan(values).all(axis=0).any() or not others:
        return None
    columns = {key: pl.Series([row[key] for row in records], dtype=pl.String) for key in others}
    sheet = Sheet(columns, np.arange(1, len(records) + 1, dtype=np.uint32), typed=True)
    return sheet, [
        Recorded(key, key, *cells[key][:2], "reading", holding(readings), holding(cells[key][2]))
        for key, readings in zip(keys, values, strict=True)
    ]


def _flat_records(source: Source, limits: Limits) -> list[dict[str, str | None]]:
    """Empty unless the source is small JSON whose rows all have the same keys."""
    with open_binary(source) as file:
        data = file.read(_MOST_BYTES + 1)
    if len(data) > min(_MOST_BYTES, limits.max_bytes) or b"\\ud" in data.lower():
        return []
    try:
        check_nesting(data, limits)
        text = data.decode()
        parsed = json.loads(text, parse_float=str, parse_int=str, object_pairs_hook=distinct_keys)
    except (TableError, ValueError):
        return []
    records = parsed if isinstance(parsed, list) else [parsed]
    regular = all(
        isinstance(record, dict)
        and record.keys() == records[0].keys()
        and set(map(type, record.values())) <= {str, type(None)}
        for record in records
    )
    return records if regular else []


def _distinct(records: list[dict[str, str | None]], key: str) -> bool:
    ids = {tidy_label(record.get(key) or "") for record in records}
    return len(ids) == len(records) and "" not in ids


@lru_cache(maxsize=32)
def _cells(
    keys: tuple[str, ...], pattern: str | None, stages: tuple[str, ...]
) -> dict[str, tuple[str, str | None, str | None]]:
    """Each key's variable, stage and unit."""
    cells = split_names(keys, pattern, stages) if pattern else {}
    found = {}
    for key in keys:
        bare, unit = vocab.split_unit(key)
        variable, stage = cells.get(key, (bare, None))
        found[key] = variable, stage, unit
    return found

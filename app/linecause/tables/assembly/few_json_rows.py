"""A short cut for what an MES sends most: a few wide JSON rows with plain numbers in the cells.

Going column by column costs the same for one row as for thousands. Here the cells are placed in
plain Python, and only the other columns become a sheet. Anything unusual takes the long way.
"""

import json
import re
from functools import lru_cache

import numpy as np
import polars as pl

from linecause.tables.assembly.grid import Grid
from linecause.tables.basis.errors import TableError
from linecause.tables.basis.limits import Limits
from linecause.tables.basis.name_pattern import split_names
from linecause.tables.basis.outcome import Known
from linecause.tables.formats.decoding import Source, open_binary
from linecause.tables.formats.sheet import Sheet, tidy_label
from linecause.tables.formats.strict_json import check_nesting, distinct_keys
from linecause.tables.values.numbers import SENTINELS

_MOST_BYTES = 256 * 1024
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]{1,2})?")


def read_few_rows(source: Source, known: Known, limits: Limits) -> tuple[Sheet, Grid] | None:
    """The cells in the dataset's form, and a sheet of the other columns."""
    layout = known.layout
    special = layout.stage or layout.variable or layout.summaries or layout.missing
    if special or not layout.pattern or "*" in (layout.quality or ""):
        return None
    records = _flat_records(source, limits)
    if not records:
        return None
    roles = layout.columns()
    labels = [key for key in records[0] if key in roles]
    keys = tuple(key for key in records[0] if key not in roles)
    places = _places(keys, layout.pattern, known.variables, known.stages)
    if not places or not labels or (layout.product and not _distinct(records, layout.product)):
        return None
    limits.check_products(len(records), len(known.variables), len(known.stages))
    x = np.full((len(records), len(known.variables), len(known.stages)), np.nan)
    for product, record in zip(x, records, strict=True):
        values = [record[key] for key in keys]
        if not all(value is None or _PLAIN.fullmatch(value) for value in values):
            return None
        product[places] = np.array(values, float)
    if np.isin(x, SENTINELS).any() or np.isinf(x).any() or np.isnan(x).all(axis=(1, 2)).any():
        return None
    columns = {key: pl.Series([row[key] for row in records], dtype=pl.String) for key in labels}
    sheet = Sheet(columns, np.arange(1, len(records) + 1, dtype=np.uint32), typed=True)
    return sheet, Grid(x, list(known.variables), list(known.stages), {}, None, {}, [])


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
def _places(
    keys: tuple[str, ...], pattern: str, variables: tuple[str, ...], stages: tuple[str, ...]
) -> tuple[list[int], list[int]] | None:
    """Each key's variable and stage, if every key is a cell of the dataset and none is repeated."""
    cells = list(split_names(keys, pattern, stages).values())
    if not keys or len(set(cells)) < len(keys):
        return None
    if not all(variable in variables and stage in stages for variable, stage in cells):
        return None
    return [variables.index(v) for v, _ in cells], [stages.index(s) for _, s in cells]

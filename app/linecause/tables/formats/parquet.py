"""Parquet files."""

import json
import re
from collections.abc import Iterator

import numpy as np
import polars as pl
from polars.datatypes import DataTypeClass

from linecause.tables.basis.errors import listed
from linecause.tables.basis.layout_keys import Layout
from linecause.tables.basis.limits import Limits
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats.decoding import Source, open_binary
from linecause.tables.formats.native import refusing
from linecause.tables.formats.parquet_footer import made_plain
from linecause.tables.formats.parquet_types import interval_seconds, plain
from linecause.tables.formats.sheet import Sheet, name_columns

_LEVEL = r"""(?:'([^'\\]*)'|"([^"\\]*)"|([-\w.]+))"""


def read_parquet(
    source: Source, layout: Layout, limits: Limits, notes: Notes, called: str
) -> Sheet:
    footer = made_plain(source)
    fault = "The Parquet file is damaged, or of a kind that cannot be read"
    with refusing(fault, pl.exceptions.PolarsError, OSError, ValueError):
        with open_binary(footer.source) as file:
            about = pl.read_parquet_metadata(file).get("pandas", "")
        with open_binary(footer.source) as file:
            scan = pl.scan_parquet(file)
            schema = scan.collect_schema()
            count = scan.select(pl.len()).collect().item()
            limits.check_table(count, sum(max(_leaves(kind), 1) for kind in schema.dtypes()))
            # A list can hide any number of values from the check above, and is of no use here.
            places = [
                place
                for place, (name, kind) in enumerate(schema.items())
                if _leaves(kind) and name not in footer.opaque
            ]
            # Without their names, as Polars takes one such as ^a.*$ for a pattern.
            read = {c.name: c.alias("") for c in scan.select(map(pl.nth, places)).collect()}
        stored = [pair for name in schema for pair in _flattened(name, read.get(name))]
        stored += _named_ranges(about, count)
        # A layout may spell the names as they are stored, with their brackets.
        as_stored = any("('" in (key or "") for key in (layout.quality, layout.pattern))
        names = name_columns([n if as_stored else _joined(n) for n, _ in stored], notes)
        columns, units, left_out = {}, {}, []
        for name, (written, column) in zip(names, stored, strict=True):
            if column is not None and (written in footer.intervals or column.dtype == pl.Duration):
                units[name] = "s"
                column = interval_seconds(column) if column.dtype == pl.Binary else column
            column = None if column is None else plain(column)
            if column is None:
                left_out.append(name)
                column = pl.Series(dtype=pl.String).extend_constant(None, count)
            columns[name] = column
    if left_out:
        notes.warn(
            "column_ignored",
            f"Did not read {listed(left_out)}: a list, a document or another type that holds no "
            "single number, text or time.",
        )
    return Sheet(
        columns, np.arange(1, count + 1, dtype=np.uint32), units, typed=True, called=called
    )


def _leaves(kind: pl.DataType | DataTypeClass) -> int:
    """How many columns a type makes; 0 if it holds a list, or more digits than Polars can."""
    if isinstance(kind, pl.BaseExtension):
        return _leaves(kind.ext_storage())
    if isinstance(kind, pl.Struct):
        counts = [_leaves(field.dtype) for field in kind.fields]
        return sum(counts) if all(counts) else 0
    too_long = isinstance(kind, pl.Decimal) and (kind.precision or 0) > 38
    return 0 if kind.is_nested() or too_long else 1


def _flattened(name: str, column: pl.Series | None) -> Iterator[tuple[str, pl.Series | None]]:
    if column is not None and isinstance(column.dtype, pl.Struct):
        for field in column.struct.unnest():
            yield from _flattened(f"{name}.{field.name}", field.alias(""))
    else:
        yield name, column


def _joined(name: str) -> str:
    """pandas stores a column under several headers as `('F3', 'force')`."""
    if not re.fullmatch(rf"\((?=['\"]){_LEVEL}(?:, {_LEVEL})+\)", name):
        return name
    return " | ".join(filter(None, map("".join, re.findall(_LEVEL, name))))


def _named_ranges(about: str, count: int) -> list[tuple[str, pl.Series | None]]:
    """pandas keeps ids that count up evenly in its metadata, and in no column."""
    try:
        return [
            (str(index["name"]), pl.Series(index["start"] + index["step"] * np.arange(count)))
            for index in json.loads(about)["index_columns"][:1]
            if isinstance(index, dict) and index["name"] is not None
        ]
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
        return []

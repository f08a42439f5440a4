"""Parquet files."""

import numpy as np
import polars as pl
from polars.datatypes import DataTypeClass

from linecause.tables.basis.errors import TableError, quoted
from linecause.tables.basis.limits import Limits
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats.decoding import Source, open_binary
from linecause.tables.formats.sheet import Sheet, name_columns


def read_parquet(source: Source, limits: Limits, notes: Notes, called: str) -> Sheet:
    try:
        with open_binary(source) as file:
            scan = pl.scan_parquet(file)
            schema = scan.collect_schema()
            count = scan.select(pl.len()).collect().item()
            limits.check_table(count, sum(map(_leaves, schema.dtypes())))
            # A list can hide any number of values from the check above, and is of no use here.
            frame = scan.select(
                (pl.nth(place) if _leaves(kind) else pl.repeat("(a list)", pl.len())).alias(
                    str(place)
                )
                for place, kind in enumerate(schema.dtypes())
            ).collect()
        pairs = [
            pair
            for name, column in zip(schema.names(), frame, strict=True)
            for pair in _flattened(name, column)
        ]
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        reason = quoted(str(error).partition("\n")[0], 120)
        raise TableError("unreadable_file", f"The Parquet file is damaged: {reason}.") from None
    names = name_columns([name for name, _ in pairs], notes)
    columns = {name: column for name, (_, column) in zip(names, pairs, strict=True)}
    return Sheet(columns, np.arange(1, count + 1, dtype=np.uint32), typed=True, called=called)


def _leaves(kind: pl.DataType | DataTypeClass) -> int:
    """How many columns a type makes; 0 if it holds a list."""
    if isinstance(kind, pl.Struct):
        counts = [_leaves(field.dtype) for field in kind.fields]
        return sum(counts) if all(counts) else 0
    return 0 if kind.is_nested() else 1


def _flattened(name: str, column: pl.Series) -> list[tuple[str, pl.Series]]:
    kind = column.dtype
    if isinstance(kind, pl.Struct):
        fields = column.struct.unnest()
        return [pair for field in fields for pair in _flattened(f"{name}.{field.name}", field)]
    if isinstance(kind, pl.Duration):
        column = column.dt.total_microseconds() / 1e6
    elif kind == pl.Float32:
        # By way of text, so that 0.1 stays 0.1 and is not beyond a limit of 0.1.
        column = column.cast(pl.String).cast(pl.Float64)
    elif kind.is_float() or (
        kind.is_numeric() and not (column.cast(pl.Float64).abs() > 1e15).any()
    ):
        column = column.cast(pl.Float64)
    else:
        column = column.cast(pl.String, strict=False)
    return [(name, column.fill_nan(None) if column.dtype.is_float() else column)]

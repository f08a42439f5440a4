"""A Parquet column of any type as text or as numbers."""

import re

import numpy as np
import polars as pl

_DAY = 86_400_000
_TICKS = {"D": _DAY, "h": 3.6e6, "min": 6e4, "T": 6e4, "s": 1e3, "ms": 1, "us": 1e-3, "ns": 1e-6}
_MONTHS = [
    *("JAN", "FEB", "MAR", "APR", "MAY", "JUN"),
    *("JUL", "AUG", "SEP", "OCT", "NOV", "DEC"),
]
_WEEKDAYS = ["SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT"]
_LAST_MOMENT = 253_402_300_800_000
"""The end of the year 9999, in milliseconds. Polars panics on writing a date far beyond it."""


def plain(column: pl.Series) -> pl.Series | None:
    """None where it can be neither."""
    kind = column.dtype
    if isinstance(kind, pl.BaseExtension):
        stored = column.ext.storage()
        if kind.ext_name() == "pandas.period":
            return _period_starts(stored, kind.ext_metadata() or "")
        if kind.ext_name() == "pandas.interval":
            left, right = (end.cast(pl.String) for end in stored.struct.unnest())
            return left + " to " + right
        return plain(stored)
    if kind.is_nested():
        return None
    if isinstance(kind, pl.Duration):
        return column.to_physical() / {"ms": 1e3, "us": 1e6, "ns": 1e9}[kind.time_unit]
    if isinstance(kind, pl.Datetime):
        ticks = {"ms": 1, "us": 1000, "ns": 1_000_000}[kind.time_unit]
        return _moments(column, column.to_physical() / ticks)
    if kind == pl.Date:
        return _moments(column, column.to_physical().cast(pl.Float64) * _DAY)
    if kind == pl.Binary:
        return _from_bytes(column)
    if kind == pl.Float32:
        # By way of text, so that 0.1 stays 0.1 and is not beyond a limit of 0.1.
        column = column.cast(pl.String)
    elif not kind.is_float() and (
        not kind.is_numeric() or (column.cast(pl.Float64).abs() > 1e15).any()
    ):
        return column.cast(pl.String, strict=False)
    return column.cast(pl.Float64).fill_nan(None)


def interval_seconds(column: pl.Series) -> pl.Series:
    """A month counts as 30 days."""
    packed = b"".join(column.fill_null(bytes(12)).to_list())
    seconds = np.frombuffer(packed, "<u4").reshape(-1, 3) @ [30 * 86_400, 86_400, 0.001]
    return pl.Series(seconds).set(column.is_null(), None)


def _moments(column: pl.Series, milliseconds: pl.Series) -> pl.Series:
    """A date out of all range stays a number, to be refused at its row."""
    far = (milliseconds.abs() > _LAST_MOMENT).fill_null(False)
    if not far.any():
        return column.cast(pl.String)
    text = pl.select(pl.when(~far).then(column)).to_series().cast(pl.String)
    return column.to_physical().cast(pl.String).zip_with(far, text)


def _from_bytes(column: pl.Series) -> pl.Series:
    """Text, a UUID, or else hexadecimal."""
    digits = column.bin.encode("hex")
    printable = digits.str.contains("^(?:[2-7].)*$").all()
    if (column.bin.size() == 16).all() and not printable:
        return digits.str.replace("(.{8})(.{4})(.{4})(.{4})", "$1-$2-$3-$4-")
    try:
        return column.cast(pl.String)
    except pl.exceptions.PolarsError:
        return digits


def _period_starts(counts: pl.Series, metadata: str) -> pl.Series | None:
    """pandas counts periods from 1970. A year, quarter or week is named after its end."""
    found = re.search(r'"freq": "\d*([A-Za-z]+)(?:-([A-Z]{3}))?"', metadata)
    unit, end = found.groups() if found else ("", None)
    number = counts.cast(pl.Float64)
    if unit in ("Y", "A", "Q", "M") and end in (None, *_MONTHS):
        early = 11 - _MONTHS.index(end or "DEC")
        months = (number * {"Q": 3, "M": 1}.get(unit, 12) - early).fill_null(0).clip(-1e6, 1e6)
        starts = months.to_numpy().astype("datetime64[M]").astype("datetime64[ms]")
        milliseconds = pl.Series(starts.astype(float)).set(counts.is_null(), None)
    elif unit == "W" and end in _WEEKDAYS:
        milliseconds = (number * 7 + _WEEKDAYS.index(end) - 10) * _DAY
    elif ticks := _TICKS.get(unit, _TICKS.get(unit.lower())):
        milliseconds = number * ticks
    else:
        return None
    return plain(milliseconds.round().cast(pl.Int64, strict=False).cast(pl.Datetime("ms")))

"""The times in a table, the windows that they mark, and whether two clocks agree."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from linecause.engine.schema.products import Floats
from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import TableError
from linecause.tables.basis.layout_keys import JoinWindow, Layout
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats.sheet import Sheet
from linecause.tables.joining.sheets import select
from linecause.tables.values.dates import Times, holds_clock, holds_dates, read_times
from linecause.tables.values.numbers import Numbers
from linecause.tables.values.zones import ZONE

HOUR = 3600.0
_DAY = 24 * HOUR
_START = re.compile(r"start|begin|anfang|ini[cz]io|d[ée]but|entr[yaé]|^(in|ein|from|von)$")
_END = re.compile(r"^(end|stop|finish|fin$|fine$|out$)")
_SECONDS = {"t", "s", "sec", "secs", "seconds", "sekunden", "tiempo", "temps", "tempo"}
_ZONED = re.compile(rf":\d\d(\.\d+)?\s*({ZONE}|[-+]\d\d(:?\d\d)?)$")
_SAMPLE = 20_000


def time_columns(sheet: Sheet) -> list[str]:
    """Those with dates or clock times or, if there are none, with numbers that are called times."""
    dates = [name for name in sheet.columns if holds_dates(sheet, name)]
    clocks = [name for name in sheet.columns if name not in dates and holds_clock(sheet, name)]
    if dates:
        days = [name for name in dates if not _shows_hours(sheet, name)]
        # A day and a clock time beside it are one time, which goes by the clock's name.
        timed = [name for name in dates if name not in days] + (clocks if days else [])
        return [name for name in sheet.columns if name in (timed or days)]
    numbers = Numbers(sheet, Layout())
    return clocks or [n for n in sheet.columns if _names_a_time(n) and numbers.is_numeric(n)]


def _names_a_time(name: str) -> bool:
    words = vocab.words(name)
    marks = [word for word in words if _START.search(word) or _END.search(word)]
    plain = set(words) - set(marks)
    return vocab.is_time(name) or (bool(words) and plain <= _SECONDS | {"time"})


def _shows_hours(sheet: Sheet, name: str) -> bool:
    return any(":" in value.removesuffix("00:00:00") for value in sheet.sample(name, 20))


def seconds_of(sheet: Sheet, name: str, layout: Layout, notes: Notes) -> Times:
    """In seconds, since 1970 if they are dated."""
    day = next((other for other in sheet.columns if holds_dates(sheet, other)), None)
    if day and day != name and holds_clock(sheet, name):
        times = read_times(Numbers(sheet, layout), day, layout.but(time_of_day=name), notes)
    elif _names_a_time(name) and Numbers(sheet, layout).is_numeric(name):
        # Under this name, numbers that can only be dates are read as dates.
        numbers = Numbers(select(sheet, {name: "time"}), layout)
        times = read_times(numbers, "time", layout.but(time_of_day=None), notes)
    else:
        times = read_times(Numbers(sheet, layout), name, layout.but(time_of_day=None), notes)
    return replace(times, values=times.values / 1000) if times.dated else times


def as_column(seconds: Floats, dated: bool) -> pl.Series:
    if not dated:
        return pl.Series(np.round(seconds, 6), nan_to_null=True)
    moments = pl.Series(np.round(seconds * 1000), nan_to_null=True).cast(pl.Int64)
    return moments.cast(pl.Datetime("ms")).dt.to_string("%Y-%m-%d %H:%M:%S%.f")


def span(sheet: Sheet, layout: Layout) -> tuple[float, float, float] | None:
    """The earliest, the median and the latest of a table's first column of times."""
    names = time_columns(sheet)
    try:
        values = seconds_of(sheet, names[0], layout, Notes()).values if names else np.empty(0)
    except TableError:
        return None  # It is refused later, if the column is used.
    values = values[~np.isnan(values)]
    return (values.min(), float(np.median(values)), values.max()) if len(values) else None


def find_windows(sheet: Sheet, layout: Layout) -> list[JoinWindow]:
    """Each start with the end after it. Where no header says which is which, their order does."""
    names = time_columns(sheet)
    starts = [name for name in names if any(map(_START.search, vocab.words(name)))]
    windows = []
    for start in starts or names[::2]:
        later = [name for name in names[names.index(start) + 1 :] if name not in starts]
        own = [name for name in later if _stage(name) == _stage(start)]
        end = next((n for n in own + later if _follows(sheet, start, n, layout)), None)
        if end or starts:
            windows.append(JoinWindow(start=start, end=end, stage=_stage(start) or None))
    return windows


def _stage(name: str) -> str:
    """`Oven` of `Oven start time`."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    marks = (_START.search, _END.search, vocab.is_time)
    return " ".join(w for w in words if not any(mark(w.casefold()) for mark in marks))


def _follows(sheet: Sheet, start: str, end: str, layout: Layout) -> bool:
    first, last, _ = bounds(sheet, JoinWindow(start=start, end=end), layout, Notes())
    return bool((last > first).sum() > 19 * (last < first).sum())


def bounds(
    sheet: Sheet, window: JoinWindow, layout: Layout, notes: Notes
) -> tuple[Floats, Floats, bool]:
    """Each row's start and end, and whether they are dated."""
    start = seconds_of(sheet, window.start, layout, notes)
    if window.end is None:
        moments = np.unique(start.values[~np.isnan(start.values)])
        usual = np.median(np.diff(moments)) if len(moments) > 1 else 0.0
        following = np.append(moments, [np.inf, np.inf])[np.searchsorted(moments, start.values) + 1]
        # The last product before a stop has no next one to end it.
        end = np.where(following > start.values + 2 * usual, start.values + usual, following)
        return start.values, end, start.dated
    same = layout.but(date_order=layout.date_order or start.date_order)
    end = seconds_of(sheet, window.end, same, notes).values
    if holds_clock(sheet, window.end):
        end = np.where(end < start.values - _DAY / 2, end + _DAY, end)
    return start.values, end, start.dated


def states_zone(sheet: Sheet, name: str) -> bool:
    written = any(_ZONED.search(value.lower()) for value in sheet.sample(name, 20))
    return written or bool({"utc", "gmt"} & set(re.findall("[a-z]+", name.casefold())))


def inside(times: Floats, start: Floats, end: Floats) -> np.ndarray:
    """Whether each time lies in any of the windows."""
    known = ~np.isnan(start + end)
    order = np.argsort(start[known])
    reach = np.append(np.maximum.accumulate(end[known][order]), -np.inf)
    return np.asarray(times <= reach[np.searchsorted(start[known][order], times, "right") - 1])


def likely_offset(times: Floats, starts: Sequence[Floats], ends: Sequence[Floats]) -> float | None:
    """The hours to add to a historian's times, where its readings plainly fit the windows so.

    That shows where it logs only during production, or was exported for the same period.
    """
    start, end = np.concatenate(starts), np.concatenate(ends)
    some = times[:: len(times) // _SAMPLE + 1]
    offsets = sorted(np.arange(-14, 14.5, 0.5), key=abs)
    shares = [inside(some + hours * HOUR, start, end).mean() for hours in offsets]
    best = int(np.argmax(shares))
    if shares[best] > 0.97 and shares[0] < 0.9 * shares[best]:
        return float(offsets[best])
    early = (np.nanmin(start) - np.nanmin(times)) / HOUR
    late = (np.nanmax(end) - np.nanmax(times)) / HOUR
    hours = np.round(early + late) / 2
    return float(hours) if abs(early - late) < 0.5 and 1 <= abs(hours) <= 14 else None

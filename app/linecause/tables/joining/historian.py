"""A table that knows times and no products, read within windows of time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from linecause.engine.schema.products import Floats, Ints
from linecause.tables.basis.layout_keys import Join, Layout
from linecause.tables.basis.limits import Limits
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats.sheet import Sheet
from linecause.tables.joining import clocks
from linecause.tables.joining.keys import column_of, counts_rows
from linecause.tables.joining.long_tables import Long, by_tag
from linecause.tables.joining.reducing import amounts, has_shape, reduced
from linecause.tables.joining.sheets import beside, select, stack, take, with_trace
from linecause.tables.values.dates import holds_dates
from linecause.tables.values.numbers import Numbers
from linecause.tables.values.trace_shapes import shape_features, trace_of

_SLOW = 0.2
"""A tag that is absent from this share of the windows is written slowly, or on change."""
_STALE = 10
"""A measured value is held for so many of its tag's usual gaps. A longer gap is an outage."""
_STATES = 10
"""A tag with so few values is a state or a set point, which holds until it changes."""
_MOST_PAIRS = 5_000_000
"""Of a reading and a window at a time, since windows may overlap, as in a long furnace."""
_SERIAL = 0.8
"""The autocorrelation from row to row at which a lag can be searched for."""
_FINEST = 16
"""Rows between two samples, at the most."""


@dataclass(frozen=True)
class Tag:
    part: Sheet
    """Its values, in order of time."""
    seconds: Floats

    @property
    def name(self) -> str:
        return next(iter(self.part.columns))

    def latest(self, moments: Floats) -> Ints:
        """The row that was last written at each moment, or -1."""
        asked = pl.DataFrame({"time": moments}).with_row_index("moment").drop_nans().sort("time")
        written = pl.DataFrame({"time": self.seconds}).with_row_index("row")
        found = asked.join_asof(written, on="time", check_sortedness=False).drop_nulls()
        rows = np.full(len(moments), -1, np.intp)
        rows[found["moment"].to_numpy()] = found["row"].to_numpy()
        return rows

    @property
    def is_state(self) -> bool:
        return self.part.columns[self.name].head(10_000).n_unique() <= _STATES


@dataclass(frozen=True)
class Historian:
    sheet: Sheet
    time: str
    seconds: Floats
    dated: bool
    long: Long | None

    @classmethod
    def of(
        cls, sheet: Sheet, given: Join, long: Long | None, layout: Layout, notes: Notes
    ) -> "Historian | None":
        names = [column_of(sheet, given.time, given)] if given.time else clocks.time_columns(sheet)
        if not names:
            return None
        times = clocks.seconds_of(sheet, names[0], layout, notes)
        if np.isnan(times.values).all():
            return None
        seconds = times.values + (given.clock_offset or 0) * clocks.HOUR
        return cls(sheet, names[0], seconds, times.dated, long)

    def tags(self, layout: Layout, limits: Limits, notes: Notes) -> Iterator[Tag]:
        sheet = self.sheet
        wide = (
            (select(sheet, {name: name}), np.arange(len(sheet)))
            for name in sheet.columns
            if name != self.time and not (holds_dates(sheet, name) or counts_rows(sheet, name))
        )
        for part, rows in by_tag(sheet, self.long, layout, limits, notes) if self.long else wide:
            seconds = self.seconds[rows]
            (values,) = part.columns.values()
            read = np.flatnonzero(~np.isnan(seconds) & values.is_not_null().to_numpy())
            order = read[np.argsort(seconds[read], kind="stable")]
            if len(order):
                yield Tag(take(part, order), seconds[order])


def within(
    tag: Tag, start: Floats, end: Floats, last: float, layout: Layout, notes: Notes
) -> Sheet:
    """A tag's trace in each window, reduced. `last`: the historian's latest time."""
    first, beyond = np.searchsorted(tag.seconds, start), np.searchsorted(tag.seconds, end, "right")
    known = end >= start
    # A reading at the very moment when one product follows another belongs to the second.
    beyond = np.where(
        np.isin(end, start) & (end > start), np.searchsorted(tag.seconds, end), beyond
    )
    counts = np.where(known, beyond - first, 0)
    empty = known & (counts == 0) & (start <= last) & (first > 0)
    if empty.sum() > _SLOW * np.count_nonzero(known & (start <= last)):
        if len(tag.seconds) > 1 and not tag.is_state:
            age = start - tag.seconds[first - 1]
            empty &= age <= _STALE * np.median(np.diff(tag.seconds))
        first, counts = first - empty, counts + empty
    pieces = [
        reduced(tag.part, rows, slots, size, tag.seconds, layout, notes)
        for rows, slots, size in _pairs(first, counts)
    ]
    sheet = stack(pieces) if len(pieces) > 1 else pieces[0]
    if counts.max(initial=0) < 2 or not has_shape(tag.part, layout):
        return sheet
    # The numbers alone are kept, since the part has a row number and a place for each of them.
    values = amounts(tag.part, layout)
    return with_trace(sheet, trace_of(counts, partial(_features, values, first, counts)))


def _features(values: Floats, first: Ints, counts: Ints) -> Floats:
    pairs = _pairs(first, counts)
    return np.vstack([shape_features(values[r], slots, size, None) for r, slots, size in pairs])


def _pairs(first: Ints, counts: Ints) -> Iterator[tuple[Ints, Ints, int]]:
    """Some windows at a time: their rows, the window of each, and how many windows these are."""
    cuts = np.flatnonzero(np.diff(np.cumsum(counts) // _MOST_PAIRS)) + 1
    for firsts, sizes in zip(np.split(first, cuts), np.split(counts, cuts), strict=True):
        slots = np.repeat(np.arange(len(sizes)), sizes)
        rows = np.arange(len(slots)) + (firsts - np.cumsum(sizes) + sizes)[slots]
        yield rows, slots, len(sizes)


def held(tags: list[Tag], moments: Floats) -> Sheet:
    """Each tag's last value at each moment."""
    return beside([take(tag.part, tag.latest(moments)) for tag in tags])


def step_between(samples: Floats, historian: Historian, layout: Layout, limits: Limits) -> float:
    """The longest step at which the readings still change little from one row to the next.

    It is the time between samples, or a part of it. Quality has no say in the choice.
    """
    gaps = np.diff(np.unique(samples[~np.isnan(samples)]))
    usual = float(np.median(gaps)) if len(gaps) else clocks.HOUR
    # Uneven samples leave an odd step before each, and most steps must be even for a lag.
    even = len(gaps) and np.mean(np.abs(gaps - usual) < 0.01 * usual) > 0.9
    parts = [2**power for power in range(0 if even else 3, _FINEST.bit_length())]
    serial = []
    for tag in historian.tags(layout, limits, Notes()):
        numbers = Numbers(tag.part, layout)
        if numbers.is_numeric(tag.name):
            values = numbers.parse(tag.name).values
            serial.append([_autocorrelation(tag.seconds, values, usual / k) for k in parts])
        if len(serial) == 20:
            break
    typical = np.median(serial, axis=0) if serial else np.zeros(len(parts))
    return usual / next((k for k, r in zip(parts, typical, strict=True) if r >= _SERIAL), 1)


def _autocorrelation(seconds: Floats, values: Floats, step: float) -> float:
    """Of the means of successive steps."""
    read = ~np.isnan(values)
    steps, codes = np.unique(seconds[read] // step, return_inverse=True)
    means = np.bincount(codes, values[read]) / np.bincount(codes)
    pairs = np.flatnonzero(np.diff(steps) == 1)
    if len(pairs) < max(0.9 * len(steps), 3):
        return 0.0
    return float(np.nan_to_num(np.corrcoef(means[pairs], means[pairs + 1])[0, 1]))


def with_steps(samples: Floats, step: float) -> tuple[Ints, Floats]:
    """Rows a step apart that lead up to each sample: the sample's row or -1, and the time."""
    order = np.argsort(samples, kind="stable")
    times = samples[order]
    gaps = np.nan_to_num(np.diff(times, prepend=times[0] - step))
    counts = np.clip(np.round(gaps / step), 1, 4 * _FINEST).astype(np.intp)
    owner = np.repeat(np.arange(len(times)), counts)
    back = np.cumsum(counts)[owner] - 1 - np.arange(len(owner))
    return np.where(back == 0, order[owner], -1), times[owner] - back * step

"""The many rows of one product as one row."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np
import polars as pl

from linecause.engine.schema.products import Floats, Ints, cell_name
from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.column_lists import ColumnList
from linecause.tables.basis.layout_keys import Layout, Summary
from linecause.tables.basis.limits import Limits
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats.sheet import Codes, Labels, Sheet
from linecause.tables.joining import clocks
from linecause.tables.joining.keys import counts_rows, holds_labels
from linecause.tables.joining.long_tables import Long, by_tag
from linecause.tables.joining.sample_counters import sample_counter
from linecause.tables.joining.sheets import beside, select, take, with_trace
from linecause.tables.values.numbers import Numbers
from linecause.tables.values.trace_shapes import shape_features, trace_of
from linecause.tables.values.traces import has_repeats, positions, summarise, summary_names


def last_rows(rows: Ints, slots: Ints | Codes, size: int) -> Ints:
    """Each slot's last row, or -1."""
    last = np.full(size, -1, np.intp)
    last[slots] = rows
    return last


def reduced(
    part: Sheet,
    rows: Ints,
    slots: Ints,
    size: int,
    seconds: Floats | None,
    layout: Layout,
    notes: Notes,
) -> Sheet:
    """A sheet of one column, with a row for each slot: summaries of a reading, or the last label.

    `rows` and `slots` say which of its rows belong where; `seconds` has one value a row.
    """
    ((name, column),) = part.columns.items()
    filled = column.is_not_null().to_numpy()[rows]
    rows, slots = rows[filled], slots[filled]
    last = take(part, last_rows(rows, slots, size))
    if not has_repeats(slots, size) or not _holds_amounts(part, name, layout):
        return last
    numbers = Numbers(part, layout)
    values = numbers.read(name)[rows]
    numbers.report(notes)
    summaries: list[Summary] = ["mean"]
    if layout.summaries and not (layout.quality and part.find(layout.quality)):
        summaries = list(dict.fromkeys(layout.summaries))
    when = None
    if "slope" in summaries:
        when = positions(slots, size, None if seconds is None else seconds[rows])
    found = summarise(values, slots, size, summaries, when)
    names = summary_names([name], summaries)
    unit = numbers.units.get(name) or part.units.get(name)
    return replace(
        last,
        columns={
            n: pl.Series(each, nan_to_null=True) for n, each in zip(names, found, strict=True)
        },
        units={n: unit for n, s in zip(names, summaries, strict=True) if unit and s != "slope"},
    )


def has_shape(part: Sheet, layout: Layout) -> bool:
    """Whether the layout asks for the shapes of traces, and this one column can have any."""
    return layout.describes_shapes and _holds_amounts(part, next(iter(part.columns)), layout)


def amounts(part: Sheet, layout: Layout) -> Floats:
    return Numbers(part, layout).read(next(iter(part.columns)))


def _holds_amounts(part: Sheet, name: str, layout: Layout) -> bool:
    named = [*layout.label_columns(), *(layout.ignore or ())]
    if ColumnList(named, {name}).has(name) or not Numbers(part, layout).is_numeric(name):
        return False
    return not (vocab.names_a_code(name) and holds_labels(part, name))


def one_row_each(
    sheet: Sheet, ids: Labels, long: Long | None, layout: Layout, limits: Limits, notes: Notes
) -> Sheet:
    """A row for each id. Each test or tag, at each stage, becomes a column of its own."""
    size, every = len(ids.names), np.flatnonzero(ids.codes >= 0)
    if not long and ids.counts().max() == 1:
        return take(sheet, last_rows(every, ids.codes[every], size))
    stage, counter = stage_column(sheet, ids, layout), _counter(sheet, ids, long, layout)
    stage = None if stage == counter else stage
    apart = [stage, counter, *(long.columns if long else ())]
    others = [name for name in sheet.columns if name not in apart]
    order = cache(partial(_order_in_trace, sheet, counter, layout))
    steady = [name for name in others if is_steady(sheet, name, ids)]
    parts = [
        take(select(sheet, {name: name}), last_rows(rows, ids.codes[rows], size))
        for name in steady
        if len(rows := every[sheet.columns[name].is_not_null().to_numpy()[every]])
    ]
    moving: Iterator[tuple[Sheet, Ints]] = (
        (select(sheet, {name: name}), np.arange(len(sheet)))
        for name in others
        if name not in steady and not (counts_rows(sheet, name) or vocab.is_time(name))
    )
    for part, rows in by_tag(sheet, long, layout, limits, notes) if long else moving:
        (name,) = part.columns
        stages = sheet.labels(stage) if stage else Labels(np.zeros(len(sheet), np.int32), [""])
        for code, label in enumerate(stages.names):
            own = np.flatnonzero((stages.codes[rows] == code) & (ids.codes[rows] >= 0))
            if len(own):
                named = select(part, {name: cell_name(name, label) if stage else name})
                slots = ids.codes[rows[own]].astype(np.intp)
                means = reduced(named, own, slots, size, None, layout, notes)
                if has_shape(named, layout):
                    features = partial(_features, named, own, rows, ids, order, layout)
                    read = named.columns[next(iter(named.columns))].is_not_null().to_numpy()[own]
                    means = with_trace(means, trace_of(np.bincount(slots[read]), features))
                parts.append(means)
        limits.check_table(size, len(parts))
    return beside(parts)


def _counter(sheet: Sheet, ids: Labels, long: Long | None, layout: Layout) -> str | None:
    apart = [layout.stage and sheet.find(layout.stage), *(long.columns if long else ())]
    names = [name for name in sheet.columns if name not in apart]
    return sample_counter(sheet, ids, names, tagged=long is not None, plain_only=True)


def _order_in_trace(sheet: Sheet, counter: str | None, layout: Layout) -> Floats | None:
    if counter:
        return Numbers(sheet, layout).parse(counter).values
    times = clocks.time_columns(sheet)
    return clocks.seconds_of(sheet, times[0], layout, Notes()).values if times else None


def _features(
    part: Sheet,
    own: Ints,
    rows: Ints,
    ids: Labels,
    order: Callable[[], Floats | None],
    layout: Layout,
) -> Floats:
    """Of the part's `own` rows. `rows` says where the part's rows stand in their table."""
    when = order()
    when = None if when is None else when[rows[own]]
    return shape_features(amounts(part, layout)[own], ids.codes[rows[own]], len(ids.names), when)


def stage_column(sheet: Sheet, ids: Labels, layout: Layout) -> str | None:
    """The column of stages, in a table that has each product at several."""
    given = layout.stage and sheet.find(layout.stage)
    names = [given] if given else [name for name in sheet.columns if vocab.is_stage(name)]
    return next((name for name in names if not is_steady(sheet, name, ids)), None)


def is_steady(sheet: Sheet, name: str, ids: Labels) -> bool:
    """Whether no id has two values."""
    pairs = pl.DataFrame({"id": ids.codes, "value": sheet.columns[name]}).drop_nulls()
    pairs = pairs.filter(pl.col("id") >= 0)
    return all(p.n_unique() == p["id"].n_unique() for p in (pairs.head(1000), pairs))

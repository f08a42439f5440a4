"""A log of tags that has quality among them, and no products."""

from dataclasses import replace

import numpy as np

from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import counted, quoted
from linecause.tables.basis.layout_keys import Layout
from linecause.tables.joining import clocks
from linecause.tables.joining.by_time import join_by_time, names_products
from linecause.tables.joining.historian import Historian, Tag, held
from linecause.tables.joining.keys import FEWEST_LOTS, counts_rows, holds_labels
from linecause.tables.joining.long_tables import tag_named
from linecause.tables.joining.sheets import beside, with_columns
from linecause.tables.joining.state import Input, Joining

_MOST_ROWS = 50_000
"""More would only repeat the same states."""


def is_log(table: Input, layout: Layout) -> bool:
    how = table.join.how
    if how == "held":
        return table.long is not None
    return how is None and not layout.product and has_only_times(table)


def has_only_times(table: Input) -> bool:
    """Whether it is a long table whose readings belong to no product."""
    sheet, times = table.sheet, clocks.time_columns(table.sheet)
    if not (table.long and times):
        return False
    others = [n for n in sheet.columns if n not in (*times, *table.no_keys)]
    has_ids = any(
        vocab.is_id(name) or len(set(sheet.sample(name))) >= FEWEST_LOTS
        for name in others
        if holds_labels(sheet, name) and not counts_rows(sheet, name)
    )
    return not (has_ids or names_products(table))


def start_from_log(table: Input, joining: Joining) -> None:
    """A row for each sample of quality or, where it is a state, for each step of time."""
    layout, notes, long = joining.layout, joining.notes, table.long
    historian = Historian.of(table.sheet, table.join, long, layout, notes)
    if historian is None or long is None:
        joining.parts[table.name] = table.sheet
        return
    tags = list(historian.tags(layout, joining.limits, notes))
    name = layout.quality and tag_named(table.sheet, long.variable, layout.quality)
    quality = next((tag for tag in tags if tag.name == name), None)
    if quality and not _written_on_change(quality):
        times = {historian.time: clocks.as_column(quality.seconds, historian.dated)}
        joining.parts[table.name] = with_columns(quality.part, times)
        joining.results.add(table.name)
        readings = join_by_time(replace(table, join=table.join.but(how="held")), joining, name)
        joining.results.remove(table.name)
        if readings:
            joining.parts[table.name] = beside([joining.parts[table.name], readings])
            found = joining.reports[table.name]
            joining.reports[table.name] = replace(found, join=found.join.but(how="held", to=None))
        joining.roles |= {"time": historian.time}
        return
    moments = np.unique(historian.seconds[~np.isnan(historian.seconds)])
    usual = float(np.median(np.diff(moments))) if len(moments) > 1 else 1.0
    most = min(_MOST_ROWS, 4 * len(moments))
    step = table.join.step or float(f"{max(usual, np.ptp(moments) / most):.2g}")
    count = int(np.ptp(moments) / step) + 1
    joining.limits.check_products(count, len(tags), 1)
    moments = moments[0] + step * np.arange(count)
    times = {historian.time: clocks.as_column(moments, historian.dated)}
    joining.parts[table.name] = with_columns(held(tags, moments), times)
    joining.roles |= {"time": historian.time, "product": historian.time}
    joining.report(
        table,
        "held",
        f"Each {quoted(long.variable)} keeps its value until the next is written: "
        f"{counted(count, 'row')}, {step:g} s apart.",
        sum(len(tag.seconds) for tag in tags),
        time=historian.time,
        step=step,
    )


def _written_on_change(tag: Tag) -> bool:
    values = tag.part.labels(tag.name).codes
    return tag.is_state and (len(values) < 2 or np.mean(np.diff(values) != 0) > 0.9)

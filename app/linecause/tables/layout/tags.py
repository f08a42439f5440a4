"""Fully long files: one row for each reading, named by a tag."""

from dataclasses import replace

import numpy as np
import polars as pl

from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.column_lists import ColumnList
from linecause.tables.basis.errors import TableError, quoted
from linecause.tables.basis.layout_keys import Layout
from linecause.tables.basis.limits import Limits
from linecause.tables.basis.name_pattern import guess_pattern
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats.sheet import Sheet
from linecause.tables.joining.keys import holds_labels
from linecause.tables.layout.matching import unassigned
from linecause.tables.layout.product_rows import filled_down, key_labels, product_ids
from linecause.tables.layout.shape import measured, with_guess
from linecause.tables.values.dates import holds_clock, holds_dates
from linecause.tables.values.numbers import Numbers


def find_tags(sheet: Sheet, layout: Layout) -> Layout:
    """Sets `variable` and `value` where the file has such columns, and `stage` with them."""
    free = unassigned(sheet, layout)
    tags = [n for n in free if vocab.is_tag(n) or vocab.words(n) in (("name",), ("measurement",))]
    tags = [name for name in tags if holds_labels(sheet, name) or not sheet.sample(name)]
    variable = layout.variable or next(iter(tags), None)
    values = [name for name in free if vocab.is_value(name) and name != variable]
    value = layout.value or next(iter(values), None)
    if variable and value:
        named = None if layout.pattern else next(filter(vocab.is_stage, free), None)
        return layout.but(variable=variable, value=value, stage=layout.stage or named)
    if layout.variable or layout.value:
        key = "value" if layout.variable else "variable"
        raise TableError(
            "layout_needed",
            "A fully long file needs both `variable`, the tag column, and `value`, the readings.",
            key=key,
            layout={key: free[-1]} if free else None,
            choices=free,
        )
    return layout


def find_unnamed_tags(sheet: Sheet, layout: Layout, notes: Notes) -> Layout:
    """Tells a fully long file from traces, so that unlike readings are never averaged together."""
    if layout.variable or layout.summaries or not (layout.stage and layout.product):
        return layout
    ids = product_ids(sheet, layout, filled_down(sheet.labels(layout.product)))
    stages = filled_down(sheet.labels(layout.stage))
    # The first products are enough to judge by.
    rows = np.flatnonzero((ids.codes < 50) & (ids.codes >= 0))[:100_000]
    slots = pl.Series(
        ids.codes[rows].astype(np.int64) * (len(stages.names) + 1) + stages.codes[rows]
    )
    visits = slots.n_unique()
    if visits > len(rows) / 1.5:
        return layout
    numbers = Numbers(sheet, layout)
    moving = [
        name
        for name in measured(sheet, layout)
        if pl.DataFrame({"slot": slots, "value": sheet.text(name, rows)}).n_unique() > 1.5 * visits
        and not (holds_dates(sheet, name) or vocab.is_id(name) or vocab.is_unit_column(name))
    ]
    values = [name for name in moving if numbers.is_numeric(name)]
    tags = [name for name in moving if name not in values and not holds_clock(sheet, name)]
    if len(values) != 1 or not tags:
        return layout
    notes.assume(
        "variable",
        f"Each row is one reading: {quoted(tags[0])} names it and {quoted(values[0])} holds it.",
        summaries=["mean"],
    )
    return layout.but(variable=tags[0], value=values[0])


def lift_tags(
    sheet: Sheet, layout: Layout, limits: Limits, notes: Notes, guess: bool
) -> tuple[Sheet, Layout]:
    """Gives a column of its own to each tag that the layout names, such as quality.

    `guess`: whether to look for a pattern in the other tags.
    """
    assert layout.variable and layout.value
    values = sheet.columns[layout.value]
    tags = key_labels(sheet, layout.variable, "variable", notes).folded()
    limits.check_table(1, len(tags.names))
    named = ColumnList([n for n, key in layout.columns().items() if key != "ignore"], tags.names)
    lifted = {
        tag
        for tag in tags.names
        if named.has(tag) or (layout.quality is None and vocab.is_quality(tag))
    }
    free = [tag for tag in tags.names if tag not in lifted]
    if guess and not (layout.stage or layout.pattern) and (found := guess_pattern(free)):
        notes.assume("pattern", found.description, pattern=found.swapped)
        layout = with_guess(layout, found)
    limits.check_table(len(sheet), len(sheet.columns) + len(lifted))
    columns = dict(sheet.columns)
    for code, tag in enumerate(tags.names):
        if tag in lifted and tag not in columns:
            columns[tag] = values.zip_with(pl.Series(tags.codes == code), values.clear(len(values)))
    if len(columns) == len(sheet.columns):
        return sheet, layout
    notes.contents.columns = list(columns)
    return replace(sheet, columns=columns, lifted=columns.keys() - sheet.columns.keys()), layout

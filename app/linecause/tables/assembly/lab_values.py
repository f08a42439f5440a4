"""One lab value that a historian repeats on every row until the next one comes."""

from dataclasses import replace

import numpy as np

from linecause.engine.schema.products import Floats, Ints, Texts
from linecause.tables.basis.errors import quoted
from linecause.tables.basis.layout_keys import Layout
from linecause.tables.basis.outcome import Notes
from linecause.tables.layout.product_rows import Rows, as_numbers, is_constant

_FEWEST_VALUES = 8
"""Fewer are classes or counts, which repeat by nature."""


def find_repeats(rows: Rows, layout: Layout, notes: Notes) -> Layout:
    """Sets `repeated_quality` where a number stands still for rows on end, and then jumps."""
    sheet, name = rows.sheet, layout.quality
    counted = layout.good or layout.trials or layout.exposure
    if layout.repeated_quality or layout.is_closed or counted or not _applies(rows, layout):
        return layout
    assert name
    values = rows.numbers.parse(name).values
    known = values[~np.isnan(values)]
    starts = np.flatnonzero(np.diff(known, prepend=np.nan) != 0)
    steps = np.diff(known[starts])
    # A file that was sorted by quality has such runs too.
    if len(np.unique(known[starts])) < _FEWEST_VALUES or (steps > 0).all() or (steps < 0).all():
        return layout
    length = np.median(np.diff(starts, append=len(known)))
    in_lots = layout.group in sheet.columns and is_constant(values, sheet.labels(layout.group))
    if length < 3 or in_lots or (layout.product and layout.group):
        return layout
    use = "one lot" if layout.product else "one product, with the mean of each reading"
    notes.assume(
        "repeated_quality",
        f"{quoted(name)} repeats each value over about {length:,.0f} rows, so there are "
        f"{len(starts):,} observations and not {len(known):,}. The rows of each are {use}.",
        repeated_quality="keep",
    )
    return layout.but(repeated_quality="merge")


def _applies(rows: Rows, layout: Layout) -> bool:
    name = layout.quality
    single = name in rows.sheet.columns and rows.n == len(rows.sheet) and not layout.variable
    return single and name is not None and rows.numbers.is_numeric(name)


def merged(rows: Rows, layout: Layout) -> Rows:
    """Each run as one product. Rows with ids of their own stay apart."""
    if layout.repeated_quality != "merge" or layout.product or not _applies(rows, layout):
        return rows
    runs = _runs(rows, layout)
    return replace(rows, product=runs.astype(np.int32), n=int(runs[-1]) + 1, merged=True)


def lots(rows: Rows, layout: Layout) -> Texts | None:
    """For rows with ids of their own: each run as a lot, named after its first product."""
    if layout.repeated_quality != "merge" or not rows.ids or not _applies(rows, layout):
        return None
    runs = _runs(rows, layout)
    return np.array(rows.ids)[np.flatnonzero(np.diff(runs, prepend=-1))][runs]


def _runs(rows: Rows, layout: Layout) -> Ints:
    assert layout.quality
    values: Floats = rows.numbers.parse(layout.quality).values
    starts = np.diff(values, prepend=np.nan) != 0
    if layout.group in rows.sheet.columns:
        starts |= (
            np.diff(np.nan_to_num(as_numbers(rows.sheet.labels(layout.group)), nan=-1), prepend=-1)
            != 0
        )
    return np.asarray(np.cumsum(starts) - 1, np.intp)

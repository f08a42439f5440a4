"""Tells the factors and the run order of an experiment from ids, lots and clocks.

A factor may be called `Time`, `Batch` or `Process`, and repeats as an id of a long file does.
"""

import numpy as np

from linecause.engine.schema.products import Floats
from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.layout_keys import Layout
from linecause.tables.formats.sheet import Labels, Sheet
from linecause.tables.layout.matching import quality_columns, unassigned
from linecause.tables.layout.product_rows import as_numbers, is_constant
from linecause.tables.values.numbers import Numbers

FEW_LEVELS = 12
"""A factor seldom has more."""
FEWEST_RUNS = 8
"""A fit needs as many products."""
_MOST_RUNS = 1000
_FEW_LOTS = 7
_LONGEST_SETTING = 10_000
"""A greater time is read from a clock, such as Excel's day number."""


def run_order(sheet: Sheet, layout: Layout) -> str | None:
    """The column that says in which order the runs were made."""
    numbers = Numbers(sheet, layout)

    def ranks(name: str) -> Floats | None:
        if not numbers.is_numeric(name) or len((parsed := numbers.parse(name)).strays):
            return None
        return parsed.values if _are_ranks(parsed.values) else None

    names = [*unassigned(sheet, layout), *filter(None, [layout.product])]
    standard = [ranks(name) for name in names if vocab.is_standard_order(name)]
    for name in [*filter(vocab.is_run_order, names), *filter(vocab.is_run, names)]:
        if (values := ranks(name)) is None:
            continue
        # Runs are often just numbered down the page, or left in standard order.
        down_the_page = not vocab.is_run_order(name) and (np.diff(values) > 0).all()
        if not down_the_page and not any(
            np.array_equal(values, s) for s in standard if s is not None
        ):
            return name
    return None


def _are_ranks(values: Floats) -> bool:
    """Whole numbers, nearly all distinct, with few gaps between them."""
    known = values[~np.isnan(values)]
    distinct = len(np.unique(known)) >= 0.9 * len(values)
    return bool(distinct and (known == np.round(known)).all() and np.ptp(known) < 2 * len(values))


def is_set_time(sheet: Sheet, name: str, values: Floats, layout: Layout) -> bool:
    """Whether a rising column called time is how long a run took, and no clock."""
    if len(values) < FEWEST_RUNS or values.max() > _LONGEST_SETTING:
        return False
    counts = (np.diff(values) == 1).all()
    return (len(np.unique(values)) <= FEW_LEVELS and not counts) or not _others(sheet, layout, name)


def is_factor_and_no_lot(sheet: Sheet, name: str, layout: Layout) -> bool:
    """Whether a few batches are compared, with no other column set batch by batch.

    One that is could be blamed for any difference between them, unless they count as lots.
    """
    lots, others = sheet.labels(name).folded(), _others(sheet, layout, name)
    if len(sheet) < FEWEST_RUNS or (others and not 1 < len(lots.names) <= _FEW_LOTS):
        return False
    return not any(_is_set_by(sheet.labels(other), lots) for other in others)


def is_factor_and_no_product(sheet: Sheet, layout: Layout, ids: Labels) -> bool:
    """Whether what seems a product at its stages is one factor crossed with another."""
    told = layout.summaries or layout.defects_as or layout.quality_stage
    if told or layout.quality not in sheet.columns or len(sheet) < FEWEST_RUNS:
        return False
    if is_constant(as_numbers(sheet.labels(layout.quality).folded()), ids):
        return False
    few = FEWEST_RUNS - 1 if vocab.is_id(layout.product or "") else FEW_LEVELS
    return len(ids.names) <= few or not _others(sheet, layout)


def numbers_its_levels(sheet: Sheet, name: str) -> bool:
    """Whether a column holds 1, 2, 3, 4… equally often, as the workers or resins of a trial do."""
    if len(sheet) > _MOST_RUNS or sheet.unit(name) or vocab.mentions(name, vocab.AMOUNTS):
        return False
    levels = set(sheet.sample(name, _MOST_RUNS))
    numbers = {str(level) for level in range(1, len(levels) + 1)}
    # A slope and a curve can follow any three levels.
    if not (3 < len(levels) <= FEW_LEVELS and levels == numbers):
        return False
    counts = sheet.labels(name).counts()
    return bool(counts.min() == counts.max() > 1)


def _is_set_by(column: Labels, groups: Labels) -> bool:
    return 1 < len(column.names) <= len(groups.names) and is_constant(as_numbers(column), groups)


def _others(sheet: Sheet, layout: Layout, name: str | None = None) -> list[str]:
    """The other columns that might be causes."""
    taken = {name, *layout.columns(), *quality_columns(sheet, layout.quality)}
    taken.update(layout.outcomes or ())
    return [
        other
        for other in sheet.columns
        if other not in taken and not (vocab.is_index(other) or vocab.is_run(other))
    ]

"""How long a product waits before each stage, and how long it stays there."""

from collections.abc import Iterable

import numpy as np

from linecause.engine.schema.products import Floats, Ints
from linecause.tables.basis.history import History
from linecause.tables.basis.known import DatasetColumn, Known
from linecause.tables.formats.sheet import Labels
from linecause.tables.layout.product_rows import Rows

UNIT = "min"
VARIABLES = ("wait", "duration", "interval")
_MINUTE = 60_000


def timed_columns(known: Known) -> list[DatasetColumn]:
    """Those that may have been worked out from visits."""
    return [c for c in known.columns if c.variable in VARIABLES and c.unit == UNIT and c.stage]


def history_of(
    rows: Rows,
    stage: Labels,
    start: Floats,
    end: Floats | None,
    readings: Iterable[tuple[str, Floats, Ints | slice]],
) -> History:
    """`readings`: each variable, its values, and the rows that they are in."""
    known = np.flatnonzero((stage.codes >= 0) & ~np.isnan(start))
    order = known[np.lexsort((start[known], rows.product[known]))]
    slots = rows.product[order].astype(np.int64) * len(stage.names) + stage.codes[order]
    # The rows of one visit, one for each reading, repeat its times.
    first = (np.diff(slots, prepend=-1) != 0) | (np.diff(start[order], prepend=-np.inf) != 0)
    reworked = np.bincount(slots[first])[slots] > 1
    visit = np.full(len(start), -1)
    visit[order[reworked]] = (np.cumsum(first) - 1)[reworked]
    own: dict[int, dict[str, float]] = {place: {} for place in visit[visit >= 0].tolist()}
    for variable, values, pick in readings if own else ():
        read = (visit[pick] >= 0) & ~np.isnan(values)
        places, among = np.unique(visit[pick][read], return_inverse=True)
        means = np.bincount(among, values[read]) / np.bincount(among)
        for place, mean in zip(places.tolist(), means.tolist(), strict=True):
            own[place][variable] = mean
    order = order[first]
    return History(
        list(stage.names),
        rows.product[order].astype(np.int64),
        stage.codes[order],
        start[order],
        np.full(len(order), np.nan) if end is None else end[order],
        own,
    )


def visit_times(history: History, n_products: int, has_ends: bool) -> dict[str, Floats]:
    """Products × stages, by variable. A stage that is visited again, for rework, adds up.

    With no ends, all that can be told is the `interval` since the stage before.
    """
    product, entered = history.product, history.start
    slots = product * len(history.stages) + history.stage
    left = history.end if has_ends else entered
    gaps = np.where(np.diff(product, prepend=-1) == 0, entered - np.roll(left, 1), np.nan)
    spans = {"wait": gaps, "duration": left - entered} if has_ends else {"interval": gaps}
    size = n_products * len(history.stages)
    totals = {}
    for variable, span in spans.items():
        read = ~np.isnan(span)
        total = np.bincount(slots[read], span[read] / _MINUTE, size)
        seen = np.bincount(slots[read], minlength=size) > 0
        totals[variable] = np.where(seen, total, np.nan).reshape(n_products, -1)
    return totals

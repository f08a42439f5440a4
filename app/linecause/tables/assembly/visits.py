"""How long a product waits before each stage, and how long it stays there."""

import numpy as np

from linecause.engine.schema.products import Floats
from linecause.tables.formats.sheet import Labels
from linecause.tables.layout.product_rows import Rows

UNIT = "min"
_MINUTE = 60_000


def visit_times(rows: Rows, stage: Labels, start: Floats, end: Floats | None) -> dict[str, Floats]:
    """Products × stages, by variable. A stage that is visited again, for rework, adds up.

    With no `end`, all that can be told is the `interval` since the stage before.
    """
    known = np.flatnonzero((stage.codes >= 0) & ~np.isnan(start))
    order = known[np.lexsort((start[known], rows.product[known]))]
    product, codes = rows.product[order].astype(np.int64), stage.codes[order]
    slots = product * len(stage.names) + codes
    # The rows of one visit, one for each reading, repeat its times.
    first = (np.diff(slots, prepend=-1) != 0) | (np.diff(start[order], prepend=-np.inf) != 0)
    order, product, slots = order[first], product[first], slots[first]
    entered = start[order]
    left = entered if end is None else end[order]
    gaps = np.where(np.diff(product, prepend=-1) == 0, entered - np.roll(left, 1), np.nan)
    spans = {"interval": gaps} if end is None else {"wait": gaps, "duration": left - entered}
    size = rows.n * len(stage.names)
    totals = {}
    for variable, span in spans.items():
        read = ~np.isnan(span)
        total = np.bincount(slots[read], span[read] / _MINUTE, size)
        seen = np.bincount(slots[read], minlength=size) > 0
        totals[variable] = np.where(seen, total, np.nan).reshape(rows.n, -1)
    return totals

"""The order in which products pass the stages, and whether the file really shows it."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from linecause.tables.basis.name_pattern import Cell, are_numbered
from linecause.tables.formats.sheet import Labels
from linecause.tables.layout.product_rows import Rows
from linecause.tables.values.dates import Times

_PRODUCTS = 1000
"""Enough to see the order by."""


def order_of_rows(stage: Labels, rows: Rows, times: Times | None) -> tuple[list[str], bool]:
    """The stages that have rows, by time or else by the file."""
    some = np.flatnonzero((rows.product < _PRODUCTS) & (stage.codes >= 0))
    product, codes = rows.product[some], stage.codes[some]
    clocks = [some.astype(float)]
    if times and times.dated and not np.isnan(times.values[some]).all():
        clocks.append(times.values[some])
    keys = []
    for clock in clocks:
        start = np.full(_PRODUCTS, np.inf)
        np.fmin.at(start, product, clock)
        read = ~np.isnan(clock)
        seen = np.bincount(codes[read], minlength=len(stage.names))
        waits = np.bincount(codes[read], (clock - start[product])[read], len(seen))
        keys.append(np.where(seen > 0, waits / np.maximum(seen, 1), np.inf))
    timed = len(keys) > 1 and bool(np.isfinite(keys[1][codes]).all() and keys[1][codes].any())
    order = np.lexsort(keys if timed else keys[:1])
    counts = stage.counts()
    names = [stage.names[i] for i in order if counts[i]]
    by_product = np.argsort(product, kind="stable")
    steps = np.diff(np.argsort(order)[codes[by_product]])[np.diff(product[by_product]) == 0]
    in_turn = bool((steps < 0).sum() <= 0.1 * (steps > 0).sum())
    return names, timed or are_numbered(names) or (in_turn and not _alphabetical(names))


def shown_by_headers(cells: Sequence[Cell]) -> bool:
    """Numbered, or written stage by stage or variable by variable, and not just sorted by name."""
    stages = list(dict.fromkeys(stage for _, stage in cells))
    runs = [[name for name, _ in groupby(cell[side] for cell in cells)] for side in (0, 1)]
    in_blocks = any(len(names) == len(set(names)) for names in runs)
    return are_numbered(stages) or (in_blocks and not _alphabetical(stages))


def _alphabetical(names: Sequence[str]) -> bool:
    return list(names) == sorted(names, key=str.casefold)

"""Puts the products that have a quality value in production order, as far as it is known."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from linecause.engine.preparing.response import observed
from linecause.engine.schema.products import Floats, Ints, Products, Texts


@dataclass(frozen=True)
class Order:
    rows: Ints
    kind: Literal["time", "file", "sorted_by_quality"]
    untimed: int = 0
    """Products with no time, which stay behind the one before them in the file."""


def production_order(products: Products, safeguards: bool) -> Order:
    rows = np.flatnonzero(~np.isnan(products.quality.values))
    sorted_file = safeguards and is_sorted_by_quality(observed(products.quality)[0][rows])
    time = _times(products, rows)
    # Such a file's order would read as one great step, which would hide every cause.
    order = np.random.default_rng(0).permutation(len(rows)) if sorted_file else np.arange(len(rows))
    if time is None:
        return Order(rows[order], "sorted_by_quality" if sorted_file else "file")
    timed = ~np.isnan(time)
    last_timed = np.maximum.accumulate(np.where(timed, np.arange(len(rows)), np.argmax(timed)))
    order = order[np.argsort(time[last_timed][order], kind="stable")]
    return Order(rows[order], "time", int((~timed).sum()))


def _times(products: Products, rows: Ints) -> Floats | None:
    """None unless the times tell some products apart."""
    if products.time is None:
        return None
    given = products.time[rows]
    time = np.where(np.isnan(given), np.nan, given.astype(float))
    return time if len(np.unique(time[~np.isnan(time)])) > 1 else None


def is_sorted_by_quality(y: Floats) -> bool:
    """Sorted outright, into good and bad with at most a few strays, or by class."""
    return _rises(y) or _rises(-y) or _grouped(y)


def _grouped(y: Floats) -> bool:
    """Whether a few large classes each come in one piece or two, as no line makes them."""
    shares = np.unique(y, return_counts=True)[1] / len(y)
    changes, expected = np.count_nonzero(np.diff(y)), len(y) * float(1 - shares @ shares)
    return bool(shares.min() >= 0.05 and changes <= min(0.1 * expected, 3 * len(shares)))


def _rises(y: Floats) -> bool:
    n = len(y)
    if (np.diff(y) >= 0).all():
        return True
    values, counts = np.unique(y, return_counts=True)
    for value, count, low in ((values[0], counts[0], True), (values[-1], counts[-1], False)):
        # One value for every good product, such as a pass or no defects.
        if count >= 0.1 * n or len(values) == 2:
            late = (y != value) if low else (y == value)
            early_strays = np.cumsum(late)
            strays = (early_strays + (~late).sum() - np.cumsum(~late)).min()
            if strays <= min(0.04 * n, 0.15 * min(count, n - count)):
                return True
    # A measurement cut at a limit: the two parts touch without overlap, and neither drifts.
    gaps = np.minimum.accumulate(y[::-1])[::-1][1:] - np.maximum.accumulate(y)[:-1]
    edge = max(10, n // 50)
    for cut in (np.flatnonzero(gaps[edge - 1 : n - edge] > 0) + edge)[:20]:
        within = np.r_[y[:cut] - y[:cut].mean(), y[cut:] - y[cut:].mean()]
        touching = len(values) < n / 5 or gaps[cut - 1] < 0.25 * within.std()
        if touching and within[1:] @ within[:-1] < 0.25 * within @ within:
            return True
    return False


def lot_numbers(group: Texts | None, rows: Ints) -> Ints | None:
    """Lots numbered in order of first appearance; None unless some, not all, products share one."""
    if group is None:
        return None
    labels = group[rows]
    _, first, which = np.unique(labels, return_index=True, return_inverse=True)
    lots = np.unique(np.where(labels == "", np.arange(len(rows)), first[which]), False, True)[1]
    return lots if 0 < lots.max() < len(rows) - 1 else None

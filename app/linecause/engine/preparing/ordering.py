"""Puts the products that have a quality value in production order, if the file has one.

Order is evidence only when it is time. Without a time column, a file is taken to be in time order
unless it is sorted by some columns and, those apart, no row resembles the one before it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import bdtrc, ndtri

from linecause.engine.preparing.response import observed
from linecause.engine.schema.products import Column, Floats, Ints, Products, Texts

# The chance of taking a sorted file with independent rows for one in time order.
_RISK = 0.01
# And the further chance of that from a trend within runs.
_TREND_RISK = 0.001
# A column with more values than this is a measurement, and no factor of a design.
_MOST_LEVELS = 12
_MOST_READINGS = 200


@dataclass(frozen=True)
class Order:
    rows: Ints
    kind: Literal["time", "file", "sorted_by_quality"]
    is_time: bool = True
    """False where the rows are in an arbitrary order, which is the same however they came."""
    sorted_by: tuple[str, ...] = ()
    """The columns that showed the file to be sorted."""
    untimed: int = 0
    """Products with no time, which stay behind the one before them in the file."""


def production_order(products: Products, safeguards: bool = True) -> Order:
    order = time_order(products, safeguards)
    if not safeguards or products.row_order == "time":
        return order
    rows = np.sort(order.rows)
    if products.row_order == "none":
        return Order(_arbitrary(products, rows), "file", False)
    if order.kind == "time":
        return order
    y, columns = observed(products.quality)[0][rows], products.recorded()
    if is_sorted_by_quality(y) and not _run_on(_readings(columns, rows), y):
        return Order(_arbitrary(products, rows), "sorted_by_quality", False)
    keys = _sort_keys(columns, rows)
    if keys and not _serially_dependent(y, columns, keys, rows):
        return Order(_arbitrary(products, rows), "file", False, tuple(key.name for key in keys))
    return order


def time_order(products: Products, safeguards: bool = True) -> Order:
    """By the times, or else as in the file. It needs none of the readings."""
    rows = np.flatnonzero(~np.isnan(products.quality.values))
    time = _times(products, rows)
    if time is None:
        return Order(rows, "file")
    order = np.arange(len(rows))
    if safeguards and is_sorted_by_quality(observed(products.quality)[0][rows]):
        # Or the products of each day would come good first and bad last.
        order = np.random.default_rng(0).permutation(len(rows))
    timed = ~np.isnan(time)
    last_timed = np.maximum.accumulate(np.where(timed, np.arange(len(rows)), np.argmax(timed)))
    order = order[np.argsort(time[last_timed][order], kind="stable")]
    return Order(rows[order], "time", untimed=int((~timed).sum()))


def _times(products: Products, rows: Ints) -> Floats | None:
    """None unless the times tell some products apart."""
    if products.time is None:
        return None
    given = products.time[rows]
    time = np.where(np.isnan(given), np.nan, given.astype(float))
    return time if len(np.unique(time[~np.isnan(time)])) > 1 else None


def _arbitrary(products: Products, rows: Ints) -> Ints:
    """A fixed shuffle of the rows sorted by their contents."""
    contents = [products.quality.values, *(column.values for column in products.recorded()[:20])]
    by_contents = rows[np.lexsort([values[rows] for values in contents])]
    return by_contents[np.random.default_rng(0).permutation(len(rows))]


def _ranks(values: np.ndarray) -> Floats:
    """Mid-ranks, standardised, with a missing reading at the mean. Texts are ranked too."""
    known = values == values
    _, which, counts = np.unique(values[known], return_inverse=True, return_counts=True)
    ranks = np.zeros(len(values))
    ranks[known] = (counts.cumsum() - counts / 2)[which] - known.sum() / 2
    return np.asarray(ranks / (ranks.std() or 1.0))


def _readings(columns: Sequence[Column], rows: Ints) -> Floats:
    """(readings, n): the ranks of the measurements, or of an even sample of them."""
    numbers = [column for column in columns if not column.is_category]
    ranks = (_ranks(each.values[rows]) for each in numbers[:: 1 + len(numbers) // _MOST_READINGS])
    return np.array([r for r in ranks if len(np.unique(r)) > _MOST_LEVELS]).reshape(-1, len(rows))


def _run_on(readings: Floats, y: Floats) -> bool:
    """Whether the readings run on smoothly where quality changes, as they do in a real breakdown.

    Two products that only sorting made neighbours differ by 0.95 deviations, in the median.
    """
    changes = np.flatnonzero(np.diff(y))
    steps = np.abs(readings[:, changes + 1] - readings[:, changes])
    # Few steps could all be small by chance, with a probability of one half each.
    small = int((steps < 0.8).sum())
    return (
        bool(np.median(steps) < 0.5 and bdtrc(small - 1, steps.size, 0.5) < _RISK)
        if steps.size
        else False
    )


def _sort_keys(columns: Sequence[Column], rows: Ints) -> list[Column]:
    """A lone column that only goes round and round is tools taking turns, and no sorting."""
    keys = [column for column in columns if _is_systematic(column.values[rows])]
    if len(keys) == 1:
        values = keys[0].values[rows]
        levels = len(np.unique(values))
        if levels <= _MOST_LEVELS and np.count_nonzero(values[1:] != values[:-1]) > 2 * levels:
            return []
    return keys


def _is_systematic(values: np.ndarray) -> bool:
    """Whether a column is sorted, over the whole file or again within each of some blocks.

    That is: it only rises or only falls, or each of its levels is always followed by the same one.
    """
    values = values[values == values]
    runs = values[np.r_[True, values[1:] != values[:-1]]] if len(values) else values
    if len(runs) < 2:
        return False
    if values.dtype.kind != "U":
        rises = np.count_nonzero(np.diff(runs) > 0)
        # Sorting again within each of a few blocks leaves a few steps the other way.
        if min(rises, len(runs) - 1 - rises) <= (len(runs) - 1) // 10 and len(runs) > _MOST_LEVELS:
            return True
        if len(np.unique(runs[: 3 * _MOST_LEVELS])) > _MOST_LEVELS:
            return False
    levels, codes = np.unique(runs, return_inverse=True)
    if len(levels) == 2:
        # Two levels take turns in any order of the rows; only sorting makes their runs alike.
        lengths = np.diff(np.flatnonzero(np.r_[True, values[1:] != values[:-1], True]))
        return len(runs) == 2 or bool(lengths.min() == lengths.max())
    successions = np.unique(codes[:-1] * len(levels) + codes[1:])
    return len(successions) <= len(levels) < len(values) / 2


def _serially_dependent(
    y: Floats, columns: Sequence[Column], keys: Sequence[Column], rows: Ints
) -> bool:
    """Whether the readings, or quality, are autocorrelated beyond what the sort keys account for.

    It is the one-sided test of the lag-1 autocorrelation of ranks, after least squares on the keys.
    A slow trend within the runs of a key, which that would miss, counts too.
    """
    n, names = len(rows), {key.name for key in keys}
    others = [column for column in columns if column.name not in names]
    readings = _readings(others, rows)
    if not len(readings):
        # A table of factors alone is a design, in which their interactions would pass for drift.
        return False
    sorted_by = [part for key in keys for part in _basis(key.values[rows])]
    series = _residuals(np.array([_ranks(y), *readings]), sorted_by)
    products = (series[:, 1:] * series[:, :-1]).sum(axis=1)
    z = np.sqrt(n) * products / ((series**2).sum(axis=1) + 1e-9)
    if max(z[0], z[1:].sum() / np.sqrt(len(readings))) > -ndtri(_RISK / 2):
        return True
    return any(_trends_within_runs(series[0], key.values[rows]) for key in keys if key.is_category)


def _trends_within_runs(residuals: Floats, levels: np.ndarray) -> bool:
    """Whether quality follows the place in each level's run, as it does while tools wear."""
    starts = np.r_[True, levels[1:] != levels[:-1]]
    runs, places = starts.cumsum() - 1, np.arange(len(levels))
    parts = residuals * (places - (np.bincount(runs, places) / np.bincount(runs))[runs])
    return bool(abs(parts.sum()) > -ndtri(_TREND_RISK / 2) * np.sqrt(parts @ parts))


def _basis(values: np.ndarray) -> list[Floats]:
    """An indicator for each level of a factor, or a cubic in the ranks of a measurement."""
    ranks = _ranks(values)
    levels = np.unique(ranks)
    if len(levels) <= _MOST_LEVELS or values.dtype.kind == "U":
        return [1.0 * (ranks == level) for level in levels[1:_MOST_READINGS]]
    return [ranks, ranks**2, ranks**3]


def _residuals(series: Floats, design: Sequence[Floats]) -> Floats:
    columns = np.array([np.ones(series.shape[1]), *design]).T
    return np.asarray(series - (columns @ np.linalg.lstsq(columns, series.T)[0]).T)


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

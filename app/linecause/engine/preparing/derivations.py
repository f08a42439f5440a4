"""Chooses the columns to derive: those that the data can support, and that no column holds."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from linecause.engine.preparing.derived import History, changes, derive
from linecause.engine.preparing.ordering import is_sorted_by_quality
from linecause.engine.schema.derivation import (
    DAY,
    HOUR,
    LEVELS,
    SINCE_STOP,
    Derivation,
    DerivedColumn,
    since_change,
)
from linecause.engine.schema.products import Floats, Ints, Products

# Fewer products cannot show a pattern again and again.
_FEWEST_PRODUCTS = 100
# A pattern must be able to recur: over this many stops or changes, and this many days or weeks.
_FEWEST_RUNS, _FEWEST_ROUNDS = 4, 2.7
# A category comes in runs if three in four of them are this long. Chance makes many shorter.
_SHORTEST_RUN = 3
# A stop is a gap of so many times the usual one: the least of these that stands clear of the rest.
_STOP_FACTORS = (5, 10, 20, 40)
# Machines that share a table alternate in at least this share of its rows.
_INTERLEAVED = 0.2
_MOST_MACHINES = 50
# Machines stop on their own if the others worked on through this share of their stops. Cavities,
# and tools that are picked at random, stand still together.
_ALONE = 0.25
# These bound the work on wide and long tables.
_MOST_TRIED_AS_MACHINE, _MOST_CHANGES, _SAMPLE = 8, 24, 5000
# A reading that is correlated so closely with a derived column is a record of it.
_SAME = 0.95


def derived_columns(products: Products) -> tuple[DerivedColumn, ...]:
    """For all the rows. It needs none of the readings."""
    if products.derived is not None:
        return products.derived
    if len(products.x) < _FEWEST_PRODUCTS or products.row_order == "none":
        return ()
    history, found = History.of(products), []
    dated = not np.isnan(history.seconds).all()
    if not _order_follows_quality(products, history):
        machines = list(islice(_interleaved(history), _MOST_TRIED_AS_MACHINE))
        changing = _one_way(list(islice(_changes(history, machines), _MOST_CHANGES)), history)
        # A mould that comes and goes on machines is no machine, and its absence is no stop.
        mounted = {each.changed for each in changing if each.within}
        machines = [name for name in machines if name not in mounted]
        found += [*(_stops(history, machines) if dated else []), *changing]
    found += [Derivation(name=name) for name in (HOUR, DAY) if dated]
    return tuple(derive(derivation, history) for derivation in found)


def supported(
    derived: Sequence[DerivedColumn], products: Products, rows: Ints
) -> dict[str, DerivedColumn]:
    """Those worth testing on these rows of the products, and for these rows alone."""
    if not derived or len(rows) < _FEWEST_PRODUCTS:
        return {}
    recorded = products.recorded()
    names = {*products.covariates, *(n for c in recorded for n in (c.name, c.variable))}
    taken = (column.take(rows) for column in derived if column.derivation.name not in names)
    recurring = [column for column in taken if _can_recur(column)]
    if not recurring:
        return {}
    # Drawn at random, since every k-th row could keep step with the runs.
    some = np.random.default_rng(0).permutation(len(rows))[:500]
    readings = [np.asarray(c.values[rows[some]], float) for c in recorded if not c.is_category]
    sample = np.reshape(readings, (-1, len(some)))
    return {c.derivation.name: c for c in recurring if not _is_recorded(c.numbers[some], sample)}


def _can_recur(column: DerivedColumn) -> bool:
    if column.derivation.is_count:
        later = column.values > 0
        return len(np.unique(column.periods[later])) >= _FEWEST_RUNS
    periods, cycle = column.periods[column.values != ""], len(LEVELS[column.derivation.name])
    several = len(np.unique(periods % cycle)) > 1
    return bool(several and np.ptp(periods) + 1 >= _FEWEST_ROUNDS * cycle)


def _is_recorded(numbers: Floats, readings: Floats) -> bool:
    """Whether one of the `readings` (p, n) is all but a straight line in the `numbers`."""
    known = ~np.isnan(readings) & ~np.isnan(numbers)
    count = known.sum(axis=1, keepdims=True)
    centred = []
    for values in (np.where(known, readings, 0.0), np.where(known, numbers, 0.0)):
        values = values / np.abs(values).max(axis=1, keepdims=True, initial=1e-300)
        centred.append(known * (values - values.sum(axis=1, keepdims=True) / np.maximum(count, 1)))
    x, y = centred
    close = (x * y).sum(axis=1) ** 2 > _SAME**2 * (x * x).sum(axis=1) * (y * y).sum(axis=1) + 1e-20
    return bool((close & (2 * count[:, 0] > np.count_nonzero(~np.isnan(numbers)))).any())


def _order_follows_quality(products: Products, history: History) -> bool:
    """Products that share a time stay as in the file, which may have its good ones first."""
    quality = products.quality.values[~np.isnan(products.quality.values)]
    tied = products.time is not None and np.mean(np.diff(products.time[history.order]) == 0) > 0.1
    return bool(tied and len(quality) >= _FEWEST_PRODUCTS and is_sorted_by_quality(quality))


def _interleaved(history: History) -> Iterator[str]:
    """The categories that could be machines working side by side."""
    some = history.order[:_SAMPLE]
    for name, values in history.categories.items():
        alternates = changes(values[some]).mean() >= _INTERLEAVED
        if alternates and len(np.unique(values[some])) <= _MOST_MACHINES:
            yield name


def _changes(history: History, machines: Sequence[str]) -> Iterator[Derivation]:
    """Each category that comes in runs, within the machines that make it change least."""
    for name, values in history.categories.items():

        def lengths(within: str | None, values: np.ndarray = values) -> tuple[int, Ints]:
            parts = history.machines(within).values()
            starts = [np.flatnonzero(changes(values[rows[:_SAMPLE]])) for rows in parts]
            whole = np.concatenate([np.zeros(0, np.intp), *map(np.diff, starts)])
            seen = sum(min(len(rows), _SAMPLE) for rows in parts)
            return sum(map(len, starts)) * len(history.order) // max(seen, 1), whole

        within, (count, runs) = None, lengths(None)
        for machine in machines if count >= _FEWEST_RUNS else ():
            fewer, own = lengths(machine)
            if machine != name and 2 * fewer < count:
                within, count, runs = machine, fewer, own
        if count >= _FEWEST_RUNS and (not len(runs) or np.quantile(runs, 0.25) >= _SHORTEST_RUN):
            yield Derivation(name=since_change(name), changed=name, within=within)


def _one_way(changing: list[Derivation], history: History) -> list[Derivation]:
    """Moulds that move among presses change both ways round. The fewer are the machines."""
    pairs = {(each.changed, each.within) for each in changing}

    def size(name: str | None) -> tuple[int, str | None]:
        return len(history.machines(name)), name

    return [
        each
        for each in changing
        if (each.within, each.changed) not in pairs or size(each.within) < size(each.changed)
    ]


def _stops(history: History, machines: Sequence[str]) -> list[Derivation]:
    """Of the whole table, unless some machines plainly stop while the others run."""
    best, most = _find_stops(history, None)[0], _FEWEST_RUNS - 1
    moments = np.unique(history.seconds)
    for machine in machines:
        own, first, last = _find_stops(history, machine)
        meanwhile = moments.searchsorted(last) - moments.searchsorted(first, "right")
        alone = int(np.sum(meanwhile > _STOP_FACTORS[0] * (len(own.stop_seconds) - 1)))
        if alone > max(most, _ALONE * len(first)):
            best, most = own, alone
    return [best] if best.stop_seconds else []


def _find_stops(history: History, within: str | None) -> tuple[Derivation, Floats, Floats]:
    """With the times at which each began and ended."""
    times = {name: history.seconds[rows] for name, rows in history.machines(within).items()}
    times = {name: np.unique(own[~np.isnan(own)]) for name, own in times.items()}
    usual = {name: float(np.median(np.diff(own))) for name, own in times.items() if len(own) > 1}
    first = np.concatenate([[], *(times[name][:-1] for name in usual)])
    last = np.concatenate([[], *(times[name][1:] for name in usual)])
    gaps = np.concatenate([[], *(np.diff(times[name]) / usual[name] for name in usual)])
    for factor in _STOP_FACTORS:
        stops = gaps > factor
        # Products that arrive at random leave long gaps too, but far more of half the length.
        if stops.sum() >= max(np.sum(~stops & (gaps > factor / 2)), _FEWEST_RUNS):
            seconds = {name: factor * gap for name, gap in usual.items()}
            found = Derivation(name=SINCE_STOP, within=within, stop_seconds=seconds)
            return found, first[stops], last[stops]
    return Derivation(name=SINCE_STOP), first[:0], last[:0]

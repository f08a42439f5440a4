"""Computes derived columns: products since a stop or a change, the hour and the weekday."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from linecause.engine.preparing.ordering import time_order
from linecause.engine.schema.derivation import DAY, HOUR, LEVELS, LOT, Derivation, DerivedColumn
from linecause.engine.schema.products import Column, Flags, Floats, Ints, Products, Quality, Texts

_SECONDS = {HOUR: 3600, DAY: 86400}
# 1 January 1970 was a Thursday.
_AT_EPOCH = {HOUR: 0, DAY: 3}


@dataclass(frozen=True)
class History:
    """What columns are derived from. Products that wait for their quality count too."""

    seconds: Floats
    """Since 1970; NaN for a product with no date."""
    categories: dict[str, Texts]
    order: Ints
    """All the rows, as they were made."""

    @classmethod
    def of(cls, products: Products) -> "History":
        n, time = len(products.x), products.time
        seconds = np.full(n, np.nan)
        if time is not None and time.dtype.kind == "M":
            seconds = np.where(np.isnan(time), np.nan, time.astype("M8[ms]").astype(float) / 1000)
        named = {
            **({} if products.group is None else {LOT: products.group}),
            **products.covariates,
            **{column.name: column.values for column in products.columns},
        }
        texts = {name: np.asarray(v, str) for name, v in named.items() if v.dtype.kind == "U"}
        order = time_order(replace(products, quality=Quality(np.zeros(n))), False).rows
        return cls(seconds, texts, order)

    @cached_property
    def _by_machine(self) -> dict[str, dict[str, Ints]]:
        return {}

    def machines(self, within: str | None) -> dict[str, Ints]:
        """Each machine's rows as they were made. A product with no machine is in none."""
        if within is None:
            return {"": self.order}
        if within not in self._by_machine:
            names = self.categories.get(within, np.full(len(self.order), ""))[self.order]
            levels, codes, counts = np.unique(names, return_inverse=True, return_counts=True)
            parts = np.split(self.order[np.argsort(codes, kind="stable")], counts.cumsum()[:-1])
            pairs = zip(levels.tolist(), parts, strict=False)
            self._by_machine[within] = {level: rows for level, rows in pairs if level}
        return self._by_machine[within]


def derive(derivation: Derivation, history: History) -> DerivedColumn:
    if not derivation.is_count:
        return _of_calendar(derivation, history.seconds)
    n = len(history.order)
    counts, runs, n_runs = np.full(n, np.nan), np.zeros(n, np.intp), 0
    for machine, rows in history.machines(derivation.within).items():
        if derivation.changed:
            starts = changes(history.categories.get(derivation.changed, np.full(n, ""))[rows])
        else:
            rows = rows[~np.isnan(history.seconds[rows])]
            gaps = np.diff(history.seconds[rows], prepend=np.nan)
            starts = gaps > derivation.stop_seconds.get(machine, np.inf)
        places = np.arange(len(rows))
        latest = np.maximum.accumulate(np.where(starts, places, -1))
        # The first run began before the data do, so its count is unknown.
        counts[rows] = np.where(latest < 0, np.nan, places - latest)
        runs[rows] = n_runs + starts.cumsum()
        n_runs += int(starts.sum()) + 1
    return DerivedColumn(derivation, counts, runs)


def changes(levels: Texts) -> Flags:
    """Where a level differs from the last that is known. A blank is no change."""
    known, starts = np.flatnonzero(levels != ""), np.zeros(len(levels), bool)
    starts[known[1:]] = levels[known[1:]] != levels[known[:-1]]
    return starts


def _of_calendar(derivation: Derivation, seconds: Floats) -> DerivedColumn:
    name = derivation.name
    periods = (np.nan_to_num(seconds) // _SECONDS[name]).astype(np.intp) + _AT_EPOCH[name]
    levels = np.array(LEVELS[name])[periods % len(LEVELS[name])]
    return DerivedColumn(derivation, np.where(np.isnan(seconds), "", levels), periods)


def as_column(derived: DerivedColumn) -> Column:
    return Column(derived.derivation.name, derived.values, derived.derivation.name)

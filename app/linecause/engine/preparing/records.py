"""Everything that was recorded of a fit's products, by name: the source of its terms."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar

import numpy as np

from linecause.engine.glm.regression import chunks
from linecause.engine.preparing.arrangement import Arrangement
from linecause.engine.preparing.cells import Cells
from linecause.engine.preparing.derived import as_column
from linecause.engine.preparing.timeline import Timeline
from linecause.engine.schema.derivation import DerivedColumn
from linecause.engine.schema.findings import Factor
from linecause.engine.schema.products import Column, Flags, Floats, Ints, Place

T = TypeVar("T")
_KEPT_VALUES = 4_000_000


class Source(Protocol):
    """Columns by name."""

    @property
    def ticks(self) -> Ints | None:
        """Each product's place in the fit's sequence. None for new products."""

    def numbers(self, name: str, tamed: bool = False, lag: int = 0) -> Floats:
        """NaN where missing. Tamed readings have no wild values, which would tip any slope."""

    def among(self, name: str, levels: Sequence[str], lag: int = 0) -> Flags: ...

    def absent(self, name: str) -> Flags: ...


@dataclass(frozen=True)
class Category:
    levels: tuple[str, ...]
    """Sorted, so the empty string of a missing value comes first if there is one."""
    codes: Ints
    counts: Ints

    @classmethod
    def of(cls, column: Column, rows: Ints) -> "Category":
        levels, codes, counts = np.unique(column.values[rows], False, True, True)
        return cls(tuple(map(str, levels)), codes, counts)

    def take(self, rows: Ints) -> "Category":
        codes = self.codes[rows]
        return Category(self.levels, codes, np.bincount(codes, minlength=len(self.levels)))

    def among(self, levels: Sequence[str]) -> Flags:
        wanted = set(levels)
        return np.asarray(np.array([level in wanted for level in self.levels])[self.codes])


@dataclass(frozen=True)
class Records:
    arrangement: Arrangement
    cells: Cells
    categories: dict[str, Category]
    timeline: Timeline
    derived: dict[str, DerivedColumn] = field(default_factory=dict)
    """They are no cells and no `categories`, so only their own kinds of term search them."""
    _recent: dict[Hashable, Any] = field(default_factory=dict)
    _derived: dict[Callable[..., Any], Any] = field(default_factory=dict)

    def cached(self, derive: Callable[["Records"], T]) -> T:
        """What a later step derives from the records alone, computed once."""
        if derive not in self._derived:
            self._derived[derive] = derive(self)
        value: T = self._derived[derive]
        return value

    @property
    def n(self) -> int:
        return len(self.cells.x)

    @property
    def ticks(self) -> Ints:
        return self.timeline.ticks

    def take(self, rows: Ints) -> "Records":
        categories = {name: category.take(rows) for name, category in self.categories.items()}
        timeline = replace(self.timeline, ticks=self.timeline.ticks[rows])
        derived = {name: column.take(rows) for name, column in self.derived.items()}
        return Records(self.arrangement, self.cells.take(rows), categories, timeline, derived)

    def remembered(self, key: Hashable, compute: Callable[[], T]) -> T:
        """For values of about one number a product, which a search asks for again and again."""
        if key not in self._recent:
            if len(self._recent) * self.n > _KEPT_VALUES:
                self._recent.clear()
            self._recent[key] = compute()
        value: T = self._recent[key]
        return value

    def place(self, name: str) -> Place:
        return self.arrangement.places[self.arrangement.numbers[name]]

    def category(self, name: str) -> Category:
        """A recorded one, or one of the calendar."""
        if name in self.categories:
            return self.categories[name]
        column = as_column(self.derived[name])
        return self.remembered(("category", name), lambda: Category.of(column, np.arange(self.n)))

    def is_category(self, name: str) -> bool:
        derived = self.derived.get(name)
        return name in self.categories if derived is None else not derived.derivation.is_count

    def numbers(self, name: str, tamed: bool = False, lag: int = 0) -> Floats:
        if name in self.derived:
            return self.derived[name].numbers
        cell = self.arrangement.numbers[name]
        # A stated lag is in the column already.
        if lag and name not in self.timeline.stated:
            values = self.timeline.earlier(name, lag)
            return self.cells.tame(values, cell) if tamed else values
        key = cell, tamed and cell in self.cells.wild
        return self.remembered(key, lambda: self.cells.readings(*key))

    def lags_of(self, factor: Factor) -> tuple[int, ...]:
        """Against the user's own rows, so with the lags that were stated; empty if all are 0."""
        lags = factor.lags or tuple(self.timeline.stated.get(name, 0) for name in factor.columns)
        return lags if any(lags) else ()

    def among(self, name: str, levels: Sequence[str], lag: int = 0) -> Flags:
        """A category has only a stated lag, which is in its codes already."""
        return self.category(name).among(levels)

    def absent(self, name: str) -> Flags:
        if self.is_category(name):
            return self.among(name, [""])
        if name in self.derived:
            return np.isnan(self.numbers(name))
        return self.cells.absent(self.arrangement.numbers[name])

    def sample(self, most: int) -> Floats:
        """(n, at most `most`): standardised readings and commonest levels, evenly spread."""
        live, categories = np.flatnonzero(self.cells.live), list(self.categories.values())
        categories = [category for category in categories if category.counts.max() < self.n]
        every = max(1, -(-(len(live) + len(categories)) // most))
        marks = [category.codes == category.counts.argmax() for category in categories[::every]]
        columns = np.column_stack([self.cells.x[:, live[::every]], *marks])
        for part in chunks(columns.shape[1], self.n):
            columns[:, part] -= columns[:, part].mean(axis=0)
            columns[:, part] /= columns[:, part].std(axis=0)
        return columns

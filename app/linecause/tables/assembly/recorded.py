"""From the rows of any shape of file to columns with one value a product."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from linecause.engine.schema.products import Floats, Ints, Texts, cell_name
from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.column_lists import ColumnList
from linecause.tables.basis.errors import listed
from linecause.tables.basis.history import History
from linecause.tables.basis.known import MOST_LEVELS, Kind, Known
from linecause.tables.basis.layout_keys import Layout, Summary
from linecause.tables.basis.limits import Limits
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats.sheet import Labels
from linecause.tables.layout import designs, kinds
from linecause.tables.layout.product_rows import (
    MAX_LABEL,
    Rows,
    as_numbers,
    categories,
    check_lengths,
    collapse,
)
from linecause.tables.values.dates import Times
from linecause.tables.values.trace_shapes import Trace, shape_features, trace_of
from linecause.tables.values.traces import Slots, has_repeats, positions, summarise, summary_names

T = TypeVar("T")
Values = Floats | Texts
TOO_VARIED = "it has too many different values, as an id or a remark has"
_FEWEST_FLAGS = 20
"""In fewer rows than this, an amount may well be only -1 and 0."""
_ODD_CELLS = 0.05
"""Up to this share of a column's cells are exceptions, which do not tell what it holds."""


@dataclass(frozen=True, eq=False)
class Recorded:
    """A reading or a category, before it is known what it will be used for."""

    name: str
    source: str
    """The header or the tag that it came from."""
    variable: str
    stage: str | None
    kind: Kind
    read: Callable[[], Values]
    """Called late, so that a wide grid goes from the sheet into its array with no copy between."""
    unit: Callable[[], str | None] = lambda: None
    """To be asked after `read`, since a unit may be written beside the numbers."""
    trace: Trace | None = None
    """The readings behind it, where it holds their means and the layout asks for their shape."""

    def holding(self, values: Values) -> "Recorded":
        return replace(self, read=holding(values))


def holding(value: T) -> Callable[[], T]:
    return lambda: value


@dataclass
class Recorder:
    """Reads the columns of one sheet. What it learns on the way is left in its fields."""

    rows: Rows
    layout: Layout
    times: Times | None
    known: Known | None
    limits: Limits
    notes: Notes
    summaries: list[Summary] | None = None
    """None where no product has two readings of one cell."""
    left_out: dict[str, str] = field(default_factory=dict)
    """The reason, by header or tag."""
    numbered: list[str] = field(default_factory=list)
    """Whose whole numbers were taken as codes."""
    strays: dict[str, tuple[str, Ints]] = field(default_factory=dict)
    """The column and rows of words among numbers, which matter only if the numbers are used."""
    negated: list[str] = field(default_factory=list)
    """The yes/no columns that write yes as -1."""
    at_visits: list[tuple[str, Floats, Ints | slice]] = field(default_factory=list)
    """In a lot history: each variable, its values, and the rows that they are in."""
    history: History | None = None

    def __post_init__(self) -> None:
        if self.known:
            self.rows.numbers.seen_range = self.known.range_of

    def kind(
        self, source: str, variable: str, stages: Sequence[str | None], sample: Sequence[str] = ()
    ) -> Kind | None:
        """None for what is left out. A tag has no column, and gives a `sample` of its values."""
        numbers, layout = self.rows.numbers, self.layout
        if self.known:
            names = [variable, *summary_names([variable], layout.summaries or ["mean"])[:1]]
            found = (self.known.find(source, name, stage) for name in names for stage in stages)
            if column := next(filter(None, found), None):
                return column.kind
            self.left_out[source] = "it is not part of the dataset"
            return None
        if self._categorical.has(source):
            return "category"
        if source in self.rows.sheet.columns:
            wide = self.rows.n == len(self.rows.sheet)
            if not self._named.has(source) and (fault := kinds.fault(numbers, source, wide)):
                self.left_out[source] = fault
                return None
            if not numbers.is_numeric(source):
                return "category"
            if not layout.is_closed and kinds.holds_codes(numbers, source, any(stages)):
                return "category"
            free = layout.categorical is None and not layout.is_closed
            if free and kinds.is_spelled_as_code(self.rows.sheet, source, any(stages)):
                self.numbered.append(source)
                return "category"
            sample = self.rows.sheet.sample(source) if vocab.names_a_code(source) else ()
        guessing = layout.categorical is None and (
            not layout.is_closed or source in (layout.covariates or ())
        )
        sheet = self.rows.sheet
        flat = source in sheet.columns and self.rows.n == len(sheet) and not any(stages)
        if guessing and (
            kinds.is_numbered(source, sample)
            or (flat and designs.numbers_its_levels(sheet, source))
        ):
            self.numbered.append(source)
            return "category"
        return "reading"

    def of_product(
        self, source: str, variable: str, stage: str | None, kind: Kind
    ) -> Iterator[Recorded]:
        """A column of the sheet that is one column of the products."""
        rows = self.rows
        column = Recorded(
            source, source, variable, stage, kind, lambda: self.numbers(source), self.unit(source)
        )
        slots = rows.product.astype(np.int64)
        if source in (self.layout.covariates or ()) and not rows.merged:
            if kind == "category":
                yield column.holding(rows.categories(source))
            else:
                yield column.holding(rows.one_each(rows.numbers.read(source), source))
        elif kind == "category":
            if labels := self.categories(source, categories(rows.sheet, source)):
                yield column.holding(as_texts(self.latest(labels, slots, rows.n), labels))
        elif rows.n == len(rows.sheet) and not self.layout.summaries and rows.in_order:
            yield column
        else:
            yield from self.reduced(column, self.numbers(source), slots)

    def reduced(
        self, column: Recorded, values: Floats, slots: Slots, pick: Ints | slice = slice(None)
    ) -> Iterator[Recorded]:
        """One reading from the rows of each product: their common value, or else summaries."""
        each, clash = collapse(values, slots, self.rows.n)
        traced = column.stage is not None or clash is not None
        if self.known:
            plain = self.known.find(column.name, column.variable, column.stage)
            traced = plain is None or clash is not None
        if not traced:
            yield column.holding(each)
            return
        (trace,) = self.traces(values, slots, pick)
        for variable, summary, found in self.summarised(
            column.variable, values, slots, self.rows.n, pick
        ):
            name = column.name
            if variable != column.variable:
                name = variable if column.stage is None else cell_name(variable, column.stage)
            unit = holding(None) if summary == "slope" else column.unit
            yield replace(
                column, name=name, variable=variable, read=holding(found), unit=unit, trace=trace
            )

    def traces(
        self, values: Floats, slots: Slots, pick: Ints | slice, stage: Labels | None = None
    ) -> Sequence[Trace | None]:
        """One for each stage that the picked rows are at. `slots` go by product and then stage."""
        n = self.rows.n
        codes = [-1] if stage is None else np.flatnonzero(np.bincount(stage.codes[pick])).tolist()
        if not self.layout.describes_shapes or not has_repeats(slots, n * len(codes)):
            return [None] * len(codes)

        def features(code: int) -> Floats:
            own = slice(None) if stage is None else stage.codes[pick] == code
            when = None if self.times is None else self.times.values[pick][own]
            return shape_features(values[own], self.rows.product[pick][own], n, when)

        counts = np.bincount(slots[~np.isnan(values)], minlength=n * len(codes)).reshape(n, -1)
        return [trace_of(counts[:, k], partial(features, code)) for k, code in enumerate(codes)]

    def summarised(
        self, variable: str, values: Floats, slots: Slots, size: int, pick: Ints | slice
    ) -> Iterator[tuple[str, Summary, Floats]]:
        """For each summary: its variable, and its value in each slot."""
        asked = list(dict.fromkeys(self.layout.summaries or ())) or None
        if asked is None and not has_repeats(slots, size):
            placed = np.full(size, np.nan)
            placed[slots] = values
            yield variable, "mean", placed
            return
        if asked is None and self.summaries is None and not self.rows.merged:
            self.notes.assume(
                "summaries",
                "Where a product has several rows at one stage, their mean is its reading.",
                summaries=["mean", "spread", "slope"],
            )
        kinds = asked or ["mean"]
        self.summaries = asked if self.rows.merged else kinds
        when = None
        if "slope" in kinds:
            times = self.times
            seconds = None if times is None else times.values[pick] / (1000 if times.dated else 1)
            when = positions(slots, size, seconds)
        found = summarise(values, slots, size, kinds, when)
        yield from zip(summary_names([variable], kinds), kinds, found, strict=True)

    def numbers(self, source: str) -> Floats:
        parsed = self.rows.numbers.parse(source)
        if len(parsed.strays):
            self.strays[source] = source, parsed.strays
        values = parsed.values
        if not is_minus_one_flag(values):
            return values
        if self.known:
            seen = self.known.range_of(source)
            # The means of a flag's traces need not reach 0 or 1.
            traced = self.rows.n < len(values) and seen is not None and 0 <= seen[0] < seen[1] <= 1
            negated = traced or seen == (0, 1)
        else:
            enough = np.count_nonzero(~np.isnan(values)) >= _FEWEST_FLAGS and (values == 0).any()
            negated = bool(enough) and not self.unit(source)()
        if negated and source not in self.negated:
            self.negated.append(source)
        return np.abs(values) if negated else values

    def refuse_strays(self, source: str) -> None:
        if source in self.strays:
            self.rows.numbers.refuse_strays(*self.strays[source])

    def categories(self, source: str, labels: Labels, stages: int = 1) -> Labels | None:
        """None for ids and remarks, which would fill memory."""
        labels = _shortened(labels)
        if self.known or self._named.has(source):
            sheet = self.rows.sheet
            check_lengths(sheet, source if source in sheet.columns else self._value, labels)
        elif len(labels.names) > MOST_LEVELS * stages or any(
            len(label) > MAX_LABEL for label in labels.names
        ):
            self.left_out[source] = TOO_VARIED
            return None
        return labels

    def latest(self, labels: Labels, slots: Slots, size: int) -> Ints:
        """Each slot's code, or -1. Of several, as after rework, the last one counts."""
        read = labels.codes >= 0
        codes = np.full(size, -1, np.intp)
        codes[slots[read]] = labels.codes[read]
        return codes

    def unit(self, source: str) -> Callable[[], str | None]:
        return lambda: self.rows.numbers.units.get(source) or self.rows.sheet.unit(source)

    def report(self) -> None:
        if numbered := [name for name in self.numbered if name not in self.left_out]:
            message = f"The numbers in {listed(numbered)} name categories, and are not amounts."
            self.notes.assume("categorical", message, categorical=[])
        if negated := [name for name in self.negated if name not in self.left_out]:
            message = f"In {listed(negated)}, -1 is a controller's yes, and was read as 1."
            self.notes.assume("categorical", message)

    @property
    def _value(self) -> str:
        assert self.layout.value
        return self.layout.value

    @cached_property
    def _categorical(self) -> ColumnList:
        return ColumnList(self.layout.categorical, self.rows.sheet.columns)

    @cached_property
    def _named(self) -> ColumnList:
        """What the user asked for by name, which is never second-guessed."""
        layout = self.layout
        names = [*(layout.candidates or ()), *(layout.covariates or ())]
        return ColumnList(names, self.rows.sheet.columns)


def is_minus_one_flag(values: Floats) -> bool:
    """Whether they are -1 and 0 alone: true and false, as controllers and Visual Basic have it."""
    if not len(values) or np.fmin.reduce(values) != -1:
        return False
    return bool(((values == -1) | (values == 0) | np.isnan(values)).all())


def _shortened(labels: Labels) -> Labels:
    """A remark typed into a cell or two does not make a column of remarks."""
    long = np.array([len(label) > MAX_LABEL for label in labels.names], bool)
    if not long.any() or labels.counts()[long].sum() > _ODD_CELLS * len(labels.codes):
        return labels
    names = (n if len(n) <= MAX_LABEL else n[: MAX_LABEL - 1] + "…" for n in labels.names)
    return labels.renamed(list(names))


def as_texts(codes: Ints, labels: Labels) -> Texts:
    return np.array([*labels.names, ""])[codes]


def is_steady(labels: Labels, rows: Rows) -> bool:
    """Whether each product has one value."""
    return collapse(as_numbers(labels), rows.product, rows.n)[1] is None


def variables_of(names: Sequence[str]) -> dict[str, str]:
    """Each name without its unit, unless that is all that tells two apart."""
    bare = {name: vocab.split_unit(name)[0] for name in names}
    counts = Counter(bare.values())
    return {name: variable if counts[variable] == 1 else name for name, variable in bare.items()}

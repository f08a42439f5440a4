"""Tables with a row for each reading or test, and their columns of one tag each."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from linecause.engine.schema.products import Ints
from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.column_lists import ColumnList
from linecause.tables.basis.errors import TableError, listed, quoted
from linecause.tables.basis.layout_keys import Join, Layout
from linecause.tables.basis.limits import Limits
from linecause.tables.basis.outcome import Notes
from linecause.tables.basis.units import distinct_units
from linecause.tables.formats.sheet import Sheet
from linecause.tables.joining import clocks
from linecause.tables.joining.keys import column_of, counts_rows, holds_labels, holds_words
from linecause.tables.joining.sheets import TABLE, select, take
from linecause.tables.values.numbers import Numbers

_SAMPLE = 5000
_WIDEST = 30
"""Columns of a table that has one reading a row."""
_UNLIKE = 0.9
"""The share of the values' variance that lies between labels, if these name unlike things."""
_TESTS = {"test", "analysis", "analyte", "characteristic", "property", "name", "measurement"}
_WORKING = ("good", "192")
"""What a historian writes beside a reading whose sensor worked."""


@dataclass(frozen=True)
class Long:
    variable: str
    value: str
    unit: str | None = None

    @property
    def columns(self) -> list[str]:
        return [name for name in (self.variable, self.value, self.unit) if name]


def find_long(sheet: Sheet, given: Join, layout: Layout) -> Long | None:
    """The columns of tags and of values, if each row of the table is one reading."""
    variable = given.variable and column_of(sheet, given.variable, given)
    value = given.value and column_of(sheet, given.value, given)
    variable = variable or (layout.variable and sheet.find(layout.variable))
    value = value or (layout.value and sheet.find(layout.value))
    if len(sheet.columns) > _WIDEST and not variable:
        return None
    times = clocks.time_columns(sheet)
    free = [name for name in sheet.columns if name not in (*times, value, TABLE)]
    unit = next((name for name in free if _holds_units(sheet, name)), None)
    free = [name for name in free if name != unit and not counts_rows(sheet, name)]
    spread = np.linspace(0, len(sheet) - 1, _SAMPLE, dtype=np.intp)
    some = take(sheet, np.union1d(np.arange(min(len(sheet), _SAMPLE)), spread))
    labels = [name for name in free if holds_labels(some, name) and not vocab.is_stage(name)]
    labels = [name for name in labels if not (vocab.is_product(name) or vocab.is_lot(name))]
    variable = variable or _naming(sheet, labels, layout.quality)
    numbers = Numbers(some, layout)
    values = [name for name in free if name != variable and numbers.is_numeric(name)]
    named = [n for n in free if n != variable and (vocab.is_value(n) or "result" in vocab.words(n))]
    amounts = [name for name in values if not holds_labels(some, name)]
    value = value or next(iter(named), None)
    sure = bool(value) or len(amounts) == 1
    varied = sorted(amounts or values[::-1], key=lambda name: -len(some.labels(name).names))
    value = value or next(iter(varied), None)
    if value and not variable and sure:
        labels = [name for name in labels if name != value]
        ids = [name for name in free if name != value and holds_labels(some, name)]
        if named or not any(len(some.labels(name).names) > 0.7 * len(some) for name in ids):
            repeated = [n for n in labels if len(some.labels(n).names) <= len(some) / 2]
            variable = next((n for n in repeated if named and _names_tags(n)), None)
            variable = variable or _most_unlike(numbers, labels, value, times)
    return Long(variable, value, unit) if variable and value else None


def _names_tags(name: str) -> bool:
    return vocab.is_tag(name) or bool(_TESTS.intersection(vocab.words(name)[:1]))


def _holds_units(sheet: Sheet, name: str) -> bool:
    sample = sheet.sample(name, 50)
    worded = sum(vocab.is_unit(value) and not value.isdigit() for value in sample)
    # Single letters are as likely to name tools or grades.
    return 2 * worded > len(sample) and (
        vocab.is_unit_column(name) or any(len(v) > 1 and vocab.is_unit(v) for v in sample)
    )


def _naming(sheet: Sheet, labels: list[str], quality: str | None) -> str | None:
    """The column that has quality among its values, where no header is quality."""
    if quality is None or sheet.find(quality):
        return None
    wordy = (name for name in labels if holds_words(sheet, name))
    return next((name for name in wordy if tag_named(sheet, name, quality)), None)


def tag_named(sheet: Sheet, variable: str, name: str) -> str | None:
    tags = sheet.labels(variable).names
    if len(tags) > len(sheet) / 2 + 20:
        return None
    for spelled in (vocab.fold, vocab.bare):
        if found := [tag for tag in tags if spelled(tag) == spelled(name)]:
            return found[0]
    return None


def _most_unlike(numbers: Numbers, labels: list[str], value: str, times: list[str]) -> str | None:
    """The labels that take turns down the rows, and whose values are of quite different sizes."""
    sheet, values = numbers.sheet, numbers.parse(value).values
    shared_times = bool(times) and len(set(sheet.head(times[0], 200))) <= 0.7 * min(len(sheet), 200)
    shares = {}
    for name in labels:
        tags = sheet.labels(name)
        read = ~np.isnan(values) & (tags.codes >= 0)
        if not holds_words(sheet, name) or not 1 < len(tags.names) <= read.sum() / 3:
            continue
        codes = tags.codes[read]
        means = np.bincount(codes, values[read]) / np.maximum(np.bincount(codes), 1)
        share = np.var(means[codes]) / np.var(values[read])
        takes_turns = np.mean(np.diff(codes[:200]) != 0) > 0.3
        # A grade or a mode stays for a while, as a tag does only in an export sorted by tag.
        by_tag = np.count_nonzero(np.diff(codes)) < len(tags.names) and _restarts(sheet, times)
        if by_tag or (takes_turns and (share > _UNLIKE or (shared_times and len(labels) < 3))):
            shares[name] = share
    return max(shares, key=lambda name: shares[name], default=None)


def _restarts(sheet: Sheet, times: list[str]) -> bool:
    if not times:
        return False
    try:
        seconds = clocks.seconds_of(sheet, times[0], Layout(date_order="dmy"), Notes()).values
    except TableError:
        return False  # It is refused later, if the column is used.
    return bool(np.nanmin(np.diff(seconds), initial=0) < -np.ptp(seconds) / 2)


def refuse_mixed_tests(sheet: Sheet, long: Long, layout: Layout) -> None:
    """Where the column of all results was named as quality."""
    tags = sheet.labels(long.variable).names
    if layout.quality and sheet.find(layout.quality) == long.value and len(tags) > 1:
        raise TableError(
            "layout_needed",
            f"Column {quoted(long.value)} of {sheet.called} holds the results of different tests "
            f"({listed(tags)}), and their mean would mean nothing. Name one as `quality`.",
            layout={"quality": tags[0]},
            choices=tags[:100],
        )


def by_tag(
    sheet: Sheet, long: Long, layout: Layout, limits: Limits, notes: Notes
) -> Iterator[tuple[Sheet, Ints]]:
    """For each tag, a sheet of its values alone, and their rows in the table."""
    tags = sheet.labels(long.variable)
    limits.check_table(1, len(tags.names))
    codes = np.where(_failed(sheet, long), -1, tags.codes)
    order = pl.Series(codes).arg_sort().to_numpy()
    ends = np.cumsum(np.bincount(codes + 1, minlength=len(tags.names) + 1))
    ignored = ColumnList(layout.ignore, set(tags.names))
    for tag, first, last in zip(tags.names, ends[:-1], ends[1:], strict=True):
        rows = np.sort(order[first:last]).astype(np.intp)
        part = take(select(sheet, {long.value: tag}), rows)
        if long.unit:
            labels = sheet.labels(long.unit)
            seen = np.unique(labels.codes[rows])
            units = distinct_units(labels.names[code] for code in seen if code >= 0)
            if len(units) > 1 and not ignored.has(tag):
                notes.warn_seriously(
                    "mixed_units",
                    f"{quoted(tag)} of {sheet.called} came in {listed(list(units))}, and nothing "
                    "was converted.",
                )
            part = replace(part, units={tag: next(iter(units))} if len(units) == 1 else {})
        yield part, rows


def _failed(sheet: Sheet, long: Long) -> np.ndarray:
    """The rows that the historian itself flags as no true reading."""
    for name in sheet.columns:
        sample = [] if name in long.columns else sheet.sample(name)
        if sum(value.casefold() in _WORKING for value in sample) > 0.8 * len(sample):
            flags = sheet.labels(name)
            failed = [label.casefold().startswith(("bad", "0")) for label in flags.names]
            return np.array([*failed, False])[flags.codes]
    return np.zeros(len(sheet), bool)

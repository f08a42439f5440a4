"""A file's table, whatever its format: named columns, not yet given a meaning."""

import re
from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from linecause.engine.schema.products import Flags
from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import TableError, counted, listed, quoted
from linecause.tables.basis.outcome import Notes

Codes = NDArray[np.int32]
RowNumbers = NDArray[np.uint32]

FEW_ROWS = 200
"""Up to here plain Python is quicker than a call into Polars, which hands work to its threads."""


@dataclass(frozen=True)
class Labels:
    """A column as its distinct values, in order of first appearance."""

    codes: Codes
    """Each row's place in `names`; -1 where it is blank."""
    names: list[str]

    def renamed(self, names: Sequence[str | None]) -> "Labels":
        """Labels that get the same name merge; those that get None become blank."""
        places: dict[str, int] = {}
        recode = [places.setdefault(name, len(places)) if name else -1 for name in names]
        if len(places) == len(names):
            return Labels(self.codes, list(places))
        return Labels(np.array([*recode, -1], np.int32)[self.codes], list(places))

    def folded(self) -> "Labels":
        """Spellings that differ only in letter case merge under the commonest."""
        counts = self.counts()
        spelling = {
            self.names[i].casefold(): self.names[i] for i in np.argsort(counts, kind="stable")
        }
        return self.renamed([spelling[name.casefold()] for name in self.names])

    def counts(self) -> NDArray[np.intp]:
        return np.bincount(self.codes + 1, minlength=len(self.names) + 1)[1:]


@dataclass(frozen=True)
class Sheet:
    columns: dict[str, pl.Series]
    """Text, or Float64 where the file holds numbers as numbers."""
    rows: RowNumbers
    """Each row's number in the file."""
    units: dict[str, str] = field(default_factory=dict)
    point_is_decimal: bool = True
    """Whether 1.234 is a fraction unless the file shows otherwise."""
    marks: Set[str] | None = None
    """The decimal marks that its first rows show, where that has been looked at."""
    typed: bool = False
    """Whether the format stores numbers apart from text."""
    called: str = "the file"
    lifted: Set[str] = frozenset()
    """The columns that were made from tags of a fully long file."""
    _labels: dict[str, Labels] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.rows)

    def text(self, name: str, rows: slice | NDArray[np.intp] = slice(None)) -> pl.Series:
        """Trimmed; null where blank."""
        text = as_text(self.columns[name][rows]).str.strip_chars()
        return text.set(text == "", None)

    def sample(self, name: str, size: int = 400) -> list[str]:
        """Values from all parts of a column, blanks apart."""
        column = self.columns[name]
        if len(column) > FEW_ROWS:
            column = column.drop_nulls()
            column = column.gather_every(len(column) // size | 1)
        values = [text.strip() for text in _texts(column) if text and not text.isspace()]
        return values[:: len(values) // size | 1]

    def head(self, name: str, size: int) -> list[str]:
        return [(text or "").strip() for text in _texts(self.columns[name].slice(0, size))]

    def labels(self, name: str) -> Labels:
        if name not in self._labels:
            self._labels[name] = _encode(self.columns[name])
        return self._labels[name]

    def unit(self, name: str) -> str | None:
        return self.units.get(name) or vocab.split_unit(name)[1]

    def find(self, name: str) -> str | None:
        """The column of this name, forgiving letter case, spaces, a unit or an upper header."""
        if name in self.columns:
            return name
        for key in (vocab.fold, vocab.bare):
            found = [column for column in self.columns if key(column) == key(name)]
            if len(found) == 1 and (key is vocab.fold or " | " not in name):
                return found[0]
        return None

    def keep(self, rows: Flags) -> "Sheet":
        mask = pl.Series(rows)
        columns = {name: column.filter(mask) for name, column in self.columns.items()}
        return replace(self, columns=columns, rows=self.rows[rows])

    def refuse(self, code: str, index: int, name: str, cause: str, **layout: object) -> TableError:
        """An error about one value, which `cause` goes on to describe."""
        row = int(self.rows[index])
        value = self.text(name, slice(index, index + 1))[0]
        shown = "the blank" if value is None else quoted(value)
        place = f"Row {row}, column {quoted(name)} of {self.called}"
        return TableError(code, f"{place}: {shown} {cause}", row=row, column=name, layout=layout)

    def row_list(self, indices: Sequence[int] | NDArray[np.intp]) -> str:
        shown = ", ".join(str(self.rows[index]) for index in indices[:5])
        more = f" and {len(indices) - 5:,} more" if len(indices) > 5 else ""
        return f"row{'s' if len(indices) > 1 else ''} {shown}{more} of {self.called}"


def as_text(column: pl.Series) -> pl.Series:
    text = column.cast(pl.String)
    return text.str.strip_suffix(".0") if column.dtype.is_float() else text


def joined(parts: list[pl.Series]) -> pl.Series:
    """A column from its parts; as text unless they are all held alike."""
    parts = [part for part in parts if len(part)]
    if len({part.dtype for part in parts}) > 1:
        parts = [as_text(part) for part in parts]
    return pl.concat(parts) if parts else pl.Series([], dtype=pl.String)


def _texts(column: pl.Series) -> list[str | None]:
    values = column.to_list()
    if column.dtype.is_float():
        return [None if value is None else repr(value).removesuffix(".0") for value in values]
    return values


def name_columns(names: Sequence[str], notes: Notes) -> list[str]:
    """Distinct names: a blank one becomes `column 3`, and a repeat `force (repeat 2)`."""
    taken: dict[str, int] = {}
    distinct = []
    for place, written in enumerate(names, 1):
        name = vocab.tidy(written) or f"column {place}"
        if len(name) > 400:
            raise TableError("invalid_header", f"The name of column {place} is over 400 letters.")
        base = name
        while name in taken:
            taken[base] += 1
            name = f"{base} (repeat {taken[base]})"
        taken[name] = 1
        distinct.append(name)
    if repeats := [name for name, count in taken.items() if count > 1]:
        notes.warn(
            "repeated_columns",
            f"More than one column is named {listed(repeats)}; the first of each was used.",
        )
    return distinct


def is_repeat(name: str) -> bool:
    return re.search(r" \(repeat \d+\)$", name) is not None


def without_clutter(sheet: Sheet, notes: Notes) -> Sheet:
    """Drops blank rows and columns and, saying so, repeated headers, totals and footnotes."""
    columns = {
        name: column
        for place, (name, column) in enumerate(sheet.columns.items(), 1)
        if name != f"column {place}" or sheet.sample(name)
    }
    sheet = replace(sheet, columns=columns)
    keep = np.ones(len(sheet), bool)
    keep[_blank_rows(sheet, list(columns))] = False
    if columns and keep.any():
        for what, found in _clutter(sheet).items():
            found = found[keep[found]]
            if len(found):
                keep[found] = False
                notes.warn(
                    "rows_skipped",
                    f"Skipped {counted(len(found), 'row')} with {what}: {sheet.row_list(found)}.",
                )
    if not columns or not keep.any():
        raise TableError("empty_file", f"There are no rows of data in {sheet.called}.")
    return sheet if keep.all() else sheet.keep(keep)


def _clutter(sheet: Sheet) -> dict[str, NDArray[np.intp]]:
    first, *others = sheet.columns
    if not others or sheet.columns[first].dtype.is_float():
        return {}
    worded, unlabelled = _worded_rows(sheet, first)
    is_header = _rows_where(sheet, first, worded, lambda text: text == first.casefold())
    if vocab.is_index(first):
        is_header = np.union1d(is_header, unlabelled)
    second = sheet.text(others[0], is_header).str.to_lowercase() == others[0].lower()
    totals = _rows_where(sheet, first, worded, _is_total)
    if len(unlabelled) and len(unlabelled) < len(sheet) / 5:
        beside = sheet.text(others[0], unlabelled).str.to_lowercase().fill_null("")
        totals = np.union1d(totals, unlabelled[[_is_total(text) for text in beside]])
    alone = _blank_rows(sheet, others) if len(others) > 1 else totals[:0]
    return {
        "the header again": is_header[second.fill_null(False).to_numpy()],
        # Where many rows are called mean or max, that is what the column is about.
        "totals": totals if len(totals) <= max(len(sheet) / 5, 1) else totals[:0],
        "only a note": _rows_where(sheet, first, alone, _is_note),
    }


def _worded_rows(sheet: Sheet, name: str) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The rows that may hold the column's name or a total, and those that are blank.

    Millions of distinct times or ids are set aside without making labels of them.
    """
    column = sheet.columns[name]
    if column.dtype != pl.String or len(column) <= FEW_ROWS:
        rows = np.arange(len(column))
        return rows, rows[sheet.labels(name).codes < 0]
    words = "|".join(pl.escape_regex(word) for word in ("total", *re.findall(r"\w+", name)[-1:]))
    plain = column.str.contains("[0-9]") & ~column.str.contains(f"(?i){words}")
    rows = np.flatnonzero(~plain.fill_null(False).to_numpy())
    return rows, rows[_encode(column[rows]).codes < 0]


def _rows_where(
    sheet: Sheet, name: str, among: NDArray[np.intp], test: Callable[[str], bool]
) -> NDArray[np.intp]:
    if not len(among):
        return among
    labels = sheet.labels(name) if len(among) == len(sheet) else _encode(sheet.columns[name][among])
    passes = np.array([*(test(n.casefold()) for n in labels.names), False])
    return among[np.flatnonzero(passes[labels.codes])]


def _is_total(text: str) -> bool:
    return text.rstrip(":") in vocab.TOTALS or text.endswith(" total") or text.startswith("total ")


def _is_note(text: str) -> bool:
    """A lone value, unless it might be the id of a product whose readings are to come."""
    return text.count(" ") > 1 or not text[0].isalnum() or not any(c.isdigit() for c in text)


def _blank_rows(sheet: Sheet, names: list[str]) -> NDArray[np.intp]:
    rows = None
    for name in reversed(names):
        column = sheet.columns[name]
        if rows is None:
            blank = column.is_null()
            if column.dtype == pl.String:
                blank |= ~column.str.contains(r"\S")
            rows = np.flatnonzero(blank.to_numpy())
        elif len(rows):
            rows = rows[sheet.text(name, rows).is_null().to_numpy()]
    return np.arange(len(sheet)) if rows is None else rows


def _encode(column: pl.Series) -> Labels:
    if len(column) <= FEW_ROWS:
        names = [tidy_label(text or "") for text in _texts(column)]
        return Labels(np.arange(len(names), dtype=np.int32), names).renamed(names)
    if column.dtype != pl.Categorical:
        # Categories of its own, as the default ones are shared by the whole process.
        column = as_text(column).cast(pl.Categorical(pl.Categories.random()))
    distinct = column.drop_nulls().unique(maintain_order=True)
    physical = distinct.to_physical().to_numpy()
    blank = int(physical.max(initial=0)) + 1
    places = np.full(blank + 1, -1, np.int32)
    places[physical] = np.arange(len(distinct))
    labels = Labels(places[column.to_physical().fill_null(blank).to_numpy()], distinct.to_list())
    return labels.renamed([tidy_label(name) for name in labels.names])


def tidy_label(text: str) -> str:
    if text.isascii() and text.isalnum():
        return text
    text = vocab.tidy(text)
    # Spreadsheets protect leading zeros as ="007" or '007, and write the id 12 as 12.0.
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    if text.startswith("'") and text[1:].isdigit():
        return text[1:]
    return text[:-2] if text.endswith(".0") and text[:-2].isdigit() else text

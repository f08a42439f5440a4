"""Exports pasted one below another, whose headers need not agree."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import TableError, listed
from linecause.tables.basis.layout_keys import Layout
from linecause.tables.basis.limits import MAX_TABLES, Limits
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats.header import Header, Row, find_header, is_number
from linecause.tables.formats.sheet import Sheet, as_text, joined, name_columns

_SAMPLE_ROWS = 40
"""Enough to show how the values of each column are written."""
_FEWEST_NAMES = 3
"""With so many known names, some of them moved, a row is a header despite one value in it."""


@dataclass
class Stack:
    """Columns by name, from runs of rows that each have some of them."""

    parts: dict[str, list[tuple[int, pl.Series]]] = field(default_factory=dict)
    """Each part with the row at which it starts."""
    count: int = 0

    def add(self, columns: Iterable[tuple[str, pl.Series]], rows: int) -> None:
        for name, column in columns:
            self.parts.setdefault(name, []).append((self.count, column))
        self.count += rows

    def columns(self) -> dict[str, pl.Series]:
        """Empties the stack. The gaps are views of one blank column, and so take no memory."""
        blanks: dict[pl.DataType, pl.Series] = {}

        def gap(kind: pl.DataType, rows: int) -> list[pl.Series]:
            if rows and kind not in blanks:
                blanks[kind] = pl.Series(dtype=kind).extend_constant(None, self.count)
            return [blanks[kind][:rows]] if rows else []

        columns = {}
        for name in list(self.parts):
            whole, end = [], 0
            for start, part in self.parts.pop(name):
                whole += [*gap(part.dtype, start - end), part]
                end = start + len(part)
            columns[name] = joined([*whole, *gap(whole[-1].dtype, self.count - end)])
        return columns


class Headers:
    """Tells a later header from the data, and keeps the names that are in force."""

    def __init__(self, header: Header, names: list[str], head: list[Row]) -> None:
        self.current = names
        self.changes: list[int] = []
        """The rows, counted from 0 below the first header, at which the names change."""
        self._repeats: list[int] = []
        self._first = names
        self._spelling = {vocab.fold(name): name for name in reversed(names)}
        self._written = {name.lower() for name in header.names if name}
        self._sample = head[header.end :][:_SAMPLE_ROWS]
        self._forms: set[str] | None = None

    def candidates(self, columns: Sequence[pl.Series]) -> list[int]:
        """The rows that have two of the names, and hardly a number."""
        if len(self._written) < 2 or sum(not column.dtype.is_float() for column in columns) < 2:
            return []
        names = pl.Series(list(self._written)).implode()
        # A header may name columns by number, such as wavelengths.
        numbered = any(map(is_number, self._written))
        rows = np.arange(len(columns[0]))
        spare = np.full(len(rows), int(len(columns) > _FEWEST_NAMES))
        # Floats come first, as they rule out most rows at no cost.
        for column in sorted(columns, key=lambda column: column.dtype.is_float(), reverse=True):
            cells = column if len(rows) == len(column) else column[rows]
            plain = cells if cells.dtype.is_float() else as_text(cells)
            is_value = plain.cast(pl.Float64, strict=False).is_not_null()
            spare -= (is_value & ~_has_name(cells, names) if numbered else is_value).to_numpy()
            rows, spare = rows[spare >= 0], spare[spare >= 0]
            if not len(rows):
                return []
        named = np.sum([_has_name(column[rows], names).to_numpy() for column in columns], axis=0)
        return list(rows[named > 1].tolist())

    def names_in(self, row: Row) -> list[str] | None:
        """None unless the row is a header. A name is spelt as in the first that had it."""
        cells = [vocab.tidy(cell).lower() for cell in row]
        known = {cell for cell in cells if cell in self._written}
        new = {place: cell for place, cell in enumerate(cells) if cell and cell not in known}
        if len(known) < max(2, min(len(known) + len(new), len(self._written)) / 2):
            return None
        # A value may be a name, as `scrap` is in a column of that name. Then others are values too.
        if self._forms is None:
            rows = (r for r in self._sample if not all(map(self._is_name, filter(None, r))))
            self._forms = {_form(cell) for other in rows for cell in other}
        values = [p for p, cell in new.items() if is_number(cell) or _form(cell) in self._forms]
        if known <= self._forms or len(values) > 1:
            return None
        row = row[: max(place for place, cell in enumerate(cells, 1) if cell)]
        if values:
            # A column that was added later, and filled down over the header, keeps its name.
            first = map(str.lower, self._first)
            moved = any(a in known and a != b for a, b in zip(cells, first, strict=False))
            if len(known) < _FEWEST_NAMES or not moved:
                return None
            above = [name for name in self.current[values[0] :][:1] if name.lower() not in known]
            row[values[0]] = "".join(above)
        names = name_columns(row, Notes())
        spelt = [self._spelling.get(vocab.fold(name), name) for name in names]
        return spelt if len(set(spelt)) == len(spelt) else names

    def _is_name(self, cell: str) -> bool:
        return cell.strip().lower() in self._written

    def change(self, names: list[str], index: int, limits: Limits) -> bool:
        """Puts these names in force from this row on, unless they are already."""
        if names == self.current[: len(names)] and all(map(_unnamed, self.current[len(names) :])):
            self._repeats.append(index)
            return False
        self.current = names
        self.changes.append(index)
        for name in names:
            self._spelling.setdefault(vocab.fold(name), name)
        limits.check_table(index, len(self._spelling))
        if len(self.changes) > MAX_TABLES:
            raise TableError("too_large", f"The header changes over {MAX_TABLES:,} times.")
        return True

    def without_repeats(self, sheet: Sheet, first_row: int) -> Sheet:
        """Where the header never changes, its repeats are left to `without_clutter`."""
        if not self.changes or not self._repeats:
            return sheet
        return sheet.keep(~np.isin(sheet.rows, np.array(self._repeats) + first_row))

    def report(self, sheet: Sheet, notes: Notes) -> None:
        if self.changes:
            added = [n for n in sheet.columns if n not in self._first and not _unnamed(n)]
            notes.warn(
                "header_changes",
                f"Another header, with other columns or another order, is in "
                f"{sheet.row_list(self.changes)}. The rows below it were read by its names."
                + (f" New columns: {listed(added)}." if added else ""),
            )


def first_header(head: list[Row], layout: Layout, notes: Notes) -> tuple[Header, list[Row]]:
    """With those of the first rows that lie above any other header."""
    own = Notes()
    header = find_header(head, layout, own)
    written = {name.lower() for name in header.names if name}
    for place, row in enumerate(head[header.end + 1 :], header.end + 1):
        cells = [cell.strip().lower() for cell in row if cell]
        if len(written.intersection(cells)) > 1:
            names = name_columns(header.names, Notes())
            headers = Headers(header, names, head[:place])
            if (other := headers.names_in(row)) and headers.change(other, 0, Limits()):
                return find_header(head[:place], layout, notes), head[:place]
    notes.assumptions += own.assumptions
    notes.warnings += own.warnings
    return header, head


def _unnamed(name: str) -> bool:
    return re.fullmatch(r"column \d+", name) is not None


def _form(cell: str) -> str:
    """The same for the ids C001 and C417."""
    return re.sub(r"\d+", "0", cell.strip().lower())


def _has_name(column: pl.Series, written: pl.Series) -> pl.Series:
    return as_text(column).str.strip_chars().str.to_lowercase().is_in(written).fill_null(False)

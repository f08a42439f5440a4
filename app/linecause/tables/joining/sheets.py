"""Sheets put together from others, whose errors still name the table and row of each value."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from linecause.engine.schema.products import Flags, Ints
from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import TableError
from linecause.tables.formats.sheet import RowNumbers, Sheet, as_text
from linecause.tables.values.trace_shapes import Trace

TABLE = "table"
"""The column that says which table a stacked row came from."""


@dataclass(frozen=True, eq=False)
class Origin:
    """Where the values of a column were written."""

    tables: tuple[tuple[str, RowNumbers], ...]
    """What each table is called, and the numbers of its rows."""
    places: Ints | None = None
    """For each value, its place among all those rows. None while they are in their own order."""

    def of(self, index: int) -> tuple[str, RowNumbers]:
        place = index if self.places is None else max(int(self.places[index]), 0)
        for called, rows in self.tables[:-1]:
            if place < len(rows):
                return called, rows[place : place + 1]
            place -= len(rows)
        called, rows = self.tables[-1]
        return called, rows[place : place + 1]


@dataclass(frozen=True)
class JoinedSheet(Sheet):
    origins: Mapping[str, Origin] = field(default_factory=dict)
    traces: Mapping[str, Trace] = field(default_factory=dict)
    """For the columns that hold the means of traces."""

    def keep(self, rows: Flags) -> Sheet:
        return take(self, np.flatnonzero(rows))

    def row_list(self, indices: Sequence[int] | Ints) -> str:
        origin = next(iter(self.origins.values()), None)
        called = {origin.of(int(index))[0] for index in indices[:5]} if origin else set()
        sheet = Sheet({}, self.rows, called=" and ".join(sorted(called)) or self.called)
        return sheet.row_list(indices)

    def refuse(self, code: str, index: int, name: str, cause: str, **layout: object) -> TableError:
        if name not in self.origins:
            return super().refuse(code, index, name, cause, **layout)
        called, row = self.origins[name].of(index)
        value = {name: self.columns[name].slice(index, 1)}
        return Sheet(value, row, called=called).refuse(code, 0, name, cause, **layout)


def _joined(like: Sheet, columns: dict[str, pl.Series], rows: RowNumbers) -> JoinedSheet:
    return JoinedSheet(
        columns,
        rows,
        dict(like.units),
        point_is_decimal=like.point_is_decimal,
        marks=like.marks,
        typed=like.typed,
        called=like.called,
    )


def _origins(sheet: Sheet) -> dict[str, Origin]:
    own = Origin(((sheet.called, sheet.rows),))
    known = sheet.origins if isinstance(sheet, JoinedSheet) else {}
    return {name: known.get(name, own) for name in sheet.columns}


def traces_of(sheet: Sheet) -> Mapping[str, Trace]:
    return sheet.traces if isinstance(sheet, JoinedSheet) else {}


def with_trace(sheet: Sheet, trace: Trace | None) -> Sheet:
    """A sheet of one column of means, with the readings behind them."""
    if trace is None:
        return sheet
    traced = _joined(sheet, sheet.columns, sheet.rows)
    return replace(traced, origins=_origins(sheet), traces=dict.fromkeys(sheet.columns, trace))


def gather(column: pl.Series, places: Ints) -> pl.Series:
    """Blank where the place is -1."""
    indices = pl.Series(np.maximum(places, 0), dtype=pl.UInt32)
    return column.gather(indices.set(pl.Series(places < 0), None))


def take(sheet: Sheet, places: Ints) -> Sheet:
    """These rows in this order, with a blank one for each -1."""
    origins = _origins(sheet)
    moved = {
        origin: replace(origin, places=places if origin.places is None else origin.places[places])
        for origin in set(origins.values())
    }
    columns = {name: gather(column, places) for name, column in sheet.columns.items()}
    taken = _joined(sheet, columns, sheet.rows[places])
    return replace(
        taken,
        origins={name: moved[origin] for name, origin in origins.items()},
        traces={name: trace.take(places) for name, trace in traces_of(sheet).items()},
    )


def select(sheet: Sheet, names: Mapping[str, str]) -> Sheet:
    """These columns, each under its new name."""
    origins, traces = _origins(sheet), traces_of(sheet)
    return replace(
        _joined(sheet, {new: sheet.columns[old] for old, new in names.items()}, sheet.rows),
        units={new: sheet.units[old] for old, new in names.items() if old in sheet.units},
        origins={new: origins[old] for old, new in names.items()},
        traces={new: traces[old] for old, new in names.items() if old in traces},
    )


def without(sheet: Sheet, names: Sequence[str | None]) -> Sheet:
    return select(sheet, {name: name for name in sheet.columns if name not in names})


def with_columns(sheet: Sheet, columns: Mapping[str, pl.Series]) -> Sheet:
    return replace(sheet, columns={**sheet.columns, **columns})


def beside(sheets: Sequence[Sheet]) -> Sheet:
    """The columns of sheets that have the same rows."""
    columns = {name: column for sheet in sheets for name, column in sheet.columns.items()}
    return replace(
        _joined(sheets[0], columns, sheets[0].rows),
        units={name: unit for sheet in sheets for name, unit in sheet.units.items()},
        origins={name: origin for sheet in sheets for name, origin in _origins(sheet).items()},
        traces={name: trace for sheet in sheets for name, trace in traces_of(sheet).items()},
    )


def stack(sheets: Sequence[Sheet]) -> Sheet:
    """One under another, by header. A column that a sheet lacks is blank in its rows."""
    spelling: dict[str, str] = {}
    headers = []
    for sheet in sheets:
        # `T` and `t` in one sheet are two columns.
        distinct = len(set(map(vocab.fold, sheet.columns))) == len(sheet.columns)
        headers.append(
            {spelling.setdefault(vocab.fold(n), n) if distinct else n: n for n in sheet.columns}
        )
    columns: dict[str, pl.Series] = {}
    units: dict[str, str] = {}
    for name in dict.fromkeys(name for own in headers for name in own):
        found = [s.columns.get(own.get(name, "")) for s, own in zip(sheets, headers, strict=True)]
        numeric = all(part is None or part.dtype.is_float() for part in found)
        kind = pl.Float64() if numeric else pl.String()
        columns[name] = pl.concat(
            [
                pl.Series(dtype=kind).clear(len(sheet))
                if part is None
                else (part if numeric else as_text(part))
                for sheet, part in zip(sheets, found, strict=True)
            ],
            rechunk=True,
        )
    for sheet, own in zip(sheets, headers, strict=True):
        units |= {name: sheet.units[old] for name, old in own.items() if old in sheet.units}
    origin = Origin(tuple((sheet.called, sheet.rows) for sheet in sheets))
    stacked = _joined(sheets[0], columns, np.concatenate([sheet.rows for sheet in sheets]))
    return replace(stacked, units=units, origins=dict.fromkeys(columns, origin))

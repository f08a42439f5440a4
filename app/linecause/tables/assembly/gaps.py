"""Counts what products lack, and says so."""

from dataclasses import replace

import numpy as np

from linecause.engine.schema.products import Floats, Products, Texts
from linecause.tables.basis.errors import TableError, counted, listed, quoted
from linecause.tables.basis.known import Known
from linecause.tables.basis.outcome import Notes, Table

_OF_ABSENCE = (
    "cells_missing",
    "columns_missing",
    "missing_covariates",
    "missing_readings",
    "missing_times",
    "products_without_readings",
)


def as_events(table: Table) -> Table:
    """What an event lacks is not missing: another one brings it."""
    warnings = [notice for notice in table.warnings if notice.code not in _OF_ABSENCE]
    return replace(table, warnings=warnings, missing_readings=0)


def count_missing(products: Products, known: Known | None, notes: Notes) -> int:
    """The missing readings. With `known`, also those of columns that these products lack."""
    n = len(products.x)
    read = ~np.isnan(products.x)
    counts = read.sum(axis=0).ravel().tolist()
    has_any = read.any(axis=(1, 2))
    for column in products.columns:
        filled = _filled(column.values)
        has_any |= filled
        counts += [] if column.is_category else [int(filled.sum())]
    if not known and not has_any.any():
        raise TableError("no_cells", "There is not one reading: every cell is empty.")
    gaps = n - np.array(counts, int)
    absent = gaps == n
    if known:
        readings = (c for c in known.columns if c.role == "candidate" and c.kind == "reading")
        gaps[absent & np.array([column.is_empty for column in readings], bool)] = 0
    else:
        gaps[absent] = 0
        # That the grid has no cell at a stage with other sensors is no news.
        absent[: read[0].size] &= np.tile(read.any(axis=(0, 1)), len(products.variables))
    names = _names(products) if absent.any() or gaps.any() else []
    if lacking := [names[place] for place in np.flatnonzero(absent & (gaps > 0))]:
        notes.warn("cells_missing", f"These products have no readings of {listed(lacking, 4)}.")
    elif absent.any() and not known:
        shown = listed([names[place] for place in np.flatnonzero(absent)], 4)
        message = (
            f"{counted(int(absent.sum()), 'cell')} with no readings, taken as absent: {shown}."
        )
        notes.assume("absent", message)
    if (partial := np.where(absent, 0, gaps)).any():
        notes.warn(
            "missing_readings",
            f"Missing: {counted(int(partial.sum()), 'reading')} in "
            f"{counted(int(np.count_nonzero(partial)), 'column')}, most in "
            f"{quoted(names[partial.argmax()])} ({int(partial.max()):,} of {n:,}).",
        )
    _report_others(products, int((~has_any).sum()), notes, first=not known)
    return int(gaps.sum())


def _names(products: Products) -> list[str]:
    cells = [
        products.headers.get((variable, stage)) or f"{variable} at {stage}"
        for variable in products.variables
        for stage in products.stages
    ]
    return cells + [column.name for column in products.columns if not column.is_category]


def _filled(values: Floats | Texts) -> np.typing.NDArray[np.bool_]:
    return np.asarray(~np.isnan(values) if values.dtype.kind == "f" else values != "")


def _report_others(products: Products, empty: int, notes: Notes, first: bool) -> None:
    if empty:
        message = f"Kept {counted(empty, 'product')} with no readings at all."
        notes.warn("products_without_readings", message)
    blanks = {name: int((~_filled(values)).sum()) for name, values in products.covariates.items()}
    if shown := [f"{quoted(name)} ({count:,})" for name, count in blanks.items() if count]:
        notes.warn("missing_covariates", f"Covariates with no value: {', '.join(shown)}.")
    waiting = int(np.isnan(products.quality.values).sum())
    if waiting and first:
        notes.warn(
            "waiting_for_quality",
            f"Kept {counted(waiting, 'product')} with no quality value; a fit leaves them out "
            "until it arrives.",
        )

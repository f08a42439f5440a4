"""Puts later products into the form of their dataset."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linecause.engine.schema.products import Floats, Measurements, Products, Quality, Texts
from linecause.tables.assembly.recorded import Recorded, Values, is_minus_one_flag
from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.column_lists import ColumnList
from linecause.tables.basis.errors import TableError, counted, listed, quoted
from linecause.tables.basis.known import ENOUGH_SEEN, DatasetColumn, Known
from linecause.tables.basis.outcome import Notes
from linecause.tables.basis.units import check_unit
from linecause.tables.values.no_value_codes import describe_codes, find_codes, may_be_code

_MANY = 20
"""So many readings do not all fall beyond the range by chance; fewer must be far beyond it."""


def match(
    columns: Iterable[Recorded],
    known: Known,
    notes: Notes,
    unknown: Iterable[str] = (),
    needed: bool = True,
) -> dict[str, Recorded]:
    """By the names that the dataset has for them. `unknown`: those found not to be its own.

    `needed`: whether it is an error that none of them may be a cause.
    """
    found: dict[str, Recorded] = {}
    unknown, variables = list(unknown), {column.variable for column in known.columns}
    for column in columns:
        own = known.find(column.name, column.variable, column.stage)
        if own is None:
            # A variable that is new altogether is named once, and not at each stage.
            unknown.append(column.name if column.variable in variables else column.source)
        elif own.name not in found:
            found[own.name] = column
        elif own.name == column.name:
            unknown.append(found[own.name].name)
            found[own.name] = column
        else:
            unknown.append(column.name)
    candidates = [column.name for column in known.columns if column.role == "candidate"]
    if needed and not any(name in found for name in candidates):
        raise TableError(
            "no_cells",
            f"No column of numbers fits the dataset, which has {listed(candidates, 4)}. These "
            f"products have {listed(unknown or list(found), 4) or 'no readings'}.",
        )
    ignored = ColumnList(known.layout.ignore if unknown else ())
    if unknown := [name for name in dict.fromkeys(unknown) if not ignored.has(name)]:
        notes.warn("column_ignored", f"Left out {listed(unknown)}: not part of the dataset.")
    return found


def conform(
    labelled: Products, found: Mapping[str, Recorded], known: Known, notes: Notes
) -> Products:
    """`labelled` has the quality, times, lots and ids, and the dataset's grid or none."""
    n = len(labelled.x)
    cells = known.columns[: len(known.variables) * len(known.stages)]
    x = labelled.x
    if not x.size:
        x = np.full((n, len(known.variables), len(known.stages)), np.nan)
        for cell, readings in zip(cells, x.reshape(n, -1).T, strict=True):
            if cell.name in found:
                readings[:] = values_of(cell, found[cell.name], n)

    blanked: dict[str, Floats] = {}

    def beside(role: str) -> dict[str, Values]:
        read = ((c, values_of(c, found.get(c.name), n)) for c in known.beside(role))
        return {c.name: _without_codes(values, c, blanked) for c, values in read}

    if len(suspects := np.flatnonzero(may_be_code(x).any(axis=0)).tolist()):
        x = x.copy()
        grid = x.reshape(n, -1)
        for k in suspects:
            grid[:, k] = _without_codes(grid[:, k], cells[k], blanked)
    others, outcomes = beside("candidate"), beside("outcome") | dict(labelled.outcomes)
    lacking = [c.name for c in known.beside("covariate") if c.name not in found]
    lacking += [
        c.name for c in known.beside("candidate") if c.kind == "category" and c.name not in found
    ]
    time, group = _labels(labelled, known, lacking)
    if lacking:
        notes.warn("columns_missing", f"These products come without {listed(lacking)}.")
    products = known.products(
        x, conform_quality(labelled.quality, known), others, beside("covariate"), outcomes
    )
    if blanked:
        notes.warn("no_value_codes", describe_codes(blanked))
    _check_ranges(products, known, notes)
    return replace(products, time=time, group=group, ids=labelled.ids)


def _without_codes(values: Values, column: DatasetColumn, blanked: dict[str, Floats]) -> Values:
    """For readings that came as arrays, or under other names. Adds the codes to `blanked`."""
    if values.dtype.kind != "f":
        return values
    readings = np.asarray(values, float)
    seen = None if column.low is None or column.high is None else (column.low, column.high)
    if not (found := find_codes(readings, seen)[0]).any():
        return values
    blanked[column.name] = readings[found]
    return np.where(found, np.nan, readings)


def values_of(column: DatasetColumn, found: Recorded | None, n: int) -> Values:
    """In the dataset's kind, unit and spelling."""
    values = None if found is None else found.read()
    if found is None or values is None or (found.kind != column.kind and _is_blank(values)):
        return np.full(n, np.nan) if column.kind == "reading" else np.full(n, "")
    if column.kind == "category":
        if values.dtype.kind == "f":
            values = np.array(["" if np.isnan(value) else f"{value:.15g}" for value in values])
        return respelled(np.asarray(values, str), column)
    if values.dtype.kind != "f":
        message = f"{quoted(found.name)} must be numbers, as it is in the dataset."
        raise TableError("not_a_number", message, column=found.name)
    # What stands in brackets in the dataset's own name for a column is no change.
    unit = found.unit()
    if unit and (found.name != column.name or not vocab.split_unit(found.name)[1]):
        check_unit(found.name, unit, column.unit)
    is_flag = (column.low, column.high) == (0, 1) and is_minus_one_flag(np.asarray(values, float))
    return np.abs(values) if is_flag else values


def _is_blank(values: Values) -> bool:
    return bool((np.isnan(values) if values.dtype.kind == "f" else values == "").all())


def respelled(values: Texts, column: DatasetColumn) -> Texts:
    """`t3` is the dataset's `T3`, and one file's TRUE another's yes."""
    levels, codes = np.unique(values, return_inverse=True)
    if set(levels.tolist()) <= {"", *column.levels}:
        return values
    spelling = {level.casefold(): level for level in column.levels}
    if spelling.keys() <= vocab.TRUE | vocab.FALSE:
        for side in (vocab.TRUE | {"1", "-1"}, vocab.FALSE | {"0"}):
            if len(same := side & spelling.keys()) == 1:
                spelling |= dict.fromkeys(side, spelling[min(same)])
    return np.array([spelling.get(level.casefold(), level) for level in levels.tolist()])[codes]


def _labels(
    labelled: Products, known: Known, lacking: list[str]
) -> tuple[NDArray[Any] | None, Texts | None]:
    n = len(labelled.x)
    time = labelled.time if known.time else None
    if known.time and (time is None or np.isnan(time).all()):
        lacking.append(known.layout.time or "time")
        time = np.full(n, "NaT", "datetime64[ms]") if known.time == "date" else np.full(n, np.nan)
    if time is not None and (time.dtype.kind == "M") != (known.time == "date"):
        raise TableError(
            "not_a_date", f"The dataset's times are {known.time}s; these are not.", key="time"
        )
    group = labelled.group if known.has_groups else None
    if known.has_groups and group is None:
        lacking += [] if known.layout.repeated_quality else [known.layout.group or "group"]
        group = np.full(n, "")
    return time, group


def _check_ranges(products: Products, known: Known, notes: Notes) -> None:
    """A unit that changed with no label shows as a whole batch in a new place."""
    if known.n_seen < ENOUGH_SEEN:
        return
    n = len(products.x)
    beside = [c.values for c in products.columns] + list(products.covariates.values())
    readings = [values for values in beside if values.dtype.kind == "f"]
    blocks = [products.x.reshape(n, -1), *([np.column_stack(readings)] if readings else [])]
    least = np.concatenate([np.fmin.reduce(block) for block in blocks])
    most = np.concatenate([np.fmax.reduce(block) for block in blocks])
    counts = np.concatenate([(~np.isnan(block)).sum(axis=0) for block in blocks])
    columns, low, high = known.ranges
    margin = np.where(counts < _MANY, high - low, 0)
    outside = np.flatnonzero((least > high + margin) | (most < low - margin))
    if len(outside):
        k = outside[0]
        span = f"{least[k]:.6g}" + (f" to {most[k]:.6g}" if most[k] > least[k] else "")
        more = f", and so with {counted(len(outside) - 1, 'more column')}" * (len(outside) > 1)
        notes.warn(
            "outside_range",
            f"All of {quoted(columns[k].name)} ({span}) lies outside what the dataset has seen "
            f"({low[k]:.6g} to {high[k]:.6g}){more}. Has a unit or a sensor changed?",
        )


def conform_quality(quality: Quality, known: Known) -> Quality:
    def sized(key: str, wanted: bool) -> Floats | None:
        values: Floats | None = getattr(quality, key)
        if wanted and values is None and np.isnan(quality.values).all():
            return np.full(len(quality.values), np.nan)
        if wanted != (values is not None):
            state = "needs" if wanted else "has no"
            raise TableError("invalid_quality", f"This dataset's quality {state} `{key}`.", key=key)
        return values

    trials, exposure = sized("trials", known.has_trials), sized("exposure", known.has_exposure)
    measured = None
    if known.has_measurements:
        measured = quality.measurements or Measurements.unknown(len(quality.values))
    name, target = known.quality_name, known.layout.best_quality
    return Quality(quality.values, name, trials, exposure, known.higher_is, target, measured)

"""Products sent as JSON arrays."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from linecause.engine.schema.products import Floats, Products, Quality, Texts, cell_name
from linecause.tables.assembly.array_body import Arrays, QualityArrays, Sizes, finite
from linecause.tables.assembly.conform import conform, conform_quality, match
from linecause.tables.assembly.gaps import count_missing
from linecause.tables.assembly.quality import read_classes, read_quality_values
from linecause.tables.assembly.recorded import Recorded, holding
from linecause.tables.assembly.row_order import settle_row_order
from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import TableError, counted, quoted
from linecause.tables.basis.known import Known, kind_of
from linecause.tables.basis.layout_keys import SPECIFICATION_KEYS, Layout
from linecause.tables.basis.limits import DEFAULT_LIMITS, Limits
from linecause.tables.basis.outcome import Notes, QualityTable, Table
from linecause.tables.basis.units import check_unit
from linecause.tables.formats.sheet import Sheet
from linecause.tables.layout.product_rows import Rows
from linecause.tables.values.dates import read_times
from linecause.tables.values.numbers import Numbers


def read_arrays(
    arrays: Arrays, *, known: Known | None = None, limits: Limits = DEFAULT_LIMITS
) -> Table:
    notes = Notes()
    x = arrays.readings()
    n = len(x)
    if n == 0:
        raise TableError("empty_file", "`x` holds no products.")
    limits.check_products(n, len(arrays.variables), len(arrays.stages))
    for key in ("variables", "stages", "ids"):
        _check_distinct(getattr(arrays, key) or (), key)
    lists = {
        key: getattr(arrays, key) for key in ("y", "trials", "exposure", "ids", "time", "group")
    }
    _check_lengths(
        lists | {f"covariates[{quoted(k)}]": v for k, v in arrays.covariates.items()}, n, "x"
    )
    if unknown := arrays.units.keys() - set(arrays.variables):
        raise TableError(
            "invalid_arrays", f"`units` names {quoted(min(unknown))}, which is no variable."
        )
    given = Layout(good=arrays.good, defects_as=arrays.defects_as, higher_is=arrays.higher_is)
    quality, classes, layout = _quality(arrays, arrays.y or [None] * n, given, known, notes)
    products = Products(
        x=x,
        quality=quality,
        variables=tuple(arrays.variables),
        stages=tuple(arrays.stages),
        covariates={name: _covariate(values, name) for name, values in arrays.covariates.items()},
        time=None if arrays.time is None else _times(arrays.time, known, notes),
        group=None if arrays.group is None else np.array([lot or "" for lot in arrays.group]),
        ids=None if arrays.ids is None else np.array(arrays.ids),
        units=arrays.units,
        outcomes=classes,
    )
    if known:
        products, layout = _in_form(products, known, notes), known.layout
    else:
        products, layout = settle_row_order(products, layout.but(row_order=arrays.row_order), notes)
    return Table(
        products=products,
        layout=layout,
        shape="arrays",
        missing_readings=count_missing(products, known, notes),
        warnings=notes.warnings,
        assumptions=notes.assumptions,
    )


def _in_form(products: Products, known: Known, notes: Notes) -> Products:
    """`covariates` may hold any of the dataset's columns that are outside its grid."""
    columns = [
        Recorded(
            name,
            name,
            vocab.split_unit(name)[0],
            None,
            kind_of(values),
            holding(values),
            holding(vocab.split_unit(name)[1]),
        )
        for name, values in products.covariates.items()
    ]
    if (products.variables, products.stages) == (known.variables, known.stages):
        for variable, stated in products.units.items():
            check_unit(variable, stated, known.units.get(variable))
        return conform(products, match(columns, known, notes, needed=False), known, notes)
    for j, written in enumerate(products.variables):
        variable, unit = (
            (written, None) if written in known.variables else vocab.split_unit(written)
        )
        unit = products.units.get(written, unit)
        for k, stage in enumerate(products.stages):
            name, readings = cell_name(variable, stage), products.x[:, j, k]
            if known.find(name, variable, stage) or not np.isnan(readings).all():
                cell = Recorded(name, written, variable, stage, "reading", holding(readings))
                columns.append(replace(cell, unit=holding(unit)))
    labelled = replace(products, x=np.empty((len(products.x), 0, 0)))
    return conform(labelled, match(columns, known, notes), known, notes)


def read_quality_arrays(arrays: QualityArrays, known: Known) -> QualityTable:
    notes = Notes()
    if not arrays.ids:
        raise TableError("empty_file", "`ids` holds no products.")
    _check_distinct(arrays.ids, "ids")
    _check_lengths(
        {"y": arrays.y, "trials": arrays.trials, "exposure": arrays.exposure},
        len(arrays.ids),
        "ids",
    )
    quality, classes, _ = _quality(arrays, arrays.y, Layout(), known, notes)
    quality = conform_quality(quality, known)
    given = np.flatnonzero(~np.isnan(quality.values))
    if blank := len(arrays.ids) - len(given):
        notes.warn("waiting_for_quality", f"Skipped {counted(blank, 'id')} with no value.")
    return QualityTable(
        ids=np.array(arrays.ids)[given],
        quality=quality.take(given),
        warnings=notes.warnings,
        outcomes={name: values[given] for name, values in classes.items()},
    )


def quality_of(sizes: Sizes, y: Sequence[float]) -> Quality:
    return _quality(sizes, y, Layout(), None, Notes())[0]


def _check_distinct(names: Sequence[str], key: str) -> None:
    if len(set(names)) < len(names):
        repeated = Counter(names).most_common(1)[0][0]
        raise TableError("invalid_arrays", f"`{key}` holds {quoted(repeated)} more than once.")


def _check_lengths(lists: dict[str, Sequence[Any] | None], n: int, measure: str) -> None:
    for key, values in lists.items():
        if values is not None and len(values) != n:
            message = f"`{key}` has {counted(len(values), 'value')}, but `{measure}` has {n:,}."
            raise TableError("invalid_arrays", message)


def _covariate(values: list[float | str | None], name: str) -> Floats | Texts:
    kinds = [isinstance(value, str) for value in values if value is not None]
    if not any(kinds):
        return finite(values, f"covariates[{quoted(name)}]")
    if not all(kinds):
        rarer = str if sum(kinds) * 2 <= len(kinds) else float
        odd = next(index for index, value in enumerate(values) if isinstance(value, rarer))
        place = f"covariates[{quoted(name)}][{odd}]"
        message = f"{place} is {quoted(values[odd])}: the list mixes text and numbers."
        raise TableError("not_a_number", message, column=name)
    return np.array([value or "" for value in values])


def _sheet(lists: dict[str, Sequence[Any]]) -> Sheet:
    """Lists as a sheet, so that they are read by the same rules as the columns of a file."""
    columns = {}
    for key, values in lists.items():
        if any(isinstance(value, str) for value in values):
            texts = [None if v is None else str(v).removesuffix(".0") for v in values]
            columns[key] = pl.Series(texts, dtype=pl.String)
        else:
            columns[key] = pl.Series(finite(values, key), nan_to_null=True)
    rows = np.arange(1, len(next(iter(lists.values()))) + 1, dtype=np.uint32)
    return Sheet(columns, rows, typed=True, called="the arrays")


def _times(values: Sequence[float | str | None], known: Known | None, notes: Notes) -> Any:
    layout = Layout(date_order=known.layout.date_order if known else None)
    times = read_times(Numbers(_sheet({"time": values}), layout), "time", layout, notes)
    return times.values.astype("datetime64[ms]") if times.dated else times.values


def _quality(
    arrays: Sizes, y: Sequence[Any], given: Layout, known: Known | None, notes: Notes
) -> tuple[Quality, dict[str, Texts], Layout]:
    sizes = {key: values for key in ("trials", "exposure") if (values := getattr(arrays, key))}
    stated = {key: v for key in SPECIFICATION_KEYS if (v := getattr(arrays, key)) is not None}
    lists = {key: values for key, values in stated.items() if isinstance(values, list)}
    _check_lengths(dict(lists), len(y), "y")
    sheet = _sheet({"y": y} | sizes | lists)
    if known:
        _check_specification(stated, known.layout)
    given = given.but(**stated | {key: key for key in lists})
    layout = _meaning_of_y(known.layout, sheet) if known else given
    layout = layout.but(quality="y", **{key: key for key in sizes})
    rows = Rows(Numbers(sheet, layout), np.arange(len(sheet), dtype=np.int32), len(sheet), None)
    with np.errstate(all="ignore"):
        quality, layout = read_quality_values(rows, rows, layout, known, notes)
    classes = read_classes(rows, layout, known)
    classes = {"quality": classes["y"]} if classes and not known else classes
    plain = layout.but(quality=None, trials=None, exposure=None)
    name = "quality − target" if isinstance(layout.target, str) else "quality"
    return replace(quality, name=name), classes, plain


def _check_specification(stated: dict[str, Any], layout: Layout) -> None:
    """Later products cannot change what the dataset's quality means."""
    for key, value in stated.items():
        own = getattr(layout, key)
        if not isinstance(own, str) if isinstance(value, list) else value != own:
            has = "none" if own is None else "one for each product" if isinstance(own, str) else own
            message = f"`{key}` differs from the dataset's, which has {has}."
            raise TableError("invalid_quality", message, key=key)


def _meaning_of_y(layout: Layout, sheet: Sheet) -> Layout:
    """`y` holds what the dataset's quality column did; for classes, 1 for a defect will do too."""
    if "trials" in sheet.columns:
        return Layout(defects_as=layout.defects_as if layout.trials or not layout.quality else None)
    columns = {key: key for key in SPECIFICATION_KEYS if isinstance(getattr(layout, key), str)}
    if lacking := [key for key in columns if key not in sheet.columns]:
        if sheet.sample("y"):
            message = (
                f"This dataset's `{lacking[0]}` is a column, so quality must come as rows with it, "
                f"or with a list `{lacking[0]}`."
            )
            raise TableError("invalid_quality", message, key="quality")
        return Layout()
    named = layout.good and not any(
        word[-1].isdigit() or word in vocab.TRUE for word in layout.good
    )
    if named and sheet.columns["y"].dtype.is_float():
        if set(sheet.labels("y").names) - {"0", "1"}:
            message = "This dataset's quality is a class: send its name, or 1 for a defect and 0."
            raise TableError("invalid_quality", message, key="quality")
        return Layout()
    return Layout.from_dict(
        layout.model_dump(include={"good", "missing", *SPECIFICATION_KEYS}) | columns
    )

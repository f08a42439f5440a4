"""Reads a file from start to end."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.engine.products import Floats, Products, Quality, Texts
from app.tables.arrays import read_arrays
from app.tables.binding import bind, missing_column, quality_columns
from app.tables.body import holds_arrays, parse_arrays
from app.tables.conform import conform, conform_quality, measure_coverage
from app.tables.covariates import read_covariate, settle_spare_columns
from app.tables.dates import Times, read_times
from app.tables.errors import TableError, counted, listed
from app.tables.layout import QUALITY_KEYS, Layout
from app.tables.limits import DEFAULT_LIMITS, Limits
from app.tables.load import load_sheet, load_sheets
from app.tables.quality import find_quality, read_quality_values
from app.tables.reshape import Grid, Reshaper
from app.tables.roles import find_roles, roles_of_dataset
from app.tables.rows import Rows, holder, id_column, joined_rows, long_rows, wide_rows
from app.tables.sheet import Sheet
from app.tables.source import Source
from app.tables.table import Column, Known, Notes, QualityTable, Role, Table

_FILE_KEYS = ("sheet", "quality_sheet", "header_row", "header_rows", "delimiter")
_SAMPLE_ROWS = 5
_ROLES: dict[str, Role] = {
    "quality": "quality",
    "trials": "trials",
    "exposure": "exposure",
    "lower_limit": "limit",
    "upper_limit": "limit",
    "product": "product",
    "product_prefix": "product",
    "time": "time",
    "time_of_day": "time",
    "group": "group",
    "stage": "stage",
    "variable": "tag",
    "value": "value",
    "covariates": "covariate",
}


def read_file(
    source: Source,
    layout: Layout | None = None,
    *,
    quality_source: Source | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Table:
    """The products in a file, with whatever the layout leaves out worked out from the file."""
    layout = layout or Layout()
    if holds_arrays(source):
        return _read_array_file(source, layout, quality_source, limits)
    with _noting(layout) as notes:
        sheet, second, found = load_sheets(source, quality_source, layout, limits, notes)
        return _read(sheet, second, found, None, limits, notes)


def read_more(
    source: Source,
    known: Known,
    *,
    quality_source: Source | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Table:
    """More products for a dataset, in its form. Their quality may be left out."""
    if holds_arrays(source) and quality_source is None:
        return read_arrays(parse_arrays(source, limits), known=known, limits=limits)

    def attempt(layout: Layout) -> Table:
        with _noting(layout) as notes:
            sheet, second, found = load_sheets(source, quality_source, layout, limits, notes)
            return _read(sheet, second, found, known, limits, notes)

    try:
        return attempt(known.layout)
    except TableError as error:
        # The first file's sheet, title rows or delimiter need not be this one's.
        plain = known.layout.but(**dict.fromkeys(_FILE_KEYS))
        if plain == known.layout or error.too_large:
            raise
        try:
            return attempt(plain)
        except TableError as other:
            raise other if error.row is None or error.code == "too_many_fields" else error from None


def read_quality(source: Source, known: Known, *, limits: Limits = DEFAULT_LIMITS) -> QualityTable:
    """Quality for products that were sent before, by product id."""
    wanted = known.layout
    with _noting(wanted) as notes:
        sheet, _ = load_sheet(
            source, Layout(encoding=wanted.encoding), limits, notes, "quality_sheet"
        )
        notes.contents.columns = list(sheet.columns)
        column = id_column(sheet, wanted.product, [])
        if column is None:
            raise missing_column(wanted.product or "id", "product", [sheet])
        layout = bind(wanted, [sheet], ("product_prefix", *QUALITY_KEYS[1:])).but(product=column)
        layout = bind(
            layout.but(quality=wanted.quality or known.quality_name), [sheet], ["quality"], False
        )
        if layout.quality is None:
            layout = find_quality(sheet, layout.but(covariates=[], ignore=[]), notes, alone=True)
        for key, needed in (("trials", known.has_trials), ("exposure", known.has_exposure)):
            if needed and not wanted.quality:
                layout = bind(layout.but(**{key: key}), [sheet], [key])
        rows = long_rows(sheet, layout, notes)
        limits.check_products(rows.n, 1, 1)
        # A copy, as this is a file of quality alone, where each row is a reading of its own.
        quality, _ = read_quality_values(rows, replace(rows), layout, known, notes)
        rows.numbers.report(notes)
        if spare := [n for n in sheet.columns if n not in {column, *_quality_names(sheet, layout)}]:
            notes.warn("column_ignored", f"Only quality was read, not {listed(spare)}.")
        given = np.flatnonzero(~np.isnan(quality.values))
        if blank := rows.n - len(given):
            notes.warn("waiting_for_quality", f"Skipped {counted(blank, 'id')} with no value.")
        return QualityTable(
            ids=np.array(rows.ids)[given],
            quality=conform_quality(quality, known).take(given),
            warnings=notes.warnings + notes.assumptions,
        )


def _read_array_file(
    source: Source, layout: Layout, quality_source: Source | None, limits: Limits
) -> Table:
    keys = layout.to_dict()
    if keys.keys() - {"good", "higher_is", "defects_as"} or quality_source is not None:
        message = "The file holds JSON arrays, which have no columns and take no quality file."
        raise TableError("invalid_layout", message)
    return read_arrays(parse_arrays(source, limits).model_copy(update=keys), limits=limits)


def _quality_names(sheet: Sheet, layout: Layout) -> list[Any]:
    keys = ("product_prefix", *QUALITY_KEYS)
    return [*quality_columns(sheet, layout.quality), *(getattr(layout, key) for key in keys)]


@contextmanager
def _noting(layout: Layout) -> Iterator[Notes]:
    """Completes a refusal with what the file was seen to hold, and with the user's own keys."""
    notes = Notes()
    try:
        with np.errstate(all="ignore"):
            yield notes
    except TableError as error:
        error.contents = notes.contents
        if error.layout:
            ignore = [*(layout.ignore or ()), *error.layout.get("ignore", ())]
            error.layout = layout.to_dict() | error.layout | ({"ignore": ignore} if ignore else {})
        raise


def _read(
    sheet: Sheet,
    second: Sheet | None,
    layout: Layout,
    known: Known | None,
    limits: Limits,
    notes: Notes,
) -> Table:
    given = layout
    if known:
        sheet, layout = roles_of_dataset(sheet, second, layout, known, limits, notes)
    else:
        sheet, layout = find_roles(sheet, second, layout, limits, notes)
    long = bool(layout.stage or layout.variable)
    rows = long_rows(sheet, layout, notes) if long else wide_rows(sheet, layout, notes)
    limits.check_products(rows.n, 1, 1)
    sources = [rows]
    joined_on = None
    if second:
        joined_on = id_column(second, layout.product, rows.ids or [])
        if rows.ids is None or joined_on is None:
            raise TableError(
                "layout_needed",
                "Quality is joined on the product id, so both files need a column of ids. Give it "
                "the same name in both, and name it as `product`.",
                key="product",
                choices=list(sheet.columns),
            )
        sources.append(joined_rows(second, joined_on, layout, rows.ids, notes))

    times = (
        read_times(holder(sources, layout.time).numbers, layout.time, layout, notes)
        if layout.time
        else None
    )
    own_times = times if layout.time in sheet.columns else None
    order = given.stages if not known else list(known.stages)
    grid = Reshaper(rows, layout, order, own_times, known, limits, notes).grid()

    quality = Quality(np.full(rows.n, np.nan))
    if layout.quality:
        judged = next(
            s
            for s in sources[::-1]
            if set(quality_columns(s.sheet, layout.quality)) & set(s.sheet.columns)
        )
        quality, layout = read_quality_values(judged, rows, layout, known, notes)
    layout = settle_spare_columns(sources, joined_on, grid, quality, layout, known, notes)
    covariates: dict[str, Floats | Texts] = {
        name: read_covariate(holder(sources, name), name, name in (layout.categorical or ()))
        for name in layout.covariates or ()
    }
    products = Products(
        x=grid.x,
        quality=quality,
        variables=tuple(grid.variables),
        stages=tuple(grid.stages),
        covariates=covariates,
        time=_product_times(holder(sources, layout.time), times, notes)
        if layout.time and times
        else None,
        group=holder(sources, layout.group).categories(layout.group) if layout.group else None,
        ids=None if rows.ids is None else np.array(rows.ids),
        units=grid.units,
    )
    for source in sources:
        source.numbers.report(notes)
    if known:
        products = conform(products, known, notes)
    coverage = measure_coverage(products, notes, first=not known)
    layout = layout.but(
        stages=grid.stages,
        summaries=grid.summaries,
        decimal=rows.numbers.decimal or sources[-1].numbers.decimal,
        date_order=layout.date_order or (times.date_order if times else None),
    )
    return Table(
        products=products,
        layout=known.layout if known else Layout.from_dict(layout.to_dict()),
        shape="long" if layout.variable else "by_stage" if layout.stage else "wide",
        warnings=notes.warnings,
        assumptions=notes.assumptions,
        coverage=coverage,
        columns=_describe(sources, joined_on, grid, layout),
        contents=notes.contents,
    )


def _product_times(rows: Rows, times: Times, notes: Notes) -> NDArray[Any] | None:
    """When each product was first seen."""
    first = np.full(rows.n, np.nan)
    np.fmin.at(first, rows.product, times.values)
    if blank := int(np.isnan(first).sum()):
        notes.warn("missing_times", f"Kept {counted(blank, 'product')} with no time.", "time")
    if times.dated:
        return first.astype("datetime64[ms]")
    last = np.full(rows.n, np.nan)
    np.fmax.at(last, rows.product, times.values)
    # Elapsed time starts again with each product, and says nothing of their order.
    restarts = rows.n > 1 and np.fmax.reduce(first) < np.fmin.reduce(last)
    return None if restarts or blank == rows.n else first


def _describe(
    sources: list[Rows], joined_on: str | None, grid: Grid, layout: Layout
) -> list[Column]:
    keys = layout.but(categorical=None).columns()
    columns: dict[str, Column] = {}
    for source in sources:
        readings = quality_columns(source.sheet, layout.quality)
        for name in source.sheet.columns:
            variable, stage = grid.columns.get(name, (None, None))
            role = _ROLES.get(keys.get(name, ""), "ignored")
            if name in grid.columns:
                role = "cell" if stage else "variable" if variable else "unit"
            elif name in readings or name == joined_on:
                role = "quality" if name in readings else "product"
            sample = source.sheet.text(name, slice(_SAMPLE_ROWS)).fill_null("").str.head(100)
            columns.setdefault(name, Column(name, role, sample.to_list(), variable, stage))
    return list(columns.values())

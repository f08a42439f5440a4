"""Reads a file from start to end."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from app.engine.products import Floats, Products, Quality, Texts
from app.tables.binding import bind, bind_all, missing_column, quality_columns, unassigned
from app.tables.conform import conform, conform_quality, measure_coverage
from app.tables.covariates import adopt_covariates, is_category, read_covariate
from app.tables.dates import Times, read_times
from app.tables.errors import TableError, counted, listed
from app.tables.layout import QUALITY_KEYS, Layout
from app.tables.leaks import Evidence
from app.tables.limits import DEFAULT_LIMITS, Limits
from app.tables.load import load_sheet, load_sheets
from app.tables.quality import find_quality, read_quality_values
from app.tables.reshape import Grid, Reshaper
from app.tables.rows import Rows, id_column, joined_rows, long_rows, wide_rows
from app.tables.sheet import Sheet
from app.tables.source import Source
from app.tables.structure import find_labels, find_structure
from app.tables.table import Column, Known, Notes, QualityTable, Role, Table
from app.tables.tags import find_tags, lift_tags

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


def _settle(
    sheet: Sheet,
    second: Sheet | None,
    layout: Layout,
    known: Known | None,
    limits: Limits,
    notes: Notes,
) -> tuple[Sheet, Layout]:
    """The layout with every role given to a column of this file."""
    wanted = layout
    layout = bind(layout, [sheet], ("stage", "variable", "value"), required=not known)
    if known and not (layout.variable and layout.value):
        layout = layout.but(variable=None, value=None)
    if layout.variable or layout.value or not layout.stage or layout.covariates is None or known:
        layout = find_tags(sheet, layout)
    if layout.variable:
        sheet, layout = lift_tags(sheet, layout, limits, notes)
    if known and wanted.quality is None:
        layout = _array_layout(layout, known)
    layout = bind_all(layout, [sheet, second] if second else [sheet], required=not known)
    if not known:
        layout = find_quality(second or sheet, layout, notes, alone=second is not None)
    elif second and layout.quality is None:
        layout = find_quality(second, layout, notes, alone=True)
    elif layout.quality:
        sheets = [sheet, second] if second else [sheet]
        layout = layout.but(
            **bind(wanted, sheets, QUALITY_KEYS[1:]).model_dump(
                include=set(QUALITY_KEYS[1:]), exclude_none=True
            )
        )
    if (
        not known
        or not (layout.stage or layout.pattern)
        or (layout.product is None and (layout.stage or layout.variable or known.has_ids))
    ):
        layout = find_structure(sheet, second, layout, notes)
    return sheet, layout if known else find_labels(sheet, layout, notes)


def _array_layout(layout: Layout, known: Known) -> Layout:
    """A dataset that came as arrays has no columns; a file for it uses the arrays' names."""
    return layout.but(
        quality=known.quality_name,
        time="time" if known.time else None,
        group="group" if known.has_groups else None,
        trials="trials" if known.has_trials else None,
        exposure="exposure" if known.has_exposure else None,
        covariates=list(known.covariates),
        categorical=[name for name, kind in known.covariates.items() if kind == "category"],
    )


def _read(
    sheet: Sheet,
    second: Sheet | None,
    layout: Layout,
    known: Known | None,
    limits: Limits,
    notes: Notes,
) -> Table:
    given = layout
    sheet, layout = _settle(sheet, second, layout, known, limits, notes)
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

    def holder(name: str) -> Rows:
        return next(source for source in sources if name in source.sheet.columns)

    times = (
        read_times(holder(layout.time).numbers, layout.time, layout, notes) if layout.time else None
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
    layout = _with_covariates(sources, joined_on, grid, quality, layout, known, notes)
    covariates: dict[str, Floats | Texts] = {
        name: read_covariate(holder(name), name, name in (layout.categorical or ()))
        for name in layout.covariates or ()
    }
    products = Products(
        x=grid.x,
        quality=quality,
        variables=tuple(grid.variables),
        stages=tuple(grid.stages),
        covariates=covariates,
        time=_product_times(holder(layout.time), times, notes) if layout.time and times else None,
        group=holder(layout.group).categories(layout.group) if layout.group else None,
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


def _with_covariates(
    sources: list[Rows],
    joined_on: str | None,
    grid: Grid,
    quality: Quality,
    layout: Layout,
    known: Known | None,
    notes: Notes,
) -> Layout:
    """The layout with every spare column listed as a covariate or as ignored."""
    rows = sources[0]
    spare = [
        n for n in unassigned(rows.sheet, layout) if n not in grid.columns and n not in grid.skipped
    ]
    unread = [
        n
        for s in sources[1:]
        for n in unassigned(s.sheet, layout)
        if n != joined_on and n not in rows.sheet.columns
    ]
    categorical = layout.categorical or []
    covariates = list(dict.fromkeys([*(layout.covariates or ()), *categorical]))
    covariates = [name for name in covariates if name not in (layout.ignore or ())]
    if layout.covariates is None:
        cells = {*grid.columns, *filter(None, [layout.value])}
        covariates += adopt_covariates(
            rows, spare, cells, Evidence(grid.x, quality.values), layout, notes
        )
    elif spare:
        reason = (
            "not part of the dataset" if known else "neither a cell nor one of the `covariates`"
        )
        notes.warn("column_ignored", f"Left out {listed(spare)}: {reason}.", "covariates")
    if unread:
        notes.warn(
            "column_ignored", f"Left out {listed(unread)} of the quality file.", "covariates"
        )
    if not known:
        holders = {name: next(s for s in sources if name in s.sheet.columns) for name in covariates}
        coded = layout.categorical is None
        categorical = [
            name
            for name, source in holders.items()
            if name in categorical
            or (is_category(source, name) and (coded or not source.numbers.is_numeric(name)))
        ]
        if numbered := [n for n in categorical if coded and holders[n].numbers.is_numeric(n)]:
            notes.assume(
                "categorical",
                f"The numbers in {listed(numbered)} name categories, and are not amounts.",
                categorical=[name for name in categorical if name not in numbered],
            )
    ignore = [
        *(layout.ignore or ()),
        *grid.skipped,
        *(n for n in spare + unread if n not in covariates),
    ]
    return layout.but(
        covariates=covariates,
        categorical=categorical if categorical or layout.categorical is not None else None,
        ignore=ignore or None,
    )


def _product_times(rows: Rows, times: Times, notes: Notes) -> Any:
    """When each product was first seen."""
    first = np.full(rows.n, np.nan)
    np.fmin.at(first, rows.product, times.values)
    if blank := int(np.isnan(first).sum()):
        notes.warn("missing_times", f"Kept {counted(blank, 'product')} with no time.", "time")
    if times.dated:
        return first.astype("datetime64[ms]")
    # Elapsed time starts again with each product, and says nothing of their order.
    restarts = (
        len(rows.sheet) > rows.n > 1
        and np.ptp(first) < np.ptp(times.values) / 2
        and np.ptp(first)
        < np.median(rows.total(times.values) / rows.total(np.ones(len(rows.sheet))) - first)
    )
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

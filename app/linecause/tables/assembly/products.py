"""Puts cells, quality, covariates and labels together as products."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from linecause.engine.products import Products, Quality
from linecause.tables.assembly.conform import conform, measure_coverage
from linecause.tables.assembly.grid import Grid, Reshaper
from linecause.tables.assembly.other_columns import read_covariate, settle_spare_columns
from linecause.tables.assembly.quality import read_quality_values
from linecause.tables.basis.errors import TableError, counted
from linecause.tables.basis.layout_keys import Layout
from linecause.tables.basis.limits import Limits
from linecause.tables.basis.outcome import Column, Known, Notes, Role, Table
from linecause.tables.formats.sheet import Sheet
from linecause.tables.layout.matching import quality_columns
from linecause.tables.layout.product_rows import (
    Rows,
    holder,
    id_column,
    joined_rows,
    long_rows,
    wide_rows,
)
from linecause.tables.values.dates import Times, read_times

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


def assemble(
    sheet: Sheet,
    second: Sheet | None,
    layout: Layout,
    order: list[str] | None,
    known: Known | None,
    limits: Limits,
    notes: Notes,
    grid: Grid | None = None,
) -> Table:
    """`order` is that of the stages, if it is given; `grid` holds the cells, if they are read."""
    long = bool(layout.stage or layout.variable)
    rows = long_rows(sheet, layout, notes) if long else wide_rows(sheet, layout, notes)
    limits.check_products(rows.n, 1, 1)
    sources = [rows]
    joined_on = _join_column(rows, second, layout) if second else None
    if second and joined_on:
        sources.append(joined_rows(second, joined_on, layout, rows.ids or [], notes))
    times = None
    if layout.time:
        times = read_times(holder(sources, layout.time).numbers, layout.time, layout, notes)
    own_times = times if layout.time in sheet.columns else None
    grid = grid or Reshaper(rows, layout, order, own_times, known, limits, notes).grid()
    quality, layout = _quality(sources, layout, known, notes)
    layout = settle_spare_columns(sources, joined_on, grid, quality, layout, known, notes)
    products = _products(sources, grid, quality, times, layout, notes)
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
        columns=[] if known else _describe(sources, joined_on, grid, layout),
        contents=notes.contents,
    )


def _join_column(rows: Rows, second: Sheet, layout: Layout) -> str:
    if rows.ids and (column := id_column(second, layout.product, rows.ids)):
        return column
    raise TableError(
        "layout_needed",
        "Quality is joined on the product id, so both files need a column of ids. Give it the "
        "same name in both, and name it as `product`.",
        key="product",
        choices=list(rows.sheet.columns),
    )


def _quality(
    sources: list[Rows], layout: Layout, known: Known | None, notes: Notes
) -> tuple[Quality, Layout]:
    for source in reversed(sources):
        if source.sheet.columns.keys() & quality_columns(source.sheet, layout.quality):
            return read_quality_values(source, sources[0], layout, known, notes)
    return Quality(np.full(sources[0].n, np.nan)), layout


def _products(
    sources: list[Rows],
    grid: Grid,
    quality: Quality,
    times: Times | None,
    layout: Layout,
    notes: Notes,
) -> Products:
    time, group, ids = layout.time, layout.group, sources[0].ids
    return Products(
        x=grid.x,
        quality=quality,
        variables=tuple(grid.variables),
        stages=tuple(grid.stages),
        covariates={
            name: read_covariate(holder(sources, name), name, name in (layout.categorical or ()))
            for name in layout.covariates or ()
        },
        time=_product_times(holder(sources, time), times, notes) if time and times else None,
        group=holder(sources, group).categories(group) if group else None,
        ids=None if ids is None else np.array(ids),
        units=grid.units,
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
            sample = [text[:100] for text in source.sheet.head(name, _SAMPLE_ROWS)]
            columns.setdefault(name, Column(name, role, sample, variable, stage))
    return list(columns.values())

"""Puts readings, categories, quality and labels together as products."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linecause.engine.schema.products import Column, Products, Quality
from linecause.tables.assembly import lab_values
from linecause.tables.assembly.conform import conform, match
from linecause.tables.assembly.gaps import count_missing
from linecause.tables.assembly.grid import fill_grid
from linecause.tables.assembly.passes import pass_column, settle_passes
from linecause.tables.assembly.preview_columns import describe
from linecause.tables.assembly.quality import read_classes, read_quality_values
from linecause.tables.assembly.recorded import Recorded, Recorder
from linecause.tables.assembly.row_order import settle_row_order
from linecause.tables.assembly.shapes import Line, of_products, read_line
from linecause.tables.assembly.trace_columns import first_features, later_features
from linecause.tables.assembly.uses import find_uses
from linecause.tables.basis.errors import TableError, counted
from linecause.tables.basis.known import Detail, Known
from linecause.tables.basis.layout_keys import Layout
from linecause.tables.basis.limits import Limits
from linecause.tables.basis.outcome import Notes, Role, Shape, Table
from linecause.tables.formats.sheet import Sheet
from linecause.tables.layout.matching import quality_columns, recorded_columns
from linecause.tables.layout.product_rows import (
    Rows,
    holder,
    id_column,
    joined_rows,
    long_rows,
    wide_rows,
)
from linecause.tables.values.dates import Times, read_times


@dataclass(frozen=True)
class _Read:
    """A file and its quality file, product by product."""

    recorders: list[Recorder]
    joined_on: str | None
    line: Line
    labelled: Products
    """With quality, times, lots, ids and classes of defect, and nothing else yet."""
    layout: Layout

    @property
    def shape(self) -> Shape:
        return "long" if self.layout.variable else "by_stage" if self.layout.stage else "wide"

    def finish(self, used: Sequence[Recorded], notes: Notes) -> None:
        """Once the columns that are used have been read."""
        for recorder in self.recorders:
            for column in used if recorder.strays else ():
                recorder.refuse_strays(column.source)
            recorder.rows.numbers.report(notes)


def assemble(
    sheet: Sheet,
    second: Sheet | None,
    layout: Layout,
    order: list[str] | None,
    limits: Limits,
    notes: Notes,
) -> Table:
    """The first products of a dataset. `order` is that of the stages, if the user gave it."""
    read = _read(sheet, second, layout, None, limits, notes)
    main, labelled = read.recorders[0], read.labelled
    for other in read.recorders[1:]:
        main.left_out |= other.left_out
    uses = find_uses(read.line, main, labelled.quality, read.layout, order)
    main.report()
    n = main.rows.n
    limits.check_table(n, len(uses.cells) + len(uses.columns))
    grid = fill_grid(uses.cells, uses.stages, n, limits, notes)
    features = first_features(uses, main)
    products = replace(
        labelled,
        x=grid.x,
        variables=grid.variables,
        stages=tuple(uses.stages),
        covariates={column.name: column.read() for column in uses.covariates},
        units=grid.units,
        columns=tuple(
            Column(c.name, c.read(), c.variable, c.stage, c.unit() if c.kind == "reading" else None)
            for c in (*uses.columns, *features)
        ),
        headers=grid.headers,
        ordered=uses.ordered,
        outcomes={**labelled.outcomes, **{column.name: column.read() for column in uses.outcomes}},
        guessed_outcomes=uses.layout.guessed_outcomes or {},
    )
    read.finish([*uses.cells, *uses.columns, *uses.covariates], notes)
    sources = [recorder.rows for recorder in read.recorders]
    layout = uses.layout.but(
        summaries=main.summaries or uses.layout.summaries,
        trace_shapes=bool(features) if features or layout.trace_shapes is False else None,
        decimal=sources[0].numbers.decimal or sources[-1].numbers.decimal,
    )
    products, layout = settle_row_order(products, layout, notes)
    every = (*uses.cells, *uses.columns, *uses.covariates, *uses.outcomes)
    details = {
        c.name: Detail(c.variable, c.stage, c.unit() if c.kind == "reading" else None)
        for c in every
    }
    for recorder in read.recorders:
        if (name := labelled.quality.name) in recorder.rows.sheet.columns:
            details[name] = Detail(name, None, recorder.unit(name)())
    roles: dict[str | None, Role] = {read.joined_on: "product", read.line.unit_column: "unit"}
    return Table(
        products=products,
        layout=Layout.from_dict(layout.to_dict()),
        shape=read.shape,
        missing_readings=count_missing(products, None, notes),
        warnings=notes.warnings,
        assumptions=notes.assumptions,
        columns=describe(sources, uses, {name: role for name, role in roles.items() if name}),
        contents=notes.contents,
        joins=notes.joins,
        details=details,
        history=main.history,
    )


def assemble_more(
    sheet: Sheet,
    second: Sheet | None,
    layout: Layout,
    known: Known,
    limits: Limits,
    notes: Notes,
    ready: Sequence[Recorded] = (),
    events: bool = False,
) -> Table:
    """Later products, in their dataset's form. `ready`: columns that were read apart."""
    read = _read(sheet, second, layout, known, limits, notes)
    limits.check_table(len(read.labelled.x), known.width)
    unknown = [name for recorder in read.recorders for name in recorder.left_out]
    history = read.recorders[0].history
    columns = [*ready, *read.line.columns, *read.line.lab]
    # An event need hold no reading, unless it holds nothing that the dataset knows.
    judged = not np.isnan(read.labelled.quality.values).all()
    is_own = any(known.find(c.name, c.variable, c.stage) for c in columns)
    needed = not (events and (judged or history or is_own or not (unknown or columns)))
    found = match(columns, known, notes, unknown, needed)
    features = later_features(found, known, read.recorders[0])
    products = conform(read.labelled, found | features, known, notes)
    read.finish([c for name, c in found.items() if name not in products.outcomes], notes)
    return Table(
        products=products,
        layout=known.layout,
        shape=read.shape,
        missing_readings=count_missing(products, known, notes),
        warnings=notes.warnings,
        assumptions=notes.assumptions,
        contents=notes.contents,
        joins=notes.joins,
        history=history,
    )


def _read(
    sheet: Sheet,
    second: Sheet | None,
    layout: Layout,
    known: Known | None,
    limits: Limits,
    notes: Notes,
) -> _Read:
    passes = pass_column(second, layout) if second else None
    if second and passes:
        second, layout = settle_passes(sheet, second, passes, layout, notes)
    long = bool(layout.stage or layout.variable)
    rows = long_rows(sheet, layout, notes) if long else wide_rows(sheet, layout, notes)
    limits.check_products(rows.n, 1, 1)
    layout = layout if known else lab_values.find_repeats(rows, layout, notes)
    rows = lab_values.merged(rows, layout)
    sources = [rows]
    joined_on = _join_column(rows, second, layout) if second else None
    if second and joined_on:
        sources.append(joined_rows(second, joined_on, layout, rows.ids or [], notes))
    times = None
    if layout.time:
        times = read_times(holder(sources, layout.time).numbers, layout.time, layout, notes)
        layout = layout.but(date_order=layout.date_order or times.date_order)
    own_times = times if layout.time in sheet.columns else None
    recorders = [Recorder(rows, layout, own_times, known, limits, notes)]
    line = read_line(recorders[0])
    for source in sources[1:]:
        plain = layout.but(summaries=None, trace_shapes=False)
        recorders.append(Recorder(source, plain, None, known, limits, Notes()))
        names = recorded_columns(source.sheet, layout)
        names = [n for n in names if n not in (joined_on, passes) and not sheet.find(n)]
        lab = of_products(recorders[1], names)
        line = replace(line, lab=lab, has_passes=passes is not None)
    labelled, layout = _labelled(sources, times, layout, known, notes)
    return _Read(recorders, joined_on, line, labelled, layout)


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


def _labelled(
    sources: list[Rows], times: Times | None, layout: Layout, known: Known | None, notes: Notes
) -> tuple[Products, Layout]:
    rows, time, group = sources[0], layout.time, layout.group
    quality, classes = Quality(np.full(rows.n, np.nan)), {}
    for source in reversed(sources):
        if source.sheet.columns.keys() & quality_columns(source.sheet, layout.quality):
            quality, layout = read_quality_values(source, rows, layout, known, notes)
            classes = read_classes(source, layout, known)
            break
    lots = holder(sources, group).categories(group) if group else lab_values.lots(rows, layout)
    labelled = Products(
        x=np.empty((rows.n, 0, 0)),
        quality=quality,
        variables=(),
        stages=(),
        time=_product_times(holder(sources, time), times, notes) if time and times else None,
        group=lots,
        ids=None if rows.ids is None else np.array(rows.ids),
        outcomes=classes,
    )
    return labelled, layout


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

"""Reads a file from start to end."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from linecause.engine.schema.products import Floats, Texts
from linecause.tables.assembly.array_body import holds_arrays, parse_arrays
from linecause.tables.assembly.conform import conform_quality, values_of
from linecause.tables.assembly.few_json_rows import read_few_rows
from linecause.tables.assembly.from_arrays import read_arrays
from linecause.tables.assembly.gaps import as_events
from linecause.tables.assembly.passes import pass_column, settle_passes
from linecause.tables.assembly.products import assemble, assemble_more
from linecause.tables.assembly.quality import read_classes, read_quality_values
from linecause.tables.assembly.recorded import Recorded, Recorder
from linecause.tables.assembly.shapes import of_products
from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import TableError, counted, listed
from linecause.tables.basis.known import Known
from linecause.tables.basis.layout_keys import QUALITY_KEYS, SPECIFICATION_KEYS, Layout
from linecause.tables.basis.limits import DEFAULT_LIMITS, Limits
from linecause.tables.basis.outcome import Notes, QualityTable, Table
from linecause.tables.formats.any_format import load_sheet
from linecause.tables.formats.decoding import Source
from linecause.tables.formats.sheet import Sheet
from linecause.tables.formats.sources import Sources
from linecause.tables.joining.join import join_tables, tests_as_columns
from linecause.tables.layout.matching import bind, bind_all, missing_column, quality_columns
from linecause.tables.layout.product_rows import Rows, id_column, long_rows
from linecause.tables.layout.quality_column import quality_column
from linecause.tables.layout.roles import find_roles, roles_of_dataset

_FILE_KEYS = ("sheet", "quality_sheet", "header_row", "header_rows", "delimiter")


def read_file(
    source: Sources,
    layout: Layout | None = None,
    *,
    quality_source: Source | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Table:
    """The products in one table or several, with whatever the layout leaves out worked out."""
    layout = layout or Layout()
    if (lone := _lone_file(source)) is not None and holds_arrays(lone):
        return _read_array_file(lone, layout, quality_source, limits)
    with _noting(layout) as notes:
        # Settled here, since later steps set `summaries` for any file with several rows a product.
        if layout.trace_shapes is None and not (layout.summaries or layout.is_closed):
            layout = layout.but(trace_shapes=True)
        joined = join_tables(source, quality_source, layout, limits, notes)
        sheet, found = find_roles(joined.sheet, joined.second, joined.layout, limits, notes)
        found, order = joined.with_stages_and_outcomes(found, layout.stages, notes)
        return assemble(sheet, joined.second, found, order, limits, notes)


def read_more(
    source: Sources,
    known: Known,
    *,
    quality_source: Source | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Table:
    """More products for a dataset, in its form. Their quality may be left out."""
    return _read_more(source, known, quality_source, limits, events=False)


def read_events(
    source: Sources,
    known: Known,
    *,
    quality_source: Source | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Table:
    """Parts of products: an id, and any of the dataset's other columns."""
    return as_events(_read_more(source, known, quality_source, limits, events=True))


def _read_more(
    source: Sources, known: Known, quality_source: Source | None, limits: Limits, events: bool
) -> Table:
    lone = _lone_file(source) if quality_source is None else None
    if lone is not None and holds_arrays(lone):
        return read_arrays(parse_arrays(lone, limits), known=known, limits=limits)

    def attempt(layout: Layout) -> Table:
        with _noting(layout) as notes:
            second = None
            ready: list[Recorded] = []
            if lone is not None and (few := read_few_rows(lone, known, limits)):
                sheet, ready = few
                found = bind_all(layout, [sheet], required=False)
                if found.quality:
                    bind(layout, [sheet], QUALITY_KEYS[1:])
            else:
                joined = join_tables(source, quality_source, layout, limits, notes, later=True)
                sheet, second, found = joined.sheet, joined.second, joined.layout
                sheet, found = roles_of_dataset(sheet, second, found, known, limits, notes)
            return assemble_more(sheet, second, found, known, limits, notes, ready, events)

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
        keys = [join.key[-1] for join in wanted.joins or () if join.key and join.how != "parent"]
        name = next(filter(sheet.find, [wanted.product or "id", *keys]), wanted.product)
        column = id_column(sheet, name, [])
        if column is None:
            raise missing_column(wanted.product or "id", "product", [sheet])
        sheet = tests_as_columns(sheet, column, wanted, limits, notes)
        layout = bind(wanted, [sheet], ("product_prefix", *QUALITY_KEYS[1:])).but(product=column)
        layout = bind(
            layout.but(quality=wanted.quality or known.quality_name), [sheet], ["quality"], False
        )
        if layout.quality is None:
            layout = layout.but(quality=quality_column(sheet, layout, notes, alone=True))
        for key, needed in (("trials", known.has_trials), ("exposure", known.has_exposure)):
            if needed and not wanted.quality:
                layout = bind(layout.but(**{key: key}), [sheet], [key])
        if passes := pass_column(sheet, layout):
            sheet, _ = settle_passes(sheet, sheet, passes, layout.but(stage=None), notes)
        rows = long_rows(sheet, layout, notes)
        limits.check_products(rows.n, 1, 1)
        # A copy, as this is a file of quality alone, where each row is a reading of its own.
        quality, _ = read_quality_values(rows, replace(rows), layout, known, notes)
        spare = [
            n for n in sheet.columns if n not in {column, passes, *_quality_names(sheet, layout)}
        ]
        outcomes = _other_results(rows, spare, known, limits, notes)
        outcomes |= read_classes(rows, layout, known)
        rows.numbers.report(notes)
        given = np.flatnonzero(~np.isnan(quality.values))
        if blank := rows.n - len(given):
            notes.warn("waiting_for_quality", f"Skipped {counted(blank, 'id')} with no value.")
        return QualityTable(
            ids=np.array(rows.ids)[given],
            quality=conform_quality(quality, known).take(given),
            warnings=notes.warnings + notes.assumptions,
            outcomes={name: values[given] for name, values in outcomes.items()},
        )


def _lone_file(sources: Sources) -> Source | None:
    first, *others = sources.values() if isinstance(sources, Mapping) and sources else [sources]
    if others or isinstance(first, Mapping) or (isinstance(first, Path) and first.is_dir()):
        return None
    return first


def _other_results(
    rows: Rows, names: list[str], known: Known, limits: Limits, notes: Notes
) -> dict[str, Floats | Texts]:
    """Those of the dataset's outcomes that come with late quality."""
    own = {name: known.find(name, vocab.split_unit(name)[0], None) for name in names}
    results = {name: column for name, column in own.items() if column and column.role == "outcome"}
    if spare := [name for name in names if name not in results]:
        notes.warn("column_ignored", f"Only results were read, not {listed(spare)}.")
    recorder = Recorder(rows, Layout(candidates=[]), None, known, limits, Notes())
    return {
        results[found.source].name: values_of(results[found.source], found, rows.n)
        for found in of_products(recorder, list(results))
    }


def _read_array_file(
    source: Source, layout: Layout, quality_source: Source | None, limits: Limits
) -> Table:
    keys = layout.to_dict()
    numbers = {key for key in SPECIFICATION_KEYS if isinstance(keys.get(key), float)}
    allowed = {"good", "higher_is", "defects_as", "row_order", *numbers}
    if keys.keys() - allowed or quality_source is not None:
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

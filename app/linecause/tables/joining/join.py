"""Opens the tables, stacks the like ones, and joins the rest to that of the products."""

from dataclasses import replace

from linecause.engine.schema.products import cell_name
from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import TableError, counted, listed, quoted
from linecause.tables.basis.layout_keys import Join, Layout
from linecause.tables.basis.limits import Limits
from linecause.tables.basis.outcome import JoinReport, Notes
from linecause.tables.formats.any_format import load_sheet
from linecause.tables.formats.decoding import Source
from linecause.tables.formats.sheet import Sheet
from linecause.tables.formats.sources import Sources, open_tables
from linecause.tables.joining import by_key, clocks, merging, products_table, stacking
from linecause.tables.joining.by_time import join_by_time, names_products
from linecause.tables.joining.keys import find_link, holds_labels, ids_of, is_unique
from linecause.tables.joining.logs import is_log, start_from_log
from linecause.tables.joining.long_tables import find_long, refuse_mixed_tests
from linecause.tables.joining.merging import Joined
from linecause.tables.joining.reducing import one_row_each
from linecause.tables.joining.sheets import TABLE, select
from linecause.tables.joining.state import Input, Joining
from linecause.tables.values.dates import holds_clock

_QUALITY_FILE = "quality file"
_MOST_TESTS = 6
"""A wider table that is not named as a lab's has readings of the process too."""


def join_tables(
    sources: Sources,
    quality_source: Source | None,
    layout: Layout,
    limits: Limits,
    notes: Notes,
    later: bool = False,
) -> Joined:
    """`later`: whether these are more products of a dataset, whose layout this is."""
    opened = open_tables(sources, layout, limits, notes)
    sheets, layout = dict(opened.sheets), opened.layout
    notes.contents.columns = list(next(iter(sheets.values())).columns)
    named = None
    if quality_source is not None:
        plain = Layout(encoding=layout.encoding, quality_sheet=layout.quality_sheet)
        named = _QUALITY_FILE
        sheets[named], chosen = load_sheet(quality_source, plain, limits, notes, "quality_sheet")
        layout = layout.but(quality_sheet=chosen.quality_sheet, encoding=chosen.encoding)
    elif layout.quality_sheet and len(sheets) > 1:
        named = next((n for n in sheets if vocab.fold(n) == vocab.fold(layout.quality_sheet)), None)
    joining = Joining(layout, limits, notes)
    if not later:
        _check_names(layout, [*sheets, *opened.unread])
    tables = _inputs(sheets, named, joining, later)
    quality = products_table.find_quality_table(tables, layout)
    for name, error in opened.unread.items():
        _note_unread(name, error, lacks_quality=not (quality or later), joining=joining)
    if len(tables) == 1:
        joined = _alone(tables[0], joining, later)
    elif len(tables) == 2 and quality and quality.is_quality_file and _is_plain(tables, quality):
        joined = _with_quality_file(tables, quality, joining)
    else:
        joined = _several(tables, quality, joining)
    notes.contents.columns = list(joined.sheet.columns)
    notes.contents.quality_columns = list(joined.second.columns) if joined.second else []
    notes.joins += joining.reports.values()
    roles = {
        key: value for key, value in joining.roles.items() if later or not getattr(layout, key)
    }
    if notes.joins and not later:
        roles["joins"] = [report.join for report in notes.joins]
    return replace(joined, layout=layout.but(**roles))


def _check_names(layout: Layout, names: list[str]) -> None:
    """A correction for a table that is not there would be lost in silence."""
    for join in layout.joins or ():
        if (
            join.how != "unmatched"
            and not join.columns
            and vocab.fold(join.table) not in map(vocab.fold, names)
        ):
            message = f"There is no table {quoted(join.table)}. The tables are {listed(names)}."
            raise TableError("missing_table", message, key="joins", choices=names)


def _inputs(
    sheets: dict[str, Sheet], named: str | None, joining: Joining, later: bool
) -> list[Input]:
    """`named`: the table that the user gave as the quality file."""
    layout, recorded = joining.layout, joining.layout.joins or []
    if later and len(sheets) == 1:
        # A station's event has no file name, and may have only some of its table's columns.
        ((name, sheet),) = sheets.items()
        is_named = any(vocab.fold(join.table) == vocab.fold(name) for join in recorded)
        if not is_named and (station := stacking.station_of(sheet, recorded)):
            sheets, recorded = {station.table: sheet}, [station.but(columns=list(sheet.columns))]
    given = {}
    for name, sheet in sheets.items():
        join = stacking.recorded_as(name, sheet, recorded) or Join(table=name)
        if join.how in ("ignore", "unmatched") and vocab.fold(join.table) != vocab.fold(name):
            join = Join(table=name)
        given[name] = join.but(how="quality") if name == named else join
    for name in [name for name, join in given.items() if join.how == "ignore"]:
        joining.report(
            Input(sheets.pop(name), given[name], None), "ignore", "Left out, as asked.", 0
        )
    if not sheets:
        raise TableError("invalid_layout", "`joins` leaves out every table.", key="joins")
    if len(sheets) > 1 + (named is not None):
        sheets = stacking.with_one_decimal_mark(sheets, layout, joining.notes)
    tables = []
    for top, names in stacking.find_stacks(sheets, given, layout).items():
        sheet, restarting = stacking.stacked(names, sheets, layout)
        joining.limits.check_table(len(sheet), len(sheet.columns))
        join = next((join for join in recorded if join.table == top), given[names[0]])
        join = join.but(table=top, how=None if join.how in ("stack", "unmatched") else join.how)
        for name in names:
            if name != top and len(names) > 1:
                size = len(sheets[name])
                description = f"Stacked under {quoted(top)}: {counted(size, 'row')}."
                part = Input(sheets[name], Join(table=name), None)
                joining.report(part, "stack", description, size, to=top)
        if restarting and not (later or layout.product):
            joining.roles |= {"product": restarting, "product_prefix": TABLE}
            joining.roles |= {"candidates": [TABLE]}
        is_named = named in names or join.how == "quality"
        tables.append(Input(sheet, join, None, is_named))
    if len(tables) == 1 and not _may_be_long(tables[0], layout, later):
        return tables
    return [replace(table, long=find_long(table.sheet, table.join, layout)) for table in tables]


def _may_be_long(table: Input, layout: Layout, later: bool) -> bool:
    """A single table is left to the later steps, unless quality is among its tags."""
    if later:
        return table.join.variable is not None
    if layout.quality:
        return not table.holds(layout.quality)
    return not any(map(vocab.is_quality, table.sheet.columns))


def _alone(table: Input, joining: Joining, later: bool) -> Joined:
    sheet, join, layout = table.sheet, table.join, joining.layout
    if is_log(table, layout):
        start_from_log(table, joining)
        joining.roles |= {"variable": None, "value": None}
        return Joined(joining.parts[table.name], None, layout)
    if later and join.key and all(map(sheet.find, join.key)):
        sheet = _as_recorded(table, joining)
    elif table.long and layout.quality and table.holds(layout.quality):
        joining.roles |= {"variable": table.long.variable, "value": table.long.value}
    if joining.reports:
        description = f"The products: {counted(len(sheet), 'row')} in all."
        joining.report(table, "products", description, len(sheet))
        joining.reports = {table.name: joining.reports[table.name], **joining.reports}
    return Joined(sheet, None, layout)


def _as_recorded(table: Input, joining: Joining) -> Sheet:
    """One station's table of a dataset that was made of several, under the dataset's headers."""
    sheet, join, layout = table.sheet, table.join, joining.layout
    key = [sheet.find(name) or name for name in join.key or ()]
    if table.long and not layout.variable:
        sheet = one_row_each(
            sheet, ids_of(sheet, key), table.long, layout, joining.limits, joining.notes
        )
    names = {n: cell_name(n, table.name) if n in (join.shared or ()) else n for n in sheet.columns}
    return select(sheet, names | dict(zip(key, join.to_key or key, strict=False)))


def _is_plain(tables: list[Input], quality: Input) -> bool:
    """Whether a file and its quality file are matched by id, as against by time."""
    (main,) = (table for table in tables if table is not quality)
    timed = all(clocks.time_columns(table.sheet) for table in tables) and not names_products(main)
    apart = [*main.no_keys, *quality.no_keys]
    return not timed or bool(find_link(quality.sheet, {main.name: main.sheet}, quality.join, apart))


def _with_quality_file(tables: list[Input], quality: Input, joining: Joining) -> Joined:
    """The main table keeps its shape, whatever that is, and later steps find its product id."""
    (main,) = (table for table in tables if table is not quality)
    joining.parts[main.name], size = main.sheet, len(main.sheet)
    joining.report(
        replace(main, long=None), "products", f"The products: {counted(size, 'row')}.", size
    )
    return Joined(main.sheet, _quality_rows(quality, joining), joining.layout)


def _quality_rows(quality: Input, joining: Joining) -> Sheet:
    sheet, layout = quality.sheet, joining.layout
    products = {joining.products: joining.parts[joining.products]}
    link = find_link(sheet, products, quality.join, [*quality.no_keys, layout.quality])
    if link is None:
        return sheet
    if quality.long:
        refuse_mixed_tests(sheet, quality.long, layout)
        sheet = one_row_each(sheet, link.ids, quality.long, layout, joining.limits, joining.notes)
    by_key.report(quality, link, "quality", False, joining)
    return by_key.with_key_of(sheet, link) if joining.key or quality.join.key else sheet


def tests_as_columns(sheet: Sheet, ids: str, layout: Layout, limits: Limits, notes: Notes) -> Sheet:
    """A lab's long table, sent after its products, with a column for each test."""
    plain = layout.but(variable=None, value=None)
    asked = layout.quality and not sheet.find(layout.quality)
    long = find_long(sheet, Join(table=_QUALITY_FILE), plain) if asked else None
    if long is None or ids in long.columns:
        return sheet
    key = [*filter(None, [layout.product_prefix and sheet.find(layout.product_prefix)]), ids]
    return one_row_each(sheet, ids_of(sheet, key), long, layout, limits, notes)


def _several(tables: list[Input], quality: Input | None, joining: Joining) -> Joined:
    layout = joining.layout
    if quality and quality.long:
        refuse_mixed_tests(quality.sheet, quality.long, layout)
    rivals = [table for table in tables if products_table.is_rival(table, quality, layout)]
    tables = [table for table in tables if table not in rivals]
    first = products_table.start(tables, quality, joining)
    waiting = [table for table in tables if table is not first]
    if quality and len(tables) > 1 and _holds_results(quality, tables, joining):
        joining.results.add(quality.name)
    second = None
    if quality in waiting and quality and joining.key and _has_replicates(quality, joining):
        waiting.remove(quality)
        second = _quality_rows(quality, joining)
    # A grandparent's key comes in with the parent, so this goes on until nothing more fits.
    while linked := [(t, link) for t in waiting if (link := by_key.link_to_products(t, joining))]:
        table, link = max(linked, key=lambda pair: (pair[1].rank[0], pair[1].matched))
        by_key.join_by_key(table, link, table is quality, joining)
        waiting.remove(table)
    merging.name_apart(joining, list(joining.parts), quality.name if quality else None)
    timed = {table.name: part for table in waiting if (part := join_by_time(table, joining))}
    joining.parts |= timed
    merging.name_apart(joining, list(timed), quality.name if quality else None)
    for table in waiting:
        if table.name not in timed:
            cause = f"shares no ids and no period with {quoted(joining.products)}"
            _note_unmatched(table, cause, table is quality, joining)
    for table in rivals:
        _note_unmatched(table, "sums up or contradicts the quality of a fuller one", False, joining)
    joining.reports = {first.name: joining.reports[first.name], **joining.reports}
    sheet = merging.merged(joining, quality.name if quality else None)
    joining.limits.check_table(len(sheet), len(sheet.columns))
    _settle_ids(sheet, joining)
    results = [
        name
        for table in joining.results & joining.parts.keys()
        for name in merging.readings_of(joining.parts[table], joining.key or ())
    ]
    return Joined(sheet, second, layout, *merging.find_stages(joining), results)


def _holds_results(quality: Input, tables: list[Input], joining: Joining) -> bool:
    """Whether quality's table is a lab's: by its own look, or as samples that have only a time."""
    sheet, layout = quality.sheet, joining.layout
    report = joining.reports.get(quality.name)
    if report and report.join.how == "held":
        return False
    timed = clocks.time_columns(sheet) and not clocks.find_windows(sheet, layout)
    sampled = timed and not (joining.key or names_products(quality)) and len(tables) == 2
    return products_table.is_only_results(quality, layout) or bool(
        sampled and len(sheet.columns) <= _MOST_TESTS
    )


def _has_replicates(quality: Input, joining: Joining) -> bool:
    """Whether its rows are to be weighed as the quality file's are, and not merely matched."""
    if quality.is_quality_file:
        return True
    link = by_key.link_to_products(quality, joining)
    return bool(
        link and not quality.long and not is_unique(link.ids) and link.to == joining.products
    )


def _settle_ids(sheet: Sheet, joining: Joining) -> None:
    if key := joining.key:
        joining.roles |= {"product": key[-1]}
        if len(key) > 1:
            joining.roles |= {"product_prefix": key[0], "group": key[0]}
        if not is_unique(ids_of(sheet, key)) and not joining.layout.summaries:
            joining.roles |= {"summaries": ["mean"]}
    windows = {w for report in joining.reports.values() for w in report.join.windows or ()}
    if len(windows) == 1 and "summaries" not in joining.roles:
        (window,) = windows
        if not holds_clock(sheet, window.start) and not joining.layout.time:
            joining.roles |= {"time": window.start, "time_out": window.end}
    if "variable" not in joining.roles:
        joining.roles |= {"variable": None, "value": None}
    if lot := merging.find_lot(joining):
        joining.roles |= {"group": lot}


def _note_unmatched(table: Input, why: str, has_quality: bool, joining: Joining) -> None:
    sheet = table.sheet
    cause = f"Table {quoted(table.name)} {why}"
    advice = "Say which column is its key"
    if has_quality:
        message = f"{cause}, and holds the quality. {advice}."
        raise TableError("no_matching_products", message, key="joins")
    prose = len(sheet.columns) < 3 and all(
        holds_labels(sheet, name) and sum(" " in v for v in sheet.sample(name)) > len(sheet) / 2
        for name in list(sheet.columns)[-1:]
    )
    if prose and len(sheet) <= 50:
        joining.notes.assume("joins", f"Table {quoted(table.name)} holds only notes.")
        joining.report(table, "ignore", "Left out: it holds only notes.", 0)
        return
    joining.notes.warn_seriously(
        "table_left_out",
        f"{cause}, so it was left out, and a cause among {listed(list(sheet.columns), 4)} would be "
        f"missed. {advice}, or leave it out on purpose.",
    )
    joining.report(table, "unmatched", "Left out: it fits nowhere.", 0, serious=True)


def _note_unread(name: str, error: TableError, lacks_quality: bool, joining: Joining) -> None:
    given = any(j.table == name and j.how == "ignore" for j in joining.layout.joins or ())
    if given or error.code == "empty_file":
        join, serious = Join(table=name, how="ignore" if given else "unmatched"), False
        description = "Left out, as asked." if given else "Left out: it holds no table."
    elif lacks_quality:
        raise error
    else:
        join, serious = Join(table=name, how="unmatched"), True
        description = "Left out: it cannot be read."
        message = f"Table {quoted(name)} was left out, as it cannot be read. {error.message}"
        joining.notes.warn_seriously("table_left_out", message)
    joining.reports[name] = JoinReport(
        join=join, description=description, rows=0, matched=0, serious=serious
    )

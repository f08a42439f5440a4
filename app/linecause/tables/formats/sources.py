"""Every table in what was sent: files, folders, zip archives, workbooks and SQLite files."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import TableError, quoted
from linecause.tables.basis.layout_keys import Layout
from linecause.tables.basis.limits import Limits, SharedLimits
from linecause.tables.basis.outcome import Notes, Notice
from linecause.tables.formats import sqlite
from linecause.tables.formats.any_format import load_sheet, read_text
from linecause.tables.formats.decoding import Packed, Source, find_format
from linecause.tables.formats.files import File, Sources, list_files
from linecause.tables.formats.sheet import Sheet, without_clutter
from linecause.tables.formats.workbook import (
    filled_sheets,
    missing_sheet,
    open_workbook,
    read_worksheet,
)

__all__ = ["Opened", "Sources", "open_tables"]

Reader = Callable[[Layout, Notes, str], tuple[Sheet, Layout]]
"""Takes what messages are to call the table, and gives the layout with what was chosen."""


@dataclass(frozen=True)
class Opened:
    sheets: dict[str, Sheet]
    """Files in natural order, and the tables of one file in its own order. Never empty."""
    unread: dict[str, TableError]
    """Those of several tables that cannot be read. Each message names its table."""
    layout: Layout


@dataclass(frozen=True)
class _Found:
    """A table that is yet to be read."""

    place: tuple[str, ...]
    read: Reader | TableError
    is_quality_sheet: bool = False


def open_tables(sources: Sources, layout: Layout, limits: Limits, notes: Notes) -> Opened:
    """The limits hold for the sum of the tables."""
    shared = SharedLimits.of(limits)
    files = list_files(sources, shared, notes)
    found: list[_Found] = []
    for file in files:
        try:
            found += _tables_of(file, layout, shared, notes, alone=len(files) == 1)
        except TableError as error:
            if error.too_large:
                raise
            found.append(_Found(file.place, error))
        shared.check_tables(len(found))
    if layout.sheet and notes.contents.sheets and not _named(layout.sheet, notes.contents.sheets):
        raise missing_sheet(layout.sheet, "sheet", notes.contents.sheets)
    names = _distinct([table.place for table in found])
    if len(found) == 1:
        sheet, layout = _read(found[0], layout, notes, "the file")
        return Opened({names[0]: sheet}, {}, layout)
    sheets, unread = {}, {}
    for name, table in zip(names, found, strict=True):
        called, own = f"table {quoted(name)}", Notes()
        try:
            sheets[name], _ = _read(table, layout, own, called)
        except TableError as error:
            unread[name] = _naming_error(error, called)
            if error.too_large:
                raise unread[name] from None
        else:
            notes.warnings += [_naming(notice, called) for notice in own.warnings]
            notes.assumptions += [_naming(notice, called) for notice in own.assumptions]
            shared.spend_values(len(sheets[name]) * len(sheets[name].columns))
        shared.finish_file()
    if not sheets:
        raise next(iter(unread.values()))
    return Opened(sheets, unread, layout)


def _read(table: _Found, layout: Layout, notes: Notes, called: str) -> tuple[Sheet, Layout]:
    if isinstance(table.read, TableError):
        raise table.read
    if table.is_quality_sheet:
        # Title rows that were stated for the readings need not be those of the quality.
        return table.read(Layout(), notes, called)[0], layout
    return table.read(layout, notes, called)


def _tables_of(
    file: File, layout: Layout, limits: SharedLimits, notes: Notes, alone: bool
) -> list[_Found]:
    source = file.content
    if isinstance(source, TableError):
        raise source
    if isinstance(source, Packed):
        return [_Found(file.place, partial(_read_packed, source, limits))]
    kind = find_format(source, limits)
    if kind not in ("workbook", "sqlite"):
        limits.forget_file()
        return [_Found(file.place, partial(_read_file, source, limits))]
    read: Callable[[str, Layout, Notes, str], Sheet]
    if kind == "workbook":
        book = open_workbook(source, limits)
        names, read = book.sheet_names, partial(read_worksheet, book, limits)
    else:
        names, read = sqlite.table_names(source, notes), partial(_read_stored, source, limits)
    limits.finish_file()
    limits.check_tables(len(names))
    notes.contents.sheets += [name for name in names if name not in notes.contents.sheets]
    main, quality = _named(layout.sheet, names), _named(layout.quality_sheet, names)
    for key, name in (("sheet", main), ("quality_sheet", quality)):
        if alone and getattr(layout, key) and not name:
            raise missing_sheet(getattr(layout, key), key, names)
    if main or len(names) == 1:
        chosen = [name for name in names if name in (main, quality)] or names
    elif kind == "workbook":
        chosen = filled_sheets(book, quality, notes)
    else:
        chosen = [name for name in names if name == quality or sqlite.has_rows(source, name)]
    if not chosen:
        raise TableError("empty_file", "The SQLite file has no table with rows in it.")

    def reader(name: str, layout: Layout, notes: Notes, called: str) -> tuple[Sheet, Layout]:
        sheet = read(name, layout, notes, called)
        limits.check_table(len(sheet), len(sheet.columns))
        return without_clutter(sheet, notes), layout

    # A workbook's only sheet is mostly called Sheet1, and the file's name says more.
    by_file = kind == "workbook" and len(chosen) == 1 and not (main or quality)
    return [
        _Found(
            file.place if by_file else (*file.place, name),
            partial(reader, name),
            name == quality != main and len(chosen) > 1,
        )
        for name in chosen
    ]


def _read_file(
    source: Source, limits: Limits, layout: Layout, notes: Notes, called: str
) -> tuple[Sheet, Layout]:
    return load_sheet(source, layout, limits, notes, called=called)


def _read_packed(
    source: Packed, limits: Limits, layout: Layout, notes: Notes, called: str
) -> tuple[Sheet, Layout]:
    sheet, layout = read_text(source, layout, limits, notes, called)
    return without_clutter(sheet, notes), layout


def _read_stored(
    source: Source, limits: Limits, name: str, layout: Layout, notes: Notes, called: str
) -> Sheet:
    return sqlite.read_table(source, name, limits, notes, called)


def _named(wanted: str | None, names: Sequence[str]) -> str | None:
    return next((name for name in names if wanted and vocab.fold(name) == vocab.fold(wanted)), None)


def _distinct(places: list[tuple[str, ...]]) -> list[str]:
    """Each table's own name, behind as many of its folders as tell it from the others."""
    names = [vocab.tidy(place[-1]) or "table" for place in places]
    for depth in range(2, max(map(len, places)) + 1):
        others: dict[str, set[tuple[str, ...]]] = {}
        for name, place in zip(names, places, strict=True):
            others.setdefault(name, set()).add(place)
        names = [
            vocab.tidy("/".join(place[-depth:])) if len(others[name]) > 1 else name
            for name, place in zip(names, places, strict=True)
        ]
    seen: Counter[str] = Counter()
    for index, name in enumerate(names):
        while names[index] in seen:
            seen[name] += 1
            names[index] = f"{name} ({seen[name]})"
        seen[names[index]] += 1
    return names


def _with_name(message: str, called: str) -> str:
    return message if called[1:] in message else f"In {called}: {message}"


def _naming(notice: Notice, called: str) -> Notice:
    return replace(notice, message=_with_name(notice.message, called))


def _naming_error(error: TableError, called: str) -> TableError:
    return TableError(
        error.code,
        _with_name(error.message, called),
        row=error.row,
        column=error.column,
        key=error.key,
        layout=error.layout,
        choices=error.choices,
    )

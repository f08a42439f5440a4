"""Any supported file as a sheet."""

import polars as pl

from linecause.tables.basis.errors import TableError
from linecause.tables.basis.layout_keys import Layout
from linecause.tables.basis.limits import Limits
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats import sqlite
from linecause.tables.formats.decoding import Packed, Source, find_format, open_text, unsupported
from linecause.tables.formats.delimited import read_delimited
from linecause.tables.formats.json_table import looks_like_json, read_records
from linecause.tables.formats.native import refusing
from linecause.tables.formats.parquet import read_parquet
from linecause.tables.formats.sheet import Sheet, without_clutter
from linecause.tables.formats.workbook import choose_sheet, open_workbook, read_worksheet


def load_sheet(
    source: Source,
    layout: Layout,
    limits: Limits,
    notes: Notes,
    key: str = "sheet",
    called: str | None = None,
) -> tuple[Sheet, Layout]:
    """The one table of a file; of a workbook, the sheet named under `key` or the fullest."""
    called = called or ("the file" if key == "sheet" else "the quality file")
    match find_format(source, limits):
        case "workbook":
            book = open_workbook(source, limits)
            notes.contents.sheets += [n for n in book.sheet_names if n not in notes.contents.sheets]
            name = choose_sheet(book, getattr(layout, key), key, notes)
            sheet = read_worksheet(book, limits, name, layout, notes, called)
            if len(book.sheet_names) > 1:
                layout = layout.but(**{key: name})
        case "sqlite":
            names = sqlite.table_names(source, notes)
            if len(names) != 1:
                message = f"The SQLite file must hold one table here, and holds {len(names):,}."
                raise TableError("unsupported_format", message)
            sheet = sqlite.read_table(source, names[0], limits, notes, called)
        case "parquet":
            sheet = read_parquet(source, layout, limits, notes, called)
        case "text":
            sheet, layout = read_text(source, layout, limits, notes, called)
    limits.check_table(len(sheet), len(sheet.columns))
    return without_clutter(sheet, notes), layout


def read_text(
    source: Source | Packed, layout: Layout, limits: Limits, notes: Notes, called: str
) -> tuple[Sheet, Layout]:
    text = open_text(source, layout.encoding, limits, notes)
    start = next(text.chunks())
    if start.lstrip()[:15].lower().startswith((b"<?xml", b"<html", b"<!doctype", b"<table")):
        raise unsupported("HTML or XML")
    with refusing(f"{called[0].upper()}{called[1:]} cannot be read", pl.exceptions.PolarsError):
        if looks_like_json(start):
            sheet = read_records(text, limits, notes, called)
        else:
            sheet = read_delimited(text, layout, limits, notes, called)
    if text.guessed:
        layout = layout.but(encoding=text.encoding)
    return sheet, layout

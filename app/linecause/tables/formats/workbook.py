"""Workbooks: .xlsx, .xls, .xlsb and .ods."""

import zipfile
import zlib

import fastexcel
import numpy as np
import polars as pl

from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import TableError, listed, quoted
from linecause.tables.basis.layout_keys import Layout
from linecause.tables.basis.limits import Limits
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats.decoding import Source
from linecause.tables.formats.header import HEAD_ROWS
from linecause.tables.formats.native import refusing
from linecause.tables.formats.sheet import Sheet, name_columns
from linecause.tables.formats.stacked import Headers, Stack, first_header
from linecause.tables.formats.workbook_checks import checked

_FAULTS = (
    fastexcel.FastExcelError,
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
)
_NEAR_DAY_ZERO = r"^(?:189[89]|190[0-5])-\d\d-\d\d \d\d:"
"""A time with no date is a day number near 0, which falls in 1899 or, from a Mac, in 1904."""


def open_workbook(source: Source, limits: Limits) -> fastexcel.ExcelReader:
    with refusing("The workbook is damaged", *_FAULTS):
        return fastexcel.read_excel(checked(source, limits))


def missing_sheet(wanted: str, key: str, names: list[str]) -> TableError:
    return TableError(
        "missing_sheet",
        f"The workbook has no sheet {quoted(wanted)}. It has {listed(names)}.",
        key=key,
        choices=names,
    )


def filled_sheets(book: fastexcel.ExcelReader, named: str | None, notes: Notes) -> list[str]:
    """Those that are not empty. A hidden one counts if it is named, or if no other is left."""
    is_shown = {}
    for name in book.sheet_names:
        try:
            with refusing(f"The sheet {quoted(name)} cannot be read", *_FAULTS):
                sheet = book.load_sheet(name, header_row=None, dtypes="string")
        except TableError:
            # Reading it meets the fault again, and reports it.
            is_shown[name] = True
            continue
        if sheet.height or name == named:
            is_shown[name] = sheet.visible == "visible" or name == named
    if not is_shown:
        raise TableError("empty_file", "Every sheet of the workbook is empty.")
    shown = [name for name in is_shown if is_shown[name]] or list(is_shown)
    if hidden := [name for name in is_shown if name not in shown]:
        notes.assume("sheet", f"Did not read what is hidden: {listed(hidden)}.", sheet=hidden[0])
    return shown


def choose_sheet(
    book: fastexcel.ExcelReader,
    wanted: str | None,
    key: str,
    notes: Notes,
) -> str:
    """The sheet that the layout names under `key`, or else the fullest."""
    names = book.sheet_names
    if wanted:
        for name in names:
            if vocab.fold(name) == vocab.fold(wanted):
                return name
        raise missing_sheet(wanted, key, names)
    if len(names) == 1:
        return names[0]
    sizes = {}
    for name in names:
        try:
            with refusing(f"The sheet {quoted(name)} cannot be read", *_FAULTS):
                sheet = book.load_sheet(name, header_row=None, dtypes="string")
        except TableError as error:
            # It may be the fullest, so no other is read in its place unless the user says so.
            others = [other for other in names if other != name]
            message = f"{error.message} Mend it, or name another as `{key}`: {listed(others)}."
            raise TableError(error.code, message, key=key, choices=others) from None
        if sheet.height:
            sizes[name] = (sheet.visible == "visible", sheet.height * sheet.width)
    if not sizes:
        raise TableError("empty_file", "Every sheet of the workbook is empty.")
    chosen = max(sizes, key=lambda name: sizes[name])
    if others := [name for name in sizes if name != chosen]:
        notes.assume(
            key,
            f"Read the fullest sheet, {quoted(chosen)}, and not {listed(others)}.",
            **{key: others[0]},
        )
    return chosen


def read_worksheet(
    book: fastexcel.ExcelReader,
    limits: Limits,
    name: str,
    layout: Layout,
    notes: Notes,
    called: str,
) -> Sheet:
    def load(kind: fastexcel.DType) -> pl.DataFrame:
        with refusing(f"The sheet {quoted(name)} cannot be read", *_FAULTS):
            return book.load_sheet(name, header_row=None, skip_rows=0, dtypes=kind).to_polars()

    texts, numbers = load("string"), load("float")
    if any(column.str.contains(_NEAR_DAY_ZERO).any() for column in texts):
        texts = pl.DataFrame(list(map(_with_clocks, texts, load("duration"))))
    head = [[cell or "" for cell in row] for row in texts.head(HEAD_ROWS).iter_rows()]
    header, head = first_header(head, layout, notes)
    names = name_columns(header.names, notes)
    cells = [
        _exact(text[header.end :], number[header.end :])
        for text, number in zip(texts, numbers, strict=True)
    ]
    headers = Headers(header, names, head)
    rows = np.arange(header.end, len(texts), dtype=np.uint32) + 1
    units = {name: unit for name, unit in zip(names, header.units, strict=True) if unit}
    sheet = Sheet(_by_headers(cells, headers, limits), rows, units, typed=True, called=called)
    headers.report(sheet, notes)
    return headers.without_repeats(sheet, header.end + 1)


def _by_headers(cells: list[pl.Series], headers: Headers, limits: Limits) -> dict[str, pl.Series]:
    """Each run of rows under the header above it. The row of a later header is left blank."""
    stack = Stack()

    def add(names: list[str], end: int) -> None:
        run = [column[stack.count : end] for column in cells]
        while len(run) > len(names) and not run[-1].count():
            run.pop()
        names = name_columns([*names, *[""] * (len(run) - len(names))], Notes())
        stack.add(zip(names, run, strict=True), end - stack.count)

    for index in headers.candidates(cells):
        above = headers.current
        names = headers.names_in([column[index] or "" for column in cells])
        if names and headers.change(names, index, limits):
            add(above, index)
            stack.add([], 1)
    add(headers.current, len(cells[0]))
    return stack.columns()


def _exact(text: pl.Series, number: pl.Series) -> pl.Series:
    """The text keeps the id 007 and words among numbers, but rounds to nine decimals."""
    rounded = (text.cast(pl.Float64, strict=False) != number).fill_null(False)
    return number.cast(pl.String).zip_with(rounded, text) if rounded.any() else text


def _with_clocks(text: pl.Series, length: pl.Series) -> pl.Series:
    """Times of day and durations as 36:05:00.000, in place of dates near day zero."""
    undated = text.str.contains(_NEAR_DAY_ZERO).fill_null(False) & length.is_not_null()
    if not undated.any():
        return text
    signed = length.dt.total_milliseconds()
    size = signed.abs()
    hours = (size // 3_600_000).cast(pl.String)
    rest = (size % 3_600_000 * 1_000_000).cast(pl.Time).dt.to_string(":%M:%S%.f")
    clock = hours + rest
    return ("-" + clock).zip_with(signed < 0, clock).zip_with(undated, text).alias(text.name)

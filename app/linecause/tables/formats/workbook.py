"""Excel workbooks."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

import fastexcel
import numpy as np
import polars as pl

from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import TableError, listed, quoted
from linecause.tables.basis.layout_keys import Layout
from linecause.tables.basis.limits import Limits
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats.decoding import CHUNK, Source, open_binary, unsupported
from linecause.tables.formats.header import HEAD_ROWS, find_header
from linecause.tables.formats.sheet import Sheet, name_columns

_ADDRESS = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]*)(\d+)""")
_CLAIMED = re.compile(rb"""uniqueCount\s*=\s*["'](\d{1,30})""")
_CELL_COST = 4
"""The reader holds every cell up to the last one used, at some four times the size of a number."""


def open_workbook(source: Source, limits: Limits) -> fastexcel.ExcelReader:
    with _refusing_damage():
        with open_binary(source) as file, zipfile.ZipFile(file) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise unsupported("a zip archive or a workbook that is not .xlsx")
            # Python's reader stops at the stated size and then fails the checksum, so an archive
            # that understates it is refused below as damaged.
            size = sum(member.file_size for member in archive.infolist())
            limits.check_bytes(size, "The workbook, once decompressed,")
            for member in archive.infolist():
                _check_extent(archive, member, limits)
        return fastexcel.read_excel(source)


def choose_sheet(
    book: fastexcel.ExcelReader,
    wanted: str | None,
    key: str,
    notes: Notes,
    avoid: str | None = None,
) -> str:
    """The sheet that the layout names under `key`, or else the fullest."""
    names = book.sheet_names
    if wanted:
        for name in names:
            if vocab.fold(name) == vocab.fold(wanted):
                return name
        raise TableError(
            "missing_sheet",
            f"The workbook has no sheet {quoted(wanted)}. It has {listed(names)}.",
            key=key,
            choices=names,
        )
    if len(names) == 1:
        return names[0]
    sizes = {}
    for name in names:
        try:
            sheet = book.load_sheet(name, header_row=None, dtypes="string")
        except fastexcel.FastExcelError:
            continue  # A chart has a tab of its own, and no cells.
        if sheet.height:
            sizes[name] = (name != avoid, sheet.visible == "visible", sheet.height * sheet.width)
    if not sizes:
        raise TableError("empty_file", "Every sheet of the workbook is empty.")
    chosen = max(sizes, key=lambda name: sizes[name])
    if others := [name for name in sizes if name not in (chosen, avoid)]:
        notes.assume(
            key,
            f"Read the fullest sheet, {quoted(chosen)}, and not {listed(others)}.",
            **{key: others[0]},
        )
    return chosen


def read_worksheet(
    book: fastexcel.ExcelReader, name: str, layout: Layout, notes: Notes, called: str
) -> Sheet:
    with _refusing_damage():
        texts, numbers = (
            book.load_sheet(name, header_row=None, skip_rows=0, dtypes=kind).to_polars()
            for kind in ("string", "float")
        )
    head = [[cell or "" for cell in row] for row in texts.head(HEAD_ROWS).iter_rows()]
    header = find_header(head, layout, notes)
    names = name_columns(header.names, notes)
    columns = {
        name: _exact(text[header.end :], number[header.end :])
        for name, text, number in zip(names, texts, numbers, strict=True)
    }
    rows = np.arange(header.end, len(texts), dtype=np.uint32) + 1
    units = {name: unit for name, unit in zip(names, header.units, strict=True) if unit}
    return Sheet(columns, rows, units, typed=True, called=called)


def _exact(text: pl.Series, number: pl.Series) -> pl.Series:
    """The text keeps the id 007 and words among numbers, but rounds to nine decimals."""
    rounded = (text.cast(pl.Float64, strict=False) != number).fill_null(False)
    return number.cast(pl.String).zip_with(rounded, text) if rounded.any() else text


def _check_extent(archive: zipfile.ZipFile, member: zipfile.ZipInfo, limits: Limits) -> None:
    """One value in the far corner of a sheet would have the reader ask for all memory."""
    rows = columns = row_tags = 0
    tail = b""
    with archive.open(member) as part:
        while chunk := part.read(CHUNK):
            data, tail = tail + chunk, chunk[-64:]
            if b"<!ENTITY" in data:
                raise TableError("unreadable_file", "The workbook defines XML entities.")
            for claimed in _CLAIMED.findall(data):
                limits.check_table(int(claimed) * _CELL_COST, 1)
            row_tags += chunk.count(b"<row") + chunk.count(b":row")
            if addresses := _ADDRESS.findall(data):
                letters, digits = zip(*addresses, strict=True)
                rows = max(rows, *(int(number[:12]) for number in set(digits)))
                columns = max(columns, *(_column_number(name) for name in set(letters)))
            if max(rows, row_tags) * columns * _CELL_COST > limits.max_values:
                raise TableError(
                    "too_large",
                    f"A sheet reaches row {max(rows, row_tags):,} and column {columns:,}, over the "
                    f"limit of {limits.max_values // _CELL_COST:,} values for a workbook (a "
                    "quarter of LINECAUSE_MAX_VALUES). Clear stray cells, or save it as CSV.",
                )


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters[:8].upper():
        number = number * 26 + letter - ord("A") + 1
    return number


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except (
        fastexcel.FastExcelError,
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        OSError,
        RuntimeError,
        UnicodeError,
    ) as error:
        reason = quoted(str(error).partition("\n")[0], 120)
        raise TableError("unreadable_file", f"The workbook is damaged: {reason}.") from None

"""Tables as CSV and Excel files in which text can never become a formula."""

import csv
import io
import re
from collections.abc import Mapping
from itertools import chain

import xlsxwriter

from linecause.engine.schema.result import Diagnosis
from linecause.service.exports.front_sheet import add_front_sheet
from linecause.service.exports.sheets import Sheet, SheetName, Value

# Where the list separator is a semicolon or a tab, Excel starts a cell after one, quoted or not.
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[ \"]*[=+\-@\uff1d\uff0b\uff0d\uff20])")
_NUMBER = re.compile(r"[+-][0-9]+(\.[0-9]+)?")
_WIDEST_COLUMN = 90


def to_csv(sheet: Sheet) -> bytes:
    text = io.StringIO()
    rows = chain([sheet.columns], sheet.rows)
    csv.writer(text).writerows([_csv_value(value) for value in row] for row in rows)
    # Without the byte order mark Excel reads UTF-8 as the local code page.
    return text.getvalue().encode("utf-8-sig")


def _csv_value(value: Value) -> Value:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and not _NUMBER.fullmatch(value):
        return _FORMULA_START.sub(r"\1'", value)
    return value


def to_excel(sheets: Mapping[SheetName, Sheet], front: Diagnosis | None = None) -> bytes:
    """With `front`, the workbook opens on a page that tells that result."""
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        heading = book.add_format({"bold": True, "bottom": 1})
        body = book.add_format({"text_wrap": True, "valign": "top"})
        for name, sheet in sheets.items():
            page = book.add_worksheet(name)
            page.freeze_panes(1, 0)
            for column, title in enumerate(sheet.columns):
                values = [row[column] for row in sheet.rows]
                longest = max(len(text) for text in (title, *values) if isinstance(text, str))
                page.set_column(column, column, min(max(longest, 10) + 2, _WIDEST_COLUMN))
                page.write_string(0, column, title, heading)
                for row, value in enumerate(values, start=1):
                    # Plain `write` would make a formula or a link of text that looks like one.
                    write = page.write_string if isinstance(value, str) else page.write
                    write(row, column, value, body)
        if front:
            # Last, so that a program which reads the tables by their place finds them there.
            add_front_sheet(book, front)
    return file.getvalue()

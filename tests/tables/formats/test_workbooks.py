import io
import re
import sys
import zipfile
from datetime import datetime, timedelta

import numpy as np
import pytest
import xlsxwriter

from linecause.tables import Limits, TableError, read_file
from linecause.tables.formats import workbook_checks
from tests.tables import exports as e
from tests.tables.formats.test_sources import opened
from tests.tables.formats.workbooks import ods, xls, xlsb, zipped
from tests.tables.values.columns import reader

SOAKS = [timedelta(seconds=s) for s in [722, 93_784, 45, 3600] * 10]


def timed_line():
    """With the date and the time of day apart, and a duration for a reading."""
    days = [datetime(t.year, t.month, t.day) for t in e.TIMES]
    changed = {"date": days, "time": [t.time() for t in e.TIMES], "F2.temp": SOAKS}
    x = e.X.copy()
    x[:, 2, 1] = [soak.total_seconds() for soak in SOAKS]
    return e.grid(e.with_columns(e.wide(), **changed)), x


def xlsx(rows, length="[h]:mm:ss", **options):
    out = io.BytesIO()
    with xlsxwriter.Workbook(out, {"in_memory": True} | options) as book:
        sheet = book.add_worksheet("March")
        forms = {"datetime": "yyyy-mm-dd", "time": "hh:mm", "timedelta": length}
        forms = {kind: book.add_format({"num_format": form}) for kind, form in forms.items()}
        for r, row in enumerate(rows):
            for c, value in enumerate(row):
                form = forms.get(type(value).__name__)
                days = value / timedelta(days=1) if isinstance(value, timedelta) else value
                if type(value).__name__ == "time":
                    days = (value.hour * 60 + value.minute) / 1440
                sheet.write(r, c, days, form)
    return out.getvalue()


def with_cell(content, address, cell):
    archive = zipfile.ZipFile(io.BytesIO(content))
    parts = {name: archive.read(name) for name in archive.namelist()}
    name = "xl/worksheets/sheet1.xml"
    old = rf'(<c r="{address}"(?: s="\d+")?)[^>]*>.*?</c>'.encode()
    parts[name], count = re.subn(old, rb"\1" + cell.encode() + b"</c>", parts[name])
    assert count == 1
    return zipped(parts)


@pytest.mark.parametrize(
    "write",
    [xlsx, xls, xlsb, ods, lambda r: xlsx(r, "h:mm:ss"), lambda r: xlsx(r, date_1904=True)],
    ids=["xlsx", "xls", "xlsb", "ods", "durations as times", "1904"],
)
def test_each_kind_of_workbook_keeps_its_dates_clocks_and_durations(write):
    rows, x = timed_line()
    e.assert_is_the_line(read_file(write(rows)).products, x)


def test_negative_and_fractional_durations():
    lengths = [-600, 8.25, 0, 400 * 86_400]
    rows = [["id", "lag"], *([f"P{s}", timedelta(seconds=s)] for s in lengths)]
    assert reader(xlsx(rows))[0].read("lag").tolist() == lengths


@pytest.mark.parametrize("error", ["#SPILL!", "#CALC!", "#FIELD!", "#DIV/0!"])
def test_an_error_cell_is_missing_and_its_sheet_is_read(error, monkeypatch):
    monkeypatch.setattr(workbook_checks, "CHUNK", 997)
    book = e.workbook(March=e.grid(e.wide()))
    table = e.read(with_cell(book, "F6", f' t="e"><f>1/0</f><v>{error}</v>'))
    x = e.X.copy()
    x[4, 0, 0] = np.nan
    e.assert_is_the_line(table.products, x)


def test_an_error_in_an_ods_is_not_the_zero_stored_with_it():
    numbers, _ = reader(ods([["id", "a"], ["P1", 0], ["P2", "#DIV/0!"], ["P3", 2.5]]))
    np.testing.assert_array_equal(numbers.read("a"), [0, np.nan, 2.5])


def test_a_sheet_that_cannot_be_read_is_refused_by_name():
    book = e.workbook(March=e.grid(e.wide()), trial=e.grid(e.wide()[:20]))
    book = with_cell(book, "F6", ' t="unheard-of"><v>1</v>')
    assert "'March' cannot be read" in opened(book)[0].unread["March"].message
    error = e.refusal(e.wide(), quality_source=book)
    assert (error.code, error.key, error.choices) == ("unreadable_file", "quality_sheet", ["trial"])
    assert "'March'" in error.message
    assert len(e.read(book, sheet="trial").products.x) == 20


def test_a_chart_on_a_tab_of_its_own_is_passed_over():
    out = io.BytesIO()
    with xlsxwriter.Workbook(out, {"default_date_format": "yyyy-mm-dd hh:mm"}) as book:
        chart = book.add_chart({"type": "line"})
        chart.add_series({"values": "=data!F2:F9"})
        book.add_chartsheet().set_chart(chart)
        sheet = book.add_worksheet("data")
        for place, row in enumerate(e.grid(e.wide())):
            sheet.write_row(place, 0, row)
    e.assert_is_the_line(e.read(out.getvalue()).products)


@pytest.mark.parametrize("days", ["-1E+18", "-340000000000000", "-3.4e38", "3000000", "-5"])
def test_an_impossible_date_is_refused_at_its_place(days, capfd):
    error = e.refusal(with_cell(e.as_excel(e.wide()), "B6", f"><f>A1</f><v>{days}</v>"))
    assert (error.code, error.row, error.column) == ("not_a_date", 6, "time")
    assert "panicked" not in capfd.readouterr().err


def test_a_panic_of_the_native_reader_is_a_refusal():
    rows = e.grid(e.wide())
    content = xls(rows)
    day = np.float64((rows[1][1] - datetime(1899, 12, 30)) / timedelta(days=1)).tobytes()
    error = e.refusal(content.replace(day, np.float64(-1e18).tobytes()))
    assert (error.code, "'data'" in error.message) == ("unreadable_file", True)


@pytest.mark.skipif(sys.platform != "linux", reason="memory is capped on Linux")
@pytest.mark.parametrize(
    "bomb",
    [
        lambda: xlsb([["a", "b"], [1, 2]], far_corner=True),
        lambda: ods([[1.0]], repeats=9000),
        lambda: xls(e.grid(e.wide()) * 10),
    ],
    ids=["xlsb", "ods", "xls"],
)
def test_every_kind_of_workbook_obeys_the_limits(bomb):
    with pytest.raises(TableError, match="MAX_VALUES"):
        read_file(bomb(), limits=Limits(max_values=20_000))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (lambda: xls([[1]])[:700], "damaged"),
        (lambda: xls([[1]])[:512] + "EncryptedPackage".encode("utf-16-le"), "password"),
        (lambda: zipped({"a.csv": "a,b"})[:-30], "damaged"),
    ],
)
def test_what_is_no_workbook_is_refused(content, words):
    assert words in e.refusal(content()).message

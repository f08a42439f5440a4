import csv
import io
import zipfile

import fastexcel
import pytest

from linecause.service.exports.formats import to_csv, to_excel
from linecause.service.exports.sheets import Sheet

FORMULAS = ["=1+1", "+A1", "-A1", "@SUM(A1)", "  =1+1", "\t=1+1", "a;=1+1", 'a;"=1+1', "a\n=1+1"]


def read_csv(content, delimiter=","):
    return list(csv.reader(io.StringIO(content.decode("utf-8-sig")), delimiter=delimiter))


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_no_csv_cell_starts_a_formula_whatever_the_list_separator(delimiter):
    content = to_csv(Sheet(("first", "second"), [(text, text) for text in FORMULAS]))
    cells = [cell for row in read_csv(content, delimiter) for cell in row]
    assert len(cells) > len(FORMULAS)
    assert [cell for cell in cells if cell.lstrip().startswith(("=", "+", "-", "@"))] == []


def test_ordinary_values_reach_the_csv_unchanged():
    row = ('Öl, "warm" - Zone 2', "-1", -0.25, True, None)
    content = to_csv(Sheet("abcde", [row]))
    assert content.startswith(b"\xef\xbb\xbf")
    assert read_csv(content)[1] == ['Öl, "warm" - Zone 2', "-1", "-0.25", "true", ""]


def test_excel_keeps_text_as_text_and_numbers_as_numbers():
    texts = [*FORMULAS, "{=1+1}", "http://plant.example/", "<r>&</r>", "007"]
    content = to_excel({"cells": Sheet(("name", "effect"), [(text, -0.5) for text in texts])})
    table = fastexcel.read_excel(content).load_sheet("cells").to_polars()
    assert table["name"].to_list() == texts
    assert set(table["effect"]) == {-0.5}
    xml = zipfile.ZipFile(io.BytesIO(content)).read("xl/worksheets/sheet1.xml").decode()
    assert "<f" not in xml
    assert "hyperlink" not in xml

"""Later headers and stray quotation marks, by which rows would be misread or lost."""

import gzip

import pytest

from linecause.tables.basis.errors import TableError
from linecause.tables.basis.limits import Limits
from linecause.tables.formats import decoding, delimited
from tests.tables.formats.test_sources import opened, workbook, zipped


def values(k):
    return {"id": f"{k:04}", "heat": f"{k}.5", "tool": f"T{k % 3}", "ok": str(k % 2), "gap": "7.25"}


def text(rows, mark=","):
    return "".join(mark.join(row) + "\n" for row in rows).encode()


def read(content, limits=None):
    found, said = opened(content, limits)
    (sheet,) = found.sheets.values()
    return {name: sheet.text(name).to_list() for name in sheet.columns}, sheet, said


FIRST = ["id", "heat", "tool", "ok"]


@pytest.mark.parametrize("form", ["csv", "blocks", "xlsx"])
@pytest.mark.parametrize("size", [4, 300])
@pytest.mark.parametrize(
    "second",
    [
        ["id", "heat", "ok", "tool"],
        ["OK", "Tool", "Heat", "ID"],
        ["gap", "id", "heat", "tool", "ok"],
        ["id", "ok"],
        ["id", "gap", "tool", "ok"],
    ],
    ids="-".join,
)
def test_rows_are_read_by_the_header_above_them(monkeypatch, form, size, second):
    if form == "blocks":
        monkeypatch.setattr(decoding, "CHUNK", 6000)
        monkeypatch.setattr(delimited, "CHUNK", 6000)
        monkeypatch.setattr(delimited, "BLOCK", 1000)
    rows, expected = [], []
    for names in (FIRST, second, second, FIRST):
        rows.append(names)
        for _ in range(size):
            expected.append({name.lower(): values(len(expected))[name.lower()] for name in names})
            rows.append(list(expected[-1].values()))
    columns, sheet, said = read(workbook({"all": rows}) if form == "xlsx" else text(rows, ";"))
    names = {name.lower() for name in FIRST + second}
    assert columns == {name: [row.get(name) for row in expected] for name in names}
    assert sheet.rows[size] == size + 3
    assert f"is in rows {size + 2}, {3 * size + 4} of the file" in said
    assert "fields" not in said


@pytest.mark.parametrize(
    "rows",
    [
        [["id", "scrap", "rework"], *([f"P{k}", "scrap" * (k % 2), "rework"] for k in range(50))],
        [["A", "B", "result"], *(["BC"[k % 2], "A", "good"] for k in range(50))],
    ],
)
def test_values_that_are_also_names_make_no_header(rows):
    found, _ = opened(text(rows), header_row=1)
    sheet = found.sheets["file"]
    assert list(sheet.columns) == rows[0]
    assert sheet.head(rows[0][0], 50) == [row[0] for row in rows[1:]]


@pytest.mark.parametrize("filled", ["7", "L2"])
def test_a_column_filled_down_over_a_later_header_does_not_hide_it(filled):
    second = ["id", "ok", "heat", "tool"]
    rows = [FIRST, *([values(k)[name] for name in FIRST] for k in range(20))]
    rows += [second, *([values(k)[name] for name in second] for k in range(20, 40))]
    columns, _, _ = read(text([*row, filled if k else "line"] for k, row in enumerate(rows)))
    assert columns["heat"] == [f"{k}.5" for k in range(40)]
    assert columns["line"] == [filled] * 40


def remarked(remarks, place=4):
    rows = [list(FIRST), *([values(k)[name] for name in FIRST] for k in range(400))]
    for k, row in enumerate(rows):
        row.insert(place, remarks.get(k, "") if k else "note")
    return text(rows)


@pytest.mark.parametrize("place", [0, 2, 4])
@pytest.mark.parametrize("rows", [(10, 310), (300, 301), (300,), (2, 3, 400)])
@pytest.mark.parametrize("mark", ['"', '12"', '3/4" pipe'])
def test_ditto_and_inch_marks_lose_no_row(place, rows, mark):
    columns, _, said = read(remarked(dict.fromkeys(rows, mark), place))
    assert columns["note"] == [mark if k in rows else None for k in range(1, 401)]
    assert columns["heat"] == [f"{k}.5" for k in range(400)]
    assert ("as above" in said) == (mark == '"')


def test_two_ditto_marks_in_a_row_keep_their_columns():
    columns, _, _ = read(b'id,tool,heat,shift,ok\nA1,T1,1.5,late,1\nA2,",2.5,",0\nA3,T2,3.5,late,1')
    assert columns["heat"] == ["1.5", "2.5", "3.5"]


@pytest.mark.parametrize("row", [10, 300])
def test_a_quote_that_a_later_inch_mark_closes_is_refused(row):
    with pytest.raises(TableError, match=f"Row {row + 1} has .* not closed until row 351"):
        read(remarked({row: '"see log', 350: 'pipe 12"'}))


@pytest.mark.parametrize("place", [2, 4])
@pytest.mark.parametrize(
    "remark",
    ["jam\ncleared", "\nstarts below\n", "saw\ndent, rust, oil, burr, 2 cracks", ", or so"],
)
def test_a_quoted_remark_keeps_its_lines(place, remark):
    columns, _, said = read(remarked(dict.fromkeys((10, 300), f'"{remark}"'), place))
    assert columns["note"] == [remark.strip() if k in (10, 300) else None for k in range(1, 401)]
    assert not said


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped({"log": content})])
@pytest.mark.parametrize(
    ("heading", "row"), [("id,heat\n", "A{},1.5\n"), ("", '{{"id": "A{}", "heat": 1.5}}\n')]
)
def test_more_rows_than_products_are_refused_unread_if_they_are_copies(
    monkeypatch, pack, heading, row
):
    monkeypatch.setattr(decoding, "CHUNK", 20_000)
    monkeypatch.setattr(delimited, "CHUNK", 20_000)
    limits = Limits(max_products=1000)
    distinct = heading + "".join(map(row.format, range(5000)))
    assert len(read(pack(distinct.encode()), limits)[1]) == 5000
    with pytest.raises(TableError, match=r"copies of others.*1,000 products"):
        read(pack((heading + row.format(1) * 5000).encode()), limits)


def test_json_with_a_new_key_on_each_row_is_refused_before_its_end():
    rows = "".join(f'{{"id": {k}, "key {k}": 1}}\n' for k in range(3000))
    with pytest.raises(TableError, match="LINECAUSE_MAX_CELLS"):
        read((rows + "{not JSON").encode(), Limits(max_cells=10))

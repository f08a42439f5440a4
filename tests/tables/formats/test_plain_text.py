"""Files with no header, and columns between spaces."""

import numpy as np
import pytest

from linecause.tables import Layout, Limits, TableError
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats import decoding, delimited
from linecause.tables.formats.any_format import load_sheet
from tests.tables import exports as e

NAMES = ["coil", "made", "force", "gap", "grade", "width"]
ROWS = [
    [
        f"C{i:03}",
        f"2026-03-14 08:{i:02}:00",
        f"{9.5 - i:.1f}",
        f"{i * i / 8:.3f}",
        "AB"[i % 2],
        f"{i}",
    ]
    for i in range(30)
]
NUMBERED = [f"column {place}" for place in range(1, 7)]


def loaded(content, **layout):
    notes = Notes()
    content = content.encode() if isinstance(content, str) else content
    sheet, _ = load_sheet(content, Layout(**layout), Limits(), notes)
    return sheet, {note.code for note in notes.warnings + notes.assumptions}


def assert_holds(sheet, names, rows):
    assert list(sheet.columns) == names
    for name, wanted in zip(names, zip(*rows, strict=True), strict=True):
        found = sheet.head(name, len(rows) + 1)
        for a, b in zip(found, wanted, strict=True):
            assert a == b or float(a) == float(b)


@pytest.mark.parametrize("above", [[], [["Line 4, March"], []]])
@pytest.mark.parametrize(
    "write",
    [e.text_of, lambda r: e.text_of(r, delimiter=" "), lambda r: e.workbook(a=r)],
    ids=["csv", "spaces", "xlsx"],
)
def test_no_header(write, above):
    sheet, codes = loaded(write([*above, *ROWS]))
    assert_holds(sheet, NUMBERED, ROWS)
    assert sheet.rows[0] == len(above) + 1
    assert "assumed_header_rows" in codes


@pytest.mark.parametrize("place", [0, 1, 9])
def test_a_product_with_no_readings_is_no_header(place):
    rows = [row.copy() for row in ROWS]
    rows[place][2:] = ["?", "?", "A", "?"]
    assert_holds(loaded(e.text_of(rows))[0], NUMBERED, rows)


def test_a_layout_settles_what_the_file_does_not_show():
    rows = [["left", "red"], ["right", "blue"], ["left", "green"]]
    sheet, codes = loaded(e.text_of(rows, delimiter=" "), header_rows=0, delimiter=" ")
    assert_holds(sheet, NUMBERED[:2], rows)
    assert not codes


@pytest.mark.parametrize("first", [["?", "NaN", "3.1", "A", "-"], ["Bad", "Bad", "Bad", "A", "1"]])
def test_a_first_product_with_few_readings_is_kept(first):
    rows = [first, *([f"{i}.5", f"{i % 3}", "7.25", "AB"[i % 2], f"{i % 2}"] for i in range(9))]
    assert_holds(loaded(e.text_of(rows))[0], NUMBERED[:5], rows)


def test_names_that_are_also_markers_make_a_header():
    names, rows = ["id", "error", "fault"], [[f"P{i}", f"{i}", f"{i % 2}"] for i in range(9)]
    assert_holds(loaded(e.text_of([["Report"], [], names, *rows]))[0], names, rows)


def test_no_header_over_text_alone():
    rows = [[f"P{i}", "NOK" if i % 4 == 1 else "OK"] for i in range(12)]
    assert_holds(loaded(e.text_of(rows))[0], NUMBERED[:2], rows)


def test_a_table_as_pandas_prints_it():
    rows = [[str(i), *row[1:]] for i, row in enumerate(ROWS)]
    assert_holds(loaded(aligned([["", *NAMES[1:]], *rows]))[0], ["column 1", *NAMES[1:]], rows)


def test_one_row_with_no_header_is_a_product():
    assert_holds(loaded(e.text_of(ROWS[:1]))[0], NUMBERED, ROWS[:1])


@pytest.mark.parametrize("names", [["0", "1", "2", "3"], ["400", "402", "407", "haze"]])
def test_a_header_of_numbers(names):
    rows = [[f"{v:.2f}" for v in row] for row in e.X.reshape(40, 9)[:, :4]]
    assert_holds(loaded(e.text_of([names, *rows]))[0], names, rows)


def test_a_remark_in_the_first_row_makes_no_header():
    rows = [[f"{v:.2f}" for v in row] for row in e.X.reshape(40, 9)]
    rows[0][4] = "see log"
    assert len(loaded(e.text_of(rows))[0]) == 40
    assert len(loaded(e.text_of(rows), quality="see log")[0]) == 39


def test_columns_are_named_by_their_place():
    rows = [[*e.X[i].ravel().tolist(), float(e.WIDTH[i])] for i in range(e.N)]
    products = e.read(rows, quality="column 10", pattern="{variable}").products
    np.testing.assert_array_equal(products.quality.values, e.WIDTH)
    assert len(products.x) == e.N


def aligned(rows, width=22):
    return "".join("".join(f"{cell:>{width}}" for cell in row) + " \r\n" for row in rows)


SPACINGS = {
    "one space": lambda r: "".join(" ".join(row) + "\n" for row in r),
    "quoted": lambda r: e.text_of(r, delimiter=" "),
    "all quoted": lambda r: e.text_of(r, delimiter=" ", quoting=1),
    "aligned": aligned,
    "ruled": lambda r: aligned([r[0], ["-----"] * len(r[0]), *r[1:]]),
    "titled": lambda r: "Mill report\n\n" + aligned(r) + "\n30 rows selected\n",
    "pasted from a page": lambda r: aligned(r).replace("   ", " \u00a0 "),
    "numpy": lambda r: "# " + aligned(r),
}


@pytest.mark.parametrize("spacing", SPACINGS)
def test_runs_of_spaces(spacing):
    assert_holds(loaded(SPACINGS[spacing]([NAMES, *ROWS]))[0], NAMES, ROWS)


def test_aligned_names_and_values_may_hold_a_space():
    names = [*NAMES[:3], "roll gap", *NAMES[4:]]
    rows = [[*row[:4], "grade " + row[4], row[5]] for row in ROWS]
    assert_holds(loaded(aligned([names, *rows]))[0], names, rows)


def test_the_header_may_part_date_from_time():
    names = ["coil", "date", "time", *NAMES[2:]]
    sheet, _ = loaded(SPACINGS["one space"]([names, *ROWS]))
    assert_holds(sheet, names, [" ".join(row).split() for row in ROWS])


def test_spaces_with_decimal_commas():
    rows = [[cell.replace(".", ",") for cell in row] for row in ROWS]
    assert_holds(loaded(aligned([NAMES, *rows]))[0], NAMES, rows)


def test_spaces_in_many_blocks(monkeypatch):
    for module, name in ((decoding, "CHUNK"), (delimited, "CHUNK"), (delimited, "BLOCK")):
        monkeypatch.setattr(module, name, 997)
    assert_holds(loaded(aligned([NAMES, *ROWS]))[0], NAMES, ROWS)


def test_a_blank_between_spaces_never_shifts_its_row():
    rows = [row.copy() for row in ROWS]
    rows[7][2] = ""
    with pytest.raises(TableError, match="left out in row 9 "):
        loaded(aligned([NAMES, *rows]))

"""Files as people, Windows and spreadsheets save them."""

import re
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from linecause.tables import TableError, read_file
from linecause.tables.formats import decoding, delimited
from tests.tables import exports as e
from tests.tables.exports import X, assert_is_the_line, read, refusal, said, text_of


def numbers(rows, write):
    return [[write(v) if isinstance(v, float) else v for v in row] for row in rows]


def european(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


ROW_CHANGES = {
    "title": lambda r: [["Mill report, March"], [], *r],
    "export details": lambda r: [["Line:", "HSM 2"], ["Rows:", 40], [], *r],
    "title with no gap": lambda r: [["Mill report"], *r],
    "group names": lambda r: [["Labels", *[""] * 4, "Process"], *r],
    "units": lambda r: [r[0], ["mm" if isinstance(v, float) else "" for v in r[1]], *r[1:]],
    "odd units": lambda r: [r[0], ["Hv10" if isinstance(v, float) else "" for v in r[1]], *r[1:]],
    "dashes for units": lambda r: [
        r[0],
        ["-" if isinstance(v, float) else "" for v in r[1]],
        *r[1:],
    ],
    "subtotals": lambda r: [*r[:6], ["H0 Total", *r[5][1:]], *r[6:], ["", "Mean", *r[5][2:]]],
    "colour codes": lambda r: [r[0], [f"\x1b[32m{r[1][0]}\x1b[0m", *r[1][1:]], *r[2:]],
    "blank rows": lambda r: [[], r[0], [], *r[1:9], [], ["", ""], [" "], *r[9:], [], []],
    "blank columns": lambda r: [["", *row, ""] for row in r],
    "spaces": lambda r: [[f" {v}\u00a0" for v in row] for row in r],
    "totals": lambda r: [*r, ["Total", *(9e9 if isinstance(v, float) else "" for v in r[1][1:])]],
    "footnote": lambda r: [*r, [], ["Exported by the MES on 12 March"]],
    "header again": lambda r: [*r[:19], r[0], *r[19:]],
    "thousands commas": lambda r: numbers(r, "{:,.2f}".format),
    "thousands apostrophes": lambda r: numbers(r, lambda v: f"{v:,.2f}".replace(",", "'")),
    "thousands spaces": lambda r: numbers(r, lambda v: european(v).replace(".", "\u202f")),
    "decimal commas": lambda r: numbers(r, european),
    "exponents": lambda r: numbers(r, "{:.9E}".format),
    "protected ids": lambda r: [r[0], *([f"'{row[0]}", *row[1:]] for row in r[1:])],
}
TEXT_CHANGES = {
    "byte-order mark": lambda r: text_of(r).encode("utf-8-sig"),
    "UTF-16": lambda r: text_of(r, delimiter="\t", lineterminator="\r\n").encode("utf-16"),
    "UTF-16 unmarked": lambda r: text_of(r).encode("utf-16-be"),
    "code page": lambda r: text_of(r).encode("cp1252"),
    "one byte of a code page": lambda r: text_of(r).encode().replace("ü".encode(), b"\xfc", 1),
    "zero padding": lambda r: text_of(r).replace("B2", "B2\0\0"),
    "old Mac": lambda r: text_of(r, lineterminator="\r"),
    "no last line end": lambda r: text_of(r).rstrip(),
    "semicolons": lambda r: text_of(numbers(r, european), delimiter=";"),
    "pipes": lambda r: text_of(r, delimiter="|"),
    "sep line": lambda r: "sep=;\n" + text_of(r, delimiter=";"),
    "all quoted": lambda r: text_of(r, quoting=1),
    "space before quotes": lambda r: text_of(r, quoting=1).replace('","', '", "'),
    "formula ids": lambda r: re.sub(r"(?m)^(\d+),", r'="\1",', text_of(r)),
    "comments": lambda r: "# exported, by the MES\n# second line\n" + text_of(r),
}


@pytest.mark.parametrize("shape", [e.wide, e.long])
@pytest.mark.parametrize(
    "write", [text_of, lambda rows: e.workbook(data=rows)], ids=["csv", "xlsx"]
)
@pytest.mark.parametrize("change", ROW_CHANGES)
def test_untidy_tables(change, write, shape):
    assert_is_the_line(read(write(ROW_CHANGES[change](e.grid(shape())))).products)


@pytest.mark.parametrize("shape", [e.wide, e.long])
@pytest.mark.parametrize("change", TEXT_CHANGES)
def test_text_dialects(change, shape):
    assert_is_the_line(read(TEXT_CHANGES[change](e.grid(shape()))).products)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_json_in_other_encodings_with_numbers_as_text(encoding):
    names, *rows = numbers(e.grid(e.long()), european)
    text = e.as_json([dict(zip(names, row, strict=True)) for row in rows]).decode()
    assert_is_the_line(read(text.replace("\\u00fc", "ü").encode(encoding)).products)


def test_a_code_page_is_stated_and_can_be_overruled():
    rows = text_of(e.grid(e.wide("{stage}.температура {variable}")))
    table = read(rows.replace("ü", "u").encode("cp1251"))
    assert table.products.variables[0] == "температура force"
    assert "cp1251" in said(table)["assumed_encoding"]
    polish = read(rows.replace("температура", "siła").encode("cp1250"), encoding="cp1250")
    assert polish.products.variables[0] == "siła force"
    assert refusal(rows.encode("cp1251", "replace"), encoding="zlib").code == "invalid_layout"


def test_letter_case_of_names_and_labels():
    rows = e.long()
    rows[20] |= {
        "stand": "f1 ",
        "variable": "TEMP",
        "heat": "h0",
        "grade": rows[20]["grade"].upper(),
    }
    assert_is_the_line(read(rows, quality=" Quality", stage="STAND").products)
    names, *values = e.grid(e.wide())
    names[names.index("F2.temp")] = "f2.Temp"
    assert_is_the_line(read([names, *values]).products)


def test_variables_that_differ_only_in_case_stay_apart():
    names = {"force": "T", "roll gap": "t", "temp": "p"}
    long = [row | {"variable": names[row["variable"]]} for row in e.long()]
    assert read(long).products.variables == ("T", "t", "p")
    wide = text_of(e.grid(e.wide())).replace("force", "T").replace("roll gap", "t")
    assert read(wide).products.variables == ("T", "t", "temp")


@pytest.mark.parametrize("write", [e.as_csv, e.as_excel, e.as_json])
@pytest.mark.parametrize("marker", ["N/A", "#N/A", "Bad", "I/O Timeout", " null ", "-", "inf"])
@pytest.mark.parametrize("row", [0, 33])
def test_markers_are_missing_readings(row, marker, write):
    rows, x = e.wide(), X.copy()
    rows[row]["F2.force"], x[row, 0, 1] = marker, np.nan
    table = read(write(rows))
    assert_is_the_line(table.products, x)
    assert table.missing_readings == 1
    assert f"'{marker.strip()}' (1)" in said(table)["missing_markers"]


def test_a_first_row_of_markers_is_a_product():
    rows, x = e.wide(), X.copy()
    rows[0] |= {name: "Bad" for name in rows[0] if "." in name}
    x[0] = np.nan
    assert_is_the_line(read(rows).products, x)


@pytest.mark.parametrize(("write", "offset"), [(e.as_csv, 2), (e.as_excel, 2), (e.as_json, 1)])
@pytest.mark.parametrize(
    ("shape", "column", "index"), [(e.wide, "F2.force", 38), (e.long, "value", 345)]
)
@pytest.mark.parametrize("word", ["see note", "about 12", "1.2.3"])
def test_a_stray_word_is_refused_at_its_place(word, shape, column, index, write, offset):
    rows = shape()
    rows[index][column] = word
    error = refusal(write(rows))
    assert (error.code, error.row, error.column) == ("not_a_number", index + offset, column)
    assert word in error.message
    assert np.isnan(read(write(rows), **error.layout).products.x[38, 0, 1])


def test_a_number_that_may_stand_for_no_reading():
    rows = e.wide()
    rows[5]["F1.temp"], rows[6]["F1.temp"] = 9999, 6000
    note = next(w for w in read(rows).warnings if w.code == "possible_marker")
    assert read(rows, **note.layout).missing_readings == 1


@pytest.mark.parametrize(
    ("values", "wanted"),
    [
        (["−1.5", "(2.5)", "3.5-", "１２.５"], [-1.5, -2.5, -3.5, 12.5]),  # noqa: RUF001
        (["1.5 mm", "2mm", "3 mm", "4"], [1.5, 2, 3, 4]),
        (["1.5%", "20 %", "0", "100%"], [0.015, 0.2, 0, 1]),
        (["ON", "off", "true", "No"], [1, 0, 1, 0]),
        (["1,234", "987", "12,000", "5"], [1234, 987, 12000, 5]),
        (["1.25", "1.5", "1,75", "2.0"], [1.25, 1.5, 1.75, 2]),
    ],
)
def test_spellings_of_numbers(values, wanted):
    products = read(e.with_columns(e.wide(), **{"F1.force": values * 10})).products
    np.testing.assert_allclose(products.x[:4, 0, 0], wanted)


@pytest.mark.parametrize(
    ("usual", "odd"), [("1.5 mm", "1.2 m"), ("4%", "0.04"), ("1.231", "1,234")]
)
def test_a_value_on_another_scale_is_refused(usual, odd):
    error = refusal(e.with_columns(e.wide(), **{"F1.force": [usual] * 39 + [odd]}))
    assert (error.row, error.column) == (41, "F1.force")


@pytest.mark.parametrize(
    ("value", "as_point", "as_comma"), [("1.234", 1.234, 1234), ("1,234", 1234, 1.234)]
)
def test_thousands_or_decimals_are_never_guessed(value, as_point, as_comma):
    text = "a1;a2;b1;b2;quality\n" + "".join(f"{value};{i};{i};7;{i}\n" for i in range(9))
    error = refusal(text)
    assert (error.code, error.row, error.column, error.key) == (
        "ambiguous_number",
        2,
        "a1",
        "decimal",
    )
    assert read(text, decimal=".").products.x[0, 0, 0] == as_point
    assert read(text, decimal=",").products.x[0, 0, 0] == as_comma
    assert read(text.replace(";7;", ";7,5;")).products.x[0, 0, 0] == as_comma


def test_excel_keeps_every_digit():
    tiny = X[:, 0, 0] * 1e-13
    products = read(e.as_excel(e.with_columns(e.wide(), **{"F1.force": tiny}))).products
    np.testing.assert_allclose(products.x[:, 0, 0], tiny, rtol=1e-15)


@pytest.mark.parametrize(
    "spell",
    [
        "{:%d.%m.%Y %H:%M}".format,
        "{:%d/%m/%y %H:%M:%S}".format,
        "{:%m/%d/%Y %I:%M %p}".format,
        "{:%d-%b-%Y %H:%M:%S}".format,
        "{:%A, %B %d, %Y %H:%M}".format,
        "{:%Y/%m/%d %H:%M:%S.000}".format,
        "{:%Y-%m-%dT%H:%M:%SZ}".format,
        "{:%Y%m%d%H%M%S}".format,
        "{:%Y年%m月%d日 %H:%M}".format,
        lambda t: f"{t + timedelta(hours=5.5):%Y-%m-%dT%H:%M}+05:30",
        lambda t: (t - t.replace(1970, 1, 1, 0, 0)).total_seconds(),
        lambda t: (t - t.replace(1899, 12, 30, 0, 0)) / timedelta(days=1),
    ],
)
def test_spellings_of_times(spell):
    assert_is_the_line(read(e.with_columns(e.wide(), time=list(map(spell, e.TIMES)))).products)


@pytest.mark.parametrize("write", [e.as_csv, e.as_excel, e.as_parquet])
def test_date_and_time_in_two_columns(write):
    rows = e.with_columns(
        e.wide(), date=[t.date() for t in e.TIMES], time=[t.time() for t in e.TIMES]
    )
    assert_is_the_line(read(write(rows)).products)


def test_day_or_month_first_is_never_guessed():
    rows = e.with_columns(e.wide(), time=["01/02/2026", "02/01/2026"] * 20)
    error = refusal(rows)
    assert (error.code, error.row, error.key) == ("ambiguous_date", 2, "date_order")
    assert str(read(rows, date_order="mdy").products.time[0]).startswith("2026-01-02")


@pytest.mark.parametrize("value", ["2026-02-30 08:00", "yesterday", "2026-03-01 25:00"])
def test_an_impossible_time_is_refused(value):
    error = refusal(e.with_columns(e.wide(), time=[*e.TIMES[:-1], value]))
    assert (error.code, error.row, error.column) == ("not_a_date", 41, "time")


def test_quotes_and_line_breaks_in_remarks():
    rows = e.with_columns(e.wide(), remark=[f'line {i}\n"two", three' for i in range(40)])
    assert_is_the_line(read(rows).products)
    inches = text_of(e.grid(e.with_columns(e.wide(), remark=[f"{i}in pipe" for i in range(40)])))
    assert_is_the_line(read(inches.replace("in pipe", '" pipe')).products)


def test_rows_with_the_wrong_number_of_fields():
    lines = text_of(e.grid(e.wide())).splitlines()

    def changed(row, line):
        return "\n".join([*lines[: row - 1], line, *lines[row:]])

    error = refusal(changed(30, lines[29].replace(".", ",", 1)))
    assert (error.code, error.row) == ("too_many_fields", 30)
    assert "row 41" in said(read(changed(41, lines[40][:-20])))["uneven_rows"]
    for row in (12, 40):
        error = refusal(changed(row, lines[row - 1].replace(",H", ',"H')))
        assert (error.code, error.row) == ("unreadable_file", row)
    assert refusal(lines[0] + "\n" + "\n".join(lines[1:]).replace(".", ",")).row == 2


def test_row_names_as_r_writes_them():
    names, *rows = e.grid(e.without(e.wide(), "coil"))
    table = read([names, *([i + 1, *row] for i, row in enumerate(rows))])
    np.testing.assert_array_equal(table.products.x, X)


def test_a_repeated_column_is_reported():
    table = read([[*row, row[5]] for row in e.grid(e.wide())])
    assert_is_the_line(table.products)
    assert "'F1.force'" in said(table)["repeated_columns"]


@pytest.mark.parametrize(
    ("content", "code"),
    [
        (b"", "empty_file"),
        (b"\n \n", "empty_file"),
        (b"a1,a2,quality\n", "empty_file"),
        (b"[]", "empty_file"),
        (b"quality\n1\n2\n", "unreadable_file"),
        (b'// rows\n[{"a1": 1}]', "invalid_json"),
        (e.as_csv(e.wide()).replace(b"1,", b"\0\0", 1), "unsupported_format"),
        (b"%PDF-1.7", "unsupported_format"),
        (b"<html><table>", "unsupported_format"),
        (bytes(range(256)), "unsupported_format"),
        (e.as_tsv_gzip(e.wide())[:-30], "unreadable_file"),
        (e.as_excel(e.wide())[:-300], "unreadable_file"),
        (e.as_parquet(e.wide())[:-30], "unreadable_file"),
        (e.as_json(e.wide())[:-1], "invalid_json"),
        (e.as_json_lines(e.wide())[:-9], "invalid_json"),
        (b'[{"a1": 1, "a1": 2}]', "invalid_json"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_table_is_refused(content, code):
    assert refusal(content).code == code


@pytest.mark.parametrize(
    "write", [e.as_csv, e.as_json, TEXT_CHANGES["all quoted"], TEXT_CHANGES["semicolons"]]
)
@pytest.mark.parametrize("shape", [e.wide, e.long])
def test_a_file_of_many_blocks_reads_as_a_small_one(shape, write, monkeypatch):
    monkeypatch.setattr(decoding, "CHUNK", 1531)
    monkeypatch.setattr(delimited, "CHUNK", 1531)
    monkeypatch.setattr(delimited, "BLOCK", 1500)
    rows, x = shape(), X.copy()
    rows[-1]["F10.temp" if shape is e.wide else "value"], x[-1, 2, 2] = "Bad", np.nan
    content = write(rows if write in e.FORMATS else e.grid(rows))
    assert_is_the_line(read(content).products, x)


_SAMPLES = [
    write(shape()[:12]) for write in (e.as_csv, e.as_json) for shape in (e.wide, e.long, e.tagged)
]
_SCRAPS = [
    b"",
    b",",
    b"\n",
    b'"',
    b";",
    b"\xff",
    b"{",
    b"]",
    b"-",
    b"1e999",
    b" ",
    b"null",
    b"\\ud800",
]


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(_SAMPLES),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 60), st.sampled_from(_SCRAPS)), max_size=4),
)
def test_a_damaged_file_is_read_or_refused_and_never_crashes(content, cuts):
    for where, length, scrap in cuts:
        start = int(where * len(content))
        content = content[:start] + scrap + content[start + length :]
    try:
        products = read_file(content).products
    except TableError as error:
        assert error.message.isprintable()
    else:
        assert products.x.shape == (
            len(products.quality.values),
            len(products.variables),
            len(products.stages),
        )
        assert not np.isinf(products.x).any()

"""Every table in several files, a folder, a zip, a workbook or an SQLite file."""

import gzip
import io
import sqlite3
import zipfile
from contextlib import closing

import pytest
import xlsxwriter

from linecause.tables.basis.errors import TableError
from linecause.tables.basis.layout_keys import Layout
from linecause.tables.basis.limits import MAX_TABLES, Limits
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats.sources import open_tables

OVEN = b"id,heat\nA1,1.5\nA2,2.5\nA3,3.5\n"
ROWS = [["id", "heat"], ["A1", 1.5], ["A2", 2.5], ["A3", 3.5]]


def opened(sources, limits=None, **layout):
    notes = Notes()
    found = open_tables(sources, Layout(**layout), limits or Limits(), notes)
    return found, " ".join(notice.message for notice in notes.warnings + notes.assumptions)


def zipped(members, method=zipfile.ZIP_DEFLATED):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return out.getvalue()


def workbook(sheets, hidden=()):
    out = io.BytesIO()
    with xlsxwriter.Workbook(out) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for place, row in enumerate(rows):
                sheet.write_row(place, 0, row)
            if name in hidden:
                sheet.hide()
    return out.getvalue()


def database(path, script):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)
    return path


def test_one_table_is_the_file_and_its_encoding_is_recorded():
    found, _ = opened(OVEN.replace(b"heat", b"heat \xb0C"))
    assert found.sheets["file"].called == "the file"
    assert found.layout == Layout(encoding="cp1252")


@pytest.mark.parametrize("packed", [False, True])
def test_a_folder_or_a_zip_gives_its_tables_by_distinct_names(tmp_path, packed):
    files = {
        "st 10.csv.gz": gzip.compress(OVEN),
        "st 2.xlsx": workbook({"Sheet1": ROWS}),
        "march/oven.csv": OVEN.replace(b"heat", b"heat \xb0C"),
        "april/oven.csv": OVEN,
        "april/oven.tsv": OVEN.replace(b",", b"\t"),
        "broken.csv": b"one\n1\n2\n",
        "README.txt": b"Exported on Monday",
        "plan.pdf": b"%PDF",
        "~$st 2.xlsx": b"lock",
        ".git/config": OVEN,
        "__MACOSX/oven.csv": OVEN,
    }
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content)
    found, said = opened(zipped(files) if packed else tmp_path)
    assert list(found.sheets) == ["april/oven", "april/oven (2)", "march/oven", "st 2", "st 10"]
    assert found.sheets["st 2"].called == "table 'st 2'"
    assert list(found.unread) == ["broken"]
    assert "only one column in table 'broken'" in found.unread["broken"].message
    assert "no table: 'README.txt', 'plan.pdf'." in said
    assert "In table 'march/oven': The file is not UTF-8" in said
    assert found.layout == Layout()


def test_a_zip_that_cannot_be_unpacked_says_why():
    plain = zipped({"oven.csv": OVEN})
    entry = plain.index(b"PK\x01\x02")
    locked, understated = bytearray(plain), bytearray(plain)
    locked[entry + 8] |= 1
    understated[entry + 24] = 15
    for content, cause in [
        (locked, "has a password"),
        (understated, "is damaged"),
        (zipped({"inner.zip": plain}), "within another"),
        (zipped({"oven.csv": OVEN}, zipfile.ZIP_BZIP2), "another method"),
        (zipped({"plan.pdf": b"%PDF"}), "no table among the files, only 'plan.pdf'"),
    ]:
        with pytest.raises(TableError, match=cause):
            opened(bytes(content))


def test_a_workbook_gives_its_visible_sheets_in_order_or_those_named():
    book = workbook({"Jan": ROWS, "Feb": ROWS, "Blank": [], "Old": ROWS}, hidden=["Old"])
    found, said = opened(book)
    assert list(found.sheets) == ["Jan", "Feb"]
    assert "hidden: 'Old'" in said
    assert list(opened(book, sheet="old")[0].sheets) == ["Old"]
    assert list(opened(book, sheet="Feb", quality_sheet="Old")[0].sheets) == ["Feb", "Old"]
    for sources in (book, {"a": book, "b": OVEN}):
        with pytest.raises(TableError, match="no sheet 'May'"):
            opened(sources, sheet="May")


@pytest.mark.parametrize("as_bytes", [False, True])
def test_sqlite_gives_its_stored_tables_and_runs_nothing(tmp_path, as_bytes):
    path = database(
        tmp_path / "plant?#.db",
        """PRAGMA journal_mode = WAL;
        CREATE TABLE "a""; b" (serial, "x""y", photo, twice AS (2 * serial));
        INSERT INTO "a""; b" VALUES (9007199254740993, 1.5, x'00'), (2, '<LOD', NULL);
        CREATE TABLE lab (id TEXT PRIMARY KEY, size REAL) WITHOUT ROWID;
        INSERT INTO lab VALUES ('007', 0.25), (CAST(x'e9' AS TEXT), NULL);
        CREATE VIRTUAL TABLE search USING fts5(words);
        CREATE TABLE unused (id, size);
        CREATE VIEW endless AS WITH RECURSIVE n(k) AS (SELECT 1 UNION SELECT k + 1 FROM n)
            SELECT k FROM n;""",
    )
    before = path.read_bytes()
    found, said = opened(before if as_bytes else path)
    assert {
        table: {name: column.to_list() for name, column in sheet.columns.items()}
        for table, sheet in found.sheets.items()
    } == {
        'a"; b': {"serial": ["9007199254740993", "2"], 'x"y': ["1.5", "<LOD"], "photo": [None] * 2},
        "lab": {"id": ["007", "é"], "size": [0.25, None]},
    }
    assert "'search', 'endless'" in said
    assert "'twice', 'photo'" in said
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == before


def test_sqlite_with_rows_still_in_its_log_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / "live.db")) as writer:
        writer.executescript(
            "PRAGMA journal_mode = WAL; CREATE TABLE t (a, b); INSERT INTO t VALUES (1, 2);"
        )
        for sources in (tmp_path, zipped({p.name: p.read_bytes() for p in tmp_path.iterdir()})):
            with pytest.raises(TableError, match=r"'live\.db-wal'"):
                opened(sources)


def test_damaged_sqlite_is_refused():
    with pytest.raises(TableError, match="SQLite file cannot be read"):
        opened(b"SQLite format 3\0" + b"x" * 600)


def test_the_limits_hold_for_the_sum():
    long = b"id,heat\n" + b"A1,1.5\n" * 100
    files = {"a.csv.gz": gzip.compress(long), "b.csv": long}
    assert len(opened(files, Limits(max_bytes=2 * len(long), max_values=400))[0].sheets) == 2
    for sources, limits, cause in [
        (files, Limits(max_bytes=2 * len(long) - 1), "all files together"),
        (files, Limits(max_values=399), "tables together"),
        (zipped({"a": long, "b": long}), Limits(max_bytes=len(long) + 1), "once unpacked"),
        ({str(k): OVEN for k in range(MAX_TABLES + 1)}, Limits(), "over 1,000 tables"),
    ]:
        with pytest.raises(TableError, match=cause) as refusal:
            opened(sources, limits)
        assert refusal.value.too_large

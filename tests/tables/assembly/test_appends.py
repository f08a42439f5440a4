import gzip
import json

import numpy as np
import pytest
from pydantic import TypeAdapter

from linecause.tables import (
    Known,
    Limits,
    TableError,
    read_more,
    read_quality,
)
from linecause.tables.assembly.few_json_rows import read_few_rows
from linecause.tables.formats import sheet
from linecause.tables.values import dates, numbers
from tests.tables import exports as e
from tests.tables.exports import IDS, WIDTH, N, X, assert_is_the_line, assert_same, read, said


def stored(table):
    form = TypeAdapter(Known)
    return form.validate_json(form.dump_json(table.form()))


@pytest.mark.parametrize("write", e.FORMATS)
@pytest.mark.parametrize("shape", e.SHAPES)
def test_one_product_is_read_as_it_was_among_the_others(shape, write):
    table = read(shape())
    more = read_more(write([row for row in shape() if row["coil"] == IDS[9]]), stored(table))
    assert_same(more.products, table.products.take(np.array([9])))
    assert more.warnings == []


@pytest.mark.parametrize("first", e.SHAPES)
@pytest.mark.parametrize("later", [e.wide, e.by_stage, e.long])
def test_later_products_may_come_in_another_shape(first, later):
    assert_is_the_line(read_more(e.as_json(later()), stored(read(first()))).products)


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"F1.force": None, "quality": None, "ambient": None, "grade": None, "heat": None},
        {"F1.force": "1.234", "F2.temp": "12", "F10.temp": 1e-7, "coil": 12},
        {"time": "2026-03-11T06:05:07.250+02:00"},
        {"time": "2026-03-11"},
    ],
)
def test_the_short_cut_for_a_few_json_rows_agrees_with_the_full_reader(change):
    known = stored(read(e.wide()))
    content = e.as_json([e.wide()[0] | change, e.wide()[1]])
    assert read_few_rows(content, known, Limits()) is not None
    with pytest.MonkeyPatch.context() as patch:
        for module in (sheet, numbers, dates):
            patch.setattr(module, "FEW_ROWS", 0)
        full = read_more(gzip.compress(content), known)
    short = read_more(content, known)
    assert_same(short.products, full.products)
    assert short.warnings == full.warnings


def test_the_layout_settles_what_one_row_cannot():
    first = "part;date;a1;a2;b1;b2;quality\nP1;25/03/2026;1,5;2;3;4;5\nP2;26/03/2026;2;2;3;4;6\n"
    more = b"part;date;a1;a2;b1;b2\nP3;01/04/2026;1,234;1.234;3;4\n"
    products = read_more(more, stored(read(first))).products
    np.testing.assert_array_equal(products.x[0, 0], [1.234, 1234])
    assert str(products.time[0]).startswith("2026-04-01")
    assert np.isnan(products.quality.values[0])


def test_the_first_files_sheet_and_title_are_not_asked_of_the_next():
    known = stored(read(e.workbook(a=[["x"]], March=[["Report"], *e.grid(e.wide())]), header_row=2))
    assert_is_the_line(read_more(e.workbook(April=e.grid(e.wide())), known).products)
    assert_is_the_line(read_more(e.as_csv(e.wide()), known).products)


def test_columns_that_are_missing_new_or_reordered_are_matched_by_name_and_reported():
    row = e.without(e.wide(), "F2.temp", "ambient", "time")[0] | {"F11.force": 1}
    more = read_more(e.as_json(dict(reversed(row.items()))), stored(read(e.wide())))
    wanted = X[:1].copy()
    wanted[0, 2, 1] = np.nan
    np.testing.assert_array_equal(more.products.x, wanted)
    assert np.isnan(e.beside(more.products)["ambient"][0]) and np.isnat(more.products.time[0])
    notes = said(more)
    assert "'F11.force'" in notes["column_ignored"]
    assert "'F2.temp', 'ambient'" in notes["cells_missing"]
    assert "'time'" in notes["columns_missing"]


@pytest.mark.parametrize(
    ("change", "code"),
    [
        ({"F1.force": "oops"}, "not_a_number"),
        ({"quality": "OK"}, "not_a_number"),
        ({"time": 5}, "not_a_date"),
    ],
)
def test_a_bad_value_in_a_single_row_is_refused(change, code):
    with pytest.raises(TableError) as caught:
        read_more(e.as_json([e.wide()[0] | change]), stored(read(e.wide())))
    assert caught.value.code == code


def test_another_lines_file_is_refused():
    with pytest.raises(TableError, match="No column of numbers fits"):
        read_more(b"coil,Z1.a,Z2.a\nC1,1,2\n", stored(read(e.wide())))


def test_summaries_are_those_of_the_dataset():
    table = read(e.traces(), summaries=["mean", "slope"])
    more = read_more(e.as_csv(e.traces()[:9]), stored(table))
    assert_same(more.products, table.products.take(np.array([0])))


@pytest.mark.parametrize("write", [e.as_csv, e.as_json, e.as_excel])
def test_quality_later_keeps_the_datasets_classes(write):
    known = stored(read(e.with_columns(e.wide(), quality=["OK", "NOK", None, None] * 10)))
    rows = [{"coil": IDS[2], "quality": "nok"}, {"coil": IDS[3], "quality": None}]
    later = read_quality(write(rows), known)
    assert (list(later.ids), list(later.quality.values)) == ([IDS[2]], [1])
    assert "1 id with no value" in later.warnings[0].message


def test_quality_later_is_judged_by_the_datasets_limits():
    gauge = [{"coil": i, "width": w + k} for i, w in zip(IDS, WIDTH, strict=True) for k in (0, 9)]
    known = stored(read(e.without(e.wide(), "quality"), gauge, upper_limit=1270))
    readings = [{"coil": "A", "width": w} for w in (1271, 1271, 1271, 1260)]
    quality = read_quality(json.dumps(readings).encode(), known).quality
    assert (quality.values[0], quality.trials[0]) == (0.75, 4)
    assert np.isnan(
        read_more(e.as_csv(e.without(e.wide(), "quality")), known).products.quality.trials
    ).all()


def test_quality_without_its_trials_is_refused():
    rows = e.with_columns(e.wide(), quality=np.arange(N), n=[50] * N)
    known = stored(read(rows, trials="n"))
    for reader in (read_more, read_quality):
        with pytest.raises(TableError, match="no column 'n' for `trials`"):
            reader(e.as_csv(e.without(rows, "n")), known)


def test_a_dataset_may_start_with_no_quality_at_all():
    known = stored(read(e.with_columns(e.wide(), quality=[None] * N)))
    for value, wanted in (("3.5", 3.5), ("NOK", 1), ("OK", 0)):
        assert read_quality(f"coil,quality\nA,{value}\n".encode(), known).quality.values == [wanted]

import json
import random

import numpy as np
import pytest

from linecause.tables import preview
from tests.tables import exports as e
from tests.tables.exports import N, X, assert_is_the_line, read, refusal, said


@pytest.mark.parametrize("write", e.FORMATS)
@pytest.mark.parametrize("shape", e.SHAPES)
def test_every_shape_in_every_format_is_one_dataset_with_no_layout(shape, write):
    table = read(write(shape()))
    assert_is_the_line(table.products)
    assert table.warnings == []


@pytest.mark.parametrize("shape", [e.wide, e.by_stage, e.traces, e.long])
def test_quality_from_a_second_file_in_another_order_and_format(shape):
    lab = [{"Coil ID": i, "width": float(w)} for i, w in zip(e.IDS, e.WIDTH, strict=True)]
    assert_is_the_line(read(e.without(shape(), "quality"), e.as_excel(lab[::-1])).products)


@pytest.mark.parametrize("shape", [e.by_stage, e.long])
def test_the_order_of_rows_does_not_matter(shape):
    rows = shape()
    random.Random(1).shuffle(rows)
    products = read(rows).products
    variables = [products.variables.index(name) for name in e.VARIABLES]
    assert products.stages == e.STAGES
    np.testing.assert_array_equal(products.x[np.argsort(products.ids)][:, variables], X)


@pytest.mark.parametrize(
    ("name", "stages"),
    [
        ("{variable}_{stage}", e.STAGES),
        ("{stage}_{variable}", e.STAGES),
        ("{stage} {variable}", e.STAGES),
        ("{variable} {stage}", e.STAGES),
        ("{variable}{stage}", ("1", "2", "10")),
        ("{stage}{variable}", ("S1", "S2", "S10")),
        ("{variable} ({stage})", e.STAGES),
        ("{variable}[{stage}]", ("1", "2", "10")),
        ("{variable}@{stage}", ("rough", "finish", "coiler")),
        ("{stage}: {variable}", ("rough", "finish", "coiler")),
        ("{stage} {variable}", ("Zone 1", "Zone 2", "Zone 10")),
        ("{variable}_{stage}", ("stand_1", "stand_2", "stand_10")),
        ("{stage}_{variable}", ("pre_heat", "soak", "cool_down")),
        ("HSM.FM.{stage}.{variable}.PV", e.STAGES),
        ("{stage}.{variable} [kN]", e.STAGES),
        ("{stage}/{variable}", ("R1", "R2", "F1")),
    ],
)
def test_header_patterns(name, stages):
    table = read(e.wide(name, stages))
    assert (table.products.variables, table.products.stages) == (e.VARIABLES, stages)
    np.testing.assert_array_equal(table.products.x, X)
    assert "is variable" in said(table)["assumed_pattern"]


def test_the_other_way_to_split_is_offered_and_works():
    note = next(a for a in read(e.wide()).assumptions if a.key == "pattern")
    swapped = read(e.wide(), **note.layout).products
    assert swapped.stages == e.VARIABLES
    np.testing.assert_array_equal(swapped.x, X.transpose(0, 2, 1))


def test_stages_sort_by_number_unless_the_layout_orders_them():
    rows = e.wide(stages=("F1", "F10", "F2"))
    assert read(rows).products.stages == ("F1", "F2", "F10")
    np.testing.assert_array_equal(read(rows).products.x, X[:, :, [0, 2, 1]])
    assert read(rows, stages=["F10", "F2", "F1"]).products.stages == ("F10", "F2", "F1")


def test_named_stages_take_the_order_in_which_products_pass_them():
    names = dict(zip(e.STAGES, ("wash", "paint", "bake"), strict=True))
    rows = [row | {"stand": names[row["stand"]]} for row in e.by_stage()]
    table = read(rows[1:])
    assert table.products.stages == ("wash", "paint", "bake")
    assert "'wash', 'paint', 'bake'" in said(table)["assumed_stages"]


@pytest.mark.parametrize("write", [lambda rows: rows, lambda rows: e.workbook(data=rows)])
@pytest.mark.parametrize("merged", [False, True])
def test_two_row_headers(merged, write):
    names, *rows = e.grid(e.wide())
    upper, lower = map(list, zip(*(name.rpartition(".")[::2] for name in names), strict=True))
    if merged:
        upper = [top if place == upper.index(top) else "" for place, top in enumerate(upper)]
    assert_is_the_line(read(write([["Mill report"], [], upper, lower, *rows])).products)


def test_two_row_header_with_numbered_sensors():
    upper = ["id", "Zone 1", "Zone 1", "Zone 2", "Zone 2", "quality"]
    rows = [[f"P{i}", *X[i, 2, :2], *X[i, 1, :2], e.WIDTH[i]] for i in range(N)]
    products = read([upper, ["", 1, 2, 1, 2, ""], *rows]).products
    assert (products.variables, products.stages) == (("1", "2"), ("Zone 1", "Zone 2"))
    assert len(products.x) == N


def test_stages_with_no_variable_in_common():
    header = ["oven.temp", "oven.dwell", "press.force", "press.speed", "quality"]
    rows = [[*X[i, 0, :2], *X[i, 1, :2], e.WIDTH[i]] for i in range(N)]
    two_rows = [["oven", "", "press", "", "result"], ["temp", "dwell", "force", "speed", "quality"]]
    for head in ([header], two_rows):
        table = read([*head, *rows])
        assert table.products.stages == ("oven", "press")
        assert table.coverage == [[N, 0], [N, 0], [0, N], [0, N]]


def test_absent_cells_and_missing_readings_are_counted_apart():
    rows = e.without(e.wide(), "F2.temp")
    rows[3]["F1.force"] = rows[4]["F1.force"] = rows[4]["F10.temp"] = rows[5]["quality"] = None
    table = read(rows)
    shown = preview(table)
    assert shown.coverage == [[N - 2, N, N], [N, N, N], [N, 0, N - 1]]
    assert (shown.missing_readings, shown.n_products, shown.n_waiting) == (3, N, 1)
    assert "'temp at F2'" in said(table)["assumed_absent"]
    assert "3 readings in 2 columns" in said(table)["missing_readings"]


def test_a_variable_of_one_stage_is_no_covariate():
    rows = [row | {"temp": row["temp"] if row["stand"] == "F2" else None} for row in e.by_stage()]
    assert read(rows).coverage[2] == [0, N, 0]


def test_preview_gives_every_column_a_role_and_a_sample():
    columns = {c.name: c for c in preview(read(e.with_columns(e.wide(), row=range(N)))).columns}
    roles = [columns[n].role for n in ("coil", "time", "heat", "grade", "quality", "row")]
    assert roles == ["product", "time", "group", "variable", "quality", "ignored"]
    assert (columns["F2.temp"].variable, columns["F2.temp"].stage) == ("temp", "F2")
    assert columns["coil"].sample == e.IDS[:5]


def test_trace_summaries():
    table = read(e.traces(), summaries=["mean", "spread", "minimum", "maximum", "slope"])
    assert table.products.variables[:2] == ("force mean", "force spread")
    spread = np.std([-1, 0.25, 0.75], ddof=1)
    for k, wanted in enumerate([X, spread, X - 1, X + 0.75, 0.875]):
        np.testing.assert_allclose(table.products.x[:, k::5], wanted, rtol=1e-9)


def test_slope_is_against_elapsed_time_which_is_no_production_time():
    rows = e.with_columns(e.traces(), time=[0, 5, 7] * 3 * N)
    products = read(rows, summaries=["slope"]).products
    np.testing.assert_allclose(products.x, 0.25, rtol=1e-9)
    assert products.time is None


def test_counters_in_traces_are_not_variables():
    rows = e.with_columns(e.traces(), k=[0, 1, 2] * 3 * N, n=range(9 * N))
    table = read(rows)
    assert table.products.variables == e.VARIABLES
    assert {"k", "n"} <= set(table.layout.ignore)


def test_defects_found_at_each_stage_are_no_variable():
    wide = e.with_columns(e.wide(), **{f"{s}.defects": np.arange(N) % 3 for s in e.STAGES})
    for rows in (wide, e.with_columns(e.by_stage(), defects=np.arange(3 * N) % 4)):
        table = read(rows, quality="quality")
        assert table.products.variables == e.VARIABLES
        assert "defects'" in "".join(said(table).values())


def test_a_long_file_under_unknown_headings_is_not_taken_for_traces():
    names = {"coil": "Bund", "stand": "Gerüst", "variable": "Größe", "value": "Ist"}
    table = read([{names.get(key, key): value for key, value in row.items()} for row in e.long()])
    assert_is_the_line(table.products)
    assert "'Größe' names it" in said(table)["assumed_variable"]


def test_the_id_of_an_event_is_not_the_product():
    rows = e.with_columns(e.by_stage(), event_id=np.arange(3 * N) // 2)
    assert_is_the_line(read(rows).products)


def test_headers_in_camel_case_and_stages_outside_the_main_line():
    def cells(*names):
        rows = np.random.default_rng(0).normal(size=(N, len(names) + 1))
        table = read([[*names, "quality"], *rows.tolist()])
        return [(column.stage, column.variable) for column in table.columns[:-1]]

    assert cells("OvenTemp", "OvenSpeed", "DryerTemp", "DryerSpeed")[1] == ("Oven", "Speed")
    stands = ("F1_force", "F2_force", "F1_gap", "F2_gap")
    others = cells(*stands, "furnace_temp", "coiler_temp", "ambient_temp", "line_speed")[4:]
    assert others == [
        ("furnace", "temp"),
        ("coiler", "temp"),
        (None, "ambient_temp"),
        (None, "line_speed"),
    ]


def test_a_duration_called_time_is_a_variable():
    rows = e.with_columns(e.by_stage(), time=X[:, 1].ravel() * 10)
    products = read(rows).products
    assert "time" in products.variables
    assert products.time is None


def test_ids_given_once_above_blank_cells():
    blanks = dict.fromkeys(["coil", "time", "heat", "grade", "ambient", "quality"])
    rows = [row if row["stand"] == "F1" else row | blanks for row in e.by_stage()]
    products = read(rows, covariates=["grade", "ambient"]).products
    assert_is_the_line(products)


def test_wafers_numbered_within_each_lot_stay_apart():
    rows = e.with_columns(e.by_stage(), wafer=[i // 3 % 5 + 1 for i in range(3 * N)])
    products = read(e.without(rows, "coil")).products
    np.testing.assert_array_equal(products.x, X)
    assert list(products.ids[4:6]) == ["H0/5", "H1/1"]


def test_a_lot_with_one_quality_does_not_make_a_wide_file_long():
    rows = e.with_columns(e.without(e.wide(), "coil"), quality=np.repeat(e.WIDTH[:8], 5))
    table = read(rows)
    assert (table.shape, table.layout.group, len(table.products.x)) == ("wide", "heat", N)


def test_a_row_given_twice_is_skipped_but_a_reused_id_is_refused():
    rows = e.wide()
    table = read([*rows, rows[2]])
    assert_is_the_line(table.products)
    assert "row 42" in said(table)["rows_skipped"]
    clash = [*rows, rows[2] | {"F1.temp": X[2, 2, 0] + 2}]
    error = refusal(clash)
    assert (error.code, error.row, error.column) == ("repeated_product", 42, "coil")
    assert read(clash, **error.layout).products.x[2, 2, 0] == pytest.approx(X[2, 2, 0] + 1)


def test_a_product_with_no_id_is_kept():
    rows = e.wide()
    rows[6]["coil"] = None
    table = read(rows)
    assert table.products.ids[6].startswith("unnamed-")
    assert "row 8" in said(table)["products_without_id"]


def test_text_tags_and_units_in_a_long_file():
    units = {"force": "kN", "roll gap": "mm", "temp": "°C", "mode": ""}
    rows = e.long() + [row | {"variable": "mode", "value": "auto"} for row in e.long()[::3]]
    table = read([row | {"unit": units[row["variable"]]} for row in rows])
    np.testing.assert_array_equal(table.products.x, X)
    assert table.products.units == {"force": "kN", "roll gap": "mm", "temp": "°C"}
    assert set(table.products.column("F2 | mode").values) == {"auto"}


def test_json_as_other_programs_write_it():
    records = json.loads(e.as_json(e.wide()))
    names, *rows = e.grid(records)
    about = [{k: v for k, v in record.items() if "." not in k} for record in records]

    def at(record, stage):
        return {variable: record[f"{stage}.{variable}"] for variable in e.VARIABLES}

    pairs = list(zip(about, records, strict=True))
    for document in (
        {"data": records},
        {"columns": names, "data": rows},
        [names, *rows],
        {name: [record[name] for record in records] for name in names},
        {name: {str(i): record[name] for i, record in enumerate(records)} for name in names},
        [a | {stage: at(r, stage) for stage in e.STAGES} for a, r in pairs],
        [a | {"passes": [{"stand": s} | at(r, s) for s in e.STAGES]} for a, r in pairs],
    ):
        assert_is_the_line(read(json.dumps(document)).products)


def test_sheets_are_chosen_and_quality_may_have_its_own():
    lab = [["coil", "quality"], *zip(e.IDS, e.WIDTH, strict=True)]
    book = e.workbook(notes=[["Read me"]], mill=e.grid(e.without(e.wide(), "quality")), lab=lab)
    table = read(book, quality_sheet="LAB")
    assert_is_the_line(table.products)
    hows = {report.join.table: report.join.how for report in table.joins}
    assert hows == {"notes": "unmatched", "mill": "products", "lab": "quality"}
    assert refusal(book, sheet="Sheet1").choices == ["notes", "mill", "lab"]


@pytest.mark.parametrize(
    ("rows", "key"),
    [
        (e.wide("{variable}-{stage}")[:9], None),
        (e.with_columns(e.without(e.wide(), "quality"), bow=e.WIDTH), "quality"),
        (e.with_columns(e.wide(), quality=["A", "A", "B", "C"] * 10), "good"),
    ],
)
def test_where_there_is_no_sound_guess_the_offered_layout_settles_it(rows, key):
    layout = {} if key else {"quality": "qualty"}
    error = refusal(rows, **layout)
    assert error.key == (key or "quality")
    assert error.contents.columns == list(rows[0])
    assert len(read(rows, **error.layout).products.x) == len(rows)


@pytest.mark.parametrize(
    ("layout", "code", "words"),
    [
        ({"covariates": ["humidity"]}, "missing_column", "'humidity' for `covariates`"),
        ({"pattern": "{stage}" + "#{variable}"}, "no_cells", "No column of numbers fits"),
        ({"pattern": "{station}.{variable}"}, "invalid_layout", "must hold"),
        ({"quality": "coil", "product": "coil"}, "invalid_layout", "cannot be both"),
        (
            {"quality": "quality", "covariates": ["quality"]},
            "invalid_layout",
            "cannot be a covariate",
        ),
        ({"value": "ambient"}, "layout_needed", "needs both"),
    ],
)
def test_a_wrong_layout_is_named(layout, code, words):
    error = refusal(e.wide(), **layout)
    assert error.code == code
    assert words in error.message

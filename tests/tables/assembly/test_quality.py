import numpy as np
import pytest

from tests.tables import exports as e
from tests.tables.exports import IDS, WIDTH, N, read, refusal, said

DEFECT = np.arange(N) % 4 == 1
COUNTS = np.arange(N) % 7


def having(**columns):
    return e.with_columns(e.without(e.wide(), "quality"), **columns)


@pytest.mark.parametrize("write", [e.as_csv, e.as_excel, e.as_json])
@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("quality", "OK", "NOK"),
        ("status", "Pass", "FAIL"),
        ("quality", "Good", "Bad"),
        ("result", "i.O.", "n.i.O."),
        ("result", "fine", "scrap"),
        ("passed", True, False),
        ("defective", "no", "yes"),
        ("defect", 0, 1),
        ("ok", 1, 0),
    ],
)
def test_a_defect_is_one_and_the_choice_is_stated(name, good, bad, write):
    table = read(write(having(**{name: [bad if d else good for d in DEFECT]})))
    np.testing.assert_array_equal(table.products.quality.values, DEFECT)
    assert table.products.quality.higher_is == "worse"
    assert "assumed_good" in said(table)


def test_spellings_of_a_class_merge_and_pending_waits():
    table = read(having(quality=["OK", " ok", "nok", "pending", "N/A", "", "NOK", "Ok"] * 5))
    np.testing.assert_equal(table.products.quality.values[:8], [0, 0, 1, *[np.nan] * 3, 1, 0])
    assert "15 products" in said(table)["waiting_for_quality"]


@pytest.mark.parametrize("classes", [("A", "B"), ("yes", "no"), ("OK", "OK after rework")])
def test_which_class_is_good_is_not_guessed(classes):
    rows = having(quality=[classes[int(d)] for d in DEFECT])
    error = refusal(rows)
    assert (error.key, error.choices) == ("good", list(classes))
    np.testing.assert_array_equal(read(rows, good=classes[1]).products.quality.values, ~DEFECT)


def test_a_good_class_that_never_occurs_is_refused():
    assert refusal(having(quality=["OK", "NOK"] * 20), good=["pass"]).code == "unknown_class"


def test_numbered_classes():
    table = read(having(quality=[1.0, 2.0, 3.0, 1.0] * 10), good=[1, 2])
    np.testing.assert_array_equal(table.products.quality.values[:4], [0, 0, 1, 0])


@pytest.mark.parametrize(
    "shape",
    [
        lambda rows: rows,
        lambda rows: e.with_columns(
            e.by_stage(), **{k: np.repeat([r[k] for r in rows], 3) for k in ("quality", "n")}
        ),
    ],
)
@pytest.mark.parametrize("values", [COUNTS, COUNTS / 50, [f"{2 * c}%" for c in COUNTS]])
def test_defects_out_of_trials(values, shape):
    quality = read(shape(having(n=[50] * N, quality=values)), trials="n").products.quality
    np.testing.assert_allclose(quality.values, COUNTS / 50)
    np.testing.assert_array_equal(quality.trials, 50)


@pytest.mark.parametrize(("count", "trials"), [(51, 50), (-1, 50), (2, None), (2, 10.5)])
def test_impossible_counts_are_refused_at_their_row(count, trials):
    rows = having(n=[50] * 39 + [trials], quality=[*COUNTS[1:], count])
    error = refusal(rows, trials="n")
    assert (error.code, error.row) == ("invalid_quality", 41)


def test_counts_over_an_exposure():
    quality = read(having(length=WIDTH, defects=COUNTS), exposure="length").products.quality
    np.testing.assert_equal((quality.values, quality.exposure), (COUNTS, WIDTH))
    assert refusal(having(length=[0] * N, defects=COUNTS), exposure="length").row == 2


@pytest.mark.parametrize("shape", [e.wide, e.by_stage])
def test_one_measurement_against_limits(shape):
    low, high = np.sort(WIDTH)[[5, 30]]
    quality = read(shape(), lower_limit=low, upper_limit=high).products.quality
    np.testing.assert_array_equal(quality.values, (low > WIDTH) | (high < WIDTH))
    assert (quality.values.sum(), quality.trials) == (14, None)


def test_limits_in_columns_are_found_and_are_no_covariates():
    limits = np.where(DEFECT, WIDTH + 1, 1250)
    table = read(e.with_columns(e.wide(), LSL=limits))
    np.testing.assert_array_equal(table.products.quality.values, DEFECT)
    assert "LSL" not in table.products.covariates


@pytest.mark.parametrize(
    "other", [{"USL": [3.1] * N}, {"LSL": [2.9] * N}, {"pieces tested": [5] * N}]
)
def test_the_limits_or_trials_of_another_measurement_are_not_applied(other):
    np.testing.assert_array_equal(
        read(e.with_columns(e.wide(), **other)).products.quality.values, WIDTH
    )


def test_the_share_of_a_strips_readings_beyond_a_limit():
    widths = [[1249.0] * c + [1251.0] * (9 - c) + [None] for c in COUNTS]
    gauge = [{"coil": i, "width": w} for i, strip in zip(IDS, widths, strict=True) for w in strip]
    columns = {f"width_{k}": [strip[k] for strip in widths] for k in range(10)}
    inline = e.with_columns(e.traces(), quality=[w for strip in widths for w in strip[:9]])
    for table in (
        read(having(), gauge, lower_limit=1250),
        read(having(**columns), quality="width_*", lower_limit=1250),
        read(inline, lower_limit=1250),
    ):
        np.testing.assert_allclose(table.products.quality.values, COUNTS / 9)
        np.testing.assert_array_equal(table.products.quality.trials, 9)
        assert table.products.variables == e.VARIABLES
    mean = read(having(), gauge)
    np.testing.assert_allclose(mean.products.quality.values, 1251 - 2 * COUNTS / 9)
    assert "their mean" in said(mean)["assumed_quality"]


def test_rows_of_a_product_must_agree_on_its_quality():
    rows = e.by_stage()
    rows[7]["quality"] += 1
    error = refusal(rows)
    assert (error.code, error.row, error.column) == ("conflicting_values", 9, "quality")
    assert "row 8" in error.message


def test_inspected_pieces_in_a_second_file():
    lab = [
        {"coil": i, "result": "NOK" if k < c else "OK"}
        for i, c in zip(IDS, COUNTS, strict=True)
        for k in range(8)
    ]
    quality = read(having(), lab, **refusal(having(), lab).layout).products.quality
    np.testing.assert_equal((quality.values, quality.trials), (COUNTS / 8, 8))


def test_a_join_forgives_lost_zeros_and_reports_what_is_left_on_each_side():
    lab = [{"coil": int(i), "width": w, "by": "lab 2"} for i, w in zip(IDS, WIDTH, strict=True)]
    table = read(having(), [*lab[2:], {"coil": 99999, "width": 1, "by": ""}], quality="width")
    np.testing.assert_equal(table.products.quality.values, [np.nan, np.nan, *WIDTH[2:]])
    notes = said(table)
    assert "'13' with '00013'" in notes["assumed_product"]
    assert "'99999'" in notes["unknown_products"]
    assert "2 products" in notes["waiting_for_quality"]
    assert "'by'" in notes["possible_leak"]


def test_files_that_cannot_be_joined():
    assert refusal(having(), "coil,width\nA,1\nB,2\n").code == "no_matching_products"
    assert refusal(e.without(having(), "coil"), "coil,width\nA,1\nB,2\n").key == "product"


def test_a_historians_quality_flag_is_not_taken_for_quality():
    rows = [row | {"quality": "Good"} for row in e.long()]
    assert refusal(rows).key == "quality"

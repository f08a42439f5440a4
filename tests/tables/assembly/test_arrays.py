import json

import numpy as np
import pytest

from linecause.tables import (
    Known,
    QualityArrays,
    TableError,
    parse_arrays,
    parse_layout,
    read_arrays,
    read_more,
    read_quality,
    read_quality_arrays,
)
from linecause.tables.assembly import array_body
from tests.tables import exports as e
from tests.tables.exports import WIDTH, N, X, assert_is_the_line

BODY = {
    "variables": e.VARIABLES,
    "stages": e.STAGES,
    "x": X.tolist(),
    "y": WIDTH.tolist(),
    "ids": e.IDS,
    "time": [time.isoformat() for time in e.TIMES],
    "group": e.LOTS,
    "covariates": {"grade": e.GRADES, "ambient": e.AMBIENT.tolist()},
}
SMALL = {"variables": ["a"], "stages": [1, 2], "x": [[[1, 2]], [[3, None]]], "y": [0.5, 2]}


def read(arrays, known=None):
    return read_arrays(parse_arrays(json.dumps(arrays).encode()), known=known)


def form(table):
    return Known.of(table.products, table.layout)


def test_arrays_are_the_same_dataset_as_the_files():
    assert_is_the_line(read(BODY).products)
    assert_is_the_line(e.read(json.dumps(BODY)).products)


def test_arrays_and_files_can_be_added_to_each_other():
    turned = BODY | {"stages": e.STAGES[::-1], "x": X[:, :, ::-1].tolist()}
    assert_is_the_line(read(turned, form(e.read(e.long()))).products)
    assert_is_the_line(read_more(e.as_csv(e.wide()), form(read(BODY))).products)
    assert read_quality(b"id,y\n007,1.5\n", form(read(BODY))).ids == ["007"]


def test_names_become_text_and_null_is_missing():
    table = read(SMALL)
    assert table.products.stages == ("1", "2")
    assert (table.coverage, table.missing_readings) == ([[2, 1]], 1)


@pytest.mark.parametrize(
    ("change", "wanted"),
    [
        ({"y": [True, False]}, [1, 0]),
        ({"y": ["NOK", "ok"]}, [1, 0]),
        ({"y": ["A", "B"], "good": ["B"]}, [1, 0]),
        ({"y": [3, None], "trials": [10, None]}, [0.3, np.nan]),
        ({"y": [0.3, 0], "trials": [10, 10]}, [0.3, 0]),
        ({"y": None}, [np.nan, np.nan]),
    ],
)
def test_kinds_of_quality(change, wanted):
    np.testing.assert_equal(read(SMALL | change).products.quality.values, wanted)


def test_quality_later_means_what_it_meant_at_first():
    shares = form(read(SMALL | {"y": [0.3, 0.1], "trials": [10, 10]}))
    later = read_quality_arrays(QualityArrays(ids=[5], y=[1], trials=[10]), shares)
    assert (later.ids, later.quality.values) == (["5"], [1.0])
    classes = form(e.read(e.with_columns(e.wide(), quality=["OK", "NOK"] * (N // 2))))
    for y in (["NOK", "OK"], [1, 0], [True, False]):
        later = read_quality_arrays(QualityArrays(ids=["a", "b"], y=y), classes)
        assert list(later.quality.values) == [1, 0]
    with pytest.raises(TableError, match="needs `trials`"):
        read_quality_arrays(QualityArrays(ids=["a"], y=[0.5]), shares)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"x": [[[1, 2]], [[3, "hot"]]]}, "x[1][0][1]"),
        ({"x": [[[1, 2]], [[3, True]]]}, "x[1][0][1]"),
        ({"x": [[[1, 2]], [[3, float("inf")]]]}, "x[1][0][1] is infinite"),
        ({"x": [[[1, 2]], [[3]]]}, "x[1][0] has 1 item for 2 stages"),
        ({"x": [[[1], [2]], [[3], [4]]]}, "x[0] has 2 items for 1 variable"),
        ({"x": [[1, 2], [3, 4]]}, "x[0][0]"),
        ({"x": [], "y": []}, "no products"),
        ({"x": [[[None, None]]] * 2}, "not one reading"),
        ({"y": [1]}, "`y` has 1 value"),
        ({"y": [1.5, "wide"]}, "'wide' is not a number"),
        ({"y": [11, 2], "trials": [10, 10]}, "too large"),
        ({"stages": ["F1", "F1"]}, "'F1' more than once"),
        ({"ids": ["a", "a"]}, "'a' more than once"),
        ({"variables": [""]}, "variables[0]"),
        ({"covariates": {"c": [1, "x"]}}, "covariates['c'][1]"),
        ({"time": ["2026-01-01", "soon"]}, "'soon'"),
        ({"units": {"b": "mm"}}, "'b', which is no variable"),
        ({"colour": 1}, "no key 'colour'"),
    ],
)
def test_bad_arrays_name_the_place(change, words):
    with pytest.raises(TableError) as caught:
        read(SMALL | change)
    assert words in caught.value.message


def test_a_large_body_is_decoded_in_slices_to_the_same_result(monkeypatch):
    monkeypatch.setattr(array_body, "CHUNK", 900)
    assert_is_the_line(read(BODY).products)
    assert_is_the_line(read_arrays(parse_arrays(json.dumps(BODY, indent=1).encode())).products)
    for wrong, words in (("hot", r"x\[33\]\[1\]\[2\]"), (1e999, r"x\[33\]\[1\]\[2\] is inf")):
        x = X.tolist()
        x[33][1][2] = wrong
        with pytest.raises(TableError, match=words):
            read(BODY | {"x": x})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"qualty": "q"}', "Did you mean 'quality'"),
        ('{"summaries": ["median"]}', "'summaries' is not valid"),
        ('{"lower_limit": NaN}', "'lower_limit' is not valid"),
        ("{quality: q}", "not valid JSON"),
        ("[]", "must be a JSON object"),
        ("[" * 5000, "nested more than"),
    ],
    ids=range(6),
)
def test_a_bad_layout_is_refused_in_plain_words(text, words):
    with pytest.raises(TableError, match=words):
        parse_layout(text)

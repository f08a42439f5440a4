"""Numbers that are no readings, and readings that are no numbers."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest

from linecause._frames import read_frame
from linecause.tables import read_more, read_quality
from tests.tables import exports as e
from tests.tables.assembly.test_appends import stored
from tests.tables.exports import beside, read, refusal, said
from tests.tables.values.columns import reader

N = 120
RNG = np.random.default_rng(5)
HEAT, LOAD, WIDTH = (RNG.normal(mean, 4, N).round(2) for mean in (60, 200, 30))
YES = RNG.random(N) < 0.25


def plant(**columns):
    rows = [{"part": f"P{i}"} for i in range(N)]
    return e.with_columns(rows, **{"heat": HEAT, "load": LOAD, "y": WIDTH} | columns)


def mixed(where, word, values):
    return [word if at else value for at, value in zip(where, values.tolist(), strict=True)]


def later(table, write=e.as_json, **row):
    return read_more(write([{"part": "new", "heat": 61.5, "load": 201.5} | row]), stored(table))


def late(table, name, values):
    rows = [{"part": f"P{i}", name: value} for i, value in enumerate(values)]
    return read_quality(e.as_csv(rows), stored(table)).quality.values.tolist()


@pytest.mark.parametrize("true", [-1, 1, "TRUE"])
@pytest.mark.parametrize(("name", "bad"), [("scrap", True), ("passed", False)])
def test_true_is_true_however_each_file_writes_it(name, bad, true):
    flags = np.where(YES, true, "FALSE" if true == "TRUE" else 0)
    table = read(e.without(plant(**{name: flags}), "y"), quality=name)
    np.testing.assert_array_equal(table.products.quality.values, bad == YES)
    for yes, no in ((-1, 0), (1, 0)):
        assert late(table, name, [yes, no]) == [bad, not bad]
        assert late(table, name, [yes]) == [bad]
        assert later(table, **{name: yes}).products.quality.values == [bad]


@pytest.mark.parametrize("good", [-1, 1])
def test_minus_one_beside_one_stays_a_class_of_its_own(good):
    table = read(plant(y=np.where(YES, -good, good)))
    assert [late(table, "y", [value]) for value in (good, -good)] == [[0], [1]]


@pytest.mark.parametrize("write", [e.as_csv, e.as_json])
def test_a_switch_that_is_on_at_minus_one(write):
    table = read(plant(bypass=-1 * YES, trim=RNG.integers(-1, 2, N)))
    np.testing.assert_array_equal(beside(table.products)["bypass"], YES)
    assert "'bypass', -1" in said(table)["assumed_categorical"]
    more = beside(later(table, write, bypass=-1, trim=-1).products)
    assert (more["bypass"], more["trim"]) == (1, -1)


@pytest.mark.parametrize("code", [-3.4028235e38, 1e30, 32767, -32768, 65535, 2147483647, -9999])
def test_a_code_for_no_value_is_blank_in_the_first_file_and_in_one_later_row(code):
    table = read(plant(heat=np.where(YES, code, HEAT)))
    np.testing.assert_array_equal(beside(table.products)["heat"], np.where(YES, np.nan, HEAT))
    assert f"in 'heat' ({YES.sum()})" in said(table)["no_value_codes"]
    for write in (e.as_csv, e.as_json):
        more = later(table, write, heat=code, y=code)
        assert np.isnan([beside(more.products)["heat"], more.products.quality.values]).all()
        assert "'heat'" in said(more)["no_value_codes"]
    assert late(table, "y", [code]) == []


def test_a_code_in_later_arrays():
    x = e.X[:1].copy()
    x[0, 1, 2] = 65535
    body = {"x": x.tolist(), "variables": e.VARIABLES, "stages": e.STAGES}
    more = read_more(json.dumps(body).encode(), stored(read(e.wide())))
    np.testing.assert_array_equal(more.products.x, np.where(x == 65535, np.nan, x))


@pytest.mark.parametrize(
    "values",
    [
        np.arange(32700, 32820),
        np.arange(65416, 65536),
        np.arange(32700, 32820).astype(np.int16),
        np.r_[np.linspace(200, 9000, N).round(), 9999],
        65535 * YES,
    ],
    ids=["counter", "counter at its end", "counter that wraps", "wide range", "switch"],
)
def test_a_real_reading_that_equals_a_code_is_kept(values):
    np.testing.assert_array_equal(reader({"a": values.tolist()})[0].read("a"), values)


def test_each_tag_of_a_historian_is_judged_by_its_own_readings():
    tags = {
        "heat": mixed(YES, 32767, HEAT),
        "strokes": list(range(32700, 32700 + N)),
        "lead": mixed(YES, "<LOD", LOAD),
    }
    columns = {"tag": [*tags] * N, "value": [v[i] for i in range(N) for v in tags.values()]}
    numbers, notes = reader(columns, variable="tag", value="value")
    heat, strokes, lead = numbers.read("value").reshape(N, 3).T
    np.testing.assert_array_equal(heat, np.where(YES, np.nan, HEAT))
    np.testing.assert_array_equal(strokes, tags["strokes"])
    np.testing.assert_array_equal(lead, np.where(YES, LOAD[~YES].min(), LOAD))
    numbers.report(notes)
    assert "32767 in 'heat'" in said(notes)["no_value_codes"]


@pytest.mark.parametrize(
    ("word", "value"),
    [
        *((word, HEAT[HEAT > 63].min()) for word in ("<LOD", "< NWG", "BDL", "not detected")),
        ("<63", 63),
        ("≤ 62.5", 62.5),
        ("n.d.", np.nan),
        ("ND", np.nan),
    ],
)
def test_a_column_that_is_mostly_below_its_limit_is_a_reading(word, value):
    table = read(plant(heat=mixed(HEAT <= 63, word, HEAT)))
    np.testing.assert_array_equal(beside(table.products)["heat"], np.where(HEAT > 63, HEAT, value))
    assert word in said(table)["missing_markers" if np.isnan(value) else "censored_readings"]
    np.testing.assert_array_equal(beside(later(table, heat=word).products)["heat"], value)


def test_a_limit_with_a_decimal_comma():
    numbers, _ = reader({"a": ["<0,050", "0,071", "0,12", ">2,5"]}, ";")
    assert numbers.read("a").tolist() == [0.05, 0.071, 0.12, 2.5]


def test_readings_among_an_unknown_word_are_asked_about():
    rows = plant(heat=mixed(HEAT <= 63, "Spuren", HEAT))
    error = refusal(rows)
    assert (error.column, error.layout["missing"]) == ("heat", ["Spuren"])


@pytest.mark.parametrize("bands", [("<5", ">5"), ("<5", "5-10", ">10")])
def test_bands_are_categories(bands):
    assert set(beside(read(plant(size=RNG.choice(bands, N))).products)["size"]) == set(bands)


def test_one_essay_does_not_cost_a_category():
    tools = ["changed, " * 40, *RNG.choice(["T1", "T2"], N - 1).tolist()]
    assert beside(read(plant(head=tools)).products)["head"].tolist()[1:] == tools[1:]


@pytest.mark.parametrize("write", [e.as_csv, e.as_json, e.as_parquet, e.as_excel])
@pytest.mark.parametrize(
    "codes",
    [
        ("007", "7", "12"),
        ("010", "020", "030"),
        ("1.1", "1.10", "1.2"),
        ("1E5", "10E4", "2E3"),
        ("1E5", "2E5", "3E1", "1A5"),
        ("12345678901234567890", "12345678901234567891"),
    ],
    ids=" ".join,
)
def test_codes_that_look_like_numbers_keep_their_spelling(codes, write):
    written = RNG.choice(codes, N)
    table = read(write(plant(Düse=written)))
    np.testing.assert_array_equal(beside(table.products)["Düse"], written)
    assert beside(later(table, write, Düse=codes[1]).products)["Düse"] == [codes[1]]


@pytest.mark.parametrize(
    "texts",
    [
        [f"{value:04.0f}" for value in RNG.normal(200, 9, N)],
        ["1.1", "1.10", "1.5", "1.50"] * (N // 4),
    ],
)
def test_padded_readings_stay_readings(texts):
    found = beside(read(e.as_json(plant(a=texts))).products)["a"]
    np.testing.assert_array_equal(found, np.array(texts, float))


def as_polars(rows):
    return read_frame(pl.DataFrame({key: [row[key] for row in rows] for key in rows[0]})).parquet


def as_pandas(rows):
    return read_frame(pd.DataFrame(rows)).parquet


@pytest.mark.parametrize("write", [*e.FORMATS[:3], *e.FORMATS[4:], as_polars, as_pandas])
@pytest.mark.parametrize("name", ["^h.*$", "*", "^($"])
def test_a_header_is_never_a_pattern(name, write):
    found = beside(read(write(plant(**{name: LOAD[::-1]}))).products)
    np.testing.assert_equal(found, {"heat": HEAT, "load": LOAD, name: LOAD[::-1]})

"""The public Python package, used as docs/python.md shows it."""

import json
import re
from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import linecause

ONCE = {"resamples": 0}


@pytest.fixture(scope="module")
def line():
    random = np.random.default_rng(3)
    x = random.normal(size=(200, 3, 4))
    return x, random.binomial(20, 1 / (1 + np.exp(1 - x[:, 1, 2])))


def named(result):
    return [(cause.variable, cause.stage) for cause in result.causes]


def test_the_manual_runs(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (Path(__file__).parents[1] / "docs" / "python.md").read_text("utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.S)), {})
    cause, verdict, error = capsys.readouterr().out.splitlines()
    assert verdict.startswith("causes_found ")
    assert cause.startswith("cause ['F2.force'] ")
    assert "F2.force" in (tmp_path / "report.html").read_text("utf-8")
    assert error.startswith("unknown_setting ") and "'resamples'" in error


def test_the_public_surface_is_four_names():
    assert {name for name in dir(linecause) if name[0] != "_"} == set(linecause.__all__)
    assert sorted(linecause.__all__) == ["Diagnosis", "InputError", "analyze", "diagnose"]


def test_lists_give_the_result_of_arrays_as_plain_json(line):
    x, y = line
    result = linecause.diagnose(x.tolist(), y.tolist(), settings=ONCE)
    assert named(result) == [("2", "3")]
    assert result == linecause.diagnose(x, y, settings=ONCE)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False)) == result.to_dict()


def test_the_callers_arrays_are_left_alone(line):
    x, y = line[0].copy(), line[1] * 1.0
    x[0, 0, 0], x[1, 0, 0], y[2] = np.nan, 1e6, np.nan
    before = x.copy(), y.copy()
    result = linecause.diagnose(x, y, trials=20, settings=ONCE)
    assert result.data.n_products == 199
    np.testing.assert_equal((x, y), before)


def test_defects_out_of_trials_may_be_counts_or_shares(line):
    x, y = line
    counts = linecause.diagnose(x, y, trials=20, settings=ONCE)
    assert counts == linecause.diagnose(x, y / 20, trials=[20] * 200, settings=ONCE)
    assert counts.causes[0].effect_per_unit.value == pytest.approx(1, abs=0.15)


def test_times_in_any_spelling_put_the_products_in_one_order(line):
    x, y = line
    start = datetime(2026, 3, 1, tzinfo=timezone(timedelta(hours=2)))
    hours = np.random.default_rng(0).permutation(200)
    moments = [start + timedelta(hours=int(hour)) for hour in hours]
    spellings = (hours, moments, [moment.isoformat() for moment in moments], pl.Series(moments))
    order = np.argsort(hours)
    expected = linecause.diagnose(x[order], y[order], settings=ONCE)
    for time in spellings:
        result = linecause.diagnose(x, y, time=time, settings=ONCE)
        # With dates, the hour of day is tried too, and takes a little of the risk.
        p_value = pytest.approx(expected.test.p_value, rel=0.05, abs=0)
        assert (result.data.order, result.test.p_value) == ("time", p_value)
        assert result.cells == expected.cells


def test_an_order_that_says_nothing_gives_the_result_of_any_other(line):
    x, y = line
    forth, back = (
        linecause.diagnose(x[::step], y[::step], row_order="none", settings=ONCE)
        for step in (1, -1)
    )
    assert forth.cells == back.cells


def test_covariates_and_lots_may_be_text_with_gaps(line):
    x, y = line
    shift, lot = ["day", "night", None, "day"] * 50, [f"L{i // 10}" for i in range(200)]
    result = linecause.diagnose(x, y, covariates={"shift": shift}, group=lot, settings=ONCE)
    assert {term.level for term in result.model.covariates} == {"night", ""}
    assert (result.data.n_lots, named(result)) == (20, [("2", "3")])


@pytest.mark.parametrize(
    ("change", "code", "place"),
    [
        ({"x": np.ones((200, 12))}, "invalid_shape", "x has shape (200, 12)"),
        ({"x": pd.DataFrame(np.ones((200, 12)))}, "invalid_shape", "linecause.analyze"),
        ({"variables": list("abcd"), "stages": list("ABC")}, "invalid_shape", "with transpose"),
        ({"variables": 3}, "invalid_argument", "variables must be"),
        ({"covariates": pd.Series([1, 2])}, "invalid_argument", "covariates must be a dict"),
        ({"group": [[1], [1, 2]]}, "invalid_shape", "group is not an array"),
        ({"y": ["OK"] * 200}, "not_a_number", "y must be"),
        ({"y": np.arange(199)}, "invalid_shape", "199 quality values"),
        ({"trials": [20] * 5}, "invalid_shape", "trials has 5"),
        ({"stages": ["a", "b", "a", "c"]}, "duplicate_name", "'a'"),
        ({"row_order": "random"}, "invalid_argument", "row_order must be"),
        ({"time": ["Tuesday"] * 200}, "invalid_time", "Tuesday"),
        ({"covariates": {"width": [1, 2]}}, "invalid_shape", "'width'"),
        ({"settings": {"ranks": [4]}}, "impossible_rank", "at most rank 3"),
    ],
)
def test_bad_input_is_refused_with_its_place(line, change, code, place):
    with pytest.raises(linecause.InputError, match=re.escape(place)) as refusal:
        linecause.diagnose(**{"x": line[0], "y": line[1]} | change)
    assert refusal.value.code == code
    assert isinstance(refusal.value, ValueError)


def test_columns_of_a_frame_serve_with_their_own_blanks(line):
    x, y = line
    times = pd.Series(pd.date_range("2026-03-01", periods=200, freq="h", tz="Europe/Rome"))
    result = linecause.diagnose(
        x,
        pd.array([None, *(y[1:] > 5)], "boolean"),
        covariates=pd.DataFrame({"shift": pd.array(["day", "night", None, "day"] * 50, "string")}),
        time=times.mask(times.index == 7),
        settings=ONCE,
    )
    assert (result.data.n_products, named(result)) == (199, [("2", "3")])


@pytest.mark.parametrize("shape", [(3, 4), (4, 4), (2, 3), (9, 7)])
def test_a_table_reshaped_the_wrong_way_round_is_noticed(shape):
    random, (s, t) = np.random.default_rng(0), shape
    centres = np.geomspace(12, 900, s)[:, None] * np.linspace(1.1, 0.9, t)
    x = centres * (1 + 0.02 * random.normal(size=(60, s, t)))
    stage_by_stage = x.transpose(0, 2, 1).reshape(60, -1)

    def warned(x):
        result = linecause.diagnose(x, random.normal(size=60), settings=ONCE)
        return any(w.code == "scrambled_axes" and w.serious for w in result.warnings)

    assert warned(stage_by_stage.reshape(60, s, t))
    assert not warned(x)
    assert not warned(random.normal(size=x.shape) * 10 ** random.uniform(0, 3, shape))


def test_series_in_different_orders_are_noticed(line):
    y, lot = pd.Series(line[1]), pd.Series(np.arange(200) // 10)
    for group, expected in ((lot, False), (lot[::-1], True)):
        result = linecause.diagnose(line[0], y, group=group, settings=ONCE)
        assert ("misaligned_rows" in [warning.code for warning in result.warnings]) == expected


def test_the_report_shows_the_arrays_as_they_were_when_fitted(line, tmp_path):
    x, y = line[0].copy(), line[1] * 1.0
    result = linecause.diagnose(x, y, settings=ONCE)

    def charts():
        result.write_report(tmp_path / "report.html")
        return re.findall("<svg.*?</svg>", (tmp_path / "report.html").read_text("utf-8"), re.S)

    before = charts()
    x[:], y[:] = 0, 0
    assert isinstance(result, linecause.Diagnosis)
    assert len(before) > 2 and charts() == before

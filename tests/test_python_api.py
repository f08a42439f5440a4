"""The public Python package, used as docs/python.md shows it."""

import json
import re
from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np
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


def test_the_manual_runs(capsys):
    page = (Path(__file__).parents[1] / "docs" / "python.md").read_text("utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.S)), {})
    verdict, cause, *_, error = capsys.readouterr().out.splitlines()
    assert verdict.startswith("causes_found ")
    assert cause.startswith("force F2 ")
    assert error.startswith("unknown_setting ") and "'resamples'" in error


def test_the_public_surface_is_three_names():
    assert {name for name in dir(linecause) if name[0] != "_"} == set(linecause.__all__)
    assert sorted(linecause.__all__) == ["Diagnosis", "InputError", "diagnose"]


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
        assert (result.data.order, result.test.p_value) == ("time", expected.test.p_value)
        assert result.cells == expected.cells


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
        ({"y": ["OK"] * 200}, "not_a_number", "y must be"),
        ({"y": np.arange(199)}, "invalid_shape", "199 quality values"),
        ({"trials": [20] * 5}, "invalid_shape", "trials has 5"),
        ({"stages": ["a", "b", "a", "c"]}, "duplicate_name", "'a'"),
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

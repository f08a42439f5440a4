"""The scorecard's marks, and how it pairs and stores runs."""

import math

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.contingency_tables import mcnemar

from benchmarks.scorecard import comparison, records, table
from benchmarks.scorecard.records import Record
from benchmarks.scorecard.rows import Measure, Row, Section
from benchmarks.scorecard.running import run_once
from linecause import InputError

FALSE = Measure("false", lambda _, result: result, "lower")
MEAN = Measure("mean", lambda _, result: result, "higher", "share")
ROW = Row("row", lambda _, run: run, (FALSE,), 8)


@pytest.mark.parametrize(("gained", "lost"), [(0, 5), (0, 6), (17, 1), (4, 4), (30, 48)])
def test_mcnemar_agrees_with_statsmodels(gained, lost):
    expected = mcnemar([[9, gained], [lost, 9]], exact=True).pvalue
    assert comparison.mcnemar(gained, lost) == pytest.approx(expected)


def test_the_paired_t_test_agrees_with_scipy():
    saved, noise = np.random.default_rng(0).normal(size=(2, 12))
    now = saved + 0.1 * noise + 0.2
    assert comparison.paired_t(now - saved) == pytest.approx(stats.ttest_rel(now, saved).pvalue)
    assert comparison.between_draws(MEAN, saved, now).mark.startswith("better")


def test_a_mark_needs_more_than_chance_and_says_which_way():
    none, five, six = (1.0 * (np.arange(50) < count) for count in (0, 5, 6))
    assert comparison.between_draws(FALSE, none, five) == comparison.Difference("", 0)
    assert "worse" in comparison.between_draws(FALSE, none, six).mark
    assert "better" in comparison.between_draws(FALSE, six, none).mark
    assert comparison.between_draws(FALSE, none, six).risk == pytest.approx(2 / 2**6)


def test_cases_that_trade_places_are_both_marked():
    mark = comparison.between_files(FALSE, np.array([0.0, 1]), np.array([1.0, 0])).mark
    assert mark == "1 **worse**, 1 better"


@pytest.mark.parametrize(
    ("saved", "figure", "marked"),
    [
        ({"s: row": Record(0, {"false": [0] * 8 + [1] * 8})}, "0.0", True),
        ({"s: row": Record(1, {"false": [0] * 8 + [1] * 8})}, "(50.0)", False),
        ({}, "–", False),
    ],
)
def test_only_the_same_lines_are_paired(saved, figure, marked):
    now = {"s: row": Record(0, {"false": [1] * 8})}
    own, pooled = table.entries([Section("s", [ROW])], saved, now, details=False)
    assert (own.saved, bool(own.difference.mark)) == (figure, marked)
    assert (pooled.row, pooled.saved) == (table.POOLED, figure)


def test_records_survive_saving(tmp_path):
    values = {"false": [0.0, 1.0], "mean": [0.25, math.nan]}
    records.save(
        tmp_path / "run.json", {"a": Record(3, values), "b": Record(0, values, ("x", "y"))}
    )
    loaded = records.load(tmp_path / "run.json")
    assert loaded["a"].by_line("mean") == {(3, 0): 0.25}
    assert loaded["b"].by_line("false") == {"x": 0, "y": 1}


@pytest.mark.parametrize(
    ("error", "counted"), [(InputError("no", "No."), "refused"), (KeyError(), "raised an error")]
)
def test_a_run_with_no_result_is_counted(error, counted):
    def fit(_):
        raise error

    outcome = run_once(Row("row", ROW.build, (FALSE,), 1, fit), 0, 0)
    assert [name for name, value in outcome.values.items() if value] == [counted]
    assert outcome.failure

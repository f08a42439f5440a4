"""Grades that the export lacks, routes, and readings that act some rows later."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import hidden, kinds
from benchmarks.scenarios import drifting, line
from linecause.engine import Column, InputError, Predictor, Quality, Settings
from linecause.engine.preparing.study import prepare_study
from tests.engine.lines import codes, fit, flat


def group_of(result):
    [group] = [each for each in result.findings if each.kind == "group"]
    return group


def graded(recorded=False):
    random = np.random.default_rng(0)
    grade = random.choice(3, 600, p=[0.5, 0.3, 0.2])
    x = random.normal(size=(600, 5, 4)) + 3 * random.normal(size=(3, 5, 4))[grade]
    y = np.array([0.0, 2, 5])[grade] + random.normal(size=600)
    columns = (Column("recipe", np.array(list("PQR"))[grade], "recipe"),) * recorded
    return line(x, y, columns=columns).products, grade


def test_groups_are_reported_with_their_sizes_and_quality_and_no_reading_is_blamed():
    products, grade = graded()
    result, y = fit(products), products.quality.values
    group = group_of(result)
    assert (result.causes, group.status) == ([], "suspect")
    assert [part.n_products for part in group.slices] == np.bincount(grade)[::-1].tolist()
    means = [y[grade == number].mean() for number in (2, 1, 0)]
    assert [part.quality for part in group.slices] == pytest.approx(means)
    assert group.description in result.summary
    assert codes(result) & {"groups", "cause_or_outcome"} == {"groups"}
    predicted = Predictor(result).score(products).quality
    assert predicted == pytest.approx(np.array(means[::-1])[grade], abs=0.15)


def test_a_recorded_category_that_matches_the_groups_is_named():
    group = group_of(fit(graded(recorded=True)[0]))
    assert group.columns[0] == "recipe"
    assert group.slices[0].labels == ["R"]


@pytest.mark.parametrize("columns", [np.s_[1, :], np.s_[:3, 2]])
def test_a_few_readings_that_jump_together_are_a_fault_and_not_a_grade(columns):
    random = np.random.default_rng(1)
    x, hit = random.normal(size=(600, 6, 6)), random.random(600) < 0.2
    x[(hit, *columns)] += 5
    result = fit(line(x, 2 * hit + random.normal(size=600)).products)
    assert result.verdict == "causes_found"
    assert "group" not in {each.kind for each in result.findings}


def test_skewed_readings_make_no_groups():
    random = np.random.default_rng(2)
    x = np.exp(random.normal(size=(800, 1, 1)) + 0.5 * random.normal(size=(800, 5, 4)))
    assert prepare_study(line(x, random.normal(size=800)).products, Settings()).clusters is None


def test_a_route_is_named_and_causes_are_sought_within_it():
    random = np.random.default_rng(3)
    x, second = random.normal(size=(500, 3, 4)), random.random(500) < 0.3
    y = 8 * second + np.where(second, x[:, 2, 3], 0) + 0.5 * random.normal(size=500)
    x[second, :, :2] = x[~second, :, 2:] = np.nan
    route, within = fit(line(x, y).products).findings
    assert (route.kind, within.columns) == ("missing", ["s4 | v3"])
    assert sum(part.n_products for part in within.slices) == second.sum()


@pytest.mark.study
@pytest.mark.parametrize("cause", [False, True])
def test_hidden_grades_are_found_and_only_a_real_cause_is_named(cause):
    made = [hidden.grades(np.random.default_rng([9, seed]), cause) for seed in range(4)]
    results = [fit(each.products, resamples=9) for each in made]
    assert sum(map(hidden.groups_reported, results)) >= 3
    assert (
        sum(kinds.causes_of(r) == each.columns for each, r in zip(made, results, strict=True)) >= 3
    )


@pytest.mark.study
def test_a_lag_is_found_with_its_sign():
    made = [hidden.lagging(np.random.default_rng([9, seed])) for seed in range(5)]
    assert sum(each.found_in(fit(each.products, resamples=9)) for each in made) >= 4


@pytest.fixture(scope="module")
def column():
    """Steam acts 12 rows later. The lab gives every third value, and the file is newest first."""
    random = np.random.default_rng(4)
    steam, feed = drifting(random, (912, 2), 0.8).T
    y = np.where(np.arange(900) % 3, np.nan, -2 * steam[:900] + 0.5 * random.normal(size=900))
    time = np.datetime64("2026-01-01", "ms") + np.arange(900) * 300_000
    products = replace(flat(y, steam=steam[12:], feed=feed[12:]), time=time)
    return products.take(np.arange(900)[::-1])


@pytest.mark.parametrize("lags", [None, {"steam": 12}])
def test_a_lag_is_told_in_rows_and_in_time_whether_found_or_stated(column, lags):
    column = replace(column, quality=replace(column.quality, higher_is="worse"))
    result = fit(column, lags=lags)
    first = result.findings[0]
    assert (first.kind, first.columns, first.lag) == ("slope", ["steam"], 12)
    assert "steam 12 rows (60 min) earlier" in first.description
    assert result.causes[0].effect_per_unit.value == pytest.approx(-2, abs=0.1)
    [acting] = Predictor(result).axes(first, column)
    np.testing.assert_array_equal(acting[:-12], column.columns[0].values[12:])


def test_no_lag_is_sought_when_told_not_to_or_in_uneven_rows(column):
    steps = np.random.default_rng(5).exponential(300_000, 900).astype(int).cumsum()
    uneven = replace(column, time=np.datetime64("2026-01-01", "ms") - steps)
    for result in (fit(column, lags={}), fit(uneven)):
        assert [each.lag for each in result.findings if each.lag] == []


def test_a_lag_for_an_unknown_column_is_refused_with_the_likely_one(column):
    with pytest.raises(InputError, match="Did you mean 'steam'"):
        fit(replace(column, quality=Quality(column.quality.values)), lags={"stem": 3})

"""A safeguard may move a column down the ladder, with its reason, and never out of sight."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

from benchmarks.kinds import causes_of
from benchmarks.scenarios import drifting
from linecause.engine import InputError, Settings
from linecause.engine.inference.anova import analyse_variance
from linecause.engine.inference.specification import Specification
from linecause.engine.preparing.study import prepare_study
from tests.engine.lines import codes, fit, flat

ALL_CLEAR = "Nothing that was recorded"


def readings(random, n, names="abcdef"):
    return {name: random.normal(size=n) for name in names}


def factorial(names):
    runs = np.array(list(product([-1.0, 1.0], repeat=len(names))))
    return dict(zip(names, runs.T, strict=True))


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 10_000), st.sampled_from(["a", "f", "tool"]), st.booleans(), st.booleans())
def test_a_sorted_file_and_its_shuffle_give_the_same_causes(seed, key, descending, pass_fail):
    random = np.random.default_rng(seed)
    columns = readings(random, 500) | {"tool": np.array(list("PQR"))[random.integers(3, size=500)]}
    eta = 1.5 * columns["a"] + 2.5 * (columns["tool"] == "Q") - 2
    y = (random.random(500) < expit(eta)) * 1.0 if pass_fail else eta + random.normal(size=500)
    shuffled = flat(y, **columns)
    order = np.argsort(columns[key], kind="stable")[:: -1 if descending else 1]
    in_order = fit(shuffled.take(order))
    assert causes_of(in_order) == causes_of(fit(shuffled)) >= {"a", "tool"}
    assert (in_order.data.row_order, in_order.episodes) == ("none", [])
    assert "sorted_file" in codes(in_order)


def test_rows_in_no_order_give_one_result_however_they_come():
    random = np.random.default_rng(1)
    columns = readings(random, 200)
    products = replace(flat(columns["a"] + random.normal(size=200), **columns), row_order="none")
    assert fit(products) == fit(products.take(random.permutation(200)))


def test_the_user_may_say_that_sorted_rows_are_in_time():
    random = np.random.default_rng(2)
    machine = np.repeat(["M1", "M2", "M3"], 150)
    y = 2.0 * (machine == "M2") + random.normal(size=450)
    products = flat(y, machine=machine, **readings(random, 450))
    assert causes_of(fit(products)) == {"machine"}
    [finding] = fit(replace(products, row_order="time")).findings
    assert (finding.status, finding.columns) == ("suspect", ["machine"])


def test_lots_in_turn_among_drifting_readings_are_no_sorting():
    random = np.random.default_rng(3)
    columns = dict(zip("abcdef", drifting(random, (450, 6), 0.8).T, strict=True))
    products = flat(random.normal(size=450), lot=np.repeat(["M1", "M2", "M3"], 150), **columns)
    assert fit(products).data.row_order == "time"


def test_a_breakdown_at_the_end_is_no_sorting():
    random = np.random.default_rng(4)
    columns = dict(zip("abcdefghijkl", drifting(random, (600, 12), 0.97).T, strict=True))
    result = fit(flat(1.0 * (np.arange(600) >= 500), **columns))
    assert (result.data.row_order, result.verdict) == ("time", "no_cause_found")
    assert [episode.ongoing for episode in result.episodes] == [True]


def test_equal_effects_in_eight_runs_do_not_mask_each_other():
    columns = factorial("abc")
    y = 50 + 5 * sum(columns.values()) + 0.3 * np.random.default_rng(5).normal(size=8)
    assert causes_of(fit(flat(y, **columns))) == {"a", "b", "c"}


def test_seven_runs_are_refused():
    with pytest.raises(InputError, match="at least 8"):
        fit(flat(np.arange(7.0), a=np.arange(7.0) ** 2))


def test_an_interaction_of_text_factors_and_a_curvature_are_found():
    runs = list(product(["new", "old"], ["wet", "dry"], [10.0, 20.0, 30.0], [0.0, 1.0]))
    die, feed, heat, idle = (np.array(column) for column in zip(*runs, strict=True))
    y = 50 + 6 * ((die == "new") == (feed == "wet")) + 5 * (heat == 20)
    y = y + np.random.default_rng(6).normal(size=24)
    result = fit(flat(y, die=die, feed=feed, heat=heat, idle=idle))
    found = {(finding.kind, *sorted(finding.columns)) for finding in result.findings}
    assert found == {("pair", "die", "feed"), ("two_sided", "heat")}


def test_aliased_factors_are_look_alikes():
    columns = factorial("abcd")
    columns["e"] = columns["a"] * columns["b"] * columns["c"]
    y = 50 + 4 * columns["a"] * columns["b"] + np.random.default_rng(7).normal(size=16)
    [finding] = fit(flat(y, **columns)).findings
    assert {*finding.columns, *finding.look_alikes} == {"a", "b", "c", "e"}


def test_the_p_value_of_one_factor_is_that_of_its_f_test_over_its_prior():
    random = np.random.default_rng(8)
    tool = np.repeat(["P", "Q", "R"], 5)
    y = 50 + 3 * (tool == "Q") + random.normal(size=15)
    study = prepare_study(flat(y, tool=tool), Settings())
    anova = analyse_variance(study, Specification().nuisance(study), 0.05, 0.05)
    exact = sm.OLS(y, sm.add_constant(np.column_stack([tool == "Q", tool == "R"]) * 1.0)).fit()
    assert exact.f_pvalue < anova.p_value < 5 * exact.f_pvalue


def test_a_weak_cause_is_the_first_lead_and_no_finding():
    random = np.random.default_rng(9)
    columns = readings(random, 400)
    noise = random.normal(size=400)
    noise -= columns["c"] * (noise @ columns["c"]) / (columns["c"] @ columns["c"])
    result = fit(flat(50 + noise + 0.135 * columns["c"], **columns))
    assert (result.findings, result.causes, result.suspects) == ([], [], [])
    assert (result.leads[0].columns, result.leads[0].reason) == (["c"], "weak")
    assert result.leads[0].chance > 0.4
    assert sum(lead.chance for lead in result.leads) <= 1
    assert ALL_CLEAR not in result.summary
    assert " c comes nearest" in result.summary


def test_a_column_that_only_drifts_with_quality_is_named_with_its_reason():
    random = np.random.default_rng(10)
    level = np.sin(np.arange(600) / 60)
    columns = readings(random, 600) | {"slow": level + 0.3 * np.sin(np.arange(600) / 37)}
    y = 50 + level + drifting(random, (600,), 0.97) + 0.2 * random.normal(size=600)
    result = fit(flat(y, **columns))
    assert result.verdict == "no_cause_found"
    assert (["slow"], "drift") in [(lead.columns, lead.reason) for lead in result.leads]
    assert "slow" in result.summary
    assert ALL_CLEAR not in result.summary


def test_a_guessed_outcome_is_a_lead_and_the_users_own_is_not():
    random = np.random.default_rng(11)
    scrap = random.normal(size=300)
    products = replace(
        flat(50 + scrap + random.normal(size=300), **readings(random, 300)),
        outcomes={"scrap": scrap, "tint": scrap + 1, "idle": random.normal(size=300)},
        guessed_outcomes={"scrap": "it is named like a result", "idle": "it comes later"},
    )
    result = fit(products)
    held = [lead for lead in result.leads if lead.reason == "may_follow_quality"]
    assert [(lead.columns, lead.chance) for lead in held] == [(["scrap"], None)]
    assert "scrap goes with quality" in result.summary
    assert "it is named like a result" in result.summary


@pytest.mark.parametrize(("start", "end"), [(380, 480), (415, 530), (400, 800)])
def test_a_large_shift_is_the_suspect_though_it_is_early_late_or_lingers(start, end):
    random, place = np.random.default_rng(12), np.arange(1000)
    bad, columns = (place >= 400) & (place < 500), readings(random, 1000, "abcdefghijkl")
    columns["k"] = columns["k"] + 40 * ((place >= start) & (place < end))
    for name in "abcdefghi":
        columns[name] = columns[name] + bad
    result = fit(flat((random.random(1000) < np.where(bad, 0.7, 0.03)) * 1.0, **columns))
    [episode] = result.episodes
    assert len(episode.changed_together) >= 6
    assert episode.departures[0].column == "k"
    assert (result.findings or result.leads)[0].columns == ["k"]

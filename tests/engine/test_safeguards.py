"""Quick, seeded versions of the targets in the scorecard, and the warnings."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import scenarios
from benchmarks.scenarios import NO_CAUSE, REAL_CAUSE, UNEVEN, line
from linecause.engine import Quality
from tests.engine.lines import CAUSES, codes, crucial, fit, small, warning

pytestmark = pytest.mark.study


def runs(make, count, **settings):
    made = [make(np.random.default_rng([7, seed])) for seed in range(count)]
    return [(each, fit(each.products, **{"resamples": 9} | settings)) for each in made]


@pytest.mark.parametrize("name", NO_CAUSE)
def test_a_line_with_no_cause_is_seldom_given_one(name):
    # At the target of 5%, three or more in eight happen once in 170 seeds.
    true = {"spread"} if name == UNEVEN else set()
    kinds = [
        {f.kind for f in result.findings if f.status == "cause"}
        for _, result in runs(NO_CAUSE[name], 8)
    ]
    assert sum(bool(found - true) for found in kinds) <= 2


def test_the_paper_preset_does_name_causes_in_drifting_noise():
    results = runs(NO_CAUSE["AR(1) 0.9 in X and y, normal"], 3, preset="paper")
    assert all(result.verdict == "causes_found" for _, result in results)


@pytest.mark.parametrize("name", REAL_CAUSE)
def test_a_real_cause_is_found(name):
    floor = 0.6 if "n = 100" in name else 0.78 if "n = 200" in name else 0.92
    assert np.mean([made.accuracy(result) for made, result in runs(REAL_CAUSE[name], 4)]) >= floor


def test_a_cause_so_strong_that_most_shares_are_0_or_1_is_found():
    results = runs(lambda random: scenarios.strong_shares(random, size=8), 6)
    assert min(made.accuracy(result) for made, result in results) >= 15 / 16


def test_shares_beyond_counting_are_fitted_as_log_odds_or_draw_a_warning():
    made = scenarios.paper_design(np.random.default_rng(0), 200, "recorded", noise=10)
    for preset in ("default", "paper"):
        result = fit(made.products, preset=preset, resamples=0)
        assert (result.model.family, made.accuracy(result)) == ("logit_normal", 1)
    assert "saturated_shares" in codes(fit(made.products, family="binomial", resamples=0))


def test_shuffled_kiln_quality_has_no_cause(shared_data):
    results = runs(lambda random: scenarios.shuffled_kiln(random, shared_data / "kiln.csv"), 4)
    assert sum(result.verdict == "causes_found" for _, result in results) <= 1


def test_no_cause_found_says_what_could_have_been_found():
    made = scenarios.no_cause(np.random.default_rng(0), "normal").products
    result = fit(made)
    assert (result.verdict, crucial(result), result.causes) == ("no_cause_found", set(), [])
    assert result.test.p_value > result.test.level
    assert not np.any(result.model.B)

    def found(seed, share):
        x = np.random.default_rng(seed).normal(size=made.x.shape)
        y = made.quality.values + share * result.test.detectable_effect * x[:, 3, 3]
        return fit(line(x, y).products, resamples=0).test.p_value <= result.test.level

    assert 12 <= sum(found(seed, 1) for seed in range(1, 21)) <= 19
    assert sum(found(seed, 0.4) for seed in range(1, 11)) <= 3


def test_the_level_is_the_users_to_set():
    made = scenarios.no_cause(np.random.default_rng(0), "normal").products
    y = made.quality.values + 0.21 * made.x[:, 3, 3]
    products = replace(made, quality=Quality(y))
    assert crucial(fit(products, level=0.1)) == {"v4", "s4"}
    assert crucial(fit(products, level=0.001)) == set()


def test_drift_is_reported_with_the_effective_number_of_products():
    result = fit(scenarios.no_cause(np.random.default_rng(1), "normal", rho=0.9).products)
    # 1 + 2 Σ 0.81ᵏ is 9.5.
    assert 490 / 14 < result.data.effective_products < 490 / 6
    assert "drift" in codes(result)
    assert result.validation.split == "time"


def test_lots_are_reported_and_held_out_whole():
    result = fit(scenarios.lots(np.random.default_rng(1), "normal", cause=True).products)
    assert "lot_effects" in codes(result)
    assert (result.data.n_lots, result.validation.split) == (49, "lot")
    assert result.data.effective_products < 300


def test_the_cell_that_stepped_with_quality_is_the_first_suspect_and_not_a_cause():
    for made, result in runs(scenarios.stepped, 5):
        [[j, k]] = np.argwhere(made.b)
        assert (result.suspects[0].variable, result.suspects[0].stage) == (f"v{j + 1}", f"s{k + 1}")
        assert result.verdict == "no_cause_found"


def test_a_suspect_carries_the_time_of_the_change():
    random, after = np.random.default_rng(2), np.arange(300) >= 120
    x = random.normal(size=(300, 4, 3))
    x[:, 1, 2] += 8 * after
    time = np.datetime64("2026-03-01", "ms") + np.arange(300) * 3_600_000
    result = fit(line(x, 2 * after + random.normal(size=300), time=time).products)
    [suspect] = result.suspects
    assert (suspect.position, suspect.time) == (120, "2026-03-06T00:00:00Z")
    assert suspect.after - suspect.before == pytest.approx(8, abs=0.4)
    assert "2026-03-06" in result.summary


@pytest.mark.parametrize("family", ["bernoulli", "normal"])
def test_a_file_sorted_by_quality_is_noticed_and_its_cause_found(family):
    products = small(family, n=400)
    result = fit(products.take(np.argsort(products.quality.values, kind="stable")))
    assert "sorted_by_quality" in codes(result)
    assert crucial(result) == CAUSES


def test_a_run_of_good_products_at_the_start_is_not_taken_for_sorting():
    products = small("bernoulli")
    values = products.quality.values * (np.arange(300) >= 15)
    assert fit(replace(products, quality=Quality(values))).data.order == "file"


def test_a_two_sided_effect_is_called_that_and_placed():
    random = np.random.default_rng(3)
    x = random.normal(900, 10, (490, 9, 7))
    y = np.abs(x[:, 2, 4] - 903) / 5 + random.normal(size=490)
    result = fit(line(x, y).products)
    [cause] = result.causes
    assert (cause.variable, cause.stage, cause.direction) == ("v3", "s5", "two_sided")
    assert cause.centre == pytest.approx(903, abs=1.5)
    slope = np.polyfit(np.abs(x[:, 2, 4] - cause.centre), y, 1)[0]
    assert cause.effect_per_unit.value == pytest.approx(slope) == pytest.approx(0.2, abs=0.025)
    assert "in between" in result.summary


def test_twin_sensors_are_reported_together():
    random = np.random.default_rng(4)
    x = random.normal(size=(490, 9, 7))
    truth = x[:, 1, 2].copy()
    x[:, [1, 5], 2] = truth[:, None] + 0.05 * random.normal(size=(490, 2))
    result = fit(line(x, truth + random.normal(size=490)).products)
    [group] = result.look_alikes
    assert {cell.variable for cell in group.cells} == {"v2", "v6"}
    assert (group.crucial, group.selection_rate) == (True, 1)
    assert result.causes[0].look_alikes


def test_a_neighbour_is_a_look_alike_until_the_data_rule_it_out():
    outcomes = set()
    for seed in range(12):
        random = np.random.default_rng([6, seed])
        x = random.normal(size=(400, 4, 3))
        x[:, 1, 2] = 0.6 * x[:, 1, 1] + 0.8 * x[:, 1, 2]
        y = (0.2, 0.5)[seed % 2] * x[:, 1, 1] + random.normal(size=400)
        findings = fit(line(x, y).products).findings
        if [(each.kind, each.columns) for each in findings] != [("slope", ["s2 | v2"])]:
            continue
        own, other = (400 * np.log(1 - np.corrcoef(x[:, 1, k], y)[0, 1] ** 2) for k in (1, 2))
        if not 8 < other - own < 11:
            assert findings[0].look_alikes == ["s3 | v2"] * int(other - own < 9)
            outcomes.add(bool(findings[0].look_alikes))
    assert outcomes == {True, False}


def test_a_category_that_moves_quality_and_a_cell_is_adjusted_for():
    random = np.random.default_rng(5)
    x, grade = random.normal(size=(400, 4, 3)), random.integers(3, size=400)
    x[:, 0, 0] += np.array([0, 3, 1])[grade]
    y = np.array([0, 4, 1])[grade] + random.normal(size=400)
    assert crucial(fit(line(x, y).products)) == {"v1", "s1"}
    result = fit(line(x, y, covariates={"grade": np.array(list("ABC"))[grade]}).products)
    assert result.verdict == "no_cause_found"
    assert len(result.model.covariates) == 2


@pytest.mark.parametrize(
    ("code", "rows", "value"),
    [
        ("leak", slice(None), small().quality.values * 2),
        ("stuck_sensor", slice(100, 180), 0.3),
        ("glitches", [5, 60], 9999),
        ("missing_readings", [5, 60], np.nan),
    ],
)
def test_a_warning_names_the_cell_at_fault(code, rows, value):
    products = small()
    assert code not in codes(fit(products, resamples=0))
    products.x[rows, 4, 0] = value
    assert "v5 at s1" in warning(fit(products, resamples=0), code)


def test_a_finding_that_a_few_products_carry_is_flagged_with_their_ids():
    random = np.random.default_rng(6)
    x, y = random.normal(size=(600, 4, 3)), random.normal(size=600)
    few = [10, 150, 290, 333, 470, 555]
    x[few, 0, 0], y[few] = 5.5, 12
    result = fit(line(x, y, ids=np.array([f"C{i}" for i in range(600)])).products)
    assert "C150" in warning(result, "few_products_carry_finding")

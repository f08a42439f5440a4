"""A cause must repeat, and the figures that say so must be honest."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from benchmarks import scenarios
from benchmarks.kinds import causes_of
from benchmarks.scenarios import drifting
from linecause.engine import Predictor, Settings
from linecause.engine.inference import cross_validation
from linecause.engine.inference.cross_validation import joined, run_fold, validation_of
from linecause.engine.preparing.study import prepare_study
from tests.engine.lines import codes, fit, flat


def readings(random, n, names="abcdef"):
    return {name: random.normal(size=n) for name in names}


def searched_in_every_fold(products):
    """What the folds explain when they search, as they would had the test passed."""
    study = prepare_study(products, Settings())
    folds = np.arange(study.records.n) * 5 // study.records.n
    parts = [run_fold(study, (), folds != fold, None, "time") for fold in range(5)]
    return validation_of(study, joined(parts)).explained


@pytest.mark.study
@pytest.mark.parametrize("rho", [0, 0.97])
def test_noise_and_drift_with_no_cause_explain_nothing_held_out(rho):
    lines = [scenarios.no_cause(np.random.default_rng(seed), "normal", rho) for seed in range(10)]
    assert np.mean([searched_in_every_fold(line.products) for line in lines]) < 0.01


@pytest.mark.study
def test_runs_of_defects_get_no_cause_and_explain_nothing():
    results = [fit(scenarios.runs_of_defects(np.random.default_rng(s)).products) for s in range(20)]
    assert sum(result.verdict == "causes_found" for result in results) <= 1
    assert sum(result.validation.explained > 0 for result in results if result.validation) <= 1


def test_a_folds_terms_owe_nothing_to_the_quality_that_it_holds_out():
    random = np.random.default_rng(0)
    columns = dict(zip("abcdef", drifting(random, (600, 6), 0.9).T, strict=True))
    y = 2 * (columns["a"] > 0.5) + drifting(random, (600,), 0.95) + random.normal(size=600)
    seen = np.arange(600) // 120 != 2
    found = []
    for quality in (y, np.where(seen, y, random.permutation(y[~seen]).tolist() * 5)):
        study = prepare_study(flat(quality, **columns), Settings())
        found.append(cross_validation._search(study.take(np.flatnonzero(seen)), (), None))
    assert found[0] == found[1] != ()


def test_an_effect_in_one_period_alone_is_a_lead_and_says_why():
    random = np.random.default_rng(1)
    columns, place = readings(random, 1000), np.arange(1000)
    y = 50 + 1.5 * columns["c"] * ((place >= 420) & (place < 580)) + random.normal(size=1000)
    result = fit(replace(flat(y, **columns), time=place * 1.0))
    assert result.test.p_value < 0.001
    assert result.verdict == "no_cause_found"
    assert (result.leads[0].columns, result.leads[0].reason) == (["c"], "not_repeated")
    assert "weak_validation" in codes(result)
    assert "did not repeat" in result.summary


def test_it_does_not_take_a_cause_that_repeats_down_with_it():
    random = np.random.default_rng(2)
    columns, place = readings(random, 1000), np.arange(1000)
    y = 1.5 * columns["c"] * ((place >= 420) & (place < 580)) + columns["a"]
    result = fit(replace(flat(50 + y + random.normal(size=1000), **columns), time=place * 1.0))
    assert causes_of(result) == {"a"}
    assert result.validation.explained > 0.25
    assert (["c"], "not_repeated") in [(lead.columns, lead.reason) for lead in result.leads]


def test_a_difference_between_product_types_is_no_cause():
    random = np.random.default_rng(3)
    code = random.integers(12, size=900)
    columns = {
        name: random.normal(size=12)[code] + 0.4 * x
        for name, x in readings(random, 900, "abcdefgh").items()
    }
    y = 50 + 3 * np.bincount(code, columns["a"])[code] / np.bincount(code)[code]
    heat = random.normal(size=900)
    y = y + 0.4 * heat + random.normal(size=900)
    products = flat(y, code=np.char.add("P", code.astype(str)), heat=heat, **columns)
    result = fit(products)
    assert causes_of(result) == {"heat"}
    assert (result.findings[-1].kind, result.findings[-1].columns[0]) == ("group", "code")
    assert (["a"], "groups") in [(lead.columns, lead.reason) for lead in result.leads]
    assert np.std(Predictor(result).score(products).quality - y) < 1.05


def test_a_finding_that_shows_only_beside_another_never_leads_it():
    random = np.random.default_rng(4)
    load, feed = random.normal(size=(2, 2000))
    trim = 0.8 * load + 0.6 * random.normal(size=2000)
    y = 50 + 3 * load - 2 * trim + 0.3 * feed + random.normal(size=2000)
    result = fit(flat(y, load=load, trim=100 * trim, feed=feed))
    assert [finding.columns for finding in result.findings] == [["load"], ["feed"], ["trim"]]
    assert result.findings[2].explained > result.findings[1].explained
    assert "once the other findings are allowed for" in result.findings[2].description


def test_a_wild_reading_counts_alike_in_the_fit_and_in_a_score():
    random = np.random.default_rng(5)
    heat = random.normal(500, 10, 1500)
    y = (random.random(1500) < expit(-2 + (heat - 500) / 10)) * 1.0
    heat[:20] = 9999
    products = flat(y, heat=heat, **readings(random, 1500))
    scores = Predictor(fit(products)).score(products)
    assert scores.quality[:20] == pytest.approx(expit(-2), abs=0.03)
    assert scores.outside[:20, 0].all()


def test_both_lists_of_look_alikes_agree():
    random = np.random.default_rng(6)
    columns = readings(random, 300)
    columns["twin"] = columns["a"] + 0.05 * random.normal(size=300)
    result = fit(flat(50 + 0.5 * columns["a"] + random.normal(size=300), **columns))
    [finding], [group] = result.findings, result.look_alikes
    assert [cell.variable for cell in group.cells] == [*finding.columns, *finding.look_alikes]
    assert {cell.variable for cell in group.cells} == {"a", "twin"}


def test_the_level_sets_the_risk_of_a_further_term():
    random = np.random.default_rng(7)
    columns, noise = readings(random, 600), random.normal(size=600)
    noise -= columns["b"] * (noise @ columns["b"]) / (columns["b"] @ columns["b"])
    products = flat(50 + columns["a"] + 0.16 * columns["b"] + noise, **columns)
    assert causes_of(fit(products)) == {"a", "b"}
    assert causes_of(fit(products, level=0.001)) == {"a"}


@pytest.mark.study
def test_a_cause_too_weak_for_the_sample_is_found_among_all_products():
    random = np.random.default_rng(8)
    columns = readings(random, 20_000)
    y = 50 + columns["a"] + 0.05 * columns["b"] + random.normal(size=20_000)
    assert causes_of(fit(flat(y, **columns))) == {"a", "b"}


@pytest.mark.study
def test_jumps_that_quality_and_readings_share_after_stops_are_no_cause():
    results = [fit(scenarios.restarts(np.random.default_rng(seed)).products) for seed in range(15)]
    assert sum(bool(causes_of(result)) for result in results) <= 1


def test_an_experiment_keeps_its_causes_though_a_fold_lacks_a_combination():
    random = np.random.default_rng(9)
    press, die = (each.ravel() for each in np.indices((6, 3, 2))[:2])
    y = 50 + press + 4 * die + 30 * (press == 5) * (die == 0) + 0.3 * random.normal(size=36)
    products = flat(y, press=np.array(list("ABCDEF"))[press], die=np.array(list("XYZ"))[die])
    results = [fit(products, seed=seed) for seed in range(10)]
    assert all(causes_of(result) == {"press", "die"} for result in results)
    assert any(result.validation is None for result in results)
    assert all(result.validation.explained > 0 for result in results if result.validation)


def test_the_summary_opens_with_a_cause_before_the_stretches_that_it_keeps_making():
    random = np.random.default_rng(10)
    columns, bad = readings(random, 1200), (np.arange(1200) + 100) % 250 < 20
    columns["a"] += 6 * bad
    y = 1.0 * (random.random(1200) < np.where(bad, 0.8, 0.03))
    result = fit(flat(y, **columns))
    assert len(result.episodes) > 1
    assert all(episode.explained_by and episode.departures for episode in result.episodes)
    assert result.summary.startswith("Keep a at or below")

"""A tool or a reading that goes with more scatter, and what only looks like one."""

from dataclasses import replace

import numpy as np
import pytest

from linecause.engine import Predictor, Settings
from linecause.service.monitors.alerts import DECISIVE_Z, sightings
from linecause.web.report import render_report
from tests.engine.lines import fit, flat

N = 600


def draws(seed=0):
    random = np.random.default_rng(seed)
    columns = {name: random.normal(size=N) for name in ("heat", "load", "speed")}
    columns["cavity"] = random.choice(list("ABCD"), N)
    return columns, random.normal(size=N), columns["cavity"] == "C"


def spreads(result):
    return [each.columns for each in result.findings if each.kind == "spread"]


@pytest.fixture(scope="module")
def moulded():
    columns, noise, wide = draws()
    products = flat(20 + 0.01 * noise * (1 + 2 * wide), **columns)
    return products, fit(products), wide


def test_a_cavity_that_scatters_is_the_verdict(moulded):
    products, result, wide = moulded
    [finding], [cause], y = result.findings, result.causes, products.quality.values
    assert (result.verdict, finding.kind, finding.status) == ("causes_found", "spread", "cause")
    assert result.test.p_value < 1e-6
    assert finding.selection_rate == 1
    assert "times as much where cavity is C" in result.summary
    assert [line.name for line in result.variables if line.crucial] == ["cavity"]
    for part in finding.slices:
        own = y[products.columns[-1].values == part.labels[0]]
        assert part.standard_deviation == pytest.approx(own.std(ddof=1), rel=1e-6)
        assert part.flagged == (part.labels == ["C"])
    assert cause.spread_ratio.value == pytest.approx(y[wide].std() / y[~wide].std(), rel=0.01)
    assert 1 < cause.spread_ratio.low < 3 < cause.spread_ratio.high
    assert not [each for each in result.warnings if each.serious]


def test_it_marks_its_products_and_moves_no_prediction(moulded):
    products, result, wide = moulded
    predictor = Predictor(result)
    np.testing.assert_array_equal(predictor.behind(result.findings[0], products), wide)
    assert predictor.score(products).quality == pytest.approx(products.quality.values.mean())
    assert result.causes[0].effect.value == 0


def test_a_monitor_sees_it(moulded):
    [sighting] = sightings(moulded[1])
    assert sighting.z > DECISIVE_Z


def test_the_page_draws_the_scatter_and_claims_nothing_of_the_mean(moulded):
    products, result, _ = moulded
    page = render_report(result, products, "Moulding", Settings())
    assert "standard deviation of quality by cavity" in page
    assert "Explained on unseen products" not in page


def test_a_reading_is_found_with_its_limit_beside_a_cause_of_the_mean():
    columns, noise, _ = draws(1)
    y = 20 + 0.01 * (3 * columns["load"] + noise * (1 + 2 * (columns["heat"] < -0.6)))
    result = fit(flat(y, **columns))
    assert (result.findings[0].kind, result.findings[0].columns) == ("slope", ["load"])
    assert spreads(result) == [["heat"]]
    [factor] = result.findings[1].pushes[0].factors
    assert (factor.shape, factor.at) == ("below", pytest.approx(-0.6, abs=0.1))
    assert sum(cause.importance for cause in result.causes) == pytest.approx(1)


def test_a_twin_sensor_is_a_look_alike():
    columns, noise, _ = draws(2)
    columns["speed"] = columns["heat"] + 1e-3 * columns["speed"]
    [finding] = fit(flat(20 + noise * (1 + 2 * (columns["heat"] > 0)), **columns)).findings
    assert {*finding.columns, *finding.look_alikes} == {"heat", "speed"}


@pytest.mark.parametrize("floor", [0, 100])
def test_spread_that_follows_a_skewed_mean_is_no_finding(floor):
    columns, noise, high = draws(3)
    result = fit(flat(floor + np.exp(0.5 * columns["heat"] + high + 0.5 * noise), **columns))
    assert {cause.variable for cause in result.causes} == {"heat", "cavity"}
    assert spreads(result) == []


def test_the_misfit_of_a_cause_is_no_finding():
    columns, noise, _ = draws(4)
    result = fit(flat(20 + 0.01 * (4 * np.exp(columns["heat"]) + noise), **columns))
    assert result.findings[0].columns == ["heat"]
    assert spreads(result) == []


def test_one_change_of_scatter_in_time_is_only_a_lead():
    columns, noise, _ = draws(5)
    later = np.arange(N) > 250
    products = flat(20 + noise * (1 + 2 * later), material=np.where(later, "b", "a"), **columns)
    result = fit(replace(products, time=np.arange(N, dtype=float)))
    assert result.findings == []
    assert (result.leads[0].columns, result.leads[0].reason) == (["material"], "drift")


def test_counts_and_the_paper_preset_have_none():
    columns, noise, wide = draws(6)
    counts = np.round(np.abs(6 + noise * (1 + 2 * wide)))
    assert spreads(fit(flat(counts, **columns), family="normal")) == [["cavity"]]
    assert spreads(fit(flat(counts, **columns), family="poisson")) == []
    products = flat(20 + noise * (1 + 2 * (columns["heat"] > 0)), **columns)
    assert spreads(fit(products)) == [["heat"]]
    assert spreads(fit(products, preset="paper")) == []

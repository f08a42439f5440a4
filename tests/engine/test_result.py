"""What a diagnosis says, checked against the data that it came from."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm

from linecause.engine import Analysis, Settings, diagnose, score, shard_count
from tests.engine.lines import CAUSES, B, codes, crucial, fit, rates, small

UNITS = np.array([0.01, 1, 40, 1, 1e3])[:, None]


@pytest.fixture(scope="module")
def products():
    made = small(n=500)
    return replace(made, x=made.x * UNITS + 900, units={"v3": "kN"})


@pytest.fixture(scope="module")
def result(products):
    return fit(products)


def test_b_is_uv_and_exactly_zero_outside_the_crucial_rows_and_columns(result):
    b, u, v = (np.array(part) for part in (result.model.B, result.model.U, result.model.V))
    np.testing.assert_allclose(u @ v, b, atol=1e-12)
    np.testing.assert_array_equal(b != 0, B != 0)
    np.testing.assert_array_equal(u.any(axis=1), B.any(axis=1))
    np.testing.assert_array_equal(v.any(axis=0), B.any(axis=0))


def test_both_forms_of_the_model_and_a_score_predict_alike(products, result):
    model, x = result.model, products.x
    standard = model.intercept + ((x - model.centre) / model.scale * model.B).sum(axis=(1, 2))
    in_units = model.intercept_in_units + (x * model.B_in_units).sum(axis=(1, 2))
    np.testing.assert_allclose(standard, in_units, atol=1e-8)
    np.testing.assert_allclose(
        score(result, replace(products, covariates={})).quality, standard, atol=1e-8
    )


def test_sizes_and_intervals_are_those_of_a_regression_on_the_crucial_cells(products, result):
    places = [(int(c.variable[1]) - 1, int(c.stage[1]) - 1) for c in result.causes]
    readings = np.column_stack([products.x[:, j, k] for j, k in places])
    design = np.column_stack([readings, products.covariates["width"], np.ones(500)])
    judge = sm.OLS(products.quality.values, design)
    errors = np.maximum(judge.fit().bse, judge.fit(cov_type="HC1").bse)
    assert sorted(places) == [(0, 1), (0, 2), (2, 1), (2, 2)]
    for index, cause in enumerate(result.causes):
        size, value = cause.effect_per_unit, judge.fit().params[index]
        expected = value + 1.96 * errors[index] * np.array([-1, 0, 1])
        assert [size.low, size.value, size.high] == pytest.approx(expected, rel=1e-4)
        assert cause.effect.value == pytest.approx(value * readings[:, index].std(), rel=1e-4)
        assert cause.direction == ("raises" if value > 0 else "lowers")


def test_bands_hold_the_observed_quality(products, result):
    cause = next(c for c in result.causes if (c.variable, c.stage) == ("v3", "s3"))
    ordered = products.quality.values[np.argsort(products.x[:, 2, 2])]
    assert [band.quality for band in cause.bands] == pytest.approx(ordered.reshape(5, -1).mean(1))
    assert cause.unit == "kN"
    assert "kN or more" in cause.description


def test_the_tuning_table_covers_the_grid_and_its_best_point_is_chosen(result):
    table = result.model.tuning
    [chosen] = [point for point in table if point.chosen]
    assert len({(point.rank, point.penalty) for point in table}) == 3 * 16
    assert chosen.score == min(point.score for point in table) < 0
    assert (chosen.n_variables, chosen.n_stages, chosen.degrees_of_freedom) == (2, 2, 4)


def test_aic_is_that_of_the_refit():
    products = small("bernoulli", n=3000)
    table = fit(products, preset="paper", ranks=[2], penalties=[0.002], resamples=0).model.tuning
    base = np.column_stack([np.ones(3000), products.covariates["width"]])
    full = np.column_stack([base, products.x[:, B != 0]])
    with_cells, without = (sm.Logit(products.quality.values, x).fit(disp=0) for x in (full, base))
    prior = 2.5 * np.sum(with_cells.params[2:] ** 2)
    assert table[0].score == pytest.approx(with_cells.aic + prior - without.aic, abs=0.5)


def test_held_out_quality_is_near_what_the_true_model_explains(result):
    total = np.sum(B**2) + 0.25 + 1
    assert result.validation.explained == pytest.approx(1 - 1 / total, abs=0.06)
    assert result.validation.baseline == pytest.approx(0.25 / total, abs=0.06)


def test_the_summary_names_the_first_cause_and_claims_only_association(result):
    assert "v1 at s2" in result.summary
    assert "association" in result.summary
    assert sum(variable.importance for variable in result.variables) == pytest.approx(1)


def test_no_resamples_give_rates_of_zero_or_one(products):
    assert rates(fit(products, resamples=0)) == {
        name: float(name in CAUSES) for name in products.variables + products.stages
    }


@pytest.mark.parametrize("method", ["row_column", "column_row", "structured_lasso", "lasso"])
def test_the_papers_comparisons_find_a_strong_cause(products, method):
    found = crucial(fit(products, method=method))
    # The structured lasso has rank one, and so may see only part of a cause of rank two.
    assert {"v1", "s2"} <= found <= CAUSES if method == "structured_lasso" else found == CAUSES


def test_the_paper_preset_has_no_safeguards_and_says_so(products):
    result = fit(products, preset="paper")
    assert (result.test, result.validation) == (None, None)
    assert "no_safeguards" in codes(result)
    assert crucial(result) >= CAUSES


def test_steps_run_apart_and_in_any_order_give_the_same_result():
    products, settings = small("bernoulli"), Settings(resamples=120)
    plan = Analysis(products, settings).plan()
    backwards = reversed(range(shard_count(plan)))
    shards = [Analysis(products, settings).run_shard(plan, index) for index in backwards]
    assert len(shards) > 2
    assert Analysis(products, settings).finish(plan, shards[::-1]) == diagnose(products, settings)

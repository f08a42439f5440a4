"""What a finding says, checked against the products themselves."""

import json
from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit

from benchmarks import kinds
from benchmarks.scenarios import line
from linecause.engine import (
    Analysis,
    Column,
    Predictor,
    Products,
    Quality,
    Settings,
    diagnose,
    shard_count,
)
from linecause.engine.inference.specification import Specification
from linecause.engine.preparing.study import prepare_study
from linecause.engine.schema.findings import Factor
from linecause.engine.terms.cuts import round_between
from linecause.engine.terms.fitted import FittedModel
from linecause.engine.terms.kind import Term
from tests.engine.lines import codes, fit, flat, warning

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
N = 800


def draws(random, eta):
    return (random.random(len(eta)) < expit(eta)).astype(float)


def readings(random, count=5, n=N):
    return {name: random.normal(size=n) for name in "abcdefgh"[:count]}


def causes(result):
    return [(each.kind, *each.columns) for each in result.findings if each.status == "cause"]


EXPECTED = {
    "above a limit": "limit",
    "a corner of two cells": "pair",
    "a product of two cells": "pair",
    "mismatch between neighbouring stages": "difference",
    "mismatch either way": "difference",
    "one tool at one stage": "category",
    "a skipped stage": "missing",
    "spikes": "limit",
}


@pytest.fixture(scope="module", params=EXPECTED)
def planted(request):
    made = kinds.KINDS[request.param](np.random.default_rng(3))
    return request.param, made, fit(made.products)


def test_each_kind_is_called_by_its_name_and_the_released_fields_agree(planted):
    name, made, result = planted
    first = result.findings[0]
    assert (first.kind, first.status, set(first.columns)) == (EXPECTED[name], "cause", made.columns)
    assert result.verdict == "causes_found"
    named = {f"{cause.stage} | {cause.variable}" for cause in result.causes}
    assert (
        named == {cell.column for cell in result.cells if cell.crucial} == kinds.causes_of(result)
    )
    assert {each.name for each in result.stages if each.crucial} == {c.stage for c in result.causes}
    assert all(cause.effect.low * cause.effect.high > 0 for cause in result.causes)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False)) == result.to_dict()


def test_the_slices_hold_every_product_and_every_defect_once(planted):
    _, made, result = planted
    slices, y = result.findings[0].slices, made.products.quality.values
    assert sum(part.n_products for part in slices) == len(y)
    assert sum(part.n_products * part.quality for part in slices) == pytest.approx(y.sum())


def test_a_stored_result_scores_and_finds_the_products_behind_it(planted):
    _, made, result = planted
    predictor, y = Predictor(result), made.products.quality.values
    predicted = predictor.score(made.products).quality
    assert predicted.mean() == pytest.approx(y.mean(), abs=0.012)
    behind = predictor.behind(result.findings[0], made.products)
    assert y[behind].mean() > 2 * y[~behind].mean()
    assert predicted[behind].mean() == pytest.approx(y[behind].mean(), abs=0.08)


def test_a_terms_gain_is_its_likelihood_ratio():
    random = np.random.default_rng(0)
    x = readings(random)
    y = draws(random, -3 + 0.7 * x["a"] + 3 * (x["b"] > 1.8))
    study = prepare_study(flat(y, **x), Settings())
    slope = Term("slope", (Factor(columns=("a",), shape="linear"),), 1)
    limit = Term("limit", (Factor(columns=("b",), shape="above", at=1.8),), 1)
    [tested] = FittedModel(Specification().nuisance(study), [slope]).evaluate([limit])
    design = np.column_stack([np.ones(N), x["a"], x["b"] > 1.8])
    larger, smaller = (sm.Logit(y, columns).fit(disp=0) for columns in (design, design[:, :2]))
    assert tested.ratio == pytest.approx(2 * (larger.llf - smaller.llf), rel=0.04)


def test_spikes_are_shown_as_they_were_read():
    random = np.random.default_rng(1)
    x, hit = readings(random, n=2000), np.arange(2000) % 50 == 7
    heat = 200 + 2 * x.pop("a") + hit * random.uniform(20, 40, 2000)
    y = draws(random, np.where(hit, 1.5, -5.0))
    [finding] = fit(flat(y, heat=heat, **x)).findings
    top = finding.slices[-1]
    assert (finding.kind, top.n_products, top.flagged) == ("limit", 40, True)
    assert (top.low, top.high, top.quality) == pytest.approx(
        (heat[hit].min(), heat[hit].max(), y[hit].mean())
    )
    assert f"{y[hit].mean():.0%} where heat is above" in finding.description
    assert "(40 products)" in finding.description


@pytest.mark.parametrize("shape", [lambda a: 3.0 * (a > 1), lambda a: 3 * np.maximum(a - 0.5, 0)])
@pytest.mark.parametrize("seed", range(3))
def test_a_one_sided_cliff_is_never_called_two_sided(shape, seed):
    random = np.random.default_rng(seed)
    x = readings(random)
    result = fit(flat(shape(x["a"]) + random.normal(size=N), **x))
    assert causes(result)[0] == ("limit", "a")
    assert result.causes[0].direction == "raises"


def test_limits_at_both_ends_are_one_two_sided_finding():
    random = np.random.default_rng(2)
    x = readings(random, n=3000)
    result = fit(flat(draws(random, -4 + 6 * ((x["a"] > 1.5) | (x["a"] < -2))), **x))
    assert causes(result) == [("two_sided", "a")]
    assert "below -2" in result.findings[0].description
    assert "above 1.5" in result.findings[0].description


def test_a_yes_no_option_comes_before_the_code_that_contains_it():
    random = np.random.default_rng(3)
    code = random.integers(47, size=N)
    option = (code % 3 == 0) * 1.0
    y = 2 * option + random.normal(size=N)
    result = fit(flat(y, code=np.char.add("K", code.astype(str)), option=option))
    assert causes(result) == [("category", "option")]


def test_several_bad_levels_are_named_with_no_readings_at_all():
    random = np.random.default_rng(4)
    tool = np.array([f"T{k}" for k in range(8)])[random.integers(8, size=N)]
    bad = np.isin(tool, ["T2", "T5"])
    y = draws(random, -3 + 2.2 * bad)
    [finding] = fit(flat(y, tool=tool)).findings
    assert [part.labels for part in finding.slices if part.flagged] == [["T2"], ["T5"]]
    assert f"({bad.sum()} products)" in finding.description


def test_a_corner_of_a_tool_and_a_reading():
    random = np.random.default_rng(5)
    x, tool = readings(random, n=1500), np.array(["A", "B", "C"])[random.integers(3, size=1500)]
    result = fit(flat(draws(random, -3 + 4 * (tool == "B") * (x["c"] > 0.6)), tool=tool, **x))
    assert [set(each) for each in causes(result)] == [{"pair", "tool", "c"}]


def test_two_readings_that_move_together_are_compared_without_any_stages():
    random = np.random.default_rng(6)
    gap = random.normal(size=600)
    exit_gap = gap + 0.2 * random.normal(size=600)
    result = fit(flat(draws(random, -2 + 8 * (exit_gap - gap)), gap=gap, exit=exit_gap))
    assert causes(result) == [("difference", "exit", "gap")]


@pytest.mark.parametrize("declared", [False, True])
def test_a_wholly_defective_level_hides_no_other_cause(declared):
    random = np.random.default_rng(7)
    x, rinse = random.normal(size=(N, 3, 3)), np.where(random.random(N) < 0.05, "off", "on")
    y = np.maximum(draws(random, -2 + 1.2 * x[:, 1, 1] + 0.8 * x[:, 1, 2]), rinse == "off")
    beside = {"covariates": {"rinse": rinse}} if declared else {}
    columns = () if declared else (Column("rinse", rinse, "rinse"),)
    result = fit(line(x, y, columns=columns, **beside).products)
    assert kinds.causes_of(result) == {"s2 | v2", "s3 | v2"} | {each.name for each in columns}
    assert "not_converged" not in codes(result)
    assert ("cause_or_outcome" in codes(result)) != declared


def test_a_covariate_is_never_a_cause_but_the_summary_says_what_it_explains():
    random = np.random.default_rng(8)
    tool = np.array(["T1", "T2", "T3", "T4"])[random.integers(4, size=N)]
    y = draws(random, -3 + 2.6 * (tool == "T3"))
    result = fit(replace(flat(y, **readings(random)), covariates={"tool": tool}))
    assert (result.verdict, causes(result)) == ("no_cause_found", [])
    assert "tool explains" in result.summary
    assert f"{y[tool == 'T3'].mean():.0%} where it is T3" in warning(result, "covariate_explains")


def test_a_few_wild_quality_values_erase_no_cause():
    random = np.random.default_rng(9)
    x = readings(random, n=300)
    y = 90 + x["b"] + random.normal(size=300)
    y[[20, 140, 260]] = 9e9
    result = fit(flat(y, **x))
    assert causes(result) == [("slope", "b")]
    assert max(part.quality for part in result.findings[0].slices) < 93
    assert "3 products" in warning(result, "wild_quality")


def test_rows_grouped_by_class_are_not_drift():
    random = np.random.default_rng(10)
    y = np.repeat([1.0, 1, 0, 1], 200)
    x = readings(random)
    x["d"] += y
    result = fit(flat(y, **x))
    assert (result.data.order, causes(result)[0][1]) == ("sorted_by_quality", "d")


def test_absent_cells_take_no_room_and_the_result_keeps_their_shape():
    random = np.random.default_rng(11)
    x = np.full((300, 40, 10), np.nan)
    x[:, np.arange(40), np.arange(40) // 4] = random.normal(size=(300, 40))
    products = line(x, x[:, 13, 3] + random.normal(size=300)).products
    assert prepare_study(products, Settings()).cells.x.shape == (300, 40)
    result = fit(products)
    assert causes(result) == [("slope", "s4 | v14")]
    np.testing.assert_array_equal(np.argwhere(result.model.B), [[13, 3]])
    np.testing.assert_allclose(np.array(result.model.U) @ result.model.V, result.model.B)


def test_the_paper_preset_has_no_terms_and_says_that_it_skips_categories():
    made = kinds.tool(np.random.default_rng(0))
    result = fit(made.products, preset="paper", resamples=0)
    assert {each.kind for each in result.findings} <= {"slope"}
    assert "categories_not_judged" in codes(result)


def test_terms_survive_the_trip_between_workers():
    products, settings = kinds.corner(np.random.default_rng(1)).products, Settings(resamples=30)
    plan = Analysis(products, settings).plan()
    shards = [Analysis(products, settings).run_shard(plan, k) for k in range(shard_count(plan))]
    assert Analysis(products, settings).finish(plan, shards) == diagnose(products, settings)


@pytest.mark.parametrize("seed", range(12))
def test_awkward_columns_give_a_finite_result(seed):
    random = np.random.default_rng([12, seed])
    n = int(random.choice([25, 60, 300]))
    a = random.normal(size=n) * 10.0 ** random.integers(-9, 9)
    columns = {
        "a": a,
        "copy": a.copy(),
        "gappy": np.where(random.random(n) < 0.8, np.nan, a),
        "empty": np.full(n, np.nan),
        "rare": (np.arange(n) == 3) * 1.0,
        "steps": random.integers(3, size=n) * 1.0,
        "sentinel": np.where(random.random(n) < 0.05, 1e99, random.random(n)),
        "ids": np.arange(n).astype(str),
        "blank": np.full(n, ""),
        "some": np.array(["", "x", "y"])[random.integers(3, size=n)],
    }
    signal = [a / a.std(), columns["some"] == "", columns["steps"] == 1, np.isnan(columns["gappy"])]
    y = 5 * signal[seed % 4] + random.normal(size=n)
    products = flat((y > np.median(y)) * 1.0 if seed % 3 == 0 else y, **columns)
    result = fit(products)
    assert json.dumps(result.to_dict(), allow_nan=False)
    assert np.isfinite(Predictor(result).score(products).quality).all()
    assert n < 300 or result.verdict == "causes_found"


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [(908.7, 915.2, 910), (0.0412, 0.0419, 0.0416), (-3, 2, 0), (1379, 1380, 1379.5)],
)
def test_a_limit_is_the_roundest_number_in_its_gap(low, high, expected):
    assert round_between(low, high) == pytest.approx(expected, abs=1.1e-4)


def test_a_flat_table_needs_a_column():
    with pytest.raises(ValueError, match="shape"):
        fit(Products(np.empty((30, 0, 0)), Quality(np.arange(30.0)), (), ()))


@pytest.mark.parametrize("turn", [1, 25])
def test_tools_that_take_strict_turns_are_told_apart(turn):
    random = np.random.default_rng(13)
    tool = np.array(["T1", "T2", "T3", "T4"])[np.arange(1200) // turn % 4]
    result = fit(
        flat(draws(random, -3 + 2 * (tool == "T3")), tool=tool, **readings(random, n=1200))
    )
    assert causes(result) == [("category", "tool")]

"""The scorecard's random lines are reproducible, varied, fair, and as strong as stated."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.scorecard import random_lines
from benchmarks.scorecard.recipes import FAMILIES, draw_recipe
from benchmarks.scorecard.sections import Methods, find_row, sections


@pytest.mark.parametrize("key", ["no-cause/random: a trend", "power/full/random: pair"])
def test_a_line_follows_from_its_row_seed_and_run(key):
    build = find_row(key).build
    assert build(0, 3).frame.equals(build(0, 3).frame)
    assert not build(0, 3).frame.equals(build(1, 3).frame)
    assert not build(0, 3).frame.equals(build(0, 4).frame)


def test_rows_have_names_of_their_own():
    keys = [each.key(row) for each in sections(Methods(peer_runs=1)) for row in each.rows]
    assert len(keys) == len(set(keys))


def test_recipes_cover_their_ranges_and_are_fair():
    random = np.random.default_rng(0)
    recipes = [draw_recipe(random) for _ in range(1500)]
    products = [each.products for each in recipes]
    columns = [each.readings + each.categories for each in recipes]
    assert 12 <= min(products) < 14 and 4500 < max(products) <= 5000
    assert min(columns) == 3 and 55 < max(columns) <= 60
    values = {"response": 5, "drift": 5, "lots": 3, "tails": 3, "sorted_by": 4, "time_column": 2}
    assert {name: len({getattr(each, name) for each in recipes}) for name in values} == values
    for each in recipes:
        if each.sorted_by and (each.drift or each.lots == "unlabelled"):
            assert each.time_column


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_forces_its_feature(family):
    for seed in range(5):
        recipe = draw_recipe(np.random.default_rng(seed), family)
        forced = dict(FAMILIES[family])
        assert recipe.products <= forced.pop("most", 5000)
        assert {name: getattr(recipe, name) for name in forced} == forced
        line = random_lines.without_cause(np.random.default_rng(seed), family)
        assert line.frame.height == recipe.products and line.frame["y"].n_unique() > 1


def test_independent_products_with_no_cause_give_uniform_p_values():
    p_values = []
    for seed in range(200):
        frame = random_lines.without_cause(np.random.default_rng(seed), "under 40 products").frame
        reading = next(name for name in frame.columns if name != "time")
        p_values.append(stats.spearmanr(*frame.select(reading, "y").drop_nulls()).pvalue)
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


@pytest.mark.parametrize("size", [1, 0.5])
def test_a_planted_category_leaves_the_stated_evidence(size):
    evidence = []
    for seed in range(80):
        line = random_lines.with_cause(np.random.default_rng(seed), "category", size)
        if any(word in line.description for word in ("drift", "shared", "lots", "skewed quality")):
            continue
        frame, [name] = line.frame, line.columns
        y = frame["y"] / frame["inspected"] if "inspected" in frame else frame["y"]
        r = np.corrcoef((frame[name] == "A").to_numpy(), y.to_numpy())[0, 1]
        evidence.append(np.sqrt(-frame.height * np.log1p(-(r**2))))
    assert np.median(evidence) == pytest.approx(6 * size, abs=0.7)

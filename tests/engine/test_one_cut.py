"""A finding's sentence, chart, products and flags, and the window, all keep to one limit."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.special import expit

from benchmarks.windows import inside
from linecause.engine import Column, Predictor, Products, Quality, Settings, diagnose
from linecause.engine.advising.cliffs import at_the_cliff
from linecause.engine.preparing.study import prepare_study
from linecause.engine.schema.findings import Factor
from linecause.engine.terms.kind import kind_of

N = 900
QUICK = Settings(resamples=10)
# Of a standardised reading z, another w, and a cut c.
EFFECTS = {
    "step": lambda z, w, c: 4 * (z > c),
    "step that helps": lambda z, w, c: 4 * (z < c - 1.5),
    "hinge": lambda z, w, c: 3 * np.maximum(z - c + 0.5, 0),
    "slope": lambda z, w, c: 1 + 1.5 * z,
    "two-sided": lambda z, w, c: 2.5 * np.abs(z) - 1,
    "two steps": lambda z, w, c: 4 * (np.abs(z) > c + 0.3),
    "worst in the middle": lambda z, w, c: 4 - 3 * np.abs(z),
    "step on a slope": lambda z, w, c: 0.5 + z + 4 * (z > c),
    "corner": lambda z, w, c: 5 * (z > c - 1) * (w > 0.3),
    "difference": lambda z, w, c: 4 * (z - w > 0.3 * c),
    "spikes": lambda z, w, c: 5 * (z > 8),
}


def line(kind, seed):
    """Scale, rounding, side, gaps and the kind of quality are drawn at random."""
    random = np.random.default_rng([seed, list(EFFECTS).index(kind)])
    z, w, other = random.normal(size=(3, N))
    if kind == "difference":
        w = z + 0.3 * w
    if kind == "spikes":
        z = z + (random.random(N) < 0.04) * random.uniform(12, 30, N)
    tool = random.choice(["T1", "T2", "T3", "T4", "T5"], N)
    eta = EFFECTS[kind](z, w, random.uniform(0.7, 1.3)) + 1.5 * (tool == "T3") - 3.5
    scale, centre = random.choice([-1, 1]) * 10.0 ** random.integers(0, 3), random.choice([0, 900])
    x, mate = (np.round(centre + scale * each, 1 + seed % 2 - (abs(scale) > 1)) for each in (z, w))
    x[random.random(N) < 0.02] = np.nan
    measured = eta + random.normal(size=N)
    quality = [
        Quality((random.random(N) < expit(eta)).astype(float), "scrap"),
        Quality(-measured, "strength", higher_is="better"),
        Quality(measured, "width", target=float(np.quantile(measured, 0.35))),
    ][seed % 3]
    columns = (
        Column("exit gap", x, "gap", "F2"),
        Column("entry gap", mate, "gap", "F1"),
        Column("heat", other, "heat"),
        Column("tool", tool, "tool"),
    )
    return Products(np.empty((N, 0, 2)), quality, (), ("F1", "F2"), columns=columns)


def printed(sentence):
    """The limits in a sentence, each with its count of products."""
    found = re.findall(r"is (above|below) (-?[\d,.]+) \(([\d,]+)", sentence)
    return [(side, *(float(text.replace(",", "")) for text in rest)) for side, *rest in found]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", EFFECTS)
def test_everything_said_of_a_column_keeps_to_one_limit(kind, seed):
    products = line(kind, seed)
    result = diagnose(products, QUICK)
    predictor, window = Predictor(result), result.operating_window
    scores, limits = predictor.score(products), window.limits if window else []
    assert any("exit gap" in finding.columns for finding in result.findings)
    if window:
        assert window.n_inside == inside(limits, products).sum()
    for number, finding in enumerate(result.findings):
        if finding.status != "cause":
            continue
        behind, factors = predictor.behind(finding, products), finding.pushes[0].factors
        np.testing.assert_array_equal(scores.behind[:, number], behind)
        held = [x for x in limits if tuple(x.columns) == factors[0].columns and not x.required]
        assert finding.rules or not held or finding.kind in ("pair", "missing")
        if not finding.rules:
            continue
        counts = [part.n_products for part in finding.slices if part.flagged]
        assert sum(counts) == behind.sum() > 0
        if len(factors) > 1:
            assert f"({behind.sum():,} products)" in finding.description
            continue
        if finding.kind == "spread":
            continue
        for limit in held:
            beyond = ~inside([limit], products)
            np.testing.assert_array_equal(scores.outside_limits[:, limits.index(limit)], beyond)
            one_of_two = len(finding.rules) == 2 and None in (limit.low, limit.high)
            assert behind[beyond].all() if one_of_two else (behind == beyond).all()
            assert {limit.low, limit.high} <= {None, *kind_of(finding).limits(finding, 0)}
        values = predictor.axes(finding, products)[0]
        if values is None or len(finding.rules[0]) > 1:
            continue
        said = printed(finding.description.partition(" It is furthest")[0])
        assert [at for _, at, _ in said] == kind_of(finding).limits(finding, 0)
        for _, at, _ in said:
            assert any(one.high <= at <= other.low for one, other in pairwise(finding.slices))
        sides = [values > at if side == "above" else values < at for side, at, _ in said]
        assert [side.sum() for side in sides] == [count for _, _, count in said]
        np.testing.assert_array_equal(np.any(sides, axis=0), behind)
    assert result.findings[0].description.partition(" It is furthest")[0] in result.summary


def plain(y, **columns):
    beside = tuple(Column(name, values, name) for name, values in columns.items())
    return Products(np.empty((len(y), 0, 0)), Quality(y, "scrap"), (), (), columns=beside)


def test_a_cliff_is_not_tightened_to_catch_another_cause():
    random = np.random.default_rng(0)
    shots = random.integers(0, 100, 4000).astype(float)
    heat = random.normal(size=4000) - shots / 40
    y = random.random(4000) < np.where(shots < 7, 0.9, expit(-2 + heat))
    result = diagnose(plain(y.astype(float), shots=shots, heat=heat), QUICK)
    assert "keep shots at or above 7" in [x.description for x in result.operating_window.limits]
    assert any("where shots is below 7 (" in finding.description for finding in result.findings)


def test_a_result_without_rules_keeps_to_its_cutoff():
    products = line("slope", 0)
    result = diagnose(products, QUICK)
    behind = Predictor(result).behind(replace(result.findings[0], rules=[]), products)
    assert behind.mean() == pytest.approx(0.2, abs=0.03)


@pytest.mark.parametrize(("shoulder", "cut"), [(0.06, 10), (0.4, 20)])
def test_a_step_moves_to_the_cliff_only_across_a_mild_shoulder(shoulder, cut):
    random, x = np.random.default_rng(0), np.arange(8000) % 100 + 0.5
    y = random.random(8000) < np.select([x < 10, x < 20], [1, shoulder], 0.02)
    study = prepare_study(plain(y.astype(float), x=x), QUICK)
    step = Factor(columns=("x",), shape="below", at=20.0)
    assert at_the_cliff(step, study).at == pytest.approx(cut)

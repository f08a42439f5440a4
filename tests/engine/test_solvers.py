"""The solvers against CVXPY, their optimality conditions, and one another."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from linecause.engine.lowrank.bcd import bcd
from linecause.engine.lowrank.descent import Fits, descend
from linecause.engine.lowrank.group_lasso import GroupLasso
from linecause.engine.lowrank.least_squares import LeastSquares
from linecause.engine.lowrank.reference import reference_bcpd
from linecause.engine.lowrank.samples import Expansion, Samples
from linecause.engine.lowrank.search import adaptive_penalty, pilot_factors
from tests.engine.lines import CAUSES, FAMILIES, B, codes, crucial, fit, regression_of, small

TIGHT, ROUNDS = 1e-13, 500
OWNER = np.zeros(1, int)


def problem(family, price=0.008):
    regression = regression_of(family, n=200)
    samples, ranks = Samples(Expansion(regression, regression.empty)), np.array([2])
    u, v = pilot_factors(samples, ranks, None, 20)
    penalty = adaptive_penalty(u, v, ranks, np.array([price]))
    return samples, penalty, Fits.start(samples, OWNER, u, v)


def objective(samples, penalty, fits):
    loss = samples.exact(fits.owner, fits.cells, fits.terms)[0]
    return (loss + penalty.penalty(fits.u, fits.v))[0]


def judged(family, samples, b, penalty):
    """The B that minimises the textbook likelihood plus `penalty`, by CVXPY."""
    regression = samples.regression
    y, terms = regression.y, cp.Variable(regression.z.shape[1])
    eta = regression.x @ cp.vec(b, order="C") + regression.z @ terms
    if family == "normal":
        each = cp.square(eta - y) / 2
    elif family in ("bernoulli", "binomial"):
        each = cp.logistic(eta) - cp.multiply(y, eta)
    elif family == "poisson":
        each = cp.exp(eta) - cp.multiply(y, eta)
    else:
        each = cp.multiply(y, cp.exp(-eta)) + eta
    loss = regression.weights @ each + regression.ridge * cp.sum_squares(b) / 2
    cp.Problem(cp.Minimize(loss / len(y) + regression.null_deviance * penalty)).solve(cp.CLARABEL)
    return b.value


@pytest.mark.parametrize("block", ["u", "v"])
@pytest.mark.parametrize("family", FAMILIES)
def test_each_block_subproblem_matches_cvxpy(family, block):
    samples, penalty, start = problem(family)
    ours = descend(samples, replace(penalty, blocks=block), start, ROUNDS, TIGHT)
    if block == "u":
        u = cp.Variable(start.u[0].shape)
        expected = judged(family, samples, u @ start.v[0], penalty.rows[0] @ cp.norm(u, axis=1))
    else:
        v = cp.Variable(start.v[0].shape)
        expected = judged(family, samples, start.u[0] @ v, penalty.columns[0] @ cp.norm(v, axis=0))
    np.testing.assert_allclose(ours.u[0] @ ours.v[0], expected, atol=2e-4)
    assert (ours.cells == 0).any()


@pytest.mark.parametrize("family", ["normal", "bernoulli", "poisson"])
def test_the_structured_lassos_subproblem_matches_cvxpy(family):
    samples, penalty, start = problem(family)
    start = Fits.start(samples, OWNER, start.u[:, :, :1], start.v[:, :1])
    prices = {"rows": np.full((1, 5), 0.02), "columns": np.ones((1, 4))}
    lasso = replace(penalty, **prices, multiplied=True, blocks="u")
    ours, u = descend(samples, lasso, start, ROUNDS, TIGHT), cp.Variable((5, 1))
    expected = judged(family, samples, u @ start.v[0], 0.02 * np.abs(start.v).sum() * cp.norm1(u))
    np.testing.assert_allclose(ours.u[0] @ ours.v[0], expected, atol=2e-4)


@pytest.mark.parametrize("axes", [(), (1,), (2,)], ids=["cells", "columns", "rows"])
@pytest.mark.parametrize("family", ["normal", "bernoulli", "gamma"])
def test_the_comparisons_group_lassos_match_cvxpy(family, axes):
    samples, allowed = problem(family)[0], np.ones((1, *B.shape), bool)
    price = 0.05 * allowed.mean(axis=axes, keepdims=True)
    start = Fits.start(samples, OWNER, np.zeros((1, B.size, 1)), np.ones((1, 1, 1)))
    ours = descend(samples, GroupLasso(price, allowed, axes), start, ROUNDS, TIGHT)
    b = cp.Variable(B.shape)
    norms = cp.norm(b, axis=axes[0] - 1) if axes else cp.abs(b)
    expected = judged(family, samples, b, 0.05 * cp.sum(norms))
    np.testing.assert_allclose(ours.cells.reshape(B.shape), expected, atol=2e-4)


@pytest.mark.parametrize("solve", [descend, bcd], ids=["bcpd", "bcd"])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_optimality_conditions_hold_at_the_returned_point(family, solve):
    samples, penalty, start = problem(family)
    fits = solve(samples, penalty, start, ROUNDS, TIGHT)
    _, gradient, terms_gradient = samples.exact(OWNER, fits.cells, fits.terms)
    gradient, u, v = gradient.reshape(B.shape), fits.u[0], fits.v[0]
    assert np.abs(terms_gradient).max() < 1e-5
    for factor, slopes, prices in (
        (u, gradient @ v.T, penalty.rows[0]),
        (v.T, gradient.T @ u, penalty.columns[0]),
    ):
        kept = factor.any(axis=1)
        pull = prices[kept, None] * factor[kept] / np.linalg.norm(factor[kept], axis=1)[:, None]
        np.testing.assert_allclose(slopes[kept], -pull, atol=1e-5)
        assert (np.linalg.norm(slopes[~kept], axis=1) <= prices[~kept]).all()
        assert 0 < kept.sum() < len(kept)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_objective_never_rises_even_from_a_bad_start(family):
    samples, penalty, start = problem(family)
    start = Fits.start(samples, OWNER, -2 * start.u, start.v)
    steps = [
        descend(samples, replace(penalty, max_iterations=count), start, 1)
        if family == "normal"
        else descend(samples, penalty, start, count)
        for count in range(1, 25)
    ]
    values = [objective(samples, penalty, fits) for fits in (start, *steps)]
    assert np.diff(values).max() <= 1e-14
    assert values[-1] < values[0] / 2


@pytest.mark.parametrize("family", FAMILIES)
def test_bcd_and_bcpd_agree_from_the_same_start(family):
    samples, penalty, start = problem(family)
    one, other = (solve(samples, penalty, start, ROUNDS, TIGHT) for solve in (descend, bcd))
    np.testing.assert_allclose(one.cells, other.cells, atol=1e-4)
    np.testing.assert_array_equal(one.cells == 0, other.cells == 0)


@pytest.mark.parametrize("family", ["normal", "bernoulli", "binomial"])
def test_the_fast_path_reaches_the_optimum_of_the_papers_own_steps(family):
    samples, penalty, start = problem(family)
    literal = reference_bcpd(samples, penalty, start, epsilon=1e-9, max_iterations=8000)
    tight = descend(samples, penalty, start, ROUNDS, TIGHT)
    np.testing.assert_allclose(tight.cells, literal.cells, atol=5e-3)
    np.testing.assert_array_equal(tight.cells == 0, literal.cells == 0)
    stopped = reference_bcpd(samples, penalty, start)
    usual = descend(samples, penalty, start, 12)
    assert objective(samples, penalty, usual) <= objective(samples, penalty, stopped) + 1e-3


@pytest.mark.parametrize("family", ["normal", "bernoulli"], ids=["penalised", "refitted"])
def test_a_batch_of_resamples_is_the_same_as_fitting_each_on_its_own_rows(family):
    regression, ranks = regression_of(family), np.array([2])
    counts = np.random.default_rng(0).poisson(1, (3, 300)).astype(float)
    samples = Samples(Expansion(regression, regression.empty), counts)
    u, v = pilot_factors(samples, ranks, None, 20)
    solver = adaptive_penalty(u, v, ranks, np.full(3, 0.004))
    if family == "bernoulli":
        solver = LeastSquares(np.tile(B.any(axis=1), (3, 1)), np.ones((3, 4), bool))
    fits = descend(samples, solver, Fits.start(samples, np.arange(3), u, v), ROUNDS, TIGHT)
    for index, row in enumerate(counts):
        rows, which = np.repeat(np.arange(300), row.astype(int)), np.array([index])
        parts = {name: getattr(regression, name)[rows] for name in ("x", "z", "y", "weights")}
        own = replace(regression, **parts)
        alone = Samples(Expansion(own, own.empty))
        part = solver.take(which)
        if family == "normal":
            unit = regression.null_deviance / own.null_deviance
            part = replace(part, rows=part.rows * unit, columns=part.columns * unit)
        start = Fits.start(alone, OWNER, u[which], v[which])
        expected = descend(alone, part, start, ROUNDS, TIGHT)
        np.testing.assert_allclose(fits.cells[index], expected.cells[0], atol=1e-4)


@pytest.mark.parametrize("solver", ["bcpd", "bcd", "bcpd_reference"])
def test_each_solver_is_reachable_through_the_settings(solver):
    result = fit(small(), solver=solver, ranks=[2], penalties=[0.005], resamples=2)
    assert crucial(result) == CAUSES


def test_a_fit_that_runs_out_of_iterations_says_so(monkeypatch):
    settings = {"ranks": [2], "penalties": [0.005], "resamples": 0}
    assert fit(small(), **settings).model.converged
    monkeypatch.setattr(
        "linecause.engine.lowrank.search.adaptive_penalty",
        lambda *arguments: replace(adaptive_penalty(*arguments), max_iterations=1),
    )
    result = fit(small(), **settings)
    assert not result.model.converged
    assert "not_converged" in codes(result)

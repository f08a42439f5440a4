"""Losses against finite differences and statsmodels, and the choice of a family."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit

from linecause.engine import Quality
from linecause.engine.lowrank.samples import Expansion, Samples
from linecause.engine.preparing.response import choose_family, make_response, observed
from tests.engine.lines import CAUSES, FAMILIES, crucial, fit, regression_of, small

LOG = sm.families.links.Log()
JUDGES = {
    "normal": sm.families.Gaussian(),
    "bernoulli": sm.families.Binomial(),
    "binomial": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
    "gamma": sm.families.Gamma(LOG),
    "exponential": sm.families.Gamma(LOG),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_a_resamples_gradient_matches_finite_differences(family):
    regression, random = regression_of(family), np.random.default_rng(1)
    counts = random.poisson(1, (1, len(regression.y))).astype(float)
    samples, p = Samples(Expansion(regression, regression.empty), counts), regression.live.size
    point = 0.2 * random.normal(size=p + 2)

    def exact(points):
        return samples.exact(np.zeros(len(points), int), points[:, :p], points[:, p:])

    steps = 1e-6 * np.eye(len(point))
    measured = (exact(point + steps)[0] - exact(point - steps)[0]) / 2e-6
    np.testing.assert_allclose(np.hstack(exact(point[None])[1:])[0], measured, atol=1e-7)


def test_the_censored_logit_loss_has_its_slope_and_is_flat_beyond_the_bounds():
    shares = expit(np.linspace(-60, 60, 41))
    response, eta = make_response(Quality(shares), "logit_normal"), np.linspace(-50, 90, 41)
    loss, slope = response.family.loss(response.y, eta)
    above, below = (response.family.loss(response.y, eta + h)[0] for h in (1e-5, -1e-5))
    np.testing.assert_allclose(slope, (above - below) / 2e-5, atol=1e-5)
    assert not loss[shares == 1].any()
    assert loss[shares < 0.5].all()


@pytest.mark.parametrize("family", FAMILIES)
def test_the_loss_is_half_the_deviance(family):
    regression, judge = regression_of(family), JUDGES[family]
    eta = np.random.default_rng(2).normal(size=len(regression.y))
    loss = regression.weights @ regression.family.loss(regression.y, eta)[0]
    deviance = judge.deviance(regression.y, judge.link.inverse(eta), regression.weights)
    assert 2 * loss == pytest.approx(deviance)


@pytest.mark.parametrize("solver", ["bcpd", "bcd"])
@pytest.mark.parametrize("family", FAMILIES)
def test_full_rank_with_no_penalty_is_the_ordinary_glm(family, solver):
    products = small(family, n=600)
    x = products.x * np.geomspace(0.01, 100, 20).reshape(5, 4) + 50
    settings = {"preset": "paper", "ranks": [4], "penalties": [0], "resamples": 0}
    model = fit(replace(products, x=x), family=family, solver=solver, **settings).model

    y, weights = observed(products.quality)
    width = products.covariates["width"]
    design = np.column_stack([np.ones(600), width - width.mean(), x.reshape(600, -1)])
    judged = sm.GLM(y, design, JUDGES[family], var_weights=weights).fit(tol=1e-12)
    ours = [model.intercept_in_units, model.covariates[0].coefficient, *np.ravel(model.B_in_units)]
    assert np.abs((ours - judged.params) / judged.bse).max() < 1e-3
    if family in ("normal", "gamma"):
        assert model.dispersion == pytest.approx(judged.scale, rel=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_finds_the_planted_cause(family):
    result = fit(small(family, n=500), family=family)
    assert crucial(result) == CAUSES
    assert (result.model.family, result.model.rank, result.model.converged) == (family, 2, True)


RANDOM = np.random.default_rng(3)


@pytest.mark.parametrize(
    ("quality", "family", "why"),
    [
        (Quality(RANDOM.integers(2, size=99) * 1.0), "bernoulli", "0 and 1"),
        (Quality(RANDOM.random(99)), "binomial", "share"),
        (Quality(RANDOM.random(99), trials=np.full(99, 8.0)), "binomial", "trials"),
        (Quality(RANDOM.poisson(2, 99) * 1.0), "poisson", "count"),
        (Quality(RANDOM.poisson(90, 99) * 1.0, exposure=np.ones(99)), "poisson", "exposure"),
        (Quality(RANDOM.lognormal(1, 1, 99)), "gamma", "skewed"),
        (Quality(RANDOM.normal(400, 20, 99).round()), "normal", "measurement"),
        (Quality(expit(RANDOM.normal(0, 30, 99))), "logit_normal", "log-odds"),
    ],
)
def test_auto_picks_a_family_and_says_why(quality, family, why):
    name, reason = choose_family(quality, "auto")
    assert name == family
    assert why in reason

"""Small simulated regressions in every family, and shorthands for reading a diagnosis."""

import numpy as np
from scipy.special import expit

from benchmarks.scenarios import effect_of, line
from linecause.engine import Column, Products, Quality, Settings, diagnose
from linecause.engine.preparing.study import prepare_study

FAMILIES = ["normal", "bernoulli", "binomial", "poisson", "gamma", "exponential"]
# Variables v1 and v3 at stages s2 and s3, of rank two.
B = np.array([[0, 0.9, -0.5, 0], [0, 0, 0, 0], [0, 0.4, 0.7, 0], [0, 0, 0, 0], [0, 0, 0, 0.0]])
CAUSES = {"v1", "v3", "s2", "s3"}


def quality_of(family, eta, random):
    n = len(eta)
    if family == "normal":
        return Quality(10 + 3 * (eta + random.normal(size=n)))
    if family == "bernoulli":
        return Quality((random.random(n) < expit(1.5 * eta)).astype(float))
    if family == "binomial":
        trials = random.integers(5, 30, n)
        return Quality(random.binomial(trials, expit(eta - 1)) / trials, trials=trials * 1.0)
    if family == "poisson":
        exposure = random.uniform(1, 4, n)
        return Quality(random.poisson(exposure * np.exp(0.6 * eta)) * 1.0, exposure=exposure)
    return Quality(random.gamma(4 if family == "gamma" else 1, np.exp(0.6 * eta)))


def small(family="normal", n=300, seed=0):
    """Products with the causes of `B` and one covariate."""
    random = np.random.default_rng(seed)
    x, width = random.normal(size=(n, *B.shape)), random.normal(size=n)
    quality = quality_of(family, effect_of(x, B) + 0.5 * width, random)
    return line(x, quality, covariates={"width": width}).products


def flat(y, **columns):
    """A table with no stages."""
    beside = tuple(Column(name, values, name) for name, values in columns.items())
    return Products(np.empty((len(y), 0, 0)), Quality(y), (), (), columns=beside)


def regression_of(family, **keywords):
    return prepare_study(small(family, **keywords), Settings(family=family)).regression


def fit(products, **settings):
    return diagnose(products, Settings(**{"resamples": 20} | settings))


def crucial(result):
    return {item.name for item in result.variables + result.stages if item.crucial}


def codes(result):
    return {warning.code for warning in result.warnings}


def warning(result, code):
    return next(each.message for each in result.warnings if each.code == code)


def effects(result):
    return {(cell.variable, cell.stage): cell.effect for cell in result.cells}


def rates(result):
    return {item.name: item.selection_rate for item in result.variables + result.stages}

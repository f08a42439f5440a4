"""Awkward data give a finite answer and a warning, or a clear refusal."""

import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.scenarios import line
from linecause.engine import InputError, Quality, Settings, resolve_settings
from tests.engine.lines import CAUSES, codes, crucial, effects, fit, small, warning

WAYS = [
    {},
    {"preset": "paper"},
    {"solver": "bcd", "resamples": 2},
    {"resampling": "bootstrap"},
    *({"method": name} for name in ("row_column", "column_row", "structured_lasso", "lasso")),
]


def with_readings(place, values, family="bernoulli"):
    products = small(family, n=400)
    x = products.x.copy()
    x[(slice(None), *place)] = values(x) if callable(values) else values
    return replace(products, x=x)


def noise(*shape):
    return np.random.default_rng(4).normal(size=shape)


def one_slope(n, *shape):
    x = noise(n, *shape)
    return line(x, 3 * x[:, 0, 0] + np.random.default_rng(5).normal(size=n)).products


def separated():
    x = noise(200, 4, 3)
    return line(x, (x[:, 0, 0] + x[:, 1, 0] > 0) * 1.0).products


def three_defects():
    return line(noise(1000, 5, 4), np.isin(np.arange(1000), [90, 500, 777]) * 1.0).products


def huge_counts():
    x = noise(200, 4, 3)
    mean = 1e12 * np.exp(0.3 * x[:, 0, 0] + 0.1 * np.random.default_rng(5).normal(size=200))
    return line(x, Quality(mean.round(), exposure=np.ones(200))).products


FIRST = {"v1", "s1"}
# name: (products, what the default settings name, a warning that they give)
CASES = {
    "a constant cell": (with_readings((1, 1), 7.0), CAUSES, "constant_cell"),
    "an all-zero cell": (with_readings((0, 0), 0.0), CAUSES, "constant_cell"),
    "a constant variable": (with_readings((1,), 7.0), CAUSES, "constant_cell"),
    "an absent cell": (with_readings((1, 1), np.nan), CAUSES, None),
    "a cell constant in some subsamples": (
        with_readings((1, 1), np.arange(400) == 9),
        CAUSES,
        None,
    ),
    "duplicated sensors": (with_readings((4,), lambda x: x[:, 0]), CAUSES, "look_alikes"),
    "perfect separation": (separated(), {"v1", "v2", "s1"}, "separation"),
    "3 defects in 1,000": (three_defects(), set(), "few_defects"),
    "more cells than products": (one_slope(40, 10, 8), FIRST, "more_cells_than_products"),
    "one stage": (one_slope(100, 6, 1), FIRST, None),
    "one variable": (one_slope(100, 1, 6), FIRST, None),
    "one cell": (one_slope(100, 1, 1), FIRST, None),
    "the fewest products": (one_slope(20, 3, 2), FIRST, None),
    "values near 1e9": (with_readings((), lambda x: x + 1e9), CAUSES, None),
    "values near 1e-9": (with_readings((), lambda x: x * 1e-9), CAUSES, None),
    "huge counts": (huge_counts(), FIRST, None),
}
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("case", CASES)
def test_the_defaults_name_the_cause_and_warn(case):
    products, causes, code = CASES[case]
    result = fit(products)
    assert crucial(result) == causes
    assert code is None or code in codes(result)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.study
def test_every_way_of_fitting_stays_finite(case):
    for way in WAYS:
        result = fit(CASES[case][0], **{"resamples": 5} | way)
        assert json.dumps(result.to_dict(), allow_nan=False), way
        assert (result.verdict == "causes_found") == bool(crucial(result)) == bool(result.causes)


def test_a_constant_cell_is_named_in_its_warning_and_has_no_effect():
    result = fit(with_readings((0, 1), 7.0))
    assert "v1 at s2" in warning(result, "constant_cell")
    assert effects(result)["v1", "s2"] == 0


def with_quality(values, **more):
    return replace(small(), quality=Quality(np.asarray(values, float), **more))


@pytest.mark.parametrize(
    ("products", "settings", "code", "words"),
    [
        (small(n=7), {}, "too_few_products", "Only 7 products"),
        (small(n=30), {"subsample_fraction": 0.15}, "too_few_products", "subsample_fraction"),
        (with_quality(np.ones(300)), {}, "constant_quality", "only one value"),
        (with_quality(np.arange(300) < 2), {}, "too_few_defects", "all but 2"),
        (
            with_quality(np.arange(300)),
            {"family": "bernoulli"},
            "quality_out_of_range",
            "product 3",
        ),
        (with_quality(np.arange(300)), {"family": "gamma"}, "quality_out_of_range", "product 1"),
        (with_quality(-np.arange(300)), {"family": "poisson"}, "quality_out_of_range", "product 2"),
        (small("binomial"), {"family": "normal"}, "family_mismatch", "binomial"),
        (small(), {"ranks": [5]}, "impossible_rank", "at most rank 4"),
        (small("poisson"), {"solver": "bcpd_reference"}, "invalid_setting", "Lipschitz"),
        (with_readings((), 1.0), {}, "no_variation", "No cell varies"),
        (with_readings((2, 1), np.inf), {}, "invalid_reading", "'v3' at 's2'"),
        (replace(small(), stages=("a", "a", "b", "c")), {}, "duplicate_name", "'a'"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_its_cause(products, settings, code, words):
    with pytest.raises(InputError, match=words) as refusal:
        fit(products, **settings)
    assert refusal.value.code == code


@pytest.mark.parametrize(
    "settings",
    [
        {"resamples": -1},
        {"resamples": True},
        {"threshold": 1},
        {"level": float("nan")},
        {"ranks": []},
        {"penalties": [-1]},
        {"family": "weibull"},
        {"resample": 5},
    ],
)
def test_a_bad_setting_is_refused_by_name(settings):
    with pytest.raises(InputError, match=f"'{next(iter(settings))}'"):
        Settings.from_dict(settings)


@pytest.mark.parametrize("way", WAYS)
def test_resolved_settings_repeat_the_fit(way):
    products, asked = small("bernoulli"), {"resamples": 5} | way
    resolved = resolve_settings(Settings(**asked), products.quality, 5, 4).to_dict()
    assert [key for key, value in resolved.items() if value is None] == ["lags"]
    first, again = fit(products, **asked), fit(products, **json.loads(json.dumps(resolved)))
    model = replace(again.model, family_reason=first.model.family_reason)
    assert replace(again, model=model) == first

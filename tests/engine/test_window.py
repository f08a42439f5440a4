"""The operating window, judged by applying its limits to fresh products as a client would."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.windows import inside
from linecause.engine import Column, InputError, Products, Quality, Settings, diagnose

FITTED, FRESH = 600, 40_000
QUICK = Settings(resamples=10)


def line(risk, seed=0, higher_is=None):
    """`risk` takes the columns by name. The first products are for the fit."""
    random, n = np.random.default_rng(seed), FITTED + FRESH
    values = {
        "force": np.round(900 + 10 * random.normal(size=n)),
        "gap": random.normal(size=n),
        "tool": random.choice(["T1", "T2", "T3", "T4"], n),
    }
    values["exit gap"] = values["gap"] + 0.2 * random.normal(size=n)
    values["rinse"] = np.where(random.random(n) < 0.1, np.nan, random.normal(size=n))
    y = (random.random(n) < risk(values)).astype(float)
    places = {"gap": ("gap", "F1"), "exit gap": ("gap", "F2"), "force": ("force", "F2", "kN")}
    columns = tuple(Column(k, v, *places.get(k, (k,))) for k, v in values.items())
    quality = Quality(y, "scrap", higher_is=higher_is)
    return Products(np.empty((n, 0, 2)), quality, (), ("F1", "F2"), columns=columns)


def window_of(products, **settings):
    return diagnose(products.take(np.arange(FITTED)), replace(QUICK, **settings)).operating_window


def logistic(eta):
    return 1 / (1 + np.exp(-eta))


def sloped(v):
    return logistic(-2 + (v["force"] - 900) / 7)


RISKS = {
    "force": lambda v: np.where(v["force"] > 912, 0.7, 0.03),
    "tool": lambda v: np.where(v["tool"] == "T3", 0.4, 0.03),
    "rinse": lambda v: np.where(np.isnan(v["rinse"]), 0.6, 0.03),
    "exit gap − gap": lambda v: logistic(-2 + 8 * (v["exit gap"] - v["gap"])),
}


@pytest.mark.parametrize("column", RISKS)
def test_fresh_products_inside_the_limits_have_the_promised_quality(column):
    products = line(RISKS[column])
    window = window_of(products)
    [limit] = window.limits
    assert set(limit.column.split(" − ")) == set(column.split(" − "))
    kept, y = inside(window.limits, products)[FITTED:], products.quality.values[FITTED:]
    assert window.interval_inside.low <= y[kept].mean() <= window.interval_inside.high
    assert y[kept].mean() < 0.5 * y.mean()
    assert window.share_inside == window.n_inside / FITTED == pytest.approx(kept.mean(), abs=0.05)
    assert window.quality_outside == pytest.approx(y[~kept].mean(), abs=0.12)


def test_a_limit_and_a_tool_are_stated_in_the_engineers_words():
    window = window_of(line(lambda v: np.maximum(RISKS["force"](v), RISKS["tool"](v))))
    force, tool = window.limits
    assert (force.column, force.low, tool.column, tool.avoid) == ("force", None, "tool", ["T3"])
    assert 912 <= force.high < 913
    assert window.description.startswith("Keep force at or below 912")
    assert "kN, and avoid T3 in tool." in window.description
    assert "trial" in window.caution


@pytest.mark.parametrize("least", [0.2, 0.5, 0.9])
def test_a_slope_gives_up_as_much_of_production_as_is_allowed(least):
    products = line(sloped)
    window = window_of(products, min_share_inside=least)
    assert least <= window.share_inside < least + 0.15
    assert least <= inside(window.limits, products)[:FITTED].mean()


def test_where_higher_is_better_the_window_keeps_the_high_side():
    window = window_of(line(sloped, higher_is="better"))
    assert (window.limits[0].high, window.quality_inside > window.quality_outside) == (None, True)


def test_no_defect_inside_is_not_promised_as_none_ever():
    window = window_of(line(lambda v: 1.0 * (v["force"] > 912)))
    assert window.quality_inside == window.interval_inside.low == 0
    assert 3 / window.n_inside < window.interval_inside.high < 0.01


def test_a_product_is_judged_by_limits_that_it_had_no_part_in():
    """A bad tool that ran in one short stretch is unknown to limits chosen without that stretch."""
    products = line(RISKS["tool"]).take(np.arange(FITTED))
    tool, y = products.column("tool").values, products.quality.values
    tool[250:350:4], y[250:350:4] = "T5", 1
    window = window_of(products)
    assert window.limits[0].avoid == ["T3", "T5"]
    assert window.quality_inside_held_out == pytest.approx(y[tool != "T3"].mean())
    assert window.interval_inside.high > window.quality_inside_held_out
    printed = ~np.isin(tool, ["T3", "T5"])
    assert window.n_inside == printed.sum()
    assert window.quality_inside == pytest.approx(y[printed].mean())
    assert window.quality_outside == pytest.approx(y[~printed].mean())


def test_there_is_no_window_without_a_cause_a_good_direction_or_room():
    assert window_of(line(lambda v: 0.2)) is None
    assert window_of(line(RISKS["tool"]), min_share_inside=0.9) is None
    products = line(sloped)
    noise = np.random.default_rng(1).normal(size=FITTED + FRESH)
    width = Quality(products.column("force").values / 10 + noise, "width")
    assert window_of(replace(products, quality=width)) is None
    assert window_of(replace(products, quality=replace(width, higher_is="worse"))) is not None


@pytest.mark.parametrize(
    "settings",
    [
        {"min_share_inside": 1},
        {"min_share_inside": "half"},
        {"lags": [3]},
        {"lags": {"force": -1}},
        {"lags": {"force": 1.5}},
        {"lags": {"force": 100_001}},
        {"lags": dict.fromkeys(map(str, range(1001)), 0)},
    ],
)
def test_a_bad_share_or_lag_is_refused_by_name(settings):
    with pytest.raises(InputError, match=f"Setting '{next(iter(settings))}'"):
        Settings.from_dict(settings)

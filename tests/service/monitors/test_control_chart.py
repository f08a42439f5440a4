"""False alarms and false holds on simulated lines that do not change. `-s` prints the rates."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import expit

from linecause.service.monitors.control_chart import control_chart
from linecause.service.monitors.holding import is_held, products_to_hold

N, LINES = 1000, 1000


def drift(rng, n=N):
    return lfilter([np.sqrt(1 - 0.99**2)], [1, -0.99], rng.normal(size=n + 500))[500:]


def lots(rng, n=N):
    return np.repeat(rng.normal(size=n // 40), 40)


def shares(rng, log_odds, trials=1):
    return rng.binomial(trials, expit(log_odds), N) / trials, np.full(N, float(trials)), "share"


def measured(values):
    return values, np.ones(N), "measurement"


UNCHANGED = {
    "5% defects": lambda rng: shares(rng, -3),
    "0.5% defects": lambda rng: shares(rng, -5.3),
    "defects with drift": lambda rng: shares(rng, -3 + 0.7 * drift(rng)),
    "200 trials in lots": lambda rng: shares(rng, -3 + 0.5 * lots(rng), 200),
    "counts in lots": lambda rng: (rng.poisson(np.exp(0.4 * lots(rng))) / 1, np.ones(N), "count"),
    "a measurement": lambda rng: measured(rng.normal(size=N)),
    "a measurement with drift": lambda rng: measured(rng.normal(size=N) + drift(rng)),
}


def signals(chart):
    return (chart.means > chart.high) | (chart.means < chart.low)


@pytest.mark.parametrize("name", UNCHANGED)
def test_an_unchanged_line_seldom_signals(name):
    rng = np.random.default_rng(0)
    charts = [control_chart(*UNCHANGED[name](rng)) for _ in range(LINES)]
    rate = np.mean([signals(chart)[chart.n_baseline :] for chart in charts])
    print(f"{name}: {rate:.2%} of the judged subgroups")
    assert rate < 0.02


@pytest.mark.parametrize("name, step", [("a measurement", 1), ("a measurement with drift", 5)])
def test_a_step_signals(name, step):
    rng, found = np.random.default_rng(0), []
    for _ in range(200):
        values, weights, measure = UNCHANGED[name](rng)
        values[-46:] += step
        found.append(signals(control_chart(values, weights, measure))[-2:].any())
    print(f"{name}: a step of {step} signals in {np.mean(found):.0%}")
    assert np.mean(found) > 0.7


@pytest.mark.parametrize("reading", [lambda rng, n: rng.normal(size=n), drift, lots])
def test_an_unchanged_line_seldom_looks_held(reading):
    rng, held = np.random.default_rng(0), []
    for _ in range(LINES):
        values = reading(rng, 2 * N)
        outside = values > np.quantile(values[:N], 0.8)
        held.append(is_held(outside, products_to_hold(outside[:N])))
    print(f"held by chance: {np.mean(held):.1%}")
    assert np.mean(held) < 0.05

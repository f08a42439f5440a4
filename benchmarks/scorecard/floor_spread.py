"""Simulated moulding lines on which scatter has a cause, or only seems to."""

import numpy as np
import polars as pl
from numpy.random import Generator
from scipy.signal import lfilter

from benchmarks.scorecard.measures import FALSE_NAME
from benchmarks.scorecard.rows import FrameLine, Measure, Row, drawn
from linecause.engine import Diagnosis

RUNS = 100
_PRODUCTS, _READINGS = 1000, 10
_CAVITIES = np.array(list("ABCD"))


def _wandering(random: Generator, rho: float) -> np.ndarray:
    """AR(1), of unit variance."""
    shocks = random.normal(size=_PRODUCTS)
    shocks[1:] *= np.sqrt(1 - rho**2)
    return np.asarray(lfilter([1], [1, -rho], shocks))


def _columns(random: Generator, rho: float = 0.0) -> dict[str, np.ndarray]:
    readings = {f"reading_{k}": 50 + 2 * _wandering(random, rho) for k in range(_READINGS)}
    return readings | {"cavity": random.choice(_CAVITIES, _PRODUCTS)}


def _line(columns: dict[str, np.ndarray], quality: np.ndarray, *cause: str) -> FrameLine:
    frame = pl.DataFrame(columns | {"measured": quality})
    return FrameLine(frame, {"quality": "measured"}, frozenset(cause))


def cavity_scatters(random: Generator) -> FrameLine:
    """One of four has twice the standard deviation."""
    columns = _columns(random)
    scale = 1 + (columns["cavity"] == random.choice(_CAVITIES))
    return _line(columns, 20 + 0.02 * scale * random.normal(size=_PRODUCTS), "cavity")


def reading_scatters(random: Generator) -> FrameLine:
    """The standard deviation doubles beyond a limit, or grows steadily with the reading."""
    columns, name = _columns(random), f"reading_{random.integers(_READINGS)}"
    reading = random.choice([-1, 1]) * (columns[name] - 50) / 2
    beyond = reading > random.uniform(0, 1.1)
    scale = 1 + beyond if random.random() < 0.5 else np.exp(0.3 * reading)
    return _line(columns, 20 + 0.02 * scale * random.normal(size=_PRODUCTS), name)


def spread_follows_mean(random: Generator) -> FrameLine:
    """Log-normal or gamma, from mildly to strongly skewed. A reading, a cavity or both multiply
    the mean, and half the lines add a floor that hides the proportion."""
    columns = _columns(random)
    pushes = {
        "reading_0": random.uniform(0.2, 0.6) * (columns["reading_0"] - 50) / 2,
        "cavity": random.uniform(0.4, 1.0) * (columns["cavity"] == "C"),
    }
    cause = [("reading_0",), ("cavity",), ("reading_0", "cavity")][random.integers(3)]
    variation = random.uniform(0.15, 0.9)
    if random.random() < 0.5:
        noise = random.lognormal(0, variation, _PRODUCTS)
    else:
        noise = random.gamma(variation**-2, variation**2, _PRODUCTS)
    quality = 5 * np.exp(sum(pushes[name] for name in cause)) * noise
    return _line(columns, quality + random.choice([0, 100]), *cause)


def misfitted_mean(random: Generator) -> FrameLine:
    """Even scatter about a strong cause whose shape no term has."""
    columns = _columns(random)
    a, b = ((columns[name] - 50) / 2 for name in ("reading_0", "reading_1"))
    shapes = [(np.exp(a), 1), (2 * np.sin(2 * a) + a, 1), (np.maximum(a, 0) * np.exp(b / 2), 2)]
    mean, count = shapes[random.integers(len(shapes))]
    quality = 20 + 0.02 * (3 * mean + random.normal(size=_PRODUCTS))
    return _line(columns, quality, *("reading_0", "reading_1")[:count])


def variance_drifts(random: Generator) -> FrameLine:
    """Student's t on 3 degrees of freedom, beside slow readings and material that comes in runs."""
    columns = _columns(random, rho=0.98)
    runs = np.cumsum(random.random(_PRODUCTS) < 0.02)
    columns["material"] = random.choice(["M1", "M2", "M3"], runs.max() + 1)[runs]
    scale = np.exp(0.5 * _wandering(random, random.choice([0.95, 0.99, 0.998])))
    return _line(columns, 20 + 0.02 * scale * random.standard_t(3, _PRODUCTS))


def _is_first(line: FrameLine, result: Diagnosis) -> bool:
    return any(f.kind == "spread" and set(f.columns) == line.columns for f in result.findings[:1])


FIRST = Measure("right first finding", _is_first, "higher")
SPREAD = Measure(
    "a spread finding", lambda _, result: any(f.kind == "spread" for f in result.findings), "lower"
)


def spread_rows() -> list[Row]:
    return [
        drawn("one cavity scatters", cavity_scatters, (FIRST, FALSE_NAME), RUNS),
        drawn("a reading goes with scatter", reading_scatters, (FIRST, FALSE_NAME), RUNS),
        drawn("spread follows a skewed mean", spread_follows_mean, (FALSE_NAME, SPREAD), RUNS),
        drawn("a misfitted cause of the mean", misfitted_mean, (FALSE_NAME, SPREAD), RUNS),
        drawn("heavy tails, drifting variance", variance_drifts, (FALSE_NAME, SPREAD), RUNS),
    ]

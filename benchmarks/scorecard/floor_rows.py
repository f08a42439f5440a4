"""Simulated moulding lines whose cause is in no column, and follows from the times or the runs."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator
from scipy.signal import lfilter
from scipy.special import expit

from benchmarks.scorecard import measures
from benchmarks.scorecard.rows import FrameLine, Measure, Row, drawn
from linecause.engine import Diagnosis

RUNS, PRODUCTS, READINGS = 100, 1500, 10
USUAL_RATE = 0.04
START = np.datetime64("2026-03-02T06:00", "ms")
COLOURS = np.array(["black", "blue", "red", "white"])


def _runs(random: Generator, shortest: int, longest: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Each product's run, and how many products of that run came before it."""
    lengths = random.integers(shortest, longest + 1, n // shortest + 1)
    runs = np.repeat(np.arange(len(lengths)), lengths)[:n]
    return runs, np.arange(n) - np.r_[0, lengths.cumsum()][runs]


def _times(gaps: np.ndarray) -> np.ndarray:
    return START + gaps.cumsum().astype(int) * np.timedelta64(1, "s")


def _with_stops(random: Generator, cycle: float, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Times with a stop before one product in 35, and the products since the last stop."""
    stopped = random.random(n) < 1 / 35
    gaps = cycle * (random.normal(1, 0.08, n) + stopped * random.uniform(20, 110, n))
    places = np.arange(n)
    return _times(gaps), places - np.maximum.accumulate(places * stopped)


def _colours(random: Generator, n: int) -> tuple[np.ndarray, np.ndarray]:
    runs, since = _runs(random, 12, 39, n)
    return COLOURS[random.integers(1, len(COLOURS), n).cumsum()[runs] % len(COLOURS)], since


def _line(random: Generator, rate: np.ndarray, cause: str, **columns: Any) -> FrameLine:
    n = len(rate)
    readings = {f"reading_{k}": random.normal(50, 2, n).round(2) for k in range(READINGS)}
    frame = pl.DataFrame(readings | columns | {"defect": (random.random(n) < rate).astype(int)})
    return FrameLine(frame, {"quality": "defect"}, frozenset([cause] if cause else []))


def restart(random: Generator, n: int = PRODUCTS) -> FrameLine:
    time, since = _with_stops(random, 42, n)
    return _line(random, np.where(since < 4, 0.45, USUAL_RATE), "products since stop", time=time)


def night(random: Generator, n: int = PRODUCTS) -> FrameLine:
    time = _times(np.full(n, 900))
    hour = time.astype("datetime64[h]").astype(int) % 24
    rate = np.where((hour >= 22) | (hour < 6), 0.22, USUAL_RATE)
    return _line(random, rate, "hour of day", time=time)


def changeover(random: Generator, n: int = PRODUCTS) -> FrameLine:
    colour, since = _colours(random, n)
    rate = np.where(since < 3, 0.45, USUAL_RATE)
    return _line(random, rate, "products since colour changed", colour=colour)


def wear(random: Generator, n: int = PRODUCTS) -> FrameLine:
    runs, age = _runs(random, 75, 130, n)
    rate = expit(-3.6 + 0.05 * np.maximum(age - 45, 0))
    insert = [f"I{run:02}" for run in runs]
    return _line(random, rate, "products since insert changed", insert=insert)


def idle(random: Generator, disturbance: str, n: int = PRODUCTS) -> FrameLine:
    """Stops, campaigns, inserts and five weeks of clock, none of which has any effect."""
    time = _with_stops(random, 700, n)[0]
    places, eta = np.arange(n), np.full(n, -2.6)
    if disturbance == "drift":
        eta += lfilter([0.8 * np.sqrt(1 - 0.99**2)], [1, -0.99], random.normal(size=2 * n))[n:]
    elif disturbance == "days":
        days = (time - START).astype("timedelta64[D]").astype(int)
        eta += random.normal(0, 0.7, days.max() + 1)[days]
    else:
        first = random.integers(n - 80)
        eta += 2.5 * ((first <= places) & (places < first + random.integers(20, 80)))
    insert = [f"I{run:02}" for run in _runs(random, 75, 130, n)[0]]
    return _line(random, expit(eta), "", time=time, colour=_colours(random, n)[0], insert=insert)


def _comes_first(line: FrameLine, result: Diagnosis) -> bool:
    return any(f.status == "cause" and set(f.columns) == line.columns for f in result.findings[:1])


CAUSES: dict[str, Callable[[Generator], FrameLine]] = {
    "restart": restart,
    "night": night,
    "changeover": changeover,
    "wear": wear,
}
DISTURBANCES = {"drift": "drift", "days": "days that differ", "stretch": "one bad stretch"}


def derived_rows() -> list[Row]:
    judged = (Measure("first finding", _comes_first, "higher"), measures.FALSE_NAME)
    return [
        *(drawn(name, make, judged, RUNS) for name, make in CAUSES.items()),
        *(
            drawn(
                f"idle stops, campaigns and clock, {words}",
                partial(idle, disturbance=key),
                (measures.A_CAUSE,),
                RUNS,
            )
            for key, words in DISTURBANCES.items()
        ),
    ]

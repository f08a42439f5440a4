"""Simulated cycles of unequal length, with a fault in the shape of one sensor's trace."""

from collections.abc import Callable
from functools import partial

import numpy as np
import polars as pl
from numpy.random import Generator

from benchmarks.scorecard.rows import FrameLine, Measure, Row, drawn
from linecause.engine import Diagnosis
from linecause.engine.schema.products import Floats
from linecause.engine.schema.traces import LEVELS

RUNS = 100
SENSORS = ("pressure", "flow", "torque")
_AFFECTED = 0.2
_DEFECTS = (0.06, 0.8)
"""The defect rate without the fault, and with it."""


def _wander(rng: Generator, n: int) -> Floats:
    """AR(1) at 0.97, with a deviation of 1."""
    values = rng.normal(size=n)
    for k in range(1, n):
        values[k] = 0.97 * values[k - 1] + np.sqrt(1 - 0.97**2) * values[k]
    return values


def traced_line(rng: Generator, fault: str | None, n: int = 200) -> FrameLine:
    """`fault`: `dip`, `late`, `chatter` or `mean`. Without one, traces and quality drift apart."""
    lengths = rng.integers(36, 48, n)
    part = np.repeat(np.arange(n), lengths)
    sample = np.arange(len(part)) - (np.cumsum(lengths) - lengths)[part]
    cycle = sample / (lengths[part] - 1)
    affected = rng.random(n) < _AFFECTED
    where = rng.uniform(0.15, 0.85)
    vary: Callable[[], Floats] = partial(rng.normal, size=n) if fault else partial(_wander, rng, n)
    readings = {}
    for sensor in SENSORS:
        on = {fault: affected[part]} if sensor == "flow" else {}
        centre = 0.5 + 0.005 * vary()[part] + 0.045 * on.get("late", 0)
        curve = (10 + vary()[part]) * np.exp(-(((cycle - centre) / 0.2) ** 2))
        curve += 0.5 * vary()[part] + 2.0 * on.get("mean", 0)
        curve -= 2.2 * on.get("dip", 0) * np.exp(-(((cycle - where) / 0.045) ** 2))
        noise = 0.3 * np.exp(0.1 * vary()[part]) + 0.6 * on.get("chatter", 0)
        readings[sensor] = (curve + noise * rng.normal(size=len(part))).round(2)
    drifting = 1 / (1 + np.exp(1.4 - 0.8 * _wander(rng, n)))
    rate = np.take(_DEFECTS, affected.astype(int)) if fault else drifting
    frame = pl.DataFrame(
        {
            "part": [f"P{k:04}" for k in part],
            "time": np.datetime64("2026-01-05T06:00", "ms") + (120 * part + sample) * 1000,
            **readings,
            "defect": (rng.random(n) < rate).astype(int)[part],
        }
    )
    # A dip near the edge of a part lies in both.
    dipped = {LEVELS[int(len(LEVELS) * (where + side))] for side in (-0.03, 0.03)}
    right = {
        None: set(),
        "dip": {f"flow {level}" for level in dipped},
        "late": {"flow peak time"},
        "chatter": {"flow roughness"},
        "mean": {"flow"},
    }
    return FrameLine(frame, {"quality": "defect"}, frozenset(right[fault]))


def _first_cause(result: Diagnosis) -> list[str]:
    return next((each.columns for each in result.findings[:1] if each.status == "cause"), [])


def _right_feature(line: FrameLine, result: Diagnosis) -> bool:
    return not line.columns.isdisjoint(_first_cause(result))


def _right_sensor(_: FrameLine, result: Diagnosis) -> bool:
    return {name.split()[0] for name in _first_cause(result)} == {"flow"}


def _names_a_cause(_: FrameLine, result: Diagnosis) -> bool:
    return any(each.status == "cause" for each in result.findings)


def trace_rows() -> list[Row]:
    judged = (
        Measure("the right first finding", _right_feature, "higher"),
        Measure("the right sensor first", _right_sensor, "higher"),
    )
    faults = {
        "a dip": "dip",
        "a late peak": "late",
        "chatter": "chatter",
        "a shift of the whole trace": "mean",
    }
    idle = (Measure("names a cause", _names_a_cause, "lower"),)
    return [
        *(drawn(name, partial(traced_line, fault=f), judged, RUNS) for name, f in faults.items()),
        drawn("idle traces under drift", partial(traced_line, fault=None), idle, RUNS),
    ]

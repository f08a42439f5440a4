"""Simulated lot histories in which one tool is bad for a while, or the whole line is."""

from functools import partial

import numpy as np
import polars as pl
from numpy.random import Generator
from scipy.signal import lfilter

from benchmarks.scorecard import measures
from benchmarks.scorecard.rows import FrameLine, Measure, Row, drawn
from linecause.engine import Diagnosis

LOTS, STEPS, TOOLS = 600, 40, "ABCD"
LENGTH, LOSS, NOISE = 120, 5.0, 2.0


def fab(random: Generator, fault: str = "tool", timed: bool = False) -> FrameLine:
    """`fault`: a `tool`, or else a bad stretch for all tools on top of drift."""
    used = random.integers(len(TOOLS), size=(LOTS, STEPS))
    step, tool = random.integers(STEPS), random.integers(len(TOOLS))
    start = random.integers(LOTS - LENGTH + 1)
    during = (np.arange(LOTS) >= start) & (np.arange(LOTS) < start + LENGTH)
    lost = LOSS * during * (used[:, step] == tool)
    if fault != "tool":
        lost = during * random.uniform(0, LOSS) + lfilter(
            [0.3], [1, -0.98], random.normal(size=LOTS)
        )
    columns = {f"op {k + 1}": [f"M{k + 1}{TOOLS[t]}" for t in used[:, k]] for k in range(STEPS)}
    frame = pl.DataFrame(columns | {"yield": (90 - lost + random.normal(0, NOISE, LOTS)).round(1)})
    if timed:
        hours = random.exponential(3, LOTS).cumsum()
        frame = frame.with_columns(
            time=np.datetime64("2026-02-01", "ms") + (hours * 3.6e6).astype("timedelta64[ms]")
        )
    cause = frozenset({f"op {step + 1}"} if fault == "tool" else ())
    return FrameLine(frame, {"quality": "yield"}, cause, f"M{step + 1}{TOOLS[tool]}")


def _comes_first(line: FrameLine, result: Diagnosis) -> bool:
    return any(
        each.kind == "excursion" and line.found_in(set(each.columns))
        for each in result.findings[:1]
        if line.description in each.description
    )


def excursion_rows(runs: int) -> list[Row]:
    def either(random: Generator, fault: str) -> FrameLine:
        return fab(random, fault, timed=bool(random.integers(2)))

    first = (Measure("first finding", _comes_first, "higher"), measures.FALSE_NAME)
    return [
        drawn("one tool for 120 lots", partial(either, fault="tool"), first, runs),
        drawn("all tools, under drift", partial(either, fault="line"), (measures.A_CAUSE,), runs),
    ]

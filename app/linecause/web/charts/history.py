"""Selection rates over a monitor's runs: a strip for each variable or stage."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from linecause.engine.schema.result import Selection
from linecause.web.charts import plot
from linecause.web.charts.over_time import order_ticks
from linecause.web.charts.plot import Label, Mark, Plot, Scale
from linecause.web.numbers import percent

WIDTH, HEIGHT = 420, 34
MOST_STRIPS = 15


@dataclass(frozen=True)
class Strip:
    latest: Selection
    plot: Plot


def strips(
    runs: Sequence[Sequence[Selection]], threshold: float, alerts: Collection[tuple[int, str]]
) -> list[Strip]:
    """`runs` are oldest first; an alert is the index of a run and a name that it concerned."""
    x, y = _across(len(runs)), Scale(0, 1, HEIGHT - 3, 3)
    drawn = []
    for name, course in _courses(runs).items():
        rates = [selection.selection_rate for selection in course]
        curve = plot.line("trend", x, y, range(len(rates)), rates)
        named = (
            f"M{x.at(k)} {y.at(s.selection_rate)}h0" for k, s in enumerate(course) if s.crucial
        )
        parts: list[Mark | Label] = [
            Mark("ground", f"M{x.start} {y.end}H{x.end}V{y.start}H{x.start}Z"),
            Mark("area", f"{curve.path}V{y.start}H{x.at(0)}Z"),
            Mark("threshold", f"M{x.start} {y.at(threshold)}H{x.end}"),
            curve,
            Mark("named", "".join(named)),
            Mark("alert", "".join(f"M{x.at(k)} 0V{HEIGHT}" for k, n in alerts if n == name)),
        ]
        description = f"{name}: from {percent(rates[0])} to {percent(rates[-1])}"
        drawn.append(Strip(course[-1], Plot(WIDTH, HEIGHT, description, parts)))
    return drawn


def _courses(runs: Sequence[Sequence[Selection]]) -> dict[str, list[Selection]]:
    """Of those picked most. A column can be absent from a window, and so from some runs."""
    by_name = [{selection.name: selection for selection in run} for run in runs]
    courses = {
        name: [
            run.get(name) or Selection(name=name, selection_rate=0, crucial=False, importance=0)
            for run in by_name
        ]
        for name in dict.fromkeys(name for run in reversed(by_name) for name in run if name)
    }
    peaks = {name: max((s.crucial, s.selection_rate) for s in c) for name, c in courses.items()}
    shown = sorted(courses, key=peaks.__getitem__, reverse=True)[:MOST_STRIPS]
    return {name: course for name, course in courses.items() if name in shown and peaks[name][1]}


def time_axis(times: Sequence[datetime]) -> Plot:
    x = _across(len(times))
    moments = np.array([time.replace(tzinfo=None) for time in times], dtype="datetime64[ms]")
    parts = plot.horizontal_axis(order_ticks(x, moments), x, 1)
    return Plot(WIDTH, 22, "The times of the runs, in UTC", parts)


def _across(n_runs: int) -> Scale:
    return Scale(0, n_runs - 1, 3, WIDTH - 3)

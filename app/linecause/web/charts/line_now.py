"""A monitor's control chart, and each cause's reading against its limit."""

from collections.abc import Sequence

import numpy as np

from linecause.service.monitors.line_schemas import LineCause, QualityChart, Subgroup
from linecause.web.charts import plot
from linecause.web.charts.over_time import order_ticks
from linecause.web.charts.plot import Label, Mark, Plot, Scale, Writer
from linecause.web.numbers import number, percent

_TOP, _AXIS, _LEFT = 8, 24, 46


def writer(chart: QualityChart | None) -> Writer:
    return percent if chart and chart.measure == "share" else number


def quality_words(chart: QualityChart | None, value: float) -> str:
    return percent(value) if chart and chart.measure == "share" else f"{value:.8g}"


def good_side(chart: QualityChart) -> str | None:
    """With a target, the side of the centre that leads the latest subgroup nearer to it."""
    if chart.target is None:
        return {"worse": "below", "better": "above"}.get(chart.higher_is or "")
    if abs(chart.subgroups[-1].mean - chart.target) >= abs(chart.centre - chart.target):
        return None
    return "above" if chart.target > chart.centre else "below"


def quality_plot(chart: QualityChart, width: int, height: int) -> Plot:
    means, lows, highs = np.array([(s.mean, s.low, s.high) for s in chart.subgroups]).T
    targets = [] if chart.target is None else [chart.target]
    span = np.r_[means, lows, highs, targets]
    low, high = plot.padded(span.min(), span.max())
    low = low if chart.measure == "measurement" else max(low, 0)
    x, y, parts = _frame(chart.subgroups, low, high, writer(chart), width, height)
    places = np.arange(len(means), dtype=float)
    parts += [plot.line("limit", x, y, places, ends) for ends in (lows, highs) if ends.any()]
    parts.append(_level("axis", x, y, chart.centre))
    for target in targets:
        parts += [_level("reading", x, y, target), Label(x.end, y.at(target) - 4, "target", "end")]
    parts.append(plot.line("trend", x, y, places, means))
    signals = np.array([subgroup.signal or "" for subgroup in chart.subgroups])
    for side in ("above", "below"):
        kind = "signal good" if side == good_side(chart) else "signal"
        parts.append(plot.dots(kind, x, y, places[signals == side], means[signals == side]))
    return Plot(width, height, f"Control chart of {chart.name}", parts)


def is_reading(cause: LineCause) -> bool:
    required = cause.limit is not None and cause.limit.required
    return not required and any(subgroup.mean is not None for subgroup in cause.subgroups)


def cause_plot(cause: LineCause, width: int = 360, height: int = 150) -> Plot | None:
    """A reading's range and mean in each subgroup, or else the share of products outside."""
    subgroups = cause.subgroups
    if len(subgroups) < 2:
        return None
    if not is_reading(cause):
        top = max(subgroup.share_outside or 0 for subgroup in subgroups)
        x, y, parts = _frame(subgroups, 0, top * 1.05 or 1, percent, width, height)
        bars = ((k, 0.0, s.share_outside) for k, s in enumerate(subgroups) if s.share_outside)
        parts.append(_ranges("range outside", x, y, list(bars)))
        return Plot(width, height, f"Share of products outside the limit on {cause.column}", parts)

    means, lows, highs = np.array([(s.mean, s.lowest, s.highest) for s in subgroups], float).T
    ends = (cause.limit.low, cause.limit.high) if cause.limit else (None, None)
    limits = [end for end in ends if end is not None]
    span = np.r_[plot.reach(np.r_[lows, highs]), limits]
    x, y, parts = _frame(subgroups, *plot.padded(span.min(), span.max()), number, width, height)
    lows, highs = lows.clip(y.low, y.high), highs.clip(y.low, y.high)
    ranges = [(k, lows[k], highs[k]) for k in np.flatnonzero(np.isfinite(means)).tolist()]
    beyond = []
    if ends[0] is not None:
        beyond += [(k, low, min(high, ends[0])) for k, low, high in ranges if low < ends[0]]
    if ends[1] is not None:
        beyond += [(k, max(low, ends[1]), high) for k, low, high in ranges if high > ends[1]]
    parts += [_ranges("range", x, y, ranges), _ranges("range outside", x, y, beyond)]
    parts += [_level("limit", x, y, limit) for limit in limits]
    parts.append(plot.line("trend", x, y, range(len(means)), means.clip(y.low, y.high)))
    return Plot(width, height, f"{cause.column} against its limit", parts)


def _frame(
    subgroups: Sequence[Subgroup], low: float, high: float, write: Writer, width: int, height: int
) -> tuple[Scale, Scale, list[Mark | Label]]:
    y = Scale(low, high, height - _AXIS, _TOP)
    ticks = y.ticks(5, write)
    x = Scale(0, len(subgroups) - 1, max(plot.margin_for(ticks), _LEFT), width - 10)
    along = plot.horizontal_axis(order_ticks(x, _moments(subgroups)), x, y.start)
    return x, y, [*plot.vertical_axis(ticks, x), *along]


def _moments(subgroups: Sequence[Subgroup]) -> np.ndarray:
    times = [subgroup.time for subgroup in subgroups]
    if any(time and time.endswith("Z") for time in times):
        return np.array([time[:-1] if time else "NaT" for time in times], "datetime64[s]")
    return np.array(times if any(times) else [subgroup.row for subgroup in subgroups], float)


def _level(kind: str, x: Scale, y: Scale, value: float) -> Mark:
    return Mark(kind, f"M{x.start} {y.at(value)}H{x.end}")


def _ranges(kind: str, x: Scale, y: Scale, ranges: Sequence[tuple[int, float, float]]) -> Mark:
    return Mark(kind, "".join(f"M{x.at(k)} {y.at(low)}V{y.at(high)}" for k, low, high in ranges))

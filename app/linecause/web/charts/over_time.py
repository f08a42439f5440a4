"""Quality and some readings in production order.

Products are spaced evenly and the ticks give their dates, so a shutdown leaves no hole.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linecause.engine.schema.products import Flags, Floats
from linecause.web.charts import plot
from linecause.web.charts.plot import Label, Mark, Plot, Scale, Writer
from linecause.web.numbers import number

WIDTH, STRIP, CAPTION, AXIS = 460, 72, 26, 24
TREND_POINTS = 240


@dataclass(frozen=True)
class Series:
    name: str
    kind: str
    values: Floats
    """One a product, in production order."""
    write: Writer = number
    weights: Floats | None = None
    show_products: bool = True
    marked: Flags | None = None
    limits: Sequence[float] = ()


def trend_window(n_products: int, stretches: Sequence[range] = ()) -> int:
    """How many products a line averages: few enough that no stretch is smoothed away."""
    shortest = min((len(stretch) for stretch in stretches), default=n_products)
    window = max(min(n_products // 20, shortest // 2), n_products // TREND_POINTS)
    return max(min(5, n_products), window)


def over_time(
    series: list[Series],
    time: NDArray[Any] | None,
    stretches: Sequence[range] = (),
    height: int = STRIP,
    width: int = WIDTH,
) -> Plot:
    """A strip a series, on one axis, with the `stretches` of products shaded through them all."""
    n = len(series[0].values)
    trends = [_moving_mean(item, trend_window(n, stretches)) for item in series]
    scales = [
        Scale(*_span(item, trend), (k + 1) * (height + CAPTION), k * (height + CAPTION) + CAPTION)
        for k, (item, (_, trend)) in enumerate(zip(series, trends, strict=True))
    ]
    ticks = [y.ticks(4, item.write) for item, y in zip(series, scales, strict=True)]
    x = Scale(0, n - 1, plot.margin_for(*ticks), width - 14)
    parts: list[Mark | Label] = []
    for item, (positions, trend), y, y_ticks in zip(series, trends, scales, ticks, strict=True):
        parts += [_shade(stretch, x, y) for stretch in stretches]
        name = item.name if len(item.name) <= 54 else f"{item.name[:26]}…{item.name[-27:]}"
        parts += [Label(x.start, y.end - 7, name, "start", "name"), *plot.vertical_axis(y_ticks, x)]
        if item.show_products:
            parts += plot.products(x, y, np.arange(n, dtype=float), item.values, item.marked)
        inside = [limit for limit in item.limits if y.low < limit < y.high]
        parts += [Mark("limit", f"M{x.start} {y.at(limit)}H{x.end}") for limit in inside]
        parts.append(plot.line(item.kind, x, y, positions, trend))
    base = scales[-1].start
    parts += plot.horizontal_axis(order_ticks(x, time), x, base)
    description = " and ".join(item.name for item in series) + " in production order"
    return Plot(width, int(base) + AXIS, description, parts)


def _shade(stretch: range, x: Scale, y: Scale) -> Mark:
    left = x.at(stretch.start)
    right = max(x.at(stretch.stop - 1), left + 3)
    return Mark("stretch", f"M{left} {y.end}H{right}V{y.start}H{left}Z")


def order_ticks(x: Scale, time: NDArray[Any] | None) -> list[tuple[float, str]]:
    """Ticks for a scale of positions 0..n-1: their times, or else the positions counted from 1."""
    if time is None:
        counted = Scale(x.low + 1, x.high + 1, x.start, x.end)
        return counted.ticks(max(1, min(6, int(x.high))))
    known = np.flatnonzero(~np.isnan(time))
    if not len(known):
        return order_ticks(x, None)
    count = max(3, int((x.end - x.start) / 130))
    rows = np.unique(known[np.linspace(0, len(known) - 1, count).round().astype(int)])
    if time.dtype.kind != "M":
        resolution = float(np.ptp(time[rows])) / 20
        return [(x.at(row), number(time[row], resolution)) for row in rows]
    days = np.ptp(time[rows]) / np.timedelta64(1, "D")
    pattern = "%d %b %Y" if days > 200 else "%d %b" if days > 5 else "%d %b %H:%M"
    moments = time[rows].astype("datetime64[s]").tolist()
    return [(x.at(r), m.strftime(pattern).lstrip("0")) for r, m in zip(rows, moments, strict=True)]


def _reach(series: Series) -> tuple[float, float]:
    if series.kind != "reading":
        return plot.reach(series.values)
    ends = [*plot.sound_reach(series.values), *series.limits]
    return min(ends), max(ends)


def _moving_mean(series: Series, window: int) -> tuple[Floats, Floats]:
    n, known, values = len(series.values), np.isfinite(series.values), series.values
    if series.show_products:
        values = np.clip(values, *_reach(series))
    weights = np.where(known, 1.0 if series.weights is None else series.weights, 0.0)
    total = np.concatenate([[0], np.cumsum(np.where(known, values, 0) * weights)])
    mass = np.concatenate([[0], np.cumsum(weights)])
    starts = np.unique(np.linspace(0, n - window, TREND_POINTS).astype(int))
    with np.errstate(invalid="ignore", divide="ignore"):
        means = (total[starts + window] - total[starts]) / (mass[starts + window] - mass[starts])
    return starts + (window - 1) / 2, means


def _span(series: Series, trend: Floats) -> tuple[float, float]:
    shown = trend[np.isfinite(trend)]
    if not len(shown):
        return 0, 1
    if not series.show_products:
        return 0, float(shown.max()) * 1.1 or 1
    return plot.padded(*_reach(series))

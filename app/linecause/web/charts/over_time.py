"""A reading and quality in production order.

Products are spaced evenly and the ticks give their dates, so a shutdown leaves no hole.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linecause.engine.products import Floats
from linecause.web.charts import plot
from linecause.web.charts.plot import Label, Mark, Plot, Scale, Writer
from linecause.web.numbers import number

WIDTH, STRIP, CAPTION, AXIS = 460, 72, 26, 24
TREND_POINTS = 160


@dataclass(frozen=True)
class Series:
    name: str
    kind: str
    values: Floats
    """One a product, in production order."""
    write: Writer = number
    weights: Floats | None = None
    show_products: bool = True


def trend_window(n_products: int) -> int:
    return max(min(5, n_products), n_products // 20)


def over_time(
    series: list[Series], time: NDArray[Any] | None, change: int | None, height: int = STRIP
) -> Plot:
    """A strip a series, on one axis. `change` is how many products came before a step."""
    n = len(series[0].values)
    trends = [_moving_mean(item) for item in series]
    scales = [
        Scale(*_span(item, trend), (k + 1) * (height + CAPTION), k * (height + CAPTION) + CAPTION)
        for k, (item, (_, trend)) in enumerate(zip(series, trends, strict=True))
    ]
    ticks = [y.ticks(4, item.write) for item, y in zip(series, scales, strict=True)]
    x = Scale(0, n - 1, plot.margin_for(*ticks), WIDTH - 14)
    parts: list[Mark | Label] = []
    for item, (positions, trend), y, y_ticks in zip(series, trends, scales, ticks, strict=True):
        name = item.name if len(item.name) <= 54 else f"{item.name[:26]}…{item.name[-27:]}"
        parts += [Label(x.start, y.end - 7, name, "start", "name"), *plot.vertical_axis(y_ticks, x)]
        if item.show_products:
            parts.append(plot.dots("dots", x, y, np.arange(n, dtype=float), item.values, 500))
        parts.append(plot.line(item.kind, x, y, positions, trend))
    base = scales[-1].start
    if change is not None:
        parts.append(Mark("change", f"M{x.at(change)} {CAPTION}V{base}", "The change"))
    parts += plot.horizontal_axis(order_ticks(x, time), x, base)
    description = " and ".join(item.name for item in series) + " in production order"
    return Plot(WIDTH, int(base) + AXIS, description, parts)


def order_ticks(x: Scale, time: NDArray[Any] | None) -> list[tuple[float, str]]:
    """Ticks for a scale of positions 0..n-1: their times, or else the positions counted from 1."""
    if time is None:
        counted = Scale(x.low + 1, x.high + 1, x.start, x.end)
        return counted.ticks(max(1, min(6, int(x.high))))
    known = np.flatnonzero(~np.isnan(time))
    if not len(known):
        return order_ticks(x, None)
    rows = np.unique(known[np.linspace(0, len(known) - 1, 3).round().astype(int)])
    if time.dtype.kind != "M":
        resolution = float(np.ptp(time[rows])) / 20
        return [(x.at(row), number(time[row], resolution)) for row in rows]
    days = np.ptp(time[rows]) / np.timedelta64(1, "D")
    pattern = "%d %b %Y" if days > 200 else "%d %b" if days > 5 else "%d %b %H:%M"
    moments = time[rows].astype("datetime64[s]").tolist()
    return [(x.at(r), m.strftime(pattern).lstrip("0")) for r, m in zip(rows, moments, strict=True)]


def _moving_mean(series: Series) -> tuple[Floats, Floats]:
    n, window = len(series.values), trend_window(len(series.values))
    known = np.isfinite(series.values)
    weights = np.where(known, 1.0 if series.weights is None else series.weights, 0.0)
    total = np.concatenate([[0], np.cumsum(np.where(known, series.values, 0) * weights)])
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
    low, high = np.nanquantile(series.values, [0.002, 0.998])
    return plot.padded(min(low, shown.min()), max(high, shown.max()))

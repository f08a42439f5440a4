"""A sensor over the cycle: the band of the good products, with bad products' curves over it."""

import numpy as np

from linecause.engine.schema.traces import GoldenBatch
from linecause.web.charts import plot
from linecause.web.charts.plot import Label, Mark, Plot, Scale

_WIDTH, _HEIGHT, _TOP, _BASE = 460, 230, 18, 206


def golden_batch(batch: GoldenBatch, sensor: str) -> Plot:
    curves = np.array(batch.bad_curves)
    usual = np.r_[batch.low, batch.high, batch.bad_median]
    # One wild curve would flatten the band, so it is cut off at some heights of the band.
    room = 2 * np.ptp(usual) or np.inf
    curves = np.clip(curves, usual.min() - room, usual.max() + room)
    every = np.r_[usual, curves.ravel()]
    y = Scale(*plot.padded(float(every.min()), float(every.max())), _BASE, _TOP)
    ticks = y.ticks(5)
    x = Scale(0, 100, plot.margin_for(ticks), _WIDTH - 8)
    middles = (np.arange(len(batch.median)) + 0.5) * 100 / len(batch.median)
    parts: list[Mark | Label] = []
    if batch.part:
        start, end = map(x.at, batch.part)
        parts.append(Mark("stretch", f"M{start} {_TOP}H{end}V{_BASE}H{start}Z"))
        words = f"{batch.part[0]:.0f}–{batch.part[1]:.0f}%"
        parts.append(Label(round((start + end) / 2, 1), _TOP - 5, words, kind="name"))
    around = np.r_[middles, middles[::-1]], [*batch.low, *batch.high[::-1]]
    parts += [
        *plot.vertical_axis(ticks, x),
        plot.line("good-band", x, y, *around),
        *(plot.line("bad-curve", x, y, middles, curve) for curve in curves),
        plot.line("trend", x, y, middles, batch.median),
        plot.line("bad-median", x, y, middles, batch.bad_median),
        *plot.horizontal_axis(x.ticks(5, lambda value, _: f"{value:.0f}%"), x, _BASE),
    ]
    return Plot(_WIDTH, _HEIGHT, f"{sensor} over the cycle, by quality", parts)

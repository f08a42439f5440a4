"""A sensor over the cycle: the band of the good products, with bad products' curves over it."""

import numpy as np

from linecause.engine.schema.traces import Curves, GoldenBatch
from linecause.web.charts import plot
from linecause.web.charts.plot import Label, Mark, Plot, Scale

_WIDTH, _HEIGHT = 460, 290
_UPPER, _LOWER = (18, 140), (166, 266)
"""The top and the base of each panel."""


def golden_batch(batch: GoldenBatch, sensor: str) -> Plot:
    """The lower panel shows a fault that is small against the height of the curve."""
    panels = [
        (batch.readings, _scale(batch.readings, *_UPPER)),
        (batch.shape, _scale(batch.shape, *_LOWER)),
    ]
    x = Scale(0, 100, plot.margin_for(*(y.ticks(4) for _, y in panels)), _WIDTH - 8)
    top, base = _UPPER[0], _LOWER[1]
    parts: list[Mark | Label] = []
    if batch.part:
        start, end = map(x.at, batch.part)
        parts.append(Mark("stretch", f"M{start} {top}H{end}V{base}H{start}Z"))
        words = f"{batch.part[0]:.0f}–{batch.part[1]:.0f}%"
        parts.append(Label(round((start + end) / 2, 1), top - 5, words, kind="name"))
    for curves, y in panels:
        parts += _panel(curves, x, y)
    parts.append(Label(x.start, _LOWER[0] - 6, "difference from the good shape", "start", "name"))
    parts += plot.horizontal_axis(x.ticks(5, lambda value, _: f"{value:.0f}%"), x, base)
    return Plot(_WIDTH, _HEIGHT, f"{sensor} over the cycle, by quality", parts)


def _scale(curves: Curves, top: float, base: float) -> Scale:
    usual = np.r_[curves.low, curves.high, curves.bad_median]
    # One wild curve would flatten the band, so it is cut off at some heights of the band.
    room = 2 * np.ptp(usual) or np.inf
    every = np.r_[usual, np.clip(curves.bad, usual.min() - room, usual.max() + room).ravel()]
    return Scale(*plot.padded(float(every.min()), float(every.max())), base, top)


def _panel(curves: Curves, x: Scale, y: Scale) -> list[Mark | Label]:
    middles = (np.arange(len(curves.median)) + 0.5) * 100 / len(curves.median)
    around = np.r_[middles, middles[::-1]], [*curves.low, *curves.high[::-1]]
    return [
        *plot.vertical_axis(y.ticks(4), x),
        plot.line("good-band", x, y, *around),
        *(plot.line("bad-curve", x, y, middles, bad) for bad in np.clip(curves.bad, y.low, y.high)),
        plot.line("trend", x, y, middles, curves.median),
        plot.line("bad-median", x, y, middles, curves.bad_median),
    ]

"""Quality against one cell's reading."""

import numpy as np

from linecause.engine.products import Floats
from linecause.engine.result import Band
from linecause.web.charts import plot
from linecause.web.charts.plot import Label, Mark, Plot, Scale
from linecause.web.numbers import count, number
from linecause.web.wording import QualityWords

WIDTH, HEIGHT, TOP, BASE = 460, 190, 18, 166


def band_bars(bands: list[Band], average: float, words: QualityWords) -> Plot:
    """A bar a band. Passes and failures plotted one by one would be two rows of dots."""
    y = Scale(0, max(average, *(band.quality for band in bands)) * 1.04 or 1, BASE, TOP)
    ticks = y.ticks(5, words.value)
    x = Scale(0, len(bands), plot.margin_for(ticks), WIDTH - 14)
    parts = plot.vertical_axis(ticks, x)
    parts.append(Mark("reference", f"M{x.start} {y.at(average)}H{x.end}"))
    for k, band in enumerate(bands):
        top = y.at(band.quality)
        outline = f"M{x.at(k + 0.08)} {BASE}V{top}H{x.at(k + 0.92)}V{BASE}Z"
        parts.append(Mark("bar", outline, _describe(band, bands, words)))
        parts.append(Label(x.at(k + 0.5), top - 5, words.value(band.quality), kind="value"))
    parts += plot.horizontal_axis(_band_ticks(bands, x), x, BASE)
    return Plot(WIDTH, HEIGHT, "; ".join(_describe(b, bands, words) for b in bands), parts)


def scatter(
    readings: Floats,
    quality: Floats,
    bands: list[Band],
    span: tuple[float, float],
    words: QualityWords,
) -> Plot:
    """A dot a product, under the mean quality of each band."""
    means = np.array([band.quality for band in bands])
    low, high = np.nanquantile(quality, [0.002, 0.998])
    y = Scale(*plot.padded(min(low, means.min()), max(high, means.max())), BASE, TOP - 10)
    ticks = y.ticks(5, words.value)
    x = Scale(*plot.padded(*span, 0.03), plot.margin_for(ticks), WIDTH - 14)
    middles = np.clip([_middle(readings, band) for band in bands], *span)
    parts = plot.vertical_axis(ticks, x)
    parts += [plot.dots("dots", x, y, readings, quality), plot.line("trend", x, y, middles, means)]
    for band, middle in zip(bands, middles, strict=True):
        point = f"M{x.at(middle)} {y.at(band.quality)}h0"
        parts.append(Mark("point", point, _describe(band, bands, words)))
    parts += plot.horizontal_axis(x.ticks(6), x, BASE)
    return Plot(WIDTH, HEIGHT, "; ".join(_describe(b, bands, words) for b in bands), parts)


def _middle(readings: Floats, band: Band) -> float:
    inside = readings[(readings >= band.low) & (readings <= band.high)]
    return float(np.median(inside)) if len(inside) else (band.low + band.high) / 2


def _band_ticks(bands: list[Band], x: Scale) -> list[tuple[float, str]]:
    resolution = _resolution(bands)
    if all(band.low == band.high for band in bands):
        return [(x.at(k + 0.5), number(band.low, resolution)) for k, band in enumerate(bands)]
    edges = [*(band.low for band in bands), bands[-1].high]
    return [(x.at(k), number(edge, resolution)) for k, edge in enumerate(edges)]


def _resolution(bands: list[Band]) -> float:
    steps = np.diff([*(band.low for band in bands), bands[-1].high])
    return float(steps[steps > 0].min()) / 2 if steps.any() else 0


def _describe(band: Band, bands: list[Band], words: QualityWords) -> str:
    low, high = (number(edge, _resolution(bands)) for edge in (band.low, band.high))
    products = count(band.n_products, "product")
    return f"From {low} to {high}, {words.name} {words.value(band.quality)} ({products})"

"""Quality against a reading, and one reading against another."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from linecause.engine.schema.findings import Slice
from linecause.engine.schema.products import Flags, Floats
from linecause.web.charts import plot
from linecause.web.charts.plot import Label, Mark, Plot, Scale
from linecause.web.numbers import count, number
from linecause.web.wording import QualityWords

WIDTH, TOP, BASE, LINE = 460, 22, 166, 15
_JOINED = 0.02


def band_bars(
    bands: list[Slice], limits: Sequence[float], average: float, words: QualityWords
) -> Plot:
    """A bar a band. Passes and failures plotted one by one would be two rows of dots."""
    y = Scale(0, max(average, *(band.quality for band in bands)) * 1.04 or 1, BASE, TOP)
    ticks = y.ticks(5, words.value)
    x = Scale(0, len(bands), max(plot.margin_for(ticks), 58), WIDTH - 6)
    parts = [*plot.vertical_axis(ticks, x), *plot.horizontal_axis([], x, BASE)]
    parts.append(Mark("reference", f"M{x.start} {y.at(average)}H{x.end}"))
    for k, band in enumerate(bands):
        top, middle = y.at(band.quality), x.at(k + 0.5)
        outline = f"M{x.at(k + 0.1)} {BASE}V{top}H{x.at(k + 0.9)}V{BASE}Z"
        parts.append(Mark("bar marked" if band.flagged else "bar", outline, _describe(band, words)))
        parts.append(Label(middle, top - 5, words.value(band.quality), kind="value"))
        for row, end in enumerate(band.labels[0].split(" to "), 1):
            parts.append(Label(middle, BASE + row * LINE, end, kind="tick edge"))
        parts.append(Label(middle, BASE + 3.2 * LINE, f"{band.n_products:,}"))
    for place, name in ((1, "from"), (2, "to"), (3.2, "count")):
        parts.append(Label(x.start - 4, BASE + place * LINE, name, "end"))
    for k, (lower, upper) in enumerate(pairwise(bands), 1):
        if any(_ends(lower)[1] <= limit <= _ends(upper)[0] for limit in limits):
            parts.append(Mark("limit", f"M{x.at(k)} {TOP - 12}V{BASE}"))
    description = "; ".join(_describe(band, words) for band in bands)
    return Plot(WIDTH, BASE + 4 * LINE - 6, description, parts)


def scatter(
    readings: Floats,
    quality: Floats,
    marked: Flags | None,
    bands: list[Slice],
    limits: Sequence[float],
    words: QualityWords,
) -> Plot:
    """A dot a product, under the mean quality of each band."""
    x, y, parts = _axes(_reach(readings, limits), plot.reach(quality), words.value)
    bands = _on_the_scale(bands, limits, x)
    middles = np.clip([_middle(readings, band) for band in bands], x.low, x.high)
    means = np.clip([band.quality for band in bands], y.low, y.high)
    parts += plot.products(x, y, readings, quality, marked)
    parts += _uprights(limits, x, y)
    # A line out to a few wild readings would draw a shape that the process does not have.
    joined = np.array([band.n_products >= _JOINED * len(readings) for band in bands])
    parts.append(plot.line("trend", x, y, middles[joined], means[joined]))
    for band, middle, mean in zip(bands, middles, means, strict=True):
        parts.append(Mark("point", f"M{x.at(middle)} {y.at(mean)}h0", _describe(band, words)))
    description = "; ".join(_describe(band, words) for band in bands)
    return Plot(WIDTH, int(y.start) + 24, description, parts)


def plane(
    across: Floats,
    up: Floats,
    marked: Flags | None,
    limits: tuple[Sequence[float], Sequence[float]],
    description: str,
) -> Plot:
    """A dot a product, placed by two readings."""
    x, y, parts = _axes(_reach(across, limits[0]), _reach(up, limits[1]), number)
    parts += plot.products(x, y, across, up, marked)
    parts += _uprights(limits[0], x, y)
    inside = [limit for limit in limits[1] if y.low < limit < y.high]
    parts += [Mark("limit", f"M{x.start} {y.at(limit)}H{x.end}") for limit in inside]
    return Plot(WIDTH, int(y.start) + 24, description, parts)


def _reach(readings: Floats, limits: Sequence[float]) -> tuple[float, float]:
    ends = [*plot.sound_reach(readings), *limits]
    return min(ends), max(ends)


def _on_the_scale(bands: list[Slice], limits: Sequence[float], x: Scale) -> list[Slice]:
    """Without the bands of glitches: those off the scale that no limit sets apart."""
    kept = [band for band in bands if _ends(band)[1] >= x.low and _ends(band)[0] <= x.high]
    if not kept:
        return bands
    low, high = min(_ends(band)[0] for band in kept), max(_ends(band)[1] for band in kept)
    return [
        band
        for band in bands
        if band in kept
        or any(_ends(band)[1] <= at <= low or high <= at <= _ends(band)[0] for at in limits)
    ]


def _axes(
    xs: tuple[float, float], ys: tuple[float, float], write: plot.Writer
) -> tuple[Scale, Scale, list[Mark | Label]]:
    y = Scale(*plot.padded(*ys), BASE + 2 * LINE, 8)
    ticks = y.ticks(6, write)
    x = Scale(*plot.padded(*xs, 0.03), plot.margin_for(ticks), WIDTH - 14)
    return x, y, [*plot.vertical_axis(ticks, x), *plot.horizontal_axis(x.ticks(6), x, y.start)]


def _uprights(limits: Sequence[float], x: Scale, y: Scale) -> list[Mark]:
    return [Mark("limit", f"M{x.at(at)} {y.end}V{y.start}") for at in limits if x.low < at < x.high]


def _ends(band: Slice) -> tuple[float, float]:
    assert band.low is not None and band.high is not None
    return band.low, band.high


def _middle(readings: Floats, band: Slice) -> float:
    low, high = _ends(band)
    inside = readings[(readings >= low) & (readings <= high)]
    return float(np.median(inside)) if len(inside) else (low + high) / 2


def _describe(band: Slice, words: QualityWords) -> str:
    products = count(band.n_products, "product")
    return f"{band.labels[0]}: {words.name} {words.value(band.quality)} ({products})"

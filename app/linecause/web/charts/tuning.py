"""The tuning surface: the criterion over the penalties, a curve a rank."""

import math

from linecause.engine.schema.result import TuningPoint
from linecause.web.charts import plot
from linecause.web.charts.plot import Mark, Plot, Scale
from linecause.web.numbers import count, number

WIDTH, HEIGHT, TOP, BASE = 560, 230, 10, 206
SERIES_STYLES = 4


def tuning_surface(points: list[TuningPoint]) -> Plot | None:
    if not points:
        return None
    # A penalty of zero has no logarithm, so it stands half a decade left of the smallest other.
    floor = min((p.penalty for p in points if p.penalty > 0), default=1.0) / 3

    def place(point: TuningPoint) -> float:
        return math.log10(max(point.penalty, floor))

    scores = [point.score for point in points]
    y = Scale(*plot.padded(min(*scores, 0), max(*scores, 0)), BASE, TOP)
    ticks = y.ticks(6)
    span = plot.padded(min(map(place, points)), max(map(place, points)), 0.03)
    x = Scale(*span, plot.margin_for(ticks), WIDTH - 14)
    parts = [*plot.vertical_axis(ticks, x), Mark("reference", f"M{x.start} {y.at(0)}H{x.end}")]
    for index, rank in enumerate(sorted({point.rank for point in points})):
        kind = f"series-{index % SERIES_STYLES}"
        curve = sorted((point for point in points if point.rank == rank), key=place)
        parts.append(plot.line(kind, x, y, map(place, curve), (p.score for p in curve)))
        for point in curve:
            spot = f"M{x.at(place(point))} {y.at(point.score)}"
            parts.append(Mark(f"{kind} node", spot + "h0", _describe(point)))
            if point.chosen:
                parts.append(Mark("ring", spot + "m-7 0a7 7 0 1 0 14 0a7 7 0 1 0-14 0"))
    penalties = sorted({point.penalty for point in points})
    shown = [p for p in penalties[:: math.ceil(len(penalties) / 5)] if p > 0]
    parts += plot.horizontal_axis(
        [(x.at(math.log10(p)), number(p, p / 10)) for p in shown], x, BASE
    )
    chosen = "; ".join(_describe(point) for point in points if point.chosen)
    return Plot(WIDTH, HEIGHT, f"Criterion by penalty and rank. Chosen: {chosen or 'none'}", parts)


def _describe(point: TuningPoint) -> str:
    return (
        f"rank {point.rank}, penalty {number(point.penalty)}, score {number(point.score)}, "
        f"{count(point.n_variables, 'variable')} × {count(point.n_stages, 'stage')}"
        + ("" if point.converged else ", not converged")
    )

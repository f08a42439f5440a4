"""Predicted quality as one column moves. The slider under the curve is its axis."""

from collections.abc import Sequence

from linecause.web.charts import plot
from linecause.web.charts.plot import Label, Mark, Plot, Scale, Writer
from linecause.web.numbers import number

WIDTH, TOP, BASE = 200, 18, 120
# Half a slider's thumb, so that the point stands above it.
_INSET = 8


def quality_scale(qualities: list[float], from_zero: bool) -> Scale:
    """One for all the profiles, so that a steeper curve is a weightier column."""
    low, high = plot.padded(min(qualities), max(qualities))
    return Scale(0 if from_zero else low, high, BASE, TOP)


def curve(
    name: str,
    points: list[tuple[float, float]],
    now: tuple[float, float] | None,
    limits: Sequence[float],
    y: Scale,
    write: Writer,
) -> Plot:
    readings, qualities = zip(*points, strict=True)
    x = Scale(readings[0], readings[-1], _INSET, WIDTH - _INSET)
    parts = _ground(x, y, write)
    for limit in (limit for limit in limits if x.low <= limit <= x.high):
        at, text = x.at(limit), f"{limit:,.6g}" if abs(limit) < 1e6 else number(limit)
        anchor: plot.Anchor = "start" if at < 30 else "end" if at > WIDTH - 30 else "middle"
        parts.append(Mark("limit", f"M{at} {TOP}V{BASE}", "Limit"))
        parts.append(Label(at, TOP - 4, text, anchor, "value"))
    parts.append(plot.line("trend", x, y, readings, qualities))
    if now:
        parts.append(Mark("point", f"M{x.at(now[0])} {y.at(now[1])}h0"))
    return Plot(WIDTH, BASE + 2, f"Predicted quality as {name} moves", parts)


def level_points(
    name: str, levels: dict[str, float], chosen: object, y: Scale, write: Writer
) -> Plot:
    """Points and not bars, since the scale need not start from zero."""
    parts = _ground(Scale(0, 1, _INSET, WIDTH - _INSET), y, write)
    x = Scale(0, len(levels), plot.margin_for(y.ticks(4, write)), WIDTH - _INSET)
    for k, (level, quality) in enumerate(levels.items()):
        at, top = x.at(k + 0.5), y.at(quality)
        parts.append(Mark("point" if level == chosen else "point other", f"M{at} {top}h0", level))
        if len(level) * plot.CHARACTER_WIDTH < x.at(k + 1) - x.at(k):
            parts.append(Label(at, top + 17 if top < BASE / 2 else top - 8, level, kind="edge"))
    return Plot(WIDTH, BASE + 2, f"Predicted quality for each {name}", parts)


def _ground(x: Scale, y: Scale, write: Writer) -> list[Mark | Label]:
    """The labels stand on their lines, since a margin would part the curve from its slider."""
    ticks = [(at, text) for at, text in y.ticks(4, write) if TOP + 9 <= at < BASE - 1]
    return [
        Mark("grid", "".join(f"M{x.start} {at}H{x.end}" for at, _ in ticks)),
        *(Label(x.start, at - 2, text, "start") for at, text in ticks),
        Mark("axis", f"M{x.start} {BASE}H{x.end}"),
    ]

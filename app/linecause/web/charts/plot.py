"""What every chart is made of: scales, paths and labels. `parts/plot.html` draws them as SVG.

Marks carry a class, never a colour: the content policy allows no inline style.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from linecause.engine.schema.products import Flags, Floats
from linecause.web.numbers import number

Anchor = Literal["start", "middle", "end"]
Writer = Callable[[float, float], str]
"""Writes a value at a resolution."""

CHARACTER_WIDTH = 7.2
_DOT = 2.5
# A value further out than so many widths of the usual range would leave it under a fifth of a plot.
_WILD = 4
# The same for readings, whose far values are mostly glitches. All of a normal sample is within it.
_SOUND = 0.5


@dataclass(frozen=True)
class Mark:
    kind: str
    path: str
    tip: str = ""


@dataclass(frozen=True)
class Label:
    x: float
    y: float
    text: str
    anchor: Anchor = "middle"
    kind: str = "tick"


@dataclass(frozen=True)
class Plot:
    width: int
    height: int
    description: str
    """What a screen reader says in place of the picture."""
    parts: list[Mark | Label]


@dataclass(frozen=True)
class Scale:
    """Maps `low`..`high` of the data to `start`..`end` of the picture."""

    low: float
    high: float
    start: float
    end: float

    def at(self, value: float) -> float:
        share = (value - self.low) / (self.high - self.low) if self.high > self.low else 0.5
        return round(self.start + share * (self.end - self.start), 1)

    def all_at(self, values: Floats) -> Floats:
        """Values beyond the scale stand at its ends."""
        shares = (values - self.low) / (self.high - self.low or 1)
        return self.start + np.clip(shares, 0, 1) * (self.end - self.start)

    def beyond(self, values: Floats) -> Flags:
        return (values < self.low) | (values > self.high)

    def ticks(self, most: int, write: Writer = number) -> list[tuple[float, str]]:
        """Positions and labels of at most `most` + 1 round values."""
        rough = (self.high - self.low) / most
        if not rough > 0:
            return [(self.at(self.low), write(self.low, 0))]
        power = 10 ** math.floor(math.log10(rough))
        step = power * next(factor for factor in (1, 2, 5, 10) if power * factor >= rough * 0.999)
        steps = range(math.ceil(self.low / step - 1e-9), math.floor(self.high / step + 1e-9) + 1)
        return [(self.at(k * step), write(k * step, step)) for k in steps]


def padded(low: float, high: float, share: float = 0.05) -> tuple[float, float]:
    margin = (high - low) * share or abs(high) * share or 1.0
    return low - margin, high + margin


def margin_for(*tick_lists: list[tuple[float, str]]) -> float:
    """The room that the labels of vertical axes need on their left."""
    longest = max((len(text) for ticks in tick_lists for _, text in ticks), default=0)
    return round(12 + CHARACTER_WIDTH * max(longest, 3))


def vertical_axis(ticks: list[tuple[float, str]], x: Scale) -> list[Mark | Label]:
    grid = Mark("grid", "".join(f"M{x.start} {y}H{x.end}" for y, _ in ticks))
    return [grid, *(Label(x.start - 7, y + 4, text, "end") for y, text in ticks)]


def horizontal_axis(ticks: list[tuple[float, str]], x: Scale, base: float) -> list[Mark | Label]:
    notches = "".join(f"M{at} {base}v4" for at, _ in ticks)
    parts: list[Mark | Label] = [Mark("axis", f"M{x.start} {base}H{x.end}{notches}")]
    for at, text in ticks:
        overhang = len(text) * CHARACTER_WIDTH / 2 - 12
        anchor: Anchor = (
            "end" if at + overhang > x.end else "start" if at - overhang < x.start else "middle"
        )
        parts.append(Label(at, base + 17, text, anchor))
    return parts


def line(kind: str, x: Scale, y: Scale, xs: Iterable[float], ys: Iterable[float]) -> Mark:
    points = [f"{x.at(a)} {y.at(b)}" for a, b in zip(xs, ys, strict=True) if math.isfinite(b)]
    return Mark(kind, "M" + "L".join(points) + "h0" if points else "")


def dots(kind: str, x: Scale, y: Scale, xs: Floats, ys: Floats) -> Mark:
    """Every point, as one path of round-capped strokes. One beyond an axis stands at its end.

    Points that would cover one another are drawn once. A sample could miss the few that matter.
    """
    known = np.isfinite(xs) & np.isfinite(ys)
    spots = np.column_stack([x.all_at(xs[known]), y.all_at(ys[known])]).round()
    squares = (spots // _DOT) @ [10_000, 1]
    _, first = np.unique(squares, return_index=True)
    return Mark(kind, "".join(f"M{a:g} {b:g}h0" for a, b in spots[first].tolist()))


def products(x: Scale, y: Scale, xs: Floats, ys: Floats, marked: Flags | None) -> list[Mark]:
    """A dot a product, the marked ones on top, and a ring around those beyond an axis."""
    marked = np.zeros(len(xs), bool) if marked is None else marked
    far = x.beyond(xs) | y.beyond(ys)
    return [
        dots(kind, x, y, xs[rows], ys[rows])
        for kind, rows in (("dots far", far), ("dots", ~marked), ("dots marked", marked))
    ]


def sound_reach(readings: Floats) -> tuple[float, float]:
    return reach(readings, _SOUND)


def reach(values: Floats, widths: float = _WILD) -> tuple[float, float]:
    """The range of an axis: all the values, but for a few so wild that they would flatten it."""
    known = values[np.isfinite(values)]
    if not len(known):
        return 0.0, 1.0
    low, high = np.quantile(known, [0.01, 0.99], method="nearest")
    room = widths * (high - low) or np.inf
    near = known[(known >= low - room) & (known <= high + room)]
    return float(near.min()), float(near.max())

"""What every chart is made of: scales, paths and labels. `parts/plot.html` draws them as SVG.

Marks carry a class, never a colour: the content policy allows no inline style.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from linecause.engine.products import Floats
from linecause.web.numbers import number

Anchor = Literal["start", "middle", "end"]
Writer = Callable[[float, float], str]
"""Writes a value at a resolution."""

CHARACTER_WIDTH = 7.2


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


def dots(kind: str, x: Scale, y: Scale, xs: Floats, ys: Floats, most: int = 700) -> Mark:
    """An even sample of the points inside the axes, as one path of round-capped strokes."""
    inside = np.flatnonzero((xs >= x.low) & (xs <= x.high) & (ys >= y.low) & (ys <= y.high))
    if len(inside) > most:
        inside = inside[np.linspace(0, len(inside) - 1, most).astype(int)]
    return Mark(kind, "".join(f"M{x.at(xs[i]):g} {y.at(ys[i]):g}h0" for i in inside))

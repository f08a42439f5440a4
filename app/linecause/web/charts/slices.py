"""Quality in named parts of production. These are tables, so that long names can wrap."""

import math
from dataclasses import dataclass

from linecause.engine.schema.findings import Slice
from linecause.web.charts.plot import Scale
from linecause.web.numbers import number
from linecause.web.wording import QualityWords


@dataclass(frozen=True)
class Part:
    label: str
    quality: str
    n_products: int
    flagged: bool
    start: float = 0.0
    length: float = 0.0
    """Of its bar, from 0 to 100."""


@dataclass(frozen=True)
class Bars:
    """A row a part."""

    parts: list[Part]
    average: float
    """Where the average stands, from 0 to 100."""


@dataclass(frozen=True)
class Corners:
    """The parts that two things make, the first across and the second down."""

    across: list[str]
    rows: dict[str, list[Part | None]]


def bars(slices: list[Slice], average: float, words: QualityWords, floor: bool = False) -> Bars:
    """A rate's bars start from zero. A measurement has no such floor, so from the average,
    unless `floor` says that it has, as a distance does."""
    base = 0.0 if words.is_share or floor else average
    values = [base, average, *(part.quality for part in slices)]
    x = Scale(min(values), max(values), 0, 100)
    parts = []
    for part, quality in zip(slices, _written(slices, words), strict=True):
        start, end = sorted([x.at(base), x.at(part.quality)])
        label = ", ".join(part.labels)
        parts.append(Part(label, quality, part.n_products, part.flagged, start, end - start))
    return Bars(parts, x.at(average))


def scatter_bars(slices: list[Slice]) -> Bars:
    """Each part's standard deviation, from zero. The mark is that of the parts not flagged."""
    sizes = [part.standard_deviation or 0.0 for part in slices]
    calm = [(p.n_products, size) for p, size in zip(slices, sizes, strict=True) if not p.flagged]
    usual = math.sqrt(sum(n * size**2 for n, size in calm) / (sum(n for n, _ in calm) or 1))
    x = Scale(0, max(sizes), 0, 100)
    parts = [
        Part(part.labels[0], number(size, usual / 20), part.n_products, part.flagged, 0, x.at(size))
        for part, size in zip(slices, sizes, strict=True)
    ]
    return Bars(parts, x.at(usual))


def corners(slices: list[Slice], words: QualityWords) -> Corners:
    parts = {
        (part.labels[0], part.labels[1]): Part("", quality, part.n_products, part.flagged)
        for part, quality in zip(slices, _written(slices, words), strict=True)
    }
    across, down = (list(dict.fromkeys(labels)) for labels in zip(*parts, strict=True))
    return Corners(across, {row: [parts.get((a, row)) for a in across] for row in down[::-1]})


def _written(slices: list[Slice], words: QualityWords) -> list[str]:
    values = [part.quality for part in slices]
    spread = max(values) - min(values)
    resolution = None if words.is_share or math.isclose(spread, 0) else spread / 20
    return [words.value(value, resolution) for value in values]

"""The steps of a lot history, kept so that later ones can be put among them."""

from dataclasses import dataclass
from math import isnan
from typing import NamedTuple

from linecause.engine.schema.products import Floats, Ints


class Visit(NamedTuple):
    """One stay at a stage, known by its start. Times are milliseconds since 1970."""

    stage: str
    start: float
    end: float | None
    readings: dict[str, float] | None = None
    """By variable, at a stage visited more than once. None means that they are the product's."""


@dataclass(frozen=True)
class History:
    """All visits, by product and then by start."""

    stages: list[str]
    product: Ints
    stage: Ints
    start: Floats
    end: Floats
    readings: dict[int, dict[str, float]]
    """By the place of a visit among these."""

    def of(self, product: int) -> list[Visit]:
        first, last = self.product.searchsorted([product, product + 1]).tolist()
        columns = (each[first:last].tolist() for each in (self.stage, self.start, self.end))
        return [
            Visit(self.stages[code], start, None if isnan(end) else end, self.readings.get(place))
            for place, (code, start, end) in enumerate(zip(*columns, strict=True), first)
        ]

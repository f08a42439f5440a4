"""The labelled arrays that the engine analyses."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]
Texts = NDArray[np.str_]


@dataclass(frozen=True)
class Quality:
    """The response, one value a product; NaN while a product waits for its value."""

    values: Floats
    """Pass/fail is 1 for a defect. With `trials`, the share of the trials that were defects."""
    name: str = "quality"
    trials: Floats | None = None
    exposure: Floats | None = None
    """For counts: the length, area or time over which each was counted."""
    higher_is: Literal["worse", "better"] | None = None
    """None where the data do not say; the result then speaks of higher and lower only."""

    def take(self, rows: Ints) -> "Quality":
        return replace(
            self,
            values=self.values[rows],
            trials=_take(self.trials, rows),
            exposure=_take(self.exposure, rows),
        )


@dataclass(frozen=True)
class Products:
    """n products, each with s variables at t stages, in the order of the file."""

    x: Floats
    """(n, s, t). NaN is a missing reading; a cell that is NaN throughout is absent."""
    quality: Quality
    variables: tuple[str, ...]
    stages: tuple[str, ...]
    covariates: Mapping[str, Floats | Texts] = field(default_factory=dict)
    """Numbers (NaN is missing) or categories (the empty string is missing)."""
    time: NDArray[np.datetime64] | Floats | None = None
    """Production time as UTC `datetime64[ms]`, or any number that grows with it."""
    group: Texts | None = None
    """Lot or heat; the empty string puts a product in a lot of its own."""
    ids: Texts | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    """Unit by variable name, where known."""

    def take(self, rows: Ints) -> "Products":
        return replace(
            self,
            x=self.x[rows],
            quality=self.quality.take(rows),
            covariates={name: values[rows] for name, values in self.covariates.items()},
            time=_take(self.time, rows),
            group=_take(self.group, rows),
            ids=_take(self.ids, rows),
        )


def _take(values: NDArray[Any] | None, rows: Ints) -> NDArray[Any] | None:
    return None if values is None else values[rows]

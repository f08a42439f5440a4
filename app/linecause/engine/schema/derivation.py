"""Columns that no file holds, and that follow from its times and categories."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

SINCE_STOP, HOUR, DAY = "products since stop", "hour of day", "day of week"
LEVELS = {
    HOUR: tuple(f"{hour:02}" for hour in range(24)),
    DAY: ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"),
}
"""Of the calendar's columns, in the order in which they come round."""
LOT = "lot"
"""What the products' `group` is called."""


def since_change(column: str) -> str:
    return f"products since {column} changed"


@dataclass(frozen=True, kw_only=True)
class Derivation:
    """How a column is computed. A count is 0 for the first product after a stop or a change."""

    name: str
    changed: str | None = None
    """The category whose changes start the count again."""
    within: str | None = None
    """The category that tells machines apart, each of which has a count of its own."""
    stop_seconds: dict[str, float] = field(default_factory=dict)
    """A longer gap between products is a stop. By machine, or under "" where there is one."""

    @property
    def is_count(self) -> bool:
        return self.name not in LEVELS

    @property
    def event(self) -> str:
        """What a count follows, in words."""
        return f"a change of {self.changed}" if self.changed else "a stop"


@dataclass(frozen=True)
class DerivedColumn:
    derivation: Derivation
    values: NDArray[Any]
    """Counts (NaN before the first stop or change), or levels (empty without a time)."""
    periods: NDArray[np.intp]
    """The number of each product's run, or of its hour or day, so that repeats can be told."""

    @property
    def numbers(self) -> NDArray[np.float64]:
        """The counts, or each level's place in its day or week; NaN where missing."""
        if self.derivation.is_count:
            return self.values
        return np.where(self.values == "", np.nan, self.periods % len(LEVELS[self.derivation.name]))

    def take(self, rows: NDArray[np.intp]) -> "DerivedColumn":
        return replace(self, values=self.values[rows], periods=self.periods[rows])

"""The part of a diagnosis that says what to do, and what it is worth."""

from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class WindowLimit:
    """Hold a reading between `low` and `high`, or avoid some levels of a category."""

    column: str
    low: float | None = None
    high: float | None = None
    avoid: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class OperatingWindow:
    """The three figures come from products that had no part in choosing the limits."""

    limits: list[WindowLimit]
    share_inside: float
    quality_inside: float
    quality_outside: float

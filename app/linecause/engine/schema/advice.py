"""The part of a diagnosis that says what to do, and what it is worth."""

from dataclasses import dataclass, field
from typing import ClassVar


@dataclass(frozen=True, kw_only=True)
class WindowLimit:
    """Hold a reading between `low` and `high`, or avoid some levels of a category.

    The ends are inside. So is a product that lacks the reading, unless it is `required`.
    """

    # It is in several replies, and must have one schema whichever is described last.
    __pydantic_config__: ClassVar[dict[str, bool]] = {
        "json_schema_serialization_defaults_required": True,
        "use_attribute_docstrings": True,
    }

    column: str
    """The file's own header; "A − B" or "A × B" where the limit is on two readings together."""
    low: float | None = None
    high: float | None = None
    avoid: list[str] = field(default_factory=list)
    required: bool = False
    """Whether a product that lacks all the `columns`, as after a skipped station, is outside."""
    columns: list[str] = field(default_factory=list)
    """The headers that it is computed from."""
    combined: str | None = None
    """How two readings become one: `difference` (the first less the second) or `product`."""
    description: str = ""
    """Such as "keep force at or below 912 kN"."""


@dataclass(frozen=True, kw_only=True)
class QualityInterval:
    """A 95% interval that allows for drift and lots."""

    low: float
    high: float


@dataclass(frozen=True, kw_only=True)
class OffTarget:
    """Root mean squared distances from the target, in the unit of quality."""

    inside: float
    outside: float
    overall: float
    inside_held_out: float
    """With each product judged by limits chosen without it."""
    interval_inside: QualityInterval
    """Around `inside_held_out`."""


@dataclass(frozen=True, kw_only=True)
class OperatingWindow:
    """Its figures are those of its `limits` on the fit's products, so they can be counted again."""

    limits: list[WindowLimit]
    """The one that gains most first."""
    share_inside: float
    quality_inside: float
    quality_outside: float
    quality_overall: float
    interval_inside: QualityInterval
    """Of the quality that new products would have inside: around `quality_inside_held_out`."""
    n_products: int
    n_inside: int
    split: str
    """What was held out together: stretches of `time`, or of whole lots (`lot`)."""
    description: str
    caution: str
    quality_inside_held_out: float | None = None
    """With each product judged by limits chosen without it. None in a result from before 0.3.0,
    whose other figures are all of that kind."""
    off_target: OffTarget | None = None
    """What the limits minimise where quality has a target."""
    ppk_inside: float | None = None
    """Where there are specification limits. Today's is the result's `data.ppk`."""
    ppk_inside_held_out: float | None = None


@dataclass(frozen=True, kw_only=True)
class Action:
    """What to do first, in one or two short sentences. The `summary` opens with them."""

    instruction: str
    """Such as "Keep cast pressure at or above 313."."""
    worth: str
    """Such as "The 2% of products below it are half of all defects."."""
    columns: list[str] = field(default_factory=list)
    """Those of the one thing to check first; none where there is nothing to check."""


@dataclass(frozen=True, kw_only=True)
class Statement:
    """One cause, or several that act together at one stage, in one variable, or move as one."""

    title: str
    """Such as "Stage 3 is too hot"."""
    description: str
    findings: list[int]
    """Their places in the result's `findings`, the weightiest first."""
    columns: list[str]
    explained: float
    """The sum of its findings' shares."""
    is_minor: bool = False
    """Whether it is among those that together make the last tenth of what is explained."""
    limit: str | None = None
    """The operating window's limits on its columns, in one phrase."""
    subject: str = ""
    """What it is about, as named within a sentence, such as "stage 3"."""

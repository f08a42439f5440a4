"""The part of a diagnosis that says when quality was bad, and what was different then."""

from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class Departure:
    """How one column differed during an episode."""

    column: str
    aspect: str
    """`level`, `spread`, `oscillation`, `stuck`, `missing` or `category`. An open set."""
    description: str
    onset: int
    """How many analysed products, in production order, came before it began to differ."""
    inside: float
    """During the episode: the mean for `level`, the standard deviation for `spread`, `oscillation`
    and `stuck`, and the share of products for `missing` and `category`."""
    outside: float
    level: str | None = None
    """The tool, lot or other level of a `category`."""


@dataclass(frozen=True, kw_only=True)
class Episode:
    """A stretch of production in which quality was plainly worse than in the rest, or plainly
    different where its good direction is unknown. A lasting step is one that reaches an end."""

    start: int
    """How many analysed products, in production order, came before it."""
    end: int
    """`start` + `n_products`."""
    n_products: int
    first_product: str | None
    """Its id, where the dataset has ids."""
    last_product: str | None
    start_time: str | None
    """Of its first product, where the dataset has times."""
    end_time: str | None
    """Of its last product."""
    ongoing: bool
    """Whether it lasts to the latest product."""
    quality: float
    quality_outside: float
    """Among the products that are in no episode."""
    description: str
    explained_by: list[str] = field(default_factory=list)
    """The columns of the causes that account for it; empty if none does."""
    departures: list[Departure] = field(default_factory=list)
    """What was different in it, the likeliest first. Those that changed plainly are suspects."""
    changed_together: list[str] = field(default_factory=list)
    """Where many columns changed at once, up to about 20 of them: a caution on the ranking."""

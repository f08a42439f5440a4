"""The part of a diagnosis that says what was found, and how to compute it for any product."""

from dataclasses import dataclass, field
from typing import Literal

from linecause.engine.schema.origin import Origin
from linecause.engine.schema.traces import GoldenBatch


@dataclass(frozen=True, kw_only=True)
class Factor:
    """A number for each product, computed from its columns."""

    columns: tuple[str, ...]
    shape: str
    """Of the reading v: `linear` is v − at, `distance` is |v − at|, and `excess` and `shortfall`
    are the parts of that distance above and below `at`. These are 1 or 0: `above` and `below`
    `at`, one of the `levels`, and `missing` in all the columns, and `group`: nearest to the
    `at`-th of the `centres`. `contrast` is `levels` less `at`. An open set."""
    combined: str | None = None
    """How two readings become v: `difference` (the first less the second) or `product`."""
    at: float = 0.0
    levels: tuple[str, ...] = ()
    usual: float = 0.0
    """Its value where v is missing."""
    lags: tuple[int, ...] = ()
    """How many rows earlier each column is read; empty if none is."""
    centres: tuple[tuple[float, ...], ...] = ()
    """Each group's usual readings, whose distance is measured in `spreads`."""
    spreads: tuple[float, ...] = ()
    period: tuple[int, ...] = ()
    """For the shape `levels_in_period`: the first and last place in the fit's sequence of
    products, or only the first if the period has not ended."""


@dataclass(frozen=True, kw_only=True)
class Push:
    """Adds coefficient × (the product of the factors − mean) on the link scale."""

    factors: tuple[Factor, ...]
    coefficient: float
    mean: float


@dataclass(frozen=True, kw_only=True)
class Slice:
    """Observed quality in one part of production."""

    labels: list[str]
    """One for each of the finding's `axes`."""
    n_products: int
    quality: float
    flagged: bool
    """Whether these are products behind the finding: on its harmful side, off target or, where the
    good direction of quality is unknown, on its higher side."""
    low: float | None = None
    """The range of readings in it, where the one axis is a number."""
    high: float | None = None
    standard_deviation: float | None = None
    """Of quality in it, less what the model expects. Only a `spread` finding gives it."""


@dataclass(frozen=True, kw_only=True)
class Finding:
    """One thing that goes with quality."""

    kind: str
    """`slope`, `limit`, `two_sided`, `pair`, `difference`, `category`, `missing`, `spread`,
    `episode` or `group`. An open set: later releases may add kinds."""
    status: Literal["cause", "suspect"]
    """A cause passed the test and was selected steadily. A suspect fits, but so would anything
    else that changed with it."""
    columns: list[str]
    """The file's own headers, the most responsible first."""
    description: str
    selection_rate: float
    """The share of resamples that chose it or one of its look-alikes."""
    lag: int | None = None
    """How many rows earlier the reading acts."""
    origin: Origin | None = None
    explained: float = 0.0
    """Its share of the variation in quality, on the products of the fit."""
    look_alikes: list[str] = field(default_factory=list)
    """Columns that the data cannot tell from it."""
    caution: str | None = None
    axes: list[str] = field(default_factory=list)
    """What the `slices` divide production by: one thing, or two for a pair."""
    slices: list[Slice] = field(default_factory=list)
    golden_batch: GoldenBatch | None = None
    """For a finding on the shape of a trace: good and bad products over the cycle."""
    pushes: list[Push] = field(default_factory=list)
    """Its part of the model."""
    rules: list[list[Factor]] = field(default_factory=list)
    """Its limits, as printed. A product is behind the finding if all the factors of any one rule
    are 1. Empty where it has no limit, and in a result from before 0.3.0."""
    cutoff: float = 0.0
    """Without `rules`, a product is behind it where the pushes add up to more harm than this. A
    `spread` finding has one push, of 0, and its products are those whose factor is above this."""
    lower_cutoff: float | None = None
    """Where quality has a target, a product is also behind it where they add up to less."""

"""The part of a diagnosis that scores a product of which some columns are not known yet."""

from dataclasses import dataclass

from linecause.engine.schema.findings import Factor, Push


@dataclass(frozen=True, kw_only=True)
class Residuals:
    """A histogram of a forecast's errors, among the products forecast at `up_to` or less."""

    up_to: float
    values: list[float]
    shares: list[float]


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """A regression, on the columns up to a stage, of what later stages add on the link scale."""

    reached: str | None
    """None before the first stage."""
    intercept: float
    pushes: list[Push]
    residuals: list[Residuals]
    """By rising forecast; the last serves for any higher one. Empty for the identity link."""


@dataclass(frozen=True, kw_only=True)
class Outlook:
    """What scoring needs, besides the model, for a product on its way or with a new level."""

    ordered: bool
    """Whether the stages are in process order."""
    forecasts: list[Forecast]
    """For each stage after which the model has more to add."""
    averages: list[Factor]
    """The factors of the model's interactions, each with its mean as `usual`."""
    levels: dict[str, list[str]]
    """All those of a covariate, and of a category of the model whose cell lists only some."""

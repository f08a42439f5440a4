"""The features of a trace's shape: the reader makes them, and findings know them by name."""

from dataclasses import dataclass

PARTS = 10
"""Equal parts of the cycle. With more, a trace of forty readings has too few in each."""
PEAK, PEAK_TIME, ROUGHNESS = "peak", "peak time", "roughness"
LEVELS = tuple(f"at {100 * k // PARTS}–{100 * (k + 1) // PARTS}% of cycle" for k in range(PARTS))
FEATURES = (PEAK, PEAK_TIME, ROUGHNESS, *LEVELS)


def feature_name(sensor: str, feature: str) -> str:
    return f"{sensor} {feature}"


@dataclass(frozen=True, kw_only=True)
class Curves:
    """Each has one value for each of the cycle's ten equal parts."""

    low: list[float]
    median: list[float]
    high: list[float]
    """The 5th, 50th and 95th percentiles of the good products."""
    bad_median: list[float]
    bad: list[list[float]]
    """At most 15 of the bad products, taken evenly through production."""


@dataclass(frozen=True, kw_only=True)
class GoldenBatch:
    """A sensor over the cycle, in good products and in bad ones."""

    column: str
    """The column with the sensor's mean."""
    feature: str
    """What the finding names, such as `peak time` or `at 40–50% of cycle`."""
    part: list[float] | None
    """From where to where it matters, in percent of the cycle. None for all of it."""
    readings: Curves
    shape: Curves
    """The same less each trace's own mean, and less the good products' median of that."""
    n_good: int
    n_bad: int
    """Bad is the worst fifth by quality, or the highest where neither way is known to be worse.
    Good is the better half. With pass/fail, they are all that failed and all that passed."""

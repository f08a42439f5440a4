"""What a user may choose about a fit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any, Literal, get_args

from linecause.engine.schema.errors import InputError

Preset = Literal["default", "paper"]
FamilyName = Literal[
    "auto", "bernoulli", "binomial", "normal", "poisson", "gamma", "exponential", "logit_normal"
]
Method = Literal["two_dimensional", "row_column", "column_row", "structured_lasso", "lasso"]
Solver = Literal["bcpd", "bcd", "bcpd_reference"]
Criterion = Literal["bic", "aic"]
Resampling = Literal["subsample", "bootstrap"]
Search = Literal["fast", "exhaustive"]

MAX_GRID = 100
MAX_SEED = 2**53
MAX_LAG, MAX_LAGGED = 100_000, 1_000


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The settings of a fit. Those left at None are filled in from the preset and the data."""

    preset: Preset = "default"
    """`paper` is the published protocol: AIC, no safeguards, crucial means a rate over 0.5."""
    family: FamilyName = "auto"
    method: Method = "two_dimensional"
    solver: Solver = "bcpd"
    """`bcpd_reference` takes the paper's own step sizes and stopping rule, and is very slow."""
    criterion: Criterion | None = None
    """`bic`, or `aic` under the `paper` preset."""
    ranks: Sequence[int] | None = None
    """Ranks to search: 1 to 3, as far as the number of variables and stages allows."""
    penalties: Sequence[float] | None = None
    """Penalties to search: an automatic grid."""
    resamples: int = 100
    """0 means one tuned fit on all products, with rates of 0 or 1."""
    resampling: Resampling = "subsample"
    subsample_fraction: float | None = None
    """0.8, or 400/490 under the `paper` preset."""
    threshold: float = 0.5
    """A variable or stage is crucial when its selection rate is above this."""
    seed: int = 0
    level: float = 0.025
    """The level of the test of any cause at all: the accepted risk of naming one in pure noise."""
    refine: bool | None = None
    """Improve the supports that the penalty proposes by a local search on the criterion. On by
    default; off under the `paper` preset, for other methods, and with given `penalties`."""
    search: Search = "fast"
    """`exhaustive` takes no shortcut: every resample searches the whole grid from a cold start."""
    lags: Mapping[str, int] | None = None
    """Rows by which a column's readings precede the quality they belong to; {} turns the search
    for lags off."""
    min_share_inside: float = 0.5
    """The least share of production that the operating window must keep inside its limits."""

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if value not in choices and not (name == "criterion" and value is None):
                _refuse(name, value, "one of " + ", ".join(choices))
        for name in ("resamples", "seed"):
            if not _is_whole(getattr(self, name), 0, MAX_SEED):
                _refuse(name, getattr(self, name), "a whole number from 0 to 2^53")
        if not (_is_number(self.threshold) and 0 <= self.threshold < 1):
            _refuse("threshold", self.threshold, "at least 0 and below 1")
        if not (_is_number(self.level) and 0.001 <= self.level <= 0.5):
            _refuse("level", self.level, "between 0.001 and 0.5")
        if not (self.refine is None or isinstance(self.refine, bool)):
            _refuse("refine", self.refine, "true or false")
        fraction = self.subsample_fraction
        if fraction is not None and not (_is_number(fraction) and 0.1 <= fraction < 1):
            _refuse("subsample_fraction", fraction, "at least 0.1 and below 1")
        if self.ranks is not None:
            if not (_is_grid(self.ranks) and all(_is_whole(r, 1, MAX_SEED) for r in self.ranks)):
                _refuse("ranks", self.ranks, f"a list of 1 to {MAX_GRID} whole numbers from 1 up")
            object.__setattr__(self, "ranks", tuple(sorted({int(r) for r in self.ranks})))
        if self.penalties is not None:
            grid = self.penalties
            if not (_is_grid(grid) and all(_is_number(p) and 0 <= p <= 1e6 for p in grid)):
                _refuse("penalties", grid, f"a list of 1 to {MAX_GRID} numbers from 0 to 1e6")
            object.__setattr__(self, "penalties", tuple(sorted({float(p) for p in grid})))
        if not (_is_number(self.min_share_inside) and 0.05 <= self.min_share_inside < 1):
            _refuse("min_share_inside", self.min_share_inside, "at least 0.05 and below 1")
        if self.lags is not None:
            object.__setattr__(self, "lags", _checked_lags(self.lags))

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Settings":
        """Settings from decoded JSON. Unknown keys are refused."""
        known = [item.name for item in fields(cls)]
        for key in values:
            if key not in known:
                near = get_close_matches(str(key), known, n=1)
                hint = f"Did you mean '{near[0]}'?" if near else f"Known: {', '.join(known)}."
                raise InputError("unknown_setting", f"There is no setting '{key}'. {hint}")
        return cls(**values)

    def to_dict(self) -> dict[str, Any]:
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return {key: list(v) if isinstance(v, tuple) else v for key, v in values.items()}


_CHOICES: dict[str, tuple[str, ...]] = {
    "preset": get_args(Preset),
    "family": get_args(FamilyName),
    "method": get_args(Method),
    "solver": get_args(Solver),
    "criterion": get_args(Criterion),
    "resampling": get_args(Resampling),
    "search": get_args(Search),
}


def _is_number(value: Any) -> bool:
    if isinstance(value, bool) or not isinstance(value, Real):
        return False
    return isinstance(value, Integral) or math.isfinite(value)


def _is_whole(value: Any, low: int, high: int) -> bool:
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    return whole and low <= int(value) <= high


def _is_grid(value: Any) -> bool:
    sized = hasattr(value, "__len__") and not isinstance(value, str | bytes | Mapping)
    return sized and 1 <= len(value) <= MAX_GRID


def _checked_lags(lags: Any) -> dict[str, int]:
    if not isinstance(lags, Mapping) or len(lags) > MAX_LAGGED:
        _refuse("lags", lags, f"a number of rows for each of at most {MAX_LAGGED:,} column names")
    for name, rows in lags.items():
        if not (isinstance(name, str) and name and _is_whole(rows, 0, MAX_LAG)):
            expected = f"a whole number of rows from 0 to {MAX_LAG:,} for each column name"
            _refuse("lags", {name: rows}, expected)
    return {name: int(rows) for name, rows in lags.items()}


def _refuse(name: str, value: object, expected: str) -> None:
    raise InputError("invalid_setting", f"Setting '{name}' must be {expected}, not {value!r:.80}.")

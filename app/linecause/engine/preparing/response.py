"""Checks quality, picks its family, and puts it in the form that the family's loss takes."""

from dataclasses import dataclass

import numpy as np

from linecause.engine.glm import families
from linecause.engine.glm.families import Dispersion
from linecause.engine.schema.errors import InputError
from linecause.engine.schema.products import Flags, Floats, Quality
from linecause.engine.schema.settings import FamilyName

MIN_PRODUCTS = 8
MIN_DEFECTS = 3
# Nearer to 1 than this, a float no longer holds a share's log-odds to three digits.
_NEAR_ONE = 1e-12
_LARGEST = 1e100


@dataclass(frozen=True)
class Response:
    """Quality for the products that have it. `y` is what the loss sees."""

    name: FamilyName
    family: families.Family
    y: Floats
    weights: Floats
    dispersion: Dispersion
    centre: float = 0.0
    scale: float = 1.0
    """The link scale is centre + scale × the fitted predictor."""

    @property
    def uncommon(self) -> Flags:
        """The products that differ from a value held by at least half, such as rare defects."""
        differs = self.y != np.sort(self.y)[len(self.y) // 2]
        return np.asarray(differs & (differs.mean() <= 0.5))

    def on_link_scale(self) -> Floats:
        """Quality through its link function, with a zero moved half a step in from the bound."""
        if self.family.link == "identity" or self.name == "logit_normal":
            return self.y
        sides = [self.y, 1 - self.y] if self.family.link == "logit" else [self.y]
        logs = [np.log(v + (v.min() == 0) * v[v > 0].min() / 2) for v in sides]
        return np.asarray(logs[0] - sum(logs[1:]))


def observed(quality: Quality) -> tuple[Floats, Floats]:
    """Quality as it is averaged, a count as a rate, and each product's weight in the average."""
    if quality.exposure is not None:
        return quality.values / quality.exposure, quality.exposure
    weights = np.ones(len(quality.values)) if quality.trials is None else quality.trials
    return quality.values, weights


def choose_family(quality: Quality, asked: FamilyName) -> tuple[FamilyName, str]:
    """The family and the reason for it. Raises InputError for quality that cannot be fitted."""
    _check_any_family(quality)
    name, reason = (asked, "It was asked for.") if asked != "auto" else _guess(quality)
    _check_range(quality, name)
    return name, reason


def make_response(quality: Quality, name: FamilyName) -> Response:
    y, weights = observed(quality)
    if name == "normal":
        centre, scale = float(y.mean()), float(y.std())
        standard = (y - centre) / scale
        return Response(name, families.Normal(), standard, weights, "free", centre, scale)
    if name == "logit_normal":
        inside = y[(y > 0) & (y < 1)]
        low, high = inside.min(), min(inside.max(), 1 - _NEAR_ONE)
        shares = np.clip(y, low, high)
        odds = np.log(shares) - np.log1p(-shares)
        family = families.LogitNormal(
            odds.min() if y.min() < low else -np.inf, odds.max() if y.max() > high else np.inf
        )
        return Response(name, family, odds, weights, "free")
    if name in ("gamma", "exponential"):
        kind: Dispersion = "free" if name == "gamma" else "at_least_one"
        return Response(name, families.Gamma(), y, weights, kind)
    if name == "poisson":
        whole = _whole(quality.values)
        return Response(name, families.Poisson(), y, weights, "at_least_one" if whole else "free")
    if _pass_fail(y) and (weights == 1).all():
        return Response(name, families.Bernoulli(), y, weights, "one")
    counted = quality.trials is not None
    return Response(name, families.Binomial(), y, weights, "at_least_one" if counted else "free")


def beyond_counting(shares: Floats) -> bool:
    """Whether many shares lie nearer to 0 or 1 than a count of defects could bring them."""
    margin = np.minimum(shares, 1 - shares)
    return bool(np.mean((margin > 0) & (margin < 1e-7)) > 0.05)


def _guess(quality: Quality) -> tuple[FamilyName, str]:
    y = quality.values[~np.isnan(quality.values)]
    if quality.trials is not None:
        return "binomial", "Quality is a number of defects out of trials."
    if quality.exposure is not None:
        return "poisson", "Quality is a count with an exposure."
    if _pass_fail(y):
        return "bernoulli", "Quality has only the values 0 and 1."
    if y.min() >= 0 and y.max() <= 1:
        if beyond_counting(y):
            return "logit_normal", (
                "Quality is a share that comes nearer to 0 or 1 than a count of defects could, "
                "so its log-odds are fitted."
            )
        return "binomial", "Quality lies between 0 and 1, so it is taken as a share."
    skew = float(np.mean(((y - y.mean()) / y.std()) ** 3))
    if y.min() >= 0 and _whole(y) and y.min() <= 5 and skew > 0:
        return "poisson", "Quality is whole numbers that reach down towards 0, like a count."
    # Judged by quantiles too, so that a few wild values do not decide.
    low, middle, high = np.quantile(y, [0.1, 0.5, 0.9])
    if y.min() > 0 and skew > 1 and high - middle > 1.5 * (middle - low) and high > 3 * low:
        return "gamma", "Quality is positive and strongly skewed to the right."
    return "normal", "Quality is a measurement with no bound or strong skew to allow for."


def _check_any_family(quality: Quality) -> None:
    known = ~np.isnan(quality.values)
    y = quality.values[known]
    if len(y) < MIN_PRODUCTS:
        raise InputError(
            "too_few_products",
            f"Only {len(y)} products have a value of '{quality.name}'; "
            f"a fit needs at least {MIN_PRODUCTS}.",
        )
    _require(quality, np.abs(quality.values) < _LARGEST, "a finite number below 1e100")
    for label, amounts in (("trials", quality.trials), ("exposure", quality.exposure)):
        if amounts is not None:
            bad = np.flatnonzero(known & ~((amounts > 0) & (amounts < _LARGEST)))
            if len(bad):
                raise InputError(
                    "invalid_quality",
                    f"The {label} of product {bad[0] + 1} is {amounts[bad[0]]:g}; "
                    "it must be a positive number.",
                )
    if quality.trials is not None and quality.exposure is not None:
        raise InputError("invalid_quality", "Quality can have trials or an exposure, not both.")
    y = observed(quality)[0][known]
    usual = np.sort(y)[len(y) // 2]
    different = int(np.sum(np.abs(y - usual) > 1e-14 * abs(usual) + 1 / _LARGEST))
    if not different:
        raise InputError(
            "constant_quality",
            f"'{quality.name}' has only one value, {usual:g}, so there is nothing to explain.",
        )
    if different < MIN_DEFECTS:
        raise InputError(
            "too_few_defects",
            f"'{quality.name}' is {usual:g} for all but {different} of {len(y)} products; "
            f"a fit needs at least {MIN_DEFECTS} that differ.",
        )


def _check_range(quality: Quality, name: FamilyName) -> None:
    y, needs = quality.values, f"for the {name} family"
    for label, amounts, suits in (
        ("trials", quality.trials, "binomial"),
        ("an exposure", quality.exposure, "poisson"),
    ):
        if amounts is not None and name != suits:
            raise InputError(
                "family_mismatch", f"Quality with {label} needs the {suits} family, not {name}."
            )
    if name == "bernoulli":
        _require(quality, (y == 0) | (y == 1), f"0 or 1 {needs}")
    elif name in ("binomial", "logit_normal"):
        _require(quality, (y >= 0) & (y <= 1), f"a share from 0 to 1 {needs}")
    elif name == "poisson":
        _require(quality, y >= 0, f"0 or more {needs}")
    elif name in ("gamma", "exponential"):
        _require(quality, y > 1 / _LARGEST, f"above 0 {needs}")
    if name == "logit_normal" and len(np.unique(y[(y > 0) & (y < 1 - _NEAR_ONE)])) < MIN_DEFECTS:
        raise InputError(
            "family_mismatch", "The logit_normal family needs shares strictly between 0 and 1."
        )


def _require(quality: Quality, fine: Flags, expected: str) -> None:
    bad = np.flatnonzero(~fine & ~np.isnan(quality.values))
    if len(bad):
        raise InputError(
            "quality_out_of_range",
            f"'{quality.name}' must be {expected}, but product {bad[0] + 1} has "
            f"{quality.values[bad[0]]:g} ({len(bad)} such in all).",
        )


def _pass_fail(y: Floats) -> bool:
    return bool(((y == 0) | (y == 1)).all())


def _whole(y: Floats) -> bool:
    return bool((y == np.round(y)).all())

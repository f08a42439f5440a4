"""Quality that is best at a target: what is expected to be lost, and which products are behind."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from linecause.engine.glm.families import Gamma, Link, inverse_link
from linecause.engine.glm.regression import fit_terms, standardised
from linecause.engine.preparing.study import Study
from linecause.engine.schema import wording
from linecause.engine.schema.errors import InputError
from linecause.engine.schema.findings import Finding, Push
from linecause.engine.schema.products import Flags, Floats
from linecause.engine.schema.result import Diagnosis
from linecause.engine.terms.factors import are_indicators, product_of, total_push

# The share of production that is held to be behind a finding with no limit of its own.
_WORST = 0.2
# Keeps squared residuals above 0, and a quality inside its link's range.
_TINY = 1e-9


def check_target(study: Study) -> None:
    quality = study.products.quality
    kind = {"bernoulli": "pass/fail", "poisson": "a count"}.get(study.response.name)
    if quality.target is not None and kind:
        raise InputError(
            "invalid_quality",
            f"`target` is the best value of a measurement, but '{quality.name}' is taken for "
            f"{kind}. Leave `target` out or, if it is a measurement, set `family` to normal.",
        )


def moves_mean(finding: Finding) -> bool:
    """A finding about scatter has pushes too, which only mark its products."""
    return any(push.coefficient for push in finding.pushes)


def expected_loss(study: Study, means: Floats, scatter: Sequence[Push], seen: Flags) -> Floats:
    """Each product's expected squared distance from the target: squared bias plus variance.

    The variance is log-linear in the factors of `scatter`, and fitted on the products `seen`.
    """
    quality = study.products.quality
    assert quality.target is not None
    squares = (quality.values - means) ** 2
    usual = float(squares[seen].mean())
    variance = np.full(len(means), usual)
    if scatter and usual:
        marks = standardised(np.array([product_of(p.factors, study.records) for p in scatter]))
        z = np.column_stack([np.ones(len(means)), marks.T])
        # A weak prior, since a fold may hold none of the products that a factor marks.
        prior = np.r_[0.0, np.ones(len(scatter))]
        fitted = fit_terms(z, squares / usual + _TINY, seen.astype(float), Gamma(), 0.0, prior)
        variance *= inverse_link("log", z @ fitted)
    return np.asarray((means - quality.target) ** 2 + variance)


def with_sides(study: Study, result: Diagnosis, finding: Finding) -> Finding:
    """With the cutoffs beyond which it pushes an otherwise average product too far off target."""
    target, link = result.data.target, result.model.link
    if target is None or not moves_mean(finding):
        return finding
    centre = _linked(link, result.data.mean_quality)
    pushed = inverse_link(link, centre + total_push(finding.pushes, study.records))
    distances, factors = np.abs(pushed - target), finding.pushes[0].factors
    reach = float(np.quantile(distances, 1 - _WORST))
    if are_indicators(factors):
        on = product_of(factors, study.records) > 0
        reach = float(np.median(distances[on]) + np.median(distances[~on])) / 2
        reach = min(reach, float(np.median(distances) + distances.max()) / 2)
    # Halfway between two values, so that rounding moves no product across.
    levels = np.unique(distances)
    above = int(np.clip(np.searchsorted(levels, reach, "right"), 1, max(len(levels) - 1, 1)))
    reach = float(levels[above - 1 : above + 1].mean())
    return replace(
        finding,
        cutoff=_linked(link, target + reach) - centre,
        lower_cutoff=_linked(link, target - reach) - centre,
        slices=[replace(s, flagged=abs(s.quality - target) > reach) for s in finding.slices],
    )


def with_furthest(finding: Finding, target: float) -> Finding:
    if not (finding.slices and moves_mean(finding)):
        return finding
    worst = max(finding.slices, key=lambda part: abs(part.quality - target))
    states = zip(finding.axes, worst.labels, strict=False)
    furthest = (
        f"It is furthest off target, by {wording.number(abs(worst.quality - target))}, where "
        f"{wording.listed([f'{axis} is {label}' for axis, label in states])}."
    )
    return replace(finding, description=f"{finding.description} {furthest}")


def describe_today(study: Study) -> str:
    quality = study.products.quality
    assert quality.target is not None
    offset, deviation = float(quality.values.mean()) - quality.target, float(quality.values.std())
    return (
        f"Overall, {quality.name} averages {wording.number(abs(offset), deviation)} "
        f"{'below' if offset < 0 else 'above'} its target of {quality.target:,.12g}, with a "
        f"standard deviation of {wording.number(deviation)}."
    )


def _linked(link: Link, value: float) -> float:
    if link == "identity":
        return value
    if link == "log":
        return float(np.log(max(value, _TINY)))
    share = min(max(value, _TINY), 1 - _TINY)
    return float(np.log(share / (1 - share)))

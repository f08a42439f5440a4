"""The operating window: limits to hold, and what they are worth on products held out."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from scipy import fft
from scipy.special import stdtrit

from linecause.engine.advising import rules
from linecause.engine.advising.capability import ppk
from linecause.engine.advising.cliffs import at_the_cliff
from linecause.engine.advising.cross_fitting import refits
from linecause.engine.advising.peeling import peel
from linecause.engine.advising.target import expected_loss, moves_mean
from linecause.engine.inference.resampling import Split, fold_numbers
from linecause.engine.preparing.response import observed
from linecause.engine.preparing.study import Study
from linecause.engine.schema import wording
from linecause.engine.schema.advice import OffTarget, OperatingWindow, QualityInterval, WindowLimit
from linecause.engine.schema.findings import Factor, Finding, Push
from linecause.engine.schema.products import Flags, Floats, Ints
from linecause.engine.schema.result import Diagnosis
from linecause.engine.terms.factors import shape_of, total_push
from linecause.engine.terms.limits import outside, stated

CAUTION = (
    "These figures describe past production, in which other things may have moved with these "
    "columns. Confirm the limits in a trial before relying on them."
)
_MOST_CAUSES = 12
# Peeling needs only the spread of the readings, which this many products show well enough.
_MOST_PEELED = 20_000
_FEWEST_A_SIDE = 5
# The slowest waves in production order, whose size shows how far an average can wander.
_WAVES = 12
_TRIES = 3


@dataclass(frozen=True)
class Held:
    window: OperatingWindow
    rules: list[rules.Rule]
    """Those that its limits state."""


def operating_window(
    study: Study, result: Diagnosis, upstream: Finding | None = None
) -> Held | None:
    """The limits and their figures come from all products. The same choice, made fold by fold,
    says whether they hold up and gives the interval.

    Given a cause with an origin as `upstream`, the one limit is on the origin's reading, and is
    chosen for the harm that this cause does.
    """
    quality, records = study.products.quality, study.records
    findings = [upstream] if upstream else result.findings
    causes = [each for each in findings if each.status == "cause" and each.pushes]
    target = quality.target
    if target is None:
        causes = list(filter(moves_mean, causes))
    if not causes or not (target is not None or quality.higher_is or study.voice.defects):
        return None
    sign = -1 if quality.higher_is == "better" else 1
    split: Split = "time" if study.lots is None else "lot"
    folds = fold_numbers(split, study.lots, study.response.uncommon, study.settings.seed)
    seen = folds != np.arange(-1, folds.max() + 1)[:, None]
    pushes = [push for each in causes if moves_mean(each) for push in each.pushes]
    scatter = [push for each in causes if not moves_mean(each) for push in each.pushes]
    models = refits(study, pushes, result.model.link, seen)
    if target is None:
        harm = sign * np.array([model.expected for model in models])
    else:
        fits = zip(models, seen, strict=True)
        harm = np.array([expected_loss(study, fit.expected, scatter, rows) for fit, rows in fits])
    cuts = [_cuts(study, pushes, fit.factors, rows) for fit, rows in zip(models, seen, strict=True)]
    cuts[0] += [factor for push in scatter for factor in push.factors]
    # With a target, which side of a reading does harm depends on where the other causes stand.
    reasons = [
        (each, sign * total_push(each.pushes, records) if target is None else harm[0])
        for each in causes[:_MOST_CAUSES]
    ]
    # The folds do not cut a step in scatter again, so they may put its limit anywhere.
    cliffs = [_cliffs([*pushes, *scatter]), *[_cliffs(pushes)] * (len(seen) - 1)]
    if upstream and upstream.origin:
        reading = Factor(columns=tuple(upstream.origin.columns), shape="linear")
        at_origin = replace(upstream, pushes=[Push(factors=(reading,), coefficient=1.0, mean=0.0)])
        reasons = [(at_origin, reasons[0][1])]
        cliffs, cuts = [set() for _ in seen], [[] for _ in seen]
    chosen = _choose(study, reasons, cliffs, cuts, harm, seen)
    if chosen is None:
        return None

    final, inside = chosen
    final = [stated(rule, records) if shape_of(rule).is_step else rule for rule in final]
    values, weights = observed(quality)
    losses = sign * values if target is None else (values - target) ** 2
    (lost, errors), (beyond, others) = (_mean(losses, weights * on) for on in (inside, ~inside))
    if beyond - lost <= _margin(errors - others, study.lots, 0.95):
        return None
    within, errors = _mean(values, weights * inside)
    printed = ~np.any([outside(rule, records) for rule in final], axis=0)
    if min(printed.sum(), (~printed).sum()) < _FEWEST_A_SIDE:
        return None
    own, own_outside = (_mean(values, weights * on)[0] for on in (printed, ~printed))
    margin = _margin(errors, study.lots, 0.975)
    interval = _interval(within, margin, float(weights @ inside), result.model.link)
    window = OperatingWindow(
        limits=rules.limits_of(final, records),
        share_inside=float(printed.mean()),
        quality_inside=own,
        quality_outside=own_outside,
        quality_overall=result.data.mean_quality,
        quality_inside_held_out=within,
        interval_inside=QualityInterval(low=min(interval.low, own), high=max(interval.high, own)),
        n_products=records.n,
        n_inside=int(printed.sum()),
        split=split,
        description="",
        caution=CAUTION,
        off_target=None if target is None else _off_target(losses, printed, inside, study.lots),
        ppk_inside=ppk(quality.measurements, printed),
        ppk_inside_held_out=ppk(quality.measurements, inside),
    )
    return Held(replace(window, description=_describe(window, study.voice)), final)


def _deciding(pushes: list[Push]) -> list[bool]:
    """For each of their factors: a quantity with a finding of its own is held by that alone."""
    alone = {rules.subject(push.factors[0]) for push in pushes if len(push.factors) == 1}
    return [len(p.factors) == 1 or rules.subject(f) not in alone for p in pushes for f in p.factors]


def _cliffs(pushes: list[Push]) -> set[rules.Subject]:
    """The quantities that act only by steps. Any limit but a step's would cut off good readings."""
    factors = list(compress((f for push in pushes for f in push.factors), _deciding(pushes)))
    graded = {rules.subject(factor) for factor in factors if not shape_of(factor).is_step}
    return set(map(rules.subject, factors)) - graded


def _cuts(study: Study, pushes: list[Push], refitted: list[Factor], seen: Flags) -> list[Factor]:
    """The factors of one refit at whose cuts a limit may stand."""
    terms = Counter(rules.subject(push.factors[0]) for push in pushes if len(push.factors) == 1)
    return [
        at_the_cliff(f, study, seen) if shape_of(f).is_step and terms[rules.subject(f)] == 1 else f
        for f in compress(refitted, _deciding(pushes))
    ]


def _off_target(squares: Floats, printed: Flags, held_out: Flags, lots: Ints | None) -> OffTarget:
    mean, errors = _mean(squares, held_out.astype(float))
    # On the log scale, as a mean of squares is positive and skewed.
    factor = math.exp(_margin(errors, lots, 0.975) / (2 * mean)) if mean else 1.0
    expected, own = math.sqrt(mean), math.sqrt(squares[printed].mean())
    return OffTarget(
        inside=own,
        outside=math.sqrt(squares[~printed].mean()),
        overall=math.sqrt(squares.mean()),
        inside_held_out=expected,
        interval_inside=QualityInterval(
            low=min(expected / factor, own), high=max(expected * factor, own)
        ),
    )


def _choose(
    study: Study,
    reasons: list[tuple[Finding, Floats]],
    cliffs: list[set[rules.Subject]],
    factors: list[list[Factor]],
    harm: Floats,
    seen: Flags,
) -> tuple[list[rules.Rule], Flags] | None:
    """The first model's rules, and whether each product is inside those chosen without it.

    `reasons` are the causes, each with the harm that decides which of its sides may be cut off.
    `cliffs`, `factors`, `harm` and `seen` have a row for each model.
    """
    records, least = study.records, study.settings.min_share_inside
    common = [
        rule
        for finding, its_harm in reasons
        for rule in rules.rules_of(finding, its_harm, records, 1 - least)
    ]
    sides = {(rules.subject(rule), rule.shape) for rule in common}
    own = [
        [
            rule
            for factor in some
            for rule in rules.at_the_cut(factor, records)
            if (rules.subject(rule), rule.shape) in sides
        ]
        for some in factors
    ]
    # The findings' own cuts come first, and so win ties.
    candidates = [*(rule for some in own for rule in some), *common]
    if not candidates:
        return None
    owners = np.repeat([*range(len(own)), -1], [*map(len, own), len(common)])
    graded = np.array([[rules.subject(rule) not in some for rule in candidates] for some in cliffs])
    allowed = (owners == np.arange(len(own))[:, None]) | ((owners < 0) & graded)
    numbers = {key: number for number, key in enumerate(map(rules.subject, candidates))}
    subjects = np.array([numbers[rules.subject(rule)] for rule in candidates])
    rows: Ints | slice = slice(None)
    if records.n > _MOST_PEELED:
        rows = np.random.default_rng(0).choice(records.n, _MOST_PEELED, replace=False)
    beyond = np.array([outside(rule, records)[rows] for rule in candidates])
    weights = seen[:, rows] * observed(study.products.quality)[1][rows]

    # Limits keep a little less of new products than of those that they were fitted to.
    error = math.sqrt(least * (1 - least) / beyond.shape[1])
    aim = least + error
    for _ in range(_TRIES):
        final, *folds = peel(beyond, subjects, allowed, harm[:, rows], weights, aim)
        inside = np.ones(records.n, bool)
        for taken, trained in zip(folds, seen[1:], strict=True):
            for number in taken:
                inside &= trained | ~outside(candidates[number], records)
        if not final or min(inside.sum(), (~inside).sum()) < _FEWEST_A_SIDE:
            return None
        printed = ~np.any([outside(candidates[number], records) for number in final], axis=0)
        kept = min(inside.mean(), printed.mean())
        if kept >= least:
            return [candidates[number] for number in final], inside
        aim += least - kept + error
    return None


def _mean(values: Floats, weights: Floats) -> tuple[float, Floats]:
    """A weighted mean, and each product's part in its error."""
    mean = float(np.average(values, weights=weights))
    return mean, weights * (values - mean) / weights.sum()


def _margin(errors: Floats, lots: Ints | None, confidence: float) -> float:
    """How far the sum of `errors` may be off: the widest by products, by lots and by drift."""
    reach = float(np.abs(errors).max()) or 1.0
    errors, n = errors / reach, len(errors)
    waves = fft.dct(errors, norm="ortho")[1 : _WAVES + 1]
    variances = [(errors @ errors, n - 1), (n * np.mean(waves**2), len(waves))]
    if lots is not None:
        sums = np.bincount(lots, errors)
        variances.append((sums @ sums * len(sums) / (len(sums) - 1), len(sums) - 1))
    return reach * max(float(stdtrit(df, confidence) * np.sqrt(v)) for v, df in variances)


def _interval(mean: float, margin: float, amount: float, link: str) -> QualityInterval:
    """For a rate, the score interval at the number of independent trials that the margin implies.

    It stays honest where there are few defects inside, or none.
    """
    if link == "identity":
        return QualityInterval(low=mean - margin, high=mean + margin)
    bounded = link == "logit"
    variance = mean * (1 - mean * bounded)
    k = margin**2 / variance if margin and variance > 0 else 1.96**2 / amount
    middle, reach = mean + k / 2, math.sqrt(k * max(variance, 0) + k**2 / 4)
    low, high = ((middle + side * reach) / (1 + k * bounded) for side in (-1, 1))
    return QualityInterval(low=min(max(low, 0.0), mean), high=max(high, mean))


def _describe(window: OperatingWindow, voice: wording.Voice) -> str:
    opening = (
        f"{_instruction(window.limits)} {_share(window.share_inside)} of production is already "
        "inside."
    )
    if off := window.off_target:
        figures = (off.inside, off.interval_inside.low, off.interval_inside.high, off.outside)
        inside, low, high, rest = map(wording.number, figures)
        return (
            f"{opening} {wording.sentence(voice.quality)} is {inside} off target there (root mean "
            f"square; 95% interval {low} to {high}) and {rest} outside."
        )
    change = abs(window.quality_outside - window.quality_inside)
    interval = window.interval_inside
    inside, low, high, rest = (
        voice.value(value, change)
        for value in (window.quality_inside, interval.low, interval.high, window.quality_outside)
    )
    return (
        f"{opening} {voice.subject} {inside} there (95% interval {low} to {high}) and {rest} "
        "outside."
    )


def _instruction(limits: list[WindowLimit]) -> str:
    texts = [limit.description for limit in limits]
    if len(texts) > 3:
        texts[2:] = [f"hold {len(texts) - 2} more limits"]
    text = ", and ".join(filter(None, [", ".join(texts[:-1]), texts[-1]]))
    return f"{text[0].upper()}{text[1:]}."


def _share(share: float) -> str:
    return f"{share:.0%}" if share < 0.99 else f"{math.floor(1000 * share) / 10:g}%"

"""Some levels of a category, or a reading beyond a limit, go with more scatter in quality.

The test is Brown and Forsythe's: a regression of the residuals' absolute deviations on the
indicator. The deviations are a response like any other, so they have the screens, the noise model
and the robust likelihood ratio of a term. The finding's push is 0, and only marks its products.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import chdtrc

from linecause.engine.glm.families import Normal, inverse_link
from linecause.engine.glm.regression import Regression
from linecause.engine.glm.significance import Z_95, critical_value
from linecause.engine.noise.dependence import Noise, estimate_noise, whiten
from linecause.engine.preparing.records import Records, Source
from linecause.engine.preparing.study import Study
from linecause.engine.preparing.wild_readings import WILD
from linecause.engine.schema import wording
from linecause.engine.schema.findings import Factor, Finding, Push, Slice
from linecause.engine.schema.products import Flags, Floats
from linecause.engine.schema.result import Estimate
from linecause.engine.terms.candidates import Screen, candidates_of
from linecause.engine.terms.display import Observed
from linecause.engine.terms.factors import factor_values, product_of, sorted_quantity
from linecause.engine.terms.fitted import FittedModel, Nuisance, term_columns
from linecause.engine.terms.kind import Kind, Term
from linecause.engine.terms.kinds.category import Category, shown_levels
from linecause.engine.terms.kinds.limit import CUTS, EDGES, best_cuts

LEVEL_SHARE = 0.04
"""Of the test's level. Scatter that matters is far beyond chance, so it needs little."""
# Fewer products, or fewer on a side, fix a standard deviation too loosely to compare.
_FEWEST_PRODUCTS, _FEWEST_A_SIDE = 100, 20
# With fewer distinct values, scatter depends on where the mean falls between two of them.
_FEWEST_VALUES = 8
# Among many products any misfit is significant, so the scatter must be this many times as large.
_LEAST_RATIO = 1.25
# A term that explains less than this, against the residuals, leaves no misfit of that size. Wide
# scatter can make such a term by chance, and must not hide behind it.
_SLIGHT = 0.1
# Deviations are capped at this quantile, so that a heavy tail cannot carry the test.
_CAP = 0.98
# Means that differ by less than this share cannot make `_LEAST_RATIO`, even as their square.
_LIKE_MEANS = 0.1
# The quantile at which each tail must reach further out.
_TAIL = 0.15
# Residuals this small, against quality's own deviation, are rounding.
_EXACT = 1e-6
# As in the search of terms: a rival is correlated above the first, and a look-alike is a rival
# with at least a hundredth of the finding's likelihood.
_RIVAL, _AS_LIKELY = 0.3, 2 * math.log(100)
# Bounds on the work: findings, cuts tested, and columns and levels adjusted for.
_MOST_FINDINGS, _MOST_CUTS, _MOST_ADJUSTED, _MOST_LEVELS = 3, 8, 6, 24
_KNOTS = np.array([0, 0.03, 0.15, 0.38, 0.62, 0.85, 0.97, 1])


class Spread(Kind):
    name = "spread"
    label = "More scatter"
    of_readings = False

    def harm(self, finding: Finding, source: Source, sign: int) -> Floats:
        return product_of(finding.pushes[0].factors, source)


@dataclass(frozen=True)
class MeanModel:
    """What the fit says of the mean, on the link scale of the standardised response."""

    fitted: Floats
    design: Floats
    n_adjusted: int
    """How many of the design's first columns are the intercept, covariates, groups and episodes."""
    noise: Noise
    named: Sequence[str]
    """The columns of its causes, the weightiest first."""
    shaped: frozenset[str]
    """Those of them whose effect may be misfitted."""


@dataclass(frozen=True)
class Evidence:
    """For a column that passed the test: what resamples and folds need to judge it."""

    factor: Factor
    look_alikes: list[str]
    likelihood_ratio: float
    p_value: float
    """Allowing for the candidates, and for `LEVEL_SHARE`."""
    noise: Noise
    """Of the deviations."""
    scores: Floats
    """Each product's part in the score, of which a sum of 1 is just significant."""
    held_out_gain: Callable[[Flags], float]
    """Of a search among the products that are flagged, on the others."""
    held_back: str | None = None
    """`drift` or `lots`, if it passes only with the products taken as independent."""


@dataclass(frozen=True)
class Scatter:
    finding: Finding
    """With no selection rate yet."""
    ratio: Estimate
    """Of the standard deviations."""
    evidence: Evidence


def is_searched(study: Study) -> bool:
    """Only a measurement has a scatter of its own: that of a count follows from its mean."""
    response = study.response
    measured = response.name in ("normal", "gamma", "exponential")
    if response.name == "binomial" and response.dispersion == "free":
        # A dimension under 1 mm is taken for a share.
        measured = bool(response.y.min() > 0 and response.y.max() < 1)
    return (
        measured
        and study.safeguards
        and study.records.n >= _FEWEST_PRODUCTS
        and not response.uncommon.any()
        and len(np.unique(response.y)) >= _FEWEST_VALUES
    )


def may_misfit(term: Term, size: float) -> bool:
    """Whether scatter along a term of the mean may be its misfit. A level's mean has no shape to
    miss. `size` is the variance that the term explains, over that of the residuals."""
    return term.kind != Category.name and (len(term.columns) > 1 or size > _SLIGHT)


def find_scatter(study: Study, mean: MeanModel) -> Iterator[Scatter]:
    """Stepwise: each column that is found is adjusted for in the search for the next."""
    records, y, named = study.records, study.response.on_link_scale(), mean.named
    curves = {name: _basis(name, records) for name in named[:_MOST_ADJUSTED]}
    of_fitted = [_spline(mean.fitted)] if named else []
    design = np.column_stack([mean.design, *of_fitted, *curves.values()])
    plain = y - _projected(y, design)
    if np.median(np.abs(plain)) <= _EXACT * y.std():
        return
    residuals = whiten(plain[:, None], mean.noise, study.lots)[:, 0]
    follows = _may_follow_mean(study, mean.fitted, residuals)
    barred = set(named if follows else mean.shaped)
    adjusted = [mean.design[:, : mean.n_adjusted], *(of_fitted if follows else ())]
    adjusted += [curve for name, curve in curves.items() if name in barred]
    for _ in range(_MOST_FINDINGS):
        scaled = _rescaled(residuals, np.column_stack(adjusted))
        model = _model(study, _deviations(scaled))
        found = _strongest(study, model, scaled, barred, follows)
        if not found and (noise := model.nuisance.noise).dependent:
            # An engineer would find it unaided, so it is worth a lead.
            naive = _strongest(
                study, _model(study, model.regression.y, Noise()), scaled, barred, follows
            )
            reason = "lots" if noise.lot_share else "drift"
            found = naive and replace(naive, p_value=1.0, held_back=reason)
        scatter = found and _described(study, found, _in_units(study, y - plain), bool(named))
        if not scatter:
            return
        yield scatter
        if scatter.evidence.held_back:
            return
        barred |= {*scatter.finding.columns, *scatter.finding.look_alikes}
        marks = factor_values(scatter.finding.pushes[0].factors[0], records)
        adjusted += [marks[:, None], _basis(scatter.finding.columns[0], records)]


def _spline(values: Floats) -> Floats:
    """(n, knots): the basis of a broken line with knots at quantiles. A missing value is usual."""
    values = np.where(np.isnan(values), np.nanmedian(values), values)
    knots = np.unique(np.quantile(values, _KNOTS, method="lower"))
    return np.column_stack([np.interp(values, knots, row) for row in np.eye(len(knots))])


def _basis(name: str, records: Records) -> Floats:
    """For any function of one column: a spline, or the indicators of the commonest levels."""
    if category := records.categories.get(name):
        common = np.argsort(-category.counts, kind="stable")[:_MOST_LEVELS]
        return np.asarray(category.codes[:, None] == common, float)
    values = records.numbers(name, tamed=True)
    return np.ones((records.n, 1)) if np.isnan(values).all() else _spline(values)


def _projected(values: Floats, design: Floats) -> Floats:
    return np.asarray(design @ np.linalg.lstsq(design.T @ design, design.T @ values, 1e-11)[0])


def _may_follow_mean(study: Study, fitted: Floats, residuals: Floats) -> bool:
    """Whether quality is skewed, or is an amount whose mean varies by a good part of itself."""
    response = study.response
    if response.family.link != "identity":
        return True
    values, means = (response.centre + response.scale * v for v in (response.y, fitted))
    if values.min() * values.max() >= 0 and np.ptp(means) > _LIKE_MEANS * abs(means.mean()):
        return True
    tamed = np.clip(residuals, *np.quantile(residuals, [0.01, 0.99]))
    tamed -= tamed.mean()
    # Each product's part in the third moment, whose mean is 0 under symmetry.
    parts = tamed**3 - 3 * tamed.var() * tamed
    return bool(abs(parts.sum()) > Z_95 * np.linalg.norm(parts))


def _rescaled(residuals: Floats, design: Floats) -> Floats:
    """Centred, and divided by a scale that is log-linear in the design."""
    residuals = residuals - np.median(residuals)
    if design.shape[1] == 1:
        return residuals
    # The floor that keeps the logarithm finite flattens the fit, so it is made more than once.
    for _ in range(3):
        sizes = np.abs(residuals)
        residuals = residuals / np.exp(_projected(np.log(sizes + sizes.mean() / 4), design))
    return residuals


def _deviations(residuals: Floats) -> Floats:
    sizes = np.abs(residuals)
    sizes = np.minimum(sizes, np.quantile(sizes, _CAP))
    return np.asarray(sizes / (sizes.mean() or 1.0))


def _model(
    study: Study, deviations: Floats, noise: Noise | None = None, seen: Flags | None = None
) -> FittedModel:
    """Of the deviations on an intercept. Their own drift and lots are estimated unless given."""
    ones = np.ones((len(deviations), 1))
    weights = ones[:, 0] if seen is None else seen.astype(float)
    regression = Regression(
        x=0 * ones, z=ones, y=deviations, weights=weights, family=Normal(), live=ones[:1] == 0
    )
    noise = noise or estimate_noise(
        regression, regression.empty, study.lots, False, study.sample, study.order.is_time
    )
    return FittedModel(Nuisance(regression, study.records, "free", noise, study.lots, 1.0), ())


def _candidates(model: FittedModel, barred: set[str]) -> list[tuple[Term, float]]:
    """The best first, with their likelihood ratios. Each marks the side with more scatter."""
    records = model.nuisance.records
    screen = Screen(candidates_of(records), model)
    binned = screen.candidates.readings
    cuts = best_cuts(screen, binned, _MOST_CUTS + len(barred))
    terms = [Term(Spread.name, (cut,), EDGES * int(binned.graded.sum())) for cut in cuts]
    terms += [replace(term, kind=Spread.name) for term in Category().propose(screen)]
    # Readings and categories have half of the share each.
    terms = [replace(term, n_candidates=2 * term.n_candidates) for term in terms]
    terms = [term for term in terms if barred.isdisjoint(term.columns)]
    if not terms:
        return []
    ratios, steps = model.score_statistics(term_columns(terms, records))
    turned = [
        (term if step > 0 else replace(term, factors=(_opposite(term.factors[0], records),)), ratio)
        for term, ratio, step in zip(terms, ratios.tolist(), steps, strict=True)
    ]
    return sorted(turned, key=lambda each: 2 * math.log(each[0].comparisons) - each[1])


def _opposite(factor: Factor, records: Records) -> Factor:
    if factor.shape in CUTS:
        return replace(factor, shape=CUTS[1 - CUTS.index(factor.shape)])
    levels = records.categories[factor.columns[0]].levels
    return replace(factor, levels=tuple(sorted(set(levels) - {"", *factor.levels})))


def _strongest(
    study: Study, model: FittedModel, residuals: Floats, barred: set[str], follows: bool
) -> Evidence | None:
    """The first candidate that passes the test. `model` is that of the residuals' deviations."""
    records, ranked = study.records, _candidates(model, barred)
    for term, screened in ranked:
        needed = critical_value(study.settings.level * LEVEL_SHARE / term.comparisons)
        on = factor_values(term.factors[0], records) > 0
        if screened <= needed or min(on.sum(), (~on).sum()) < _FEWEST_A_SIDE:
            continue
        if follows and not _widens_both_ways(residuals, on):
            continue
        # About their own centres, or a shift in the mean that went unnamed would count as scatter.
        centred = residuals - _projected(residuals, _basis(term.columns[0], records))
        centred -= np.where(on, np.median(centred[on]), np.median(centred[~on]))
        deviations = _deviations(centred)
        own = _model(study, deviations, model.nuisance.noise)
        # A term has the critical value of its kind. Only its likelihood ratio is of use here.
        tested = own.evaluate([replace(term, kind=Category.name)])
        ratio = float(own.robust_ratios(tested)[0])
        material = deviations[on].mean() > _LEAST_RATIO * deviations[~on].mean()
        if ratio <= needed or tested[0].step <= 0 or not material:
            continue
        likeness = model.correlation(term, [other for other, _ in ranked])
        rivals = [each for each, like in zip(ranked, likeness, strict=True) if like > _RIVAL]
        alike = {t.columns[0]: None for t, other in rivals if other > screened - _AS_LIKELY}
        scores = own.residualised(term_columns([term], records))[:, 0] * own.residuals
        return Evidence(
            factor=_best_cut(term.factors[0], deviations, records),
            look_alikes=[name for name in alike if name not in term.columns],
            likelihood_ratio=ratio,
            p_value=float(chdtrc(1, ratio)) * term.comparisons / LEVEL_SHARE,
            noise=model.nuisance.noise,
            scores=scores / scores.sum() * math.sqrt(ratio / needed),
            held_out_gain=partial(_held_out_gain, study, model, set(barred), set(alike)),
        )
    return None


def _widens_both_ways(residuals: Floats, on: Flags) -> bool:
    """A skewed quality that is only larger has one tail further out, and the other further in."""
    inner, outer = (np.quantile(residuals[side], [_TAIL, 1 - _TAIL]) for side in (~on, on))
    return bool(outer[0] < inner[0] and outer[1] > inner[1])


def _held_out_gain(
    study: Study, model: FittedModel, barred: set[str], columns: set[str], seen: Flags
) -> float:
    """The fall in the held-out deviations' squared error, about an intercept of their own, if the
    `seen` products lead to one of the `columns` afresh."""
    deviations = model.regression.y
    ranked = _candidates(_model(study, deviations, model.nuisance.noise, seen), barred)
    leading = list(dict.fromkeys(term.columns for term, _ in ranked))[:_MOST_FINDINGS]
    own = [term for term, _ in ranked if term.columns in leading and term.columns[0] in columns]
    marks = factor_values(own[0].factors[0], study.records) if own else np.zeros(len(seen))
    trained, held = (marks[side] - marks[side].mean() for side in (seen, ~seen))
    step = trained @ deviations[seen] / (trained @ trained or 1.0)
    return float(step * (2 * held @ deviations[~seen] - step * held @ held))


def _best_cut(factor: Factor, deviations: Floats, records: Records) -> Factor:
    """A limit moves off the grid to its least squares, halfway between two products."""
    if factor.shape not in CUTS:
        return factor
    order, values = sorted_quantity(factor, records)
    below = np.arange(1, len(order))
    usable = (np.minimum(below, below[::-1]) >= _FEWEST_A_SIDE) & (np.diff(values) > 0)
    sums = np.cumsum(deviations[order] - deviations[order].mean())[:-1]
    scores = sums * (1 if factor.shape == "below" else -1) / np.sqrt(below * below[::-1])
    if not usable.any():
        return factor
    end = int(np.where(usable, scores, -np.inf).argmax())
    return replace(factor, at=float(values[end] / 2 + values[end + 1] / 2))


def _in_units(study: Study, fitted: Floats) -> Floats:
    """Quality's residuals as an engineer would measure them."""
    response = study.response
    expected = inverse_link(response.family.link, response.centre + response.scale * fitted)
    return np.asarray(study.products.quality.values - expected)


def _standard_deviation(values: Floats) -> float:
    """With wild values pulled in, so that one glitch does not make a calm side the wider."""
    values = values - np.median(values)
    reach = WILD * np.abs(values).mean() * math.sqrt(math.pi / 2)
    return float(np.clip(values, -reach, reach).std(ddof=int(len(values) > 1)))


def _described(study: Study, found: Evidence, residuals: Floats, beside: bool) -> Scatter | None:
    """None unless it shows in quality's own units. `beside`: whether the mean has causes."""
    records, factor, quality = study.records, found.factor, study.products.quality
    marks = factor_values(factor, records)
    on = marks > 0
    wide, narrow = (_standard_deviation(residuals[side]) for side in (on, ~on))
    if not wide > _LEAST_RATIO * narrow > 0:
        return None
    push = Push(factors=(factor,), coefficient=0.0, mean=float(marks.mean()))
    seen = Observed(records, study.voice, quality.values, np.ones(records.n), [push], 0 * marks, on)
    ratio, slices = wide / narrow, []
    for part, inside in _parts(seen):
        slices.append(replace(part, standard_deviation=_standard_deviation(residuals[inside])))
    description = wording.sentence(
        f"{quality.name} scatters {ratio:.{int(ratio < 10)}f} times as much where {seen.name()} is "
        f"{seen.state(factor)}: its standard deviation"
        f"{', once the other causes are allowed for,' * beside} is {wording.number(wide)} "
        f"there ({wording.counted(int(on.sum()), 'product')}) and {wording.number(narrow)} "
        f"elsewhere ({int((~on).sum()):,})."
    )
    lags = records.lags_of(factor)
    finding = Finding(
        kind=Spread.name,
        status="cause",
        columns=list(factor.columns),
        description=description,
        selection_rate=0.0,
        lag=max(lags, default=None),
        # The part of the variance that would go if these products scattered as the rest do.
        explained=min(push.mean * (wide**2 - narrow**2) / float(quality.values.var()), 1.0),
        look_alikes=found.look_alikes,
        axes=[seen.name()],
        slices=slices,
        pushes=[replace(push, factors=(replace(factor, lags=lags),))],
        cutoff=0.5,
    )
    # The interval that agrees with the test: the logarithm of the ratio has the same z.
    margin = ratio ** (Z_95 / math.sqrt(found.likelihood_ratio))
    estimate = Estimate(value=ratio, low=ratio / margin, high=ratio * margin)
    return Scatter(finding, estimate, found)


def _parts(seen: Observed) -> Iterator[tuple[Slice, Flags]]:
    """The bands or levels that a cause of the mean would show, and the products in each."""
    factor = seen.factors[0]
    if factor.shape in CUTS:
        for band in seen.bands([factor.at]):
            assert band.low is not None and band.high is not None
            yield band, (seen.values >= band.low) & (seen.values <= band.high)
        return
    category = seen.records.categories[factor.columns[0]]
    for label, inside in shown_levels(category, seen.behind):
        yield seen.slice(inside, label), inside

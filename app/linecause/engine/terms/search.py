"""Stepwise selection of terms, with Bonferroni's critical values as penalties.

Each round screens all candidates by their scores, then alternates forward steps on the exact
likelihood ratio with backward elimination. Last, each term may be exchanged for a substitute.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from linecause.engine.glm.significance import Z_95, critical_value
from linecause.engine.terms.candidates import Screen, candidates_of
from linecause.engine.terms.cuts import moved_cuts, rounded_cuts
from linecause.engine.terms.fitted import Evaluation, FittedModel, Nuisance, term_column
from linecause.engine.terms.kind import TERM_KINDS, Term, critical_values
from linecause.engine.terms.peak_time import is_as_good, on_peak_time

MOST_TERMS, MOST_SCREENS = 24, 8
NEAR = 7.0
"""A candidate this far short of its critical value will not get there by moving a cut."""
# How many of the leaders are refined at each step, and how many may fail before it gives up.
_TRIED = 4
# Where a fit is all but exact, anything is significant. A term must also remove this share of the
# null deviance.
_LEAST_SHARE = 2e-4
# Among many products every small misfit of a strong cause is significant too. So a term of two
# columns, or on one that is named, must remove this share of what is left or of what is explained.
_LEAST_SHARE_OF_REST = 0.05

Allowed = Callable[[Term], bool]


@dataclass(frozen=True)
class SearchResult:
    model: FittedModel
    pool: tuple[Term, ...]
    """The candidates that came near their critical values, and those of the last screen."""


def proposals(model: FittedModel, marginal_only: bool = False) -> list[Term]:
    screen = Screen(candidates_of(model.nuisance.records), model)
    kinds = (kind for kind in TERM_KINDS.values() if kind.is_marginal or not marginal_only)
    return [term for kind in kinds for term in kind.propose(screen)]


def any_term(_: Term) -> bool:
    return True


def find_terms(
    nuisance: Nuisance,
    start: Sequence[Term] = (),
    allowed: Allowed = any_term,
    screened: Sequence[Term] | None = None,
    screens: int = MOST_SCREENS,
    most: int = MOST_TERMS,
) -> SearchResult:
    """`screened` are the proposals against `start`, if they have been made already."""
    model = pruned(FittedModel(nuisance, [term for term in start if allowed(term)]))
    most, entered = min(most, nuisance.records.n // 8), set(model.terms)
    pool: list[Term] = []
    near: dict[Term, None] = {}
    for _ in range(screens):
        before, immaterial = model.terms, 0
        fresh, screened = list(filter(allowed, screened or proposals(model))), None
        pool = list(dict.fromkeys([*fresh, *pool]))
        while len(model.terms) < most and immaterial < _TRIED // 2:
            ranked = model.evaluate([term for term in pool if term not in entered], exact=0)
            pool = [each.term for each in ranked if each.margin > -NEAR]
            near |= dict.fromkeys(pool)
            best = _best_addition(model, pool)
            if best is None or best.term in entered:
                break
            entered.add(best.term)
            larger = model.plus(best)
            kept = pruned(larger)
            # An immaterial term enters only to take another's place.
            if kept is not larger or _is_material(best.term, model, larger):
                model = kept
            else:
                immaterial += 1
                pool = [term for term in pool if set(term.columns) != set(best.term.columns)]
        if model.terms == before or len(model.terms) >= most:
            break
    return SearchResult(model, tuple(near | dict.fromkeys(fresh)))


def polished(found: SearchResult) -> SearchResult:
    """Each term against its substitutes with all the others in place, and with its final cuts."""
    model = found.model
    for term in [model.terms[number] for number in np.argsort(model.wald_statistics())]:
        smaller = model.without(term)
        best = None
        if _is_material(term, smaller, model):
            best = _best_addition(smaller, [term, *substitutes_for(term, found.pool, smaller)])
        if best is None:
            model = smaller
            continue
        if timing := on_peak_time(best.term, found.pool, smaller):
            timed = _best_addition(smaller, timing)
            best = timed if timed and is_as_good(timed, best) else best
        # A move is penalised for choosing among terms; the one chosen gets its best cuts free.
        moved = replace(moved_cuts(best.term, best.step, smaller), moved=best.term.moved)
        [again] = smaller.evaluate([moved])
        best = again if again.ratio > best.ratio and smaller.is_significant(again) else best
        final = rounded_cuts(best.term, smaller)
        if final != term and final not in smaller.terms:
            model = smaller.plus(replace(best, term=final))
    return replace(found, model=pruned(model))


def with_cuts_moved(model: FittedModel) -> FittedModel:
    """Each term's cuts where the likelihood wants them now that all the others are in place."""
    steps = model.coefficients[len(model.coefficients) - len(model.terms) :].tolist()
    moved = [moved_cuts(term, step, model) for term, step in zip(model.terms, steps, strict=True)]
    return FittedModel(model.nuisance, moved, model.coefficients)


def with_next_best(found: SearchResult, count: int) -> FittedModel:
    """With the best of the pool added, significant or not, until there are `count` terms."""
    model = found.model
    while len(model.terms) < count:
        ranked = model.evaluate([term for term in found.pool if term not in model.terms])
        best = next((each for each in ranked[:_TRIED] if is_admissible(each, model)), None)
        if best is None or not best.ratio:
            break
        model = model.plus(best)
    return model


def _is_material(term: Term, smaller: FittedModel, larger: FittedModel) -> bool:
    before, after, whole = smaller.loss, larger.loss, smaller.nuisance.whole_loss
    named = smaller.nuisance.named.union(*(other.columns for other in smaller.terms))
    of_rest = (
        _LEAST_SHARE_OF_REST
        * min(after, whole - before)
        * (len(term.columns) == 2 or not named.isdisjoint(term.columns))
    )
    return before - after >= max(_LEAST_SHARE * whole, of_rest)


def _best_addition(model: FittedModel, terms: Sequence[Term]) -> Evaluation | None:
    """The best significant term, once the leaders have had their cuts and centres moved."""
    ranked = [each for each in model.evaluate(terms) if each.margin > -NEAR]
    # The leaders of one kind mostly say the same, so only each kind's best is refined.
    best_of_kind = {each.term.kind: each for each in reversed(ranked)}
    leaders = [
        each for each in ranked if each is best_of_kind[each.term.kind] or each in ranked[:2]
    ]
    close = [each for each in leaders if each.margin + 0.35 * each.ratio + NEAR >= ranked[0].margin]
    refined = _refined(model, close[:_TRIED])
    tested = model.evaluate(list(dict.fromkeys([*(each.term for each in ranked), *refined])))
    significant = (each for each in tested[: 4 * _TRIED] if model.is_significant(each))
    return next((e for e in islice(significant, _TRIED) if is_admissible(e, model, tested)), None)


def is_admissible(
    tested: Evaluation, model: FittedModel, others: Sequence[Evaluation] = ()
) -> bool:
    """Each of its columns must be significant given the other, and its kind's words true of it."""
    kind = TERM_KINDS[tested.term.kind]
    if model.nuisance.noise.dependent and _is_suppressor(tested, model):
        return False
    reduced, partners = kind.reduced(tested.term, model.nuisance.records)
    if reduced:
        alone = model.evaluate(
            [replace(term, n_candidates=1.0, moved=False) for term in reduced], 1
        )
        moved = model.evaluate([moved_cuts(each.term, each.step, model) for each in alone[:2]], 1)
        fewer = [each for each in others if set(each.term.columns) < set(tested.term.columns)]
        best = max(each.ratio for each in [*alone, *moved, *fewer])
        if tested.ratio - best < critical_value(model.nuisance.risk / partners):
            return False
    return kind.is_valid(tested.term, model)


def _is_suppressor(tested: Evaluation, model: FittedModel) -> bool:
    """Whether a new column goes with quality only when other terms are held equal.

    Where quality drifts, that is more often a setting that moved with them than a cause.
    """
    records, regression = model.nuisance.records, model.regression
    named = model.nuisance.named.union(*(term.columns for term in model.terms))
    if not named or not named.isdisjoint(tested.term.columns):
        return False
    column, y = term_column(tested.term, records).values, regression.y - regression.y.mean()
    return bool(np.sign(tested.step) * (column @ y) < Z_95 * np.sqrt(column**2 @ y**2))


def _refined(model: FittedModel, leaders: list[Evaluation]) -> list[Term]:
    """The leaders' variants, and their cuts moved to the greatest likelihood, the best's twice."""
    records = model.nuisance.records
    variants = [v for e in leaders for v in TERM_KINDS[e.term.kind].variants(e.term, records)]
    moved = [moved_cuts(each.term, each.step, model) for each in leaders]
    again = [moved_cuts(each.term, each.step, model) for each in model.evaluate(moved, 1)[:1]]
    return [*variants, *moved, *again]


def pruned(model: FittedModel) -> FittedModel:
    """Backward elimination. Wald's statistic says which terms are worth the exact test."""
    while model.terms:
        strength = model.wald_statistics() / critical_values(model.terms, model.nuisance.risk)
        for number in np.argsort(strength)[: min(int((strength < 1.3).sum()), 3)]:
            term = model.terms[number]
            smaller = model.without(term)
            if not smaller.is_significant(smaller.evaluate([term])[0]):
                model = smaller
                break
        else:
            break
    return model


def substitutes_for(
    term: Term, pool: Sequence[Term], smaller: FittedModel, most: int = 10
) -> list[Term]:
    """The candidates whose partial correlation with `term` is above 0.3, the highest first."""
    records = smaller.nuisance.records
    others = [other for other in pool if other != term and other not in smaller.terms]
    # A quick look at the plain correlations leaves few for the exact ones.
    some = slice(None, None, 1 + records.n // 1000)
    own, *rest = (term_column(each, records).values[some] for each in (term, *others))
    plain = np.array([abs(own @ each) / math.sqrt(each @ each + 1e-300) for each in rest])
    others = [others[number] for number in np.argsort(-plain, kind="stable")[: 2 * most]]
    correlation = smaller.correlation(term, others)
    order = np.argsort(-correlation, kind="stable")[:most]
    return [others[number] for number in order if correlation[number] > 0.3]

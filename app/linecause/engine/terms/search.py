"""Stepwise selection of terms, with Bonferroni's critical values as penalties.

Each round screens all candidates by their scores, then alternates forward steps on the exact
likelihood ratio with backward elimination. Last, each term may be exchanged for a substitute.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from linecause.engine.glm.significance import critical_value
from linecause.engine.terms.candidates import Screen, candidates_of
from linecause.engine.terms.cuts import moved_cuts, rounded_cuts
from linecause.engine.terms.fitted import FittedModel, Nuisance
from linecause.engine.terms.kind import RISK, TERM_KINDS, Term, critical_values

_MOST_TERMS, _MOST_SCREENS, _MOST_IMMATERIAL = 24, 8, 6
NEAR = 7.0
"""A candidate this far short of its critical value will not get there by moving a cut."""
_TRIED = 6
# Where a fit is all but exact, anything is significant. A term must also remove this share of the
# null deviance.
_LEAST_SHARE = 2e-4
# Among many products every small misfit of a strong cause is significant too. So a term on a
# column that is named already must remove this share of what is left, or of what is explained.
_LEAST_SHARE_OF_NAMED = 0.03


@dataclass(frozen=True)
class Evaluation:
    """One term's test, as an addition to some model."""

    term: Term
    ratio: float
    robust_ratio: float
    step: float
    """Its coefficient."""
    critical_value: float

    @property
    def margin(self) -> float:
        return self.ratio - self.critical_value

    @property
    def significant(self) -> bool:
        return self.robust_ratio > self.critical_value


@dataclass(frozen=True)
class SearchResult:
    model: FittedModel
    pool: tuple[Term, ...]
    """The candidates that came near their critical values, and those of the last screen."""


def evaluate(model: FittedModel, terms: Sequence[Term]) -> list[Evaluation]:
    """The best first."""
    if not terms:
        return []
    critical = critical_values(terms)
    tested = model.likelihood_ratios(terms, critical)
    figures = (v.tolist() for v in (tested.ratio, tested.robust_ratio, tested.step, critical))
    return _best_first(Evaluation(*row) for row in zip(terms, *figures, strict=True))


def _best_first(evaluations: Iterable[Evaluation]) -> list[Evaluation]:
    return sorted(evaluations, key=lambda each: -each.margin)


def proposals(model: FittedModel, marginal_only: bool = False) -> list[Term]:
    screen = Screen(candidates_of(model.nuisance.records), model)
    kinds = (kind for kind in TERM_KINDS.values() if kind.is_marginal or not marginal_only)
    return [term for kind in kinds for term in kind.propose(screen)]


def find_terms(
    nuisance: Nuisance,
    start: Sequence[Term] = (),
    allowed: Callable[[Term], bool] = lambda _: True,
    screened: Sequence[Term] | None = None,
) -> SearchResult:
    """`screened` are the proposals against `start`, if they have been made already."""
    model = _pruned(FittedModel(nuisance, [term for term in start if allowed(term)]))
    most = min(_MOST_TERMS, nuisance.size // 8)
    entered, immaterial = set(model.terms), 0
    pool: list[Term] = []
    near: dict[Term, None] = {}
    for _ in range(_MOST_SCREENS):
        before = model.terms
        fresh, screened = screened or proposals(model), None
        pool = list(dict.fromkeys(filter(allowed, [*fresh, *pool])))
        while len(model.terms) < most and immaterial < _MOST_IMMATERIAL:
            ranked = evaluate(model, [term for term in pool if term not in entered])
            pool = [each.term for each in ranked if each.margin > -NEAR]
            near |= dict.fromkeys(pool)
            best = _best_addition(model, ranked)
            if best is None or best.term in entered:
                break
            entered.add(best.term)
            larger = model.plus(best.term)
            # An immaterial term enters for now, as it may yet take another's place.
            immaterial += not _is_material(best.term, model, larger)
            model = _pruned(larger)
        if model.terms == before or len(model.terms) >= most or immaterial >= _MOST_IMMATERIAL:
            break
    return SearchResult(
        _exchanged(_material(model), list(near)), tuple(near | dict.fromkeys(fresh))
    )


def _is_material(term: Term, smaller: FittedModel, larger: FittedModel) -> bool:
    before, after = float(smaller.losses.sum()), float(larger.losses.sum())
    whole = smaller.nuisance.whole_loss
    named = smaller.nuisance.named.union(*(other.columns for other in smaller.terms))
    if_named = _LEAST_SHARE_OF_NAMED * min(after, whole - before) * bool(named & set(term.columns))
    return before - after >= max(_LEAST_SHARE * whole, if_named)


def _material(model: FittedModel) -> FittedModel:
    """Without its immaterial terms, which leave from the faintest up."""
    for term in [model.terms[number] for number in np.argsort(model.wald_statistics())]:
        smaller = model.without(term)
        if not _is_material(term, smaller, model):
            model = smaller
    return model


def _best_addition(model: FittedModel, ranked: list[Evaluation]) -> Evaluation | None:
    """The best significant term, once the leaders have had their cuts and centres moved."""
    leaders = [e for e in ranked if e.margin > -NEAR and e.robust_ratio > e.critical_value - NEAR]
    if not leaders:
        return None
    close = [
        each for each in leaders if each.margin + 0.35 * each.ratio + NEAR >= leaders[0].margin
    ]
    # The leaders of one kind mostly say the same, so only each kind's best is refined.
    best_of_kind = {each.term.kind: each for each in reversed(close)}.values()
    refined = _refined(model, _best_first(dict.fromkeys([*close[:2], *best_of_kind])))
    significant = _best_first(each for each in [*leaders, *refined] if each.significant)
    return next((e for e in significant[:_TRIED] if is_admissible(e, model, significant)), None)


def is_admissible(
    tested: Evaluation, model: FittedModel, others: Sequence[Evaluation] = ()
) -> bool:
    """Each of its columns must be significant given the other, and its kind's words true of it."""
    kind = TERM_KINDS[tested.term.kind]
    reduced, partners = kind.reduced(tested.term, model.nuisance.records)
    if reduced:
        alone = evaluate(model, [replace(term, n_candidates=1.0, moved=False) for term in reduced])
        moved = [moved_cuts(each.term, each.step, model) for each in alone[:2]]
        fewer = [each for each in others if set(each.term.columns) < set(tested.term.columns)]
        best = max(each.ratio for each in [*alone, *evaluate(model, moved), *fewer])
        if tested.ratio - best < critical_value(RISK / partners):
            return False
    return kind.is_valid(tested.term, model)


def _refined(model: FittedModel, leaders: list[Evaluation]) -> list[Evaluation]:
    """The leaders' variants, and their cuts moved to the greatest likelihood, twice over."""
    records = model.nuisance.records
    found: list[Evaluation] = []
    terms = [v for each in leaders for v in TERM_KINDS[each.term.kind].variants(each.term, records)]
    for _ in range(2):
        terms += [moved_cuts(each.term, each.step, model) for each in leaders]
        known = {each.term for each in [*leaders, *found]}
        fresh = evaluate(model, [term for term in dict.fromkeys(terms) if term not in known])
        found += fresh
        leaders, terms = [each for each in fresh[:2] if each.margin > -NEAR], []
    return found


def _pruned(model: FittedModel) -> FittedModel:
    """Backward elimination. Wald's statistic says which terms are worth the exact test."""
    while model.terms:
        strength = model.wald_statistics() / critical_values(model.terms)
        for number in np.argsort(strength)[: min(int((strength < 1.3).sum()), 3)]:
            term = model.terms[number]
            smaller = model.without(term)
            if not evaluate(smaller, [term])[0].significant:
                model = smaller
                break
        else:
            break
    return model


def _exchanged(model: FittedModel, pool: list[Term]) -> FittedModel:
    """Each term against its substitutes with all the others in place, and with its final cuts."""
    for term in model.terms:
        if term not in model.terms:
            continue
        smaller = model.without(term)
        ranked = evaluate(smaller, [term, *substitutes_for(term, pool, smaller)])
        best = _best_addition(smaller, ranked)
        if best is None:
            model = smaller
            continue
        # A move is penalised for choosing among terms; the one chosen gets its best cuts free.
        moved = replace(moved_cuts(best.term, best.step, smaller), moved=best.term.moved)
        if moved != best.term:
            again = evaluate(smaller, [moved])[0]
            best = again if again.ratio >= best.ratio and again.significant else best
        final = rounded_cuts(best.term, smaller)
        if final != term:
            terms = [final if other == term else other for other in model.terms]
            model = FittedModel(model.nuisance, list(dict.fromkeys(terms)), model)
    return _pruned(model)


def substitutes_for(
    term: Term, pool: Sequence[Term], smaller: FittedModel, most: int = 10
) -> list[Term]:
    """The candidates whose partial correlation with `term` is above 0.3, the highest first."""
    others = [other for other in pool if other != term and other not in smaller.terms]
    correlation = smaller.correlation(term, others)
    order = np.argsort(-correlation, kind="stable")[:most]
    return [others[number] for number in order if correlation[number] > 0.3]


def total_penalty(terms: Sequence[Term]) -> float:
    return sum(term.critical_value for term in terms)

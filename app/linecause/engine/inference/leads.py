"""Ranks the columns that are no findings, and says what held each back.

Suppose that one more column acts on quality, with an effect whose expected z is N(±3, 1). With z² a
term's likelihood ratio beside the causes, its Bayes factor is N(z; ±3, 2) / N(z; 0, 1), and
its prior is its share of the risk. Normalised over all terms, these are the posterior probabilities
of a single effect regression: Wang, Sarkar, Carbonetto and Stephens, "A simple new approach to
variable selection in regression".
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import logsumexp

from linecause.engine.inference.plan import Plan
from linecause.engine.inference.specification import Specification
from linecause.engine.noise.dependence import Noise
from linecause.engine.preparing.study import Study
from linecause.engine.schema.products import Floats
from linecause.engine.terms.fitted import Evaluation, FittedModel, Nuisance
from linecause.engine.terms.kind import TERM_KINDS, Term, risk_share
from linecause.engine.terms.search import proposals

MOST_LEADS = 5
# The prior mean of |z|: an effect that was missed is about as large as can be missed.
_TYPICAL_Z = 3.0
# The mean Bayes factor of the candidates that the screens left out, none of which is large.
_UNSCREENED = 0.15
# A z below this is so ordinary that the column is not worth a look.
_LEAST_RATIO = 1.5**2

Reason = Literal["weak", "drift", "lots", "groups", "not_repeated", "minor"]


@dataclass(frozen=True)
class RankedTerm:
    term: Term
    coefficient: float
    """Of its standardised column."""
    reason: Reason
    chance: float


def plain_associations(study: Study, specification: Specification) -> list[Term]:
    """What a search with no safeguards would try first, if the safeguards changed anything."""
    if not _reason(study, specification):
        return []
    plain = _unguarded(study, np.zeros((study.records.n, 0))).with_terms(specification.terms)
    return proposals(FittedModel(plain, ()), marginal_only=True)


def rank_leads(
    study: Study, plan: Plan, causes: Floats, taken: Set[str], unrepeated: Sequence[Term]
) -> list[RankedTerm]:
    """`causes` (n, k) are the findings' pushes, and `taken` their columns. The likeliest first."""
    distinct = {term.factors: term for term in reversed([*unrepeated, *plan.pool])}
    terms = [term for term in distinct.values() if taken.isdisjoint(term.columns)]
    if not terms:
        return []
    model = FittedModel(plan.specification.nuisance(study).with_columns(causes), ())
    tested = {each.term: each for each in model.evaluate(terms, MOST_LEADS)}
    terms = [term for term in terms if TERM_KINDS[term.kind].is_marginal]
    chances = dict(zip(tested, _posterior(model, list(tested.values())).tolist(), strict=True))
    reason, held_back = _reason(study, plan.specification), {}
    if reason:
        plain = FittedModel(_unguarded(study, causes), ()).evaluate(terms)
        held_back = {e.term: e for e in plain if e.margin > 0}

    def lead(term: Term, chance: float) -> RankedTerm:
        failed = next((each for each in unrepeated if each.columns == term.columns), None)
        if failed:
            return RankedTerm(failed, model.evaluate([failed])[0].step, "not_repeated", chance)
        if causes.size and model.is_significant(tested[term]):
            return RankedTerm(term, tested[term].step, "minor", chance)
        own = next((e for e in held_back.values() if e.term.columns == term.columns), None)
        if own and reason:
            return RankedTerm(own.term, own.step, reason, chance)
        return RankedTerm(term, tested[term].step, "weak", chance)

    ranked = [lead(*each) for each in _by_column(chances)]
    strongest = next(iter(held_back), None)
    shown = [
        each for each in ranked if each.reason != "weak" or tested[each.term].ratio > _LEAST_RATIO
    ]
    # The plainest association is what the engineer would find alone, so it is never left out.
    plainest = [each for each in ranked if each.term == strongest and each not in shown[:2]]
    return list(dict.fromkeys([*shown[:2], *plainest, *shown]))[:MOST_LEADS]


def _posterior(model: FittedModel, tested: Sequence[Evaluation]) -> Floats:
    priors = np.array([risk_share(each.term.kind) / each.term.comparisons for each in tested])
    z = np.sqrt(np.maximum(model.robust_ratios(tested), 0))
    either_sign = np.logaddexp(-((z - _TYPICAL_Z) ** 2) / 4, -((z + _TYPICAL_Z) ** 2) / 4)
    logs = np.log(priors / np.sqrt(8)) + either_sign + z**2 / 2
    offered = sum(map(risk_share, {each.term.kind: 0 for each in tested}))
    rest = np.log(_UNSCREENED * max(offered - priors.sum(), 1e-9))
    return np.asarray(np.exp(logs - logsumexp([*logs, rest])))


def _by_column(chances: dict[Term, float]) -> Iterator[tuple[Term, float]]:
    """Each column's likeliest term, with the chance of its terms that no earlier one took."""
    while chances:
        totals: dict[str, float] = defaultdict(float)
        for term, chance in chances.items():
            for name in term.columns:
                totals[name] += chance
        name = max(totals, key=totals.__getitem__)
        best = max((term for term in chances if name in term.columns), key=chances.__getitem__)
        own = set(best.columns)
        yield best, min(sum(c for term, c in chances.items() if own & set(term.columns)), 1.0)
        chances = {term: c for term, c in chances.items() if own.isdisjoint(term.columns)}


def _reason(study: Study, specification: Specification) -> Reason | None:
    """The safeguard that most likely stands between a plain association and a cause."""
    noise, changes = specification.noise, specification.changes
    if study.clusters:
        return "groups"
    if noise.lot_share > noise.drift_share:
        return "lots"
    return "drift" if noise.dependent or changes.starts else None


def _unguarded(study: Study, causes: Floats) -> Nuisance:
    """Only the user's covariates, and independent products."""
    regression = replace(study.regression, z=study.regression.z[:, : study.cluster_columns.start])
    dispersion = study.response.dispersion
    return Nuisance(
        regression.with_terms(causes), study.records, dispersion, Noise(), None, study.risk
    )

"""The choice of terms, repeated on resamples, as in Meinshausen and Bühlmann's stability selection.

Each chosen term is tested against its substitutes, with the other terms held in the model. A
resample's score statistics are sums over its products, so one matrix product serves all resamples.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from linecause.engine.glm.significance import critical_value
from linecause.engine.schema.products import Flags, Floats
from linecause.engine.terms.fitted import FittedModel, Nuisance
from linecause.engine.terms.kind import RISK, TERM_KINDS, Term, critical_values
from linecause.engine.terms.search import NEAR, evaluate, is_admissible, substitutes_for

_MOST_UNCHOSEN = 6
# A substitute this close in its likelihood ratio, and this correlated, is a look-alike.
_CLOSE_RATIO, _CORRELATED, _COLLINEAR = 6.0, 0.7, 0.95


@dataclass(frozen=True)
class Alternatives:
    """Terms of which a resample chooses at most one."""

    terms: tuple[Term, ...]
    """The chosen term first, if `held`; otherwise the best of those that were not chosen."""
    held: bool
    alike: tuple[int, ...] = ()
    """Those that the data cannot tell from the chosen one."""
    correlation: float = 1.0
    """The weakest correlation of one of those with it."""


def alternatives_of(model: FittedModel, pool: Sequence[Term]) -> tuple[Alternatives, ...]:
    """One set for each of the model's terms, in their order, and then one of unchosen terms."""
    pool = [term for term in pool if not term.exact]
    rest = evaluate(model, [term for term in pool if term not in model.terms])[:_MOST_UNCHOSEN]
    unchosen = tuple(e.term for e in rest if e.margin > -NEAR and is_admissible(e, model))
    own = (_alternatives_to(term, model.without(term), pool) for term in model.terms)
    return (*own, *[Alternatives(unchosen, False)] * bool(unchosen))


def _alternatives_to(term: Term, smaller: FittedModel, pool: Sequence[Term]) -> Alternatives:
    if term.exact:
        return Alternatives((term,), True)
    ranked = evaluate(smaller, [term, *substitutes_for(term, pool, smaller)])
    own = next(each for each in ranked if each.term == term)
    near = [
        each
        for each in ranked
        if each.margin > own.margin - NEAR - 0.3 * own.ratio
        and not set(each.term.columns) >= set(term.columns)
        and TERM_KINDS[term.kind].may_replace(term, each.term)
        and is_admissible(each, smaller, ranked)
    ]
    correlations = smaller.correlation(term, [each.term for each in near])
    alike = [
        number
        for number, (each, r) in enumerate(zip(near, correlations, strict=True), 1)
        if r > _CORRELATED and each.margin > own.margin - _CLOSE_RATIO * (1 + (r > _COLLINEAR))
    ]
    least = float(min((correlations[number - 1] for number in alike), default=1.0))
    return Alternatives((term, *(each.term for each in near)), True, tuple(alike), min(least, 1.0))


class TermResampler:
    def __init__(self, nuisance: Nuisance, alternatives: Sequence[Alternatives]) -> None:
        self._tables = []
        held = [each.terms[0] for each in alternatives if each.held]
        whole = FittedModel(nuisance, held) if alternatives else None
        for each in alternatives:
            assert whole
            model = whole.without(each.terms[0]) if each.held else whole
            critical = critical_values(each.terms)
            tested = model.likelihood_ratios(each.terms, critical)
            scores, information = tested.whitened * model.residuals[:, None], tested.whitened**2
            squares = scores.sum(axis=0) ** 2 / (information.sum(axis=0) + 1e-300) + 1e-300
            scales = tested.ratio / squares, tested.robust_ratio / squares
            if each.terms[0].exact:
                # Its degrees of freedom went to the F test, so the plain ratio is all there is.
                scales, critical = (scales[0], scales[0]), np.array([critical_value(RISK)])
            self._tables.append((scores, information, *scales, critical))

    def chosen(self, counts: Floats) -> Flags:
        """(resamples, the terms of all sets). Statistics are scaled up to the full sample size."""
        share, chosen = counts.mean(axis=1)[:, None], [np.zeros((len(counts), 0), bool)]
        for scores, information, to_ratio, to_robust, critical in self._tables:
            squares = (counts @ scores) ** 2 / (counts @ information + 1e-300) / share
            margin = np.where(
                squares * to_robust > critical, squares * to_ratio - critical, -np.inf
            )
            best = np.arange(len(critical)) == margin.argmax(axis=1)[:, None]
            chosen.append(np.isfinite(margin) & best)
        return np.concatenate(chosen, axis=1)

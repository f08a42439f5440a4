"""The choice of terms, repeated on resamples, as in Meinshausen and Bühlmann's stability selection.

Each chosen term is tested against its substitutes, with its cuts and the other terms held as all
products chose them. A resample's score statistics are then sums over its products, so one matrix
product serves all resamples. The rate says whether a few products or a rival decide the choice; it
is cross-validation that repeats the whole search.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from linecause.engine.glm.significance import critical_value
from linecause.engine.schema.products import Flags, Floats
from linecause.engine.terms.fitted import FittedModel, term_columns
from linecause.engine.terms.kind import TERM_KINDS, Term
from linecause.engine.terms.search import NEAR, is_admissible, substitutes_for

_MOST_UNCHOSEN = 6
CORRELATED = 0.7
"""Substitutes this correlated split one vote, and so are counted together."""


@dataclass(frozen=True)
class Alternatives:
    """Terms of which a resample chooses at most one."""

    terms: tuple[Term, ...]
    """The chosen term first, if `held`; otherwise the best of those that were not chosen."""
    held: bool
    together: tuple[int, ...] = (0,)
    """Those whose votes count for the chosen one."""


def alternatives_of(model: FittedModel, pool: Sequence[Term]) -> tuple[Alternatives, ...]:
    """One set for each of the model's terms, in their order, and then one of unchosen terms."""
    pool = [term for term in pool if not term.exact]
    rest = model.evaluate([term for term in pool if term not in model.terms], 0)[:_MOST_UNCHOSEN]
    unchosen = tuple(e.term for e in rest if e.margin > -NEAR and is_admissible(e, model))
    own = (_alternatives_to(term, model, pool) for term in model.terms)
    return (*own, *[Alternatives(unchosen, False)] * bool(unchosen))


def _alternatives_to(term: Term, model: FittedModel, pool: Sequence[Term]) -> Alternatives:
    if term.exact:
        return Alternatives((term,), True)
    smaller, kind = model.without(term), TERM_KINDS[term.kind]
    others = [
        other
        for other in substitutes_for(term, pool, smaller)
        if not set(other.columns) >= set(term.columns) and kind.may_replace(term, other)
    ]
    ranked = smaller.evaluate([term, *others], 0)
    own = next(each for each in ranked if each.term == term)
    near = [
        each.term
        for each in ranked
        if each is not own
        and each.margin > own.margin - NEAR - 0.3 * own.ratio
        and is_admissible(each, smaller, ranked)
    ]
    together = np.flatnonzero(smaller.correlation(term, near) > CORRELATED) + 1
    return Alternatives((term, *near), True, (0, *together.tolist()))


class TermResampler:
    def __init__(self, whole: FittedModel, alternatives: Sequence[Alternatives]) -> None:
        self._tables, nuisance = [], whole.nuisance
        for each in alternatives:
            model = whole.without(each.terms[0]) if each.held else whole
            found = {tested.term: tested for tested in model.evaluate(each.terms, len(each.terms))}
            tested = [found[term] for term in each.terms]
            ratios, critical = np.array([(each.ratio, each.critical_value) for each in tested]).T
            robust = model.robust_ratios(tested)
            if each.terms[0].exact:
                # The F test has allowed for the search already.
                robust, critical = ratios, np.array([critical_value(nuisance.risk)])
            columns = model.residualised(term_columns(each.terms, nuisance.records))
            scores, information = columns * model.residuals[:, None], columns**2
            squares = scores.sum(axis=0) ** 2 / (information.sum(axis=0) + 1e-300) + 1e-300
            self._tables.append((scores, information, ratios / squares, robust / squares, critical))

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

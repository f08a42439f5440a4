"""The choice of terms, repeated on resamples.

Each chosen term meets its rivals, with the other terms held in the model. A resample's gains are
sums over its products, so one matrix product decides every resample.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from linecause.engine.schema.products import Flags, Floats
from linecause.engine.terms.fitted import Ground, Standing
from linecause.engine.terms.kind import Term
from linecause.engine.terms.missing import Missing
from linecause.engine.terms.registry import prices
from linecause.engine.terms.search import NEAR, Found, offers, rivals_of, stands

_OUTSIDERS = 6
# A rival that is this close in gain and in its values could as well have been the cause.
_CLOSE_GAIN, _CLOSE_VALUES, _SAME_VALUES = 6.0, 0.7, 0.95


@dataclass(frozen=True)
class Contest:
    entrants: tuple[Term, ...]
    """The chosen term first, if `held`; otherwise the best of those that were not chosen."""
    held: bool
    alike: tuple[int, ...] = ()
    """The entrants that the data cannot tell from the chosen one."""
    likeness: float = 1.0
    """The weakest correlation of one of those with it."""


def contests_of(found: Found) -> tuple[Contest, ...]:
    """One for each of the terms, in their order, and then one for the outsiders."""
    standing, contests = found.standing, []
    for term in standing.terms:
        smaller = standing.without(term)
        ranked = offers(smaller, [term, *rivals_of(term, found.pool, smaller)])
        own = next(offer for offer in ranked if offer.term == term)
        reach = own.net - NEAR - 0.3 * own.gain
        near = [o for o in ranked if o.net > reach and set(o.term.columns) != set(term.columns)]
        near = [offer for offer in near if not set(offer.term.columns) > set(term.columns)]
        # The other route's readings are absent from the very opposite products: no rival, that.
        near = [offer for offer in near if not offer.term.kind == term.kind == Missing.name]
        near = [offer for offer in near if stands(offer, smaller, ranked)]
        likeness = smaller.likeness(term, [offer.term for offer in near])
        alike = [
            number
            for number, (offer, r) in enumerate(zip(near, likeness, strict=True), 1)
            if r > _CLOSE_VALUES and offer.net > own.net - _CLOSE_GAIN * (1 + (r > _SAME_VALUES))
        ]
        least = float(min((likeness[number - 1] for number in alike), default=1.0))
        entrants = (term, *(offer.term for offer in near))
        contests.append(Contest(entrants, True, tuple(alike), min(least, 1.0)))
    rest = offers(standing, [term for term in found.pool if term not in standing.terms])
    outsiders = [o.term for o in rest[:_OUTSIDERS] if o.net > -NEAR and stands(o, standing)]
    return (*contests, *[Contest(tuple(outsiders), False)] * bool(outsiders))


class Referee:
    def __init__(self, ground: Ground, contests: Sequence[Contest]) -> None:
        self._tables = []
        terms = [contest.entrants[0] for contest in contests if contest.held]
        whole = Standing(ground, terms) if contests else None
        for contest in contests:
            assert whole
            standing = whole.without(contest.entrants[0]) if contest.held else whole
            costs = prices(contest.entrants)
            judged = standing.judge(contest.entrants, costs)
            scores, information = judged.whitened * standing.residuals[:, None], judged.whitened**2
            squares = scores.sum(axis=0) ** 2 / (information.sum(axis=0) + 1e-300) + 1e-300
            self._tables.append(
                (scores, information, judged.gain / squares, judged.sure / squares, costs)
            )

    def winners(self, counts: Floats) -> Flags:
        """(resamples, all the contests' entrants). A smaller sample has lower prices to meet."""
        share, won = counts.mean(axis=1)[:, None], [np.zeros((len(counts), 0), bool)]
        for scores, information, gain, sure, costs in self._tables:
            squares = (counts @ scores) ** 2 / (counts @ information + 1e-300) / share
            net = np.where(squares * sure > costs, squares * gain - costs, -np.inf)
            won.append(np.isfinite(net) & (np.arange(len(costs)) == net.argmax(axis=1)[:, None]))
        return np.concatenate(won, axis=1)

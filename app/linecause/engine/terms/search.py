"""The search for terms: screen, add the best that pays its price, prune, and swap."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from linecause.engine.terms.candidates import Field, Scan
from linecause.engine.terms.cuts import moved_cuts, tidied
from linecause.engine.terms.fitted import Ground, Standing
from linecause.engine.terms.kind import RISK, Term, chi_square
from linecause.engine.terms.registry import KINDS, price, prices

_MOST_TERMS, _MOST_SCREENS, _MOST_WRINKLES = 24, 8, 6
# A candidate this far short of its price will not get there by moving a cut.
NEAR = 7.0
_TRIED = 6
# Where a fit is all but exact, anything is significant. A term must also remove this share of the
# deviance that there was to begin with.
_WORTH_SAYING = 2e-4
# Among many products every wrinkle of a strong cause is significant too. So a term on a
# column that is named already must remove this share of what is left, or of what is explained.
_MORE_THAN_A_WRINKLE = 0.03


@dataclass(frozen=True)
class Offer:
    term: Term
    gain: float
    sure: float
    step: float
    price: float

    @property
    def net(self) -> float:
        return self.gain - self.price

    @property
    def pays(self) -> bool:
        return self.sure > self.price


@dataclass(frozen=True)
class Found:
    standing: Standing
    pool: tuple[Term, ...]
    """The candidates that were in the running."""


def offers(standing: Standing, terms: Sequence[Term]) -> list[Offer]:
    """The best first."""
    if not terms:
        return []
    costs = prices(terms)
    judged = standing.judge(terms, costs)
    rows = zip(
        terms, *(v.tolist() for v in (judged.gain, judged.sure, judged.step, costs)), strict=True
    )
    return sorted((Offer(*row) for row in rows), key=lambda offer: -offer.net)


def proposals(field: Field, standing: Standing) -> list[Term]:
    scan = Scan(field, standing)
    return [term for kind in KINDS.values() for term in kind.propose(scan)]


def find_terms(
    field: Field,
    ground: Ground,
    start: Sequence[Term] = (),
    allowed: Callable[[Term], bool] = lambda _: True,
    screened: Sequence[Term] | None = None,
) -> Found:
    """`screened` are the proposals against `start`, if they have been made already."""
    standing = _pruned(Standing(ground, [term for term in start if allowed(term)]))
    most = min(_MOST_TERMS, ground.size // 8)
    spent, wrinkles = set(standing.terms), 0
    pool: list[Term] = []
    runners: dict[Term, None] = {}
    for _ in range(_MOST_SCREENS):
        before = standing.terms
        fresh, screened = screened or proposals(field, standing), None
        pool = list(dict.fromkeys(filter(allowed, [*fresh, *pool])))
        while len(standing.terms) < most and wrinkles < _MOST_WRINKLES:
            ranked = offers(standing, [term for term in pool if term not in spent])
            pool = [offer.term for offer in ranked if offer.net > -NEAR]
            runners |= dict.fromkeys(pool)
            best = best_offer(standing, ranked)
            if best is None or best.term in spent:
                break
            spent.add(best.term)
            larger = standing.plus(best.term)
            # A wrinkle gets its turn, as it may yet take another term's place.
            wrinkles += not _worth_saying(best.term, standing, larger)
            standing = _pruned(larger)
        if standing.terms == before or len(standing.terms) >= most or wrinkles >= _MOST_WRINKLES:
            break
    candidates = list(runners)
    standing = _settled(_smoothed(standing), candidates)
    return Found(standing, tuple(candidates))


def _worth_saying(term: Term, smaller: Standing, larger: Standing) -> bool:
    before, after = float(smaller.losses.sum()), float(larger.losses.sum())
    whole = smaller.ground.whole_loss
    named = smaller.ground.named.union(*(other.columns for other in smaller.terms))
    wrinkle = _MORE_THAN_A_WRINKLE * min(after, whole - before) * bool(named & set(term.columns))
    return before - after >= max(_WORTH_SAYING * whole, wrinkle)


def _smoothed(standing: Standing) -> Standing:
    """Without its wrinkles, the faintest first."""
    for term in [standing.terms[number] for number in np.argsort(standing.clarity())]:
        smaller = standing.without(term)
        if not _worth_saying(term, smaller, standing):
            standing = smaller
    return standing


def best_offer(standing: Standing, ranked: list[Offer]) -> Offer | None:
    """The best that pays its price, once the leaders have had their cuts and centres moved."""
    leaders = [offer for offer in ranked if offer.net > -NEAR and offer.sure > offer.price - NEAR]
    if not leaders:
        return None
    close = [offer for offer in leaders if offer.net + 0.35 * offer.gain + NEAR >= leaders[0].net]
    # Rivals of one kind are mostly the same account, so each kind's best gets its turn first.
    firsts = list({offer.term.kind: offer for offer in reversed(close)}.values())
    polished = sorted(dict.fromkeys([*close[:2], *firsts]), key=lambda offer: -offer.net)
    better = _improved(standing, polished)
    paying = sorted((o for o in [*leaders, *better] if o.pays), key=lambda offer: -offer.net)
    return next((offer for offer in paying[:_TRIED] if stands(offer, standing, paying)), None)


def stands(offer: Offer, standing: Standing, others: Sequence[Offer] = ()) -> bool:
    """Each of its columns must earn its own place, and its kind's words must be true of it."""
    kind = KINDS[offer.term.kind]
    parts, partners = kind.parts(offer.term, standing.ground.records)
    if parts:
        alone = offers(standing, [replace(part, choices=1.0, moved=False) for part in parts])
        moved = [moved_cuts(each.term, each.step, standing) for each in alone[:2]]
        fewer = [each for each in others if set(each.term.columns) < set(offer.term.columns)]
        best = max(each.gain for each in [*alone, *offers(standing, moved), *fewer])
        if offer.gain - best < chi_square(RISK / partners):
            return False
    return kind.holds(offer.term, standing)


def _improved(standing: Standing, leaders: list[Offer]) -> list[Offer]:
    records = standing.ground.records
    found: list[Offer] = []
    terms = [v for o in leaders for v in KINDS[o.term.kind].variants(o.term, records)]
    for _ in range(2):
        terms += [moved_cuts(offer.term, offer.step, standing) for offer in leaders]
        known = {offer.term for offer in [*leaders, *found]}
        fresh = offers(standing, [term for term in dict.fromkeys(terms) if term not in known])
        found += fresh
        leaders, terms = [offer for offer in fresh[:2] if offer.net > -NEAR], []
    return found


def _pruned(standing: Standing) -> Standing:
    """Without the terms that no longer pay, now that others have joined."""
    while standing.terms:
        doubt = standing.clarity() / prices(standing.terms)
        for number in np.argsort(doubt)[: min(int((doubt < 1.3).sum()), 3)]:
            term = standing.terms[number]
            smaller = standing.without(term)
            if not offers(smaller, [term])[0].pays:
                standing = smaller
                break
        else:
            break
    return standing


def _settled(standing: Standing, pool: list[Term]) -> Standing:
    """Each term meets its rivals again with all the others in place, and its cuts come to rest."""
    for term in standing.terms:
        if term not in standing.terms:
            continue
        smaller = standing.without(term)
        ranked = offers(smaller, [term, *rivals_of(term, pool, smaller)])
        best = best_offer(smaller, ranked)
        if best is None:
            standing = smaller
            continue
        # The price of a move is for choosing among accounts; the one chosen gets its best limits.
        moved = replace(moved_cuts(best.term, best.step, smaller), moved=best.term.moved)
        if moved != best.term:
            again = offers(smaller, [moved])[0]
            best = again if again.gain >= best.gain and again.pays else best
        final = tidied(best.term, smaller)
        if final != term:
            terms = [final if other == term else other for other in standing.terms]
            standing = Standing(standing.ground, list(dict.fromkeys(terms)), standing)
    return _pruned(standing)


def rivals_of(term: Term, pool: Sequence[Term], smaller: Standing, most: int = 10) -> list[Term]:
    """The candidates that could stand in for `term`, the likest first."""
    others = [other for other in pool if other != term and other not in smaller.terms]
    likeness = smaller.likeness(term, others)
    order = np.argsort(-likeness, kind="stable")[:most]
    return [others[number] for number in order if likeness[number] > 0.3]


def total_price(terms: Sequence[Term]) -> float:
    return sum(price(term) for term in terms)

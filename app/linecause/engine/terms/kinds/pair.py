"""An interaction of two columns: a corner 1[a > c]·1[b > d], a product a·b, or a step in a·b."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from linecause.engine.glm.regression import chunks
from linecause.engine.preparing.records import Records
from linecause.engine.schema.findings import Factor, Finding
from linecause.engine.schema.products import Flags, Floats, Ints
from linecause.engine.terms.binning import BinnedReadings
from linecause.engine.terms.candidates import (
    FEWEST,
    PROPOSALS,
    Candidates,
    Screen,
    candidates_of,
    leaders,
)
from linecause.engine.terms.display import Display, Observed
from linecause.engine.terms.factors import factor_values, mean_imputed, quantity, shape_of
from linecause.engine.terms.kind import HarmfulSide, Term, TermKind
from linecause.engine.terms.kinds.category import contrasts
from linecause.engine.terms.kinds.corner_sides import Indicators
from linecause.engine.terms.kinds.difference import show_by_shape
from linecause.engine.terms.kinds.limit import CUTS, EDGES, best_cuts, tail_like

# Each side of a corner shows on its own too, so one of them is among the few strongest indicators.
_ANCHORS = 12
_MULTIPLIED = 5
_MOST_CROSSED, _MOST_LEVELS = 2000, 400
# In standard deviations: keeps a few far readings from ranking the products.
_FARTHEST = 3.0
_WAYS = 3
"""Corners, products and limits on products share the kind's risk."""


class Pair(TermKind):
    name = "pair"
    label = "Two together"
    weight = 10

    def propose(self, screen: Screen) -> Iterator[Term]:
        if screen.candidates.records.n >= 10 * FEWEST:
            indicators = screen.candidates.cached(Indicators.of)
            sums = indicators.times(np.column_stack([screen.scores, screen.weights]))
            alone = screen.of_groups(sums[:, 0], sums[:, 1])
            yield from self._corners(screen, indicators, alone)
            yield from self._products(screen, indicators, alone)
            yield from self._limits_on_products(screen)

    def anova_effects(self, records: Records) -> Iterator[tuple[Term, ...]]:
        """Every two-factor interaction, in centred coding."""
        columns = [[line] for line in candidates_of(records).readings.factors]
        columns += filter(None, (contrasts(name, records) for name in records.categories))
        for one, other in combinations(columns, 2):
            yield tuple(Term(self.name, (a, b), 1, exact=True) for a in one for b in other)

    def reduced(self, term: Term, records: Records) -> tuple[list[Term], float]:
        first, partners = term.factors[0], float(len(records.arrangement.places))
        if first.combined == "product":
            share = float(factor_values(first, records).mean())
            tails = [tail_like(first, name, records, share) for name in first.columns]
            return tails[0] + tails[1], EDGES * partners
        if first.shape == "linear":
            bent = [mean_imputed(replace(f, shape="distance"), records) for f in term.factors[:1]]
            alone = [*term.factors, *bent]
            if term.factors[1].shape == "linear":
                alone.append(mean_imputed(replace(term.factors[1], shape="distance"), records))
            return [replace(term, factors=(factor,)) for factor in alone], partners
        return [replace(term, factors=(factor,)) for factor in term.factors], 8 * partners

    def display(self, observed: Observed) -> Display:
        if len(observed.factors) == 1:
            return show_by_shape(observed)
        one, other = observed.factors
        (a, has_a), (b, has_b) = (_sides(factor, observed.records) for factor in observed.factors)
        names, known = [observed.name(one), observed.name(other)], has_a & has_b
        quarters = {
            (p, q): known & (a == p) & (b == q) for p in (False, True) for q in (False, True)
        }
        slices = [
            observed.slice(inside, observed.state(one, p), observed.state(other, q))
            for (p, q), inside in quarters.items()
            if inside.any()
        ]
        first, second = (
            f"{n} is {observed.state(f)}" for n, f in zip(names, (one, other), strict=True)
        )
        if "contrast" in (one.shape, other.shape):
            sides = [f"{names[0]} is {observed.state(one, p)}" for p in (False, True)]
            parts = [
                (inside, f"where {sides[p]} and {names[1]} is {observed.state(other, q)}")
                for (p, q), inside in quarters.items()
            ]
        elif one.shape != "linear":
            parts = [(a & b, f"where {first} and {second}"), (~(a & b), "elsewhere")]
        elif other.shape == "linear":
            together = f"where {names[0]} and {names[1]} are both high or both low"
            parts = [(known & (a == b), together), (known & (a != b), "where only one is high")]
        else:
            parts = [
                (quarters[True, True], f"where {second} and {first}"),
                (
                    quarters[False, True],
                    f"where {second} and {names[0]} is {observed.state(one, False)}",
                ),
                (known & ~b, "for the other products"),
            ]
        return Display(observed.sentence(*parts), names, slices)

    def harmful_side(self, finding: Finding) -> HarmfulSide:
        """Only the sides of a corner have a harmful end each."""
        factors = [factor for push in finding.pushes[:1] for factor in push.factors]
        return (
            "other" if any(f.combined or not shape_of(f).is_indicator for f in factors) else "one"
        )

    def _corners(self, screen: Screen, indicators: Indicators, alone: Floats) -> Iterator[Term]:
        n_candidates = _WAYS * len(indicators.factors) ** 2 / 2
        # Two limits that were found apart may be the two sides of one corner.
        switches = [t.factors[0] for t in screen.model.terms[:_MULTIPLIED] if _is_side(t)]
        for sides in combinations(switches, 2):
            if not set(sides[0].columns) & set(sides[1].columns):
                yield Term(self.name, sides, n_candidates)
        # An indicator that the model holds has no score left, and may still be half of a corner.
        held = {name for term in screen.model.terms[-3:] for name in term.columns}
        own = [k for k, factor in enumerate(indicators.factors) if held >= set(factor.columns)]
        anchors = list(dict.fromkeys([*np.argsort(-alone)[:_ANCHORS].tolist(), *own[:_ANCHORS]]))
        if not anchors:
            return
        inside = indicators.rows(np.array(anchors)).T
        both = np.column_stack([inside * v[:, None] for v in (screen.scores, screen.weights)])
        ratios = screen.of_groups(*np.split(indicators.times(both), 2, axis=1)).T
        for row, anchor in enumerate(anchors):
            for name in indicators.factors[anchor].columns:
                ratios[row, indicators.of_column[name]] = 0
            ratios[row, anchors[:row]] = 0
        for row, other in leaders(ratios):
            pair = indicators.factors[anchors[row]], indicators.factors[other]
            yield Term(self.name, pair, n_candidates)

    def _products(self, screen: Screen, indicators: Indicators, alone: Floats) -> Iterator[Term]:
        """Neither reading need show on its own, so all pairs are scored, in one Gram matrix."""
        candidates, binned = screen.candidates, screen.candidates.readings
        some, spreads = candidates.cached(_crossed)
        levels = (
            indicators.first_level + np.argsort(-alone[indicators.first_level :])[:_MOST_LEVELS]
        )
        if not len(some) or len(some) + len(levels) < 2:
            return
        sums = np.zeros((len(some), len(some) + len(levels)), np.float32)
        inside = indicators.rows(levels)
        share = inside @ screen.weights / screen.total
        for sign in (1, -1):
            rows = np.flatnonzero(sign * screen.scores > 0)
            for part in chunks(len(rows), len(some)):
                root = np.sqrt(sign * screen.scores[rows[part]]).astype(np.float32)[:, None]
                block = _clipped(candidates, some, rows[part]) * root
                sums[:, : len(some)] += sign * (block.T @ block)
                centred = (inside[:, rows[part]].T - share).astype(np.float32) * root
                sums[:, len(some) :] += sign * (block.T @ centred)
        ratios: np.ndarray = sums**2
        ratios[:, : len(some)] *= spreads
        ratios[:, len(some) :] /= share * (1 - share) + 0.01
        n_candidates = (
            _WAYS
            * len(binned)
            * ((len(binned) - 1) / 2 + len(indicators.factors) - indicators.first_level)
        )
        for row, other in leaders(ratios, PROPOSALS // 2 + 1):
            number = other - len(some)
            partner = (
                binned.factors[some[other]] if number < 0 else indicators.factors[levels[number]]
            )
            yield Term(self.name, (binned.factors[some[row]], partner), n_candidates)

    def _limits_on_products(self, screen: Screen) -> Iterator[Term]:
        """Of amounts that are never negative, as power is torque times speed."""
        candidates, binned = screen.candidates, screen.candidates.readings
        records, cells = candidates.records, candidates.records.cells
        # A reading that barely moves against its own size only rescales the other.
        amounts = (cells.low >= 0) & (cells.deviation > 0.02 * cells.centre) & (cells.high < 1e100)
        usable = binned.graded & amounts[candidates.live]
        strongest = leaders(screen.of_cuts(binned) * usable[:, None], _MULTIPLIED)
        names = [binned.factors[number].columns[0] for number, _ in strongest]
        held = [name for term in screen.model.terms for name in term.columns]
        allowed = {binned.factors[number].columns[0] for number in np.flatnonzero(usable).tolist()}
        names = list(dict.fromkeys(names + [name for name in held if name in allowed][:3]))
        factors = [
            Factor(columns=pair, shape="linear", combined="product")
            for pair in combinations(sorted(names, key=records.arrangement.numbers.__getitem__), 2)
        ]
        if not factors:
            return
        values = np.array([quantity(factor, records) for factor in factors])
        tamed = np.array([quantity(factor, records, tamed=True) for factor in factors])
        scale = np.maximum(np.nan_to_num(tamed).mean(axis=1), 1e-30)
        products = BinnedReadings.of(factors, scale, [(values / scale[:, None]).clip(-1e6, 1e6)])
        for factor in best_cuts(screen, products, PROPOSALS // 2 + 1):
            yield Term(self.name, (factor,), _WAYS * EDGES * int(usable.sum()) ** 2 / 2)


def _is_side(term: Term) -> bool:
    first = term.factors[0]
    return (
        len(term.factors) == 1 and first.shape in (*CUTS, "levels") and first.combined != "product"
    )


def _sides(factor: Factor, records: Records) -> tuple[Flags, Flags]:
    """The products on the factor's own side, and those that have the reading at all."""
    known = ~np.any([records.absent(name) for name in factor.columns], axis=0)
    side = replace(factor, shape="above") if factor.shape == "linear" else factor
    return factor_values(side, records) > 0, known


def _crossed(candidates: Candidates) -> tuple[Ints, Floats]:
    """The readings whose products are screened, and 1 / the variance of each product."""
    some = np.arange(len(candidates.live))[:: 1 + len(candidates.live) // (_MOST_CROSSED + 1)]
    sample = _clipped(
        candidates, some, np.arange(candidates.records.n)[:: 1 + candidates.records.n // 1500]
    )
    squares, count = sample**2, len(sample)
    variance = squares.T @ squares / count - (sample.T @ sample / count) ** 2
    return some, np.triu(1 / np.maximum(variance, 0.05), 1)


def _clipped(candidates: Candidates, some: Ints, rows: Ints) -> np.ndarray:
    block = candidates.records.cells.x[rows].astype(np.float32)
    if len(some) < block.shape[1]:
        block = block.take(candidates.live[some], axis=1)
    return np.asarray(np.clip(block, -_FARTHEST, _FARTHEST, out=block))

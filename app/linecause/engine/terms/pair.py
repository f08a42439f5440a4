"""Two columns that matter together: a corner, a product, or a limit on a product."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from linecause.engine.glm.regression import chunks
from linecause.engine.preparing.records import Records
from linecause.engine.schema.findings import Factor
from linecause.engine.schema.products import Flags, Floats, Ints
from linecause.engine.terms.binning import Bank
from linecause.engine.terms.candidates import FEWEST, PROPOSALS, Field, Scan, leaders
from linecause.engine.terms.difference import show_by_shape
from linecause.engine.terms.display import Showing, Shown
from linecause.engine.terms.factors import CUTS, factor_values, neutral, quantity
from linecause.engine.terms.indicators import Marks
from linecause.engine.terms.kind import Kind, Term
from linecause.engine.terms.limit import EDGES, best_cuts, tail_like

# Each side of a corner shows on its own too, so one of them is among the few strongest marks.
_ANCHORS = 12
_MULTIPLIED = 5
_MOST_CROSSED, _MOST_LEVELS = 2000, 400
# In standard deviations: keeps a few far readings from ranking the products.
_FARTHEST = 3.0
_WAYS = 3
"""Corners, products and limits on products share the kind's risk."""


class Pair(Kind):
    name = "pair"
    share = 0.1

    def propose(self, scan: Scan) -> Iterator[Term]:
        if scan.field.records.n >= 10 * FEWEST:
            marks = scan.field.kept(Marks.of)
            sums = marks.times(np.column_stack([scan.scores, scan.weights]))
            alone = scan.of_groups(sums[:, 0], sums[:, 1])
            yield from self._corners(scan, marks, alone)
            yield from self._products(scan, marks, alone)
            yield from self._limits_on_products(scan)

    def parts(self, term: Term, records: Records) -> tuple[list[Term], float]:
        first, partners = term.factors[0], float(len(records.arrangement.places))
        if first.combined == "product":
            share = float(factor_values(first, records).mean())
            tails = [tail_like(first, name, records, share) for name in first.columns]
            return tails[0] + tails[1], EDGES * partners
        if first.shape == "linear":
            bent = [neutral(replace(f, shape="distance"), records) for f in term.factors[:1]]
            alone = [*term.factors, *bent]
            if term.factors[1].shape == "linear":
                alone.append(neutral(replace(term.factors[1], shape="distance"), records))
            return [replace(term, factors=(factor,)) for factor in alone], partners
        return [replace(term, factors=(factor,)) for factor in term.factors], 8 * partners

    def show(self, showing: Showing) -> Shown:
        if len(showing.factors) == 1:
            return show_by_shape(showing)
        one, other = showing.factors
        (a, has_a), (b, has_b) = (_sides(factor, showing.records) for factor in showing.factors)
        names, known = [showing.name(one), showing.name(other)], has_a & has_b
        quarters = {
            (p, q): known & (a == p) & (b == q) for p in (False, True) for q in (False, True)
        }
        slices = [
            showing.slice(inside, showing.state(one, p), showing.state(other, q))
            for (p, q), inside in quarters.items()
            if inside.any()
        ]
        first, second = (
            f"{n} is {showing.state(f)}" for n, f in zip(names, (one, other), strict=True)
        )
        if one.shape != "linear":
            parts = [(a & b, f"where {first} and {second}"), (~(a & b), "elsewhere")]
        elif other.shape == "linear":
            together = f"where {names[0]} and {names[1]} are both high or both low"
            parts = [(known & (a == b), together), (known & (a != b), "where only one is high")]
        else:
            parts = [
                (quarters[True, True], f"where {second} and {first}"),
                (quarters[False, True], f"where that reading is {showing.state(one, False)}"),
                (known & ~b, "for the other products"),
            ]
        return Shown(showing.sentence(*parts), names, slices)

    def _corners(self, scan: Scan, marks: Marks, alone: Floats) -> Iterator[Term]:
        choices = _WAYS * len(marks.factors) ** 2 / 2
        # Two limits that were found apart may be the two sides of one corner.
        switches = [t.factors[0] for t in scan.standing.terms[:_MULTIPLIED] if _is_side(t)]
        for sides in combinations(switches, 2):
            if not set(sides[0].columns) & set(sides[1].columns):
                yield Term(self.name, sides, choices)
        # A mark that the model holds has no score left, and may still be half of a corner.
        held = {name for term in scan.standing.terms[-3:] for name in term.columns}
        own = [k for k, factor in enumerate(marks.factors) if held >= set(factor.columns)]
        anchors = list(dict.fromkeys([*np.argsort(-alone)[:_ANCHORS].tolist(), *own[:_ANCHORS]]))
        if not anchors:
            return
        inside = marks.rows(np.array(anchors)).T
        both = np.column_stack([inside * v[:, None] for v in (scan.scores, scan.weights)])
        gains = scan.of_groups(*np.split(marks.times(both), 2, axis=1)).T
        for row, anchor in enumerate(anchors):
            for name in marks.factors[anchor].columns:
                gains[row, marks.of_column[name]] = 0
            gains[row, anchors[:row]] = 0
        for row, other in leaders(gains):
            pair = marks.factors[anchors[row]], marks.factors[other]
            yield Term(self.name, pair, choices)

    def _products(self, scan: Scan, marks: Marks, alone: Floats) -> Iterator[Term]:
        """Neither reading need show on its own, so all pairs are scored, in one Gram matrix."""
        field, bank = scan.field, scan.field.readings
        some, spreads = field.kept(_crossed)
        levels = marks.first_level + np.argsort(-alone[marks.first_level :])[:_MOST_LEVELS]
        if not len(some) or len(some) + len(levels) < 2:
            return
        sums = np.zeros((len(some), len(some) + len(levels)), np.float32)
        inside = marks.rows(levels)
        share = inside @ scan.weights / scan.total
        for sign in (1, -1):
            rows = np.flatnonzero(sign * scan.scores > 0)
            for part in chunks(len(rows), len(some)):
                root = np.sqrt(sign * scan.scores[rows[part]]).astype(np.float32)[:, None]
                block = _clipped(field, some, rows[part]) * root
                sums[:, : len(some)] += sign * (block.T @ block)
                centred = (inside[:, rows[part]].T - share).astype(np.float32) * root
                sums[:, len(some) :] += sign * (block.T @ centred)
        gains: np.ndarray = sums**2
        gains[:, : len(some)] *= spreads
        gains[:, len(some) :] /= share * (1 - share) + 0.01
        choices = _WAYS * len(bank) * ((len(bank) - 1) / 2 + len(marks.factors) - marks.first_level)
        for row, other in leaders(gains, PROPOSALS // 2 + 1):
            number = other - len(some)
            partner = bank.factors[some[other]] if number < 0 else marks.factors[levels[number]]
            yield Term(self.name, (bank.factors[some[row]], partner), choices)

    def _limits_on_products(self, scan: Scan) -> Iterator[Term]:
        """Of amounts that are never negative, as power is torque times speed."""
        field, bank = scan.field, scan.field.readings
        records, cells = field.records, field.records.cells
        # A reading that barely moves against its own size only rescales the other.
        amounts = (cells.low >= 0) & (cells.deviation > 0.02 * cells.centre) & (cells.high < 1e100)
        usable = bank.graded & amounts[field.live]
        strongest = leaders(scan.of_cuts(bank) * usable[:, None], _MULTIPLIED)
        names = [bank.factors[number].columns[0] for number, _ in strongest]
        held = [name for term in scan.standing.terms for name in term.columns]
        allowed = {bank.factors[number].columns[0] for number in np.flatnonzero(usable).tolist()}
        names = list(dict.fromkeys(names + [name for name in held if name in allowed][:3]))
        factors = [
            Factor(columns=pair, shape="linear", combined="product")
            for pair in combinations(sorted(names, key=records.arrangement.numbers.__getitem__), 2)
        ]
        if not factors:
            return
        values = np.array([quantity(factor, records) for factor in factors])
        scale = np.maximum(np.nan_to_num(values).mean(axis=1), 1e-300)
        products = Bank.of(factors, scale, [values / scale[:, None]])
        for factor in best_cuts(scan, products, PROPOSALS // 2 + 1):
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


def _crossed(field: Field) -> tuple[Ints, Floats]:
    """The readings whose products are screened, and 1 / the variance of each product."""
    some = np.arange(len(field.live))[:: 1 + len(field.live) // (_MOST_CROSSED + 1)]
    sample = _clipped(field, some, np.arange(field.records.n)[:: 1 + field.records.n // 1500])
    squares, count = sample**2, len(sample)
    variance = squares.T @ squares / count - (sample.T @ sample / count) ** 2
    return some, np.triu(1 / np.maximum(variance, 0.05), 1)


def _clipped(field: Field, some: Ints, rows: Ints) -> np.ndarray:
    block = field.records.cells.x[rows].astype(np.float32)
    if len(some) < block.shape[1]:
        block = block.take(field.live[some], axis=1)
    return np.asarray(np.clip(block, -_FARTHEST, _FARTHEST, out=block))

"""A mismatch between two readings of one thing, such as a variable at neighbouring stages."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from linecause.engine.glm.regression import chunks
from linecause.engine.preparing.records import Records
from linecause.engine.schema.findings import Factor
from linecause.engine.schema.products import Floats
from linecause.engine.terms.binning import Bank
from linecause.engine.terms.candidates import PROPOSALS, Field, Scan, leaders
from linecause.engine.terms.display import Showing, Shown
from linecause.engine.terms.factors import CUTS, factor_values, neutral
from linecause.engine.terms.fitted import Standing
from linecause.engine.terms.kind import Kind, Term
from linecause.engine.terms.limit import EDGES, best_cuts, show_beyond, tail_like
from linecause.engine.terms.slope import show_ends
from linecause.engine.terms.two_sided import TwoSided, best_turns, show_both_sides

# A difference with a reading that varies this many times less is the other reading over again.
_UNEVEN = 3.0
# Other readings are compared if they move together, in the same unit or in none.
_TOGETHER = 0.8
_MOST_OF_A_UNIT = 2000


class Difference(Kind):
    name = "difference"
    share = 0.1

    def propose(self, scan: Scan) -> Iterator[Term]:
        bank = scan.field.kept(differences)
        for number, _ in leaders(scan.of_shapes(bank, bank.middles[:, None]), PROPOSALS // 2):
            yield Term(self.name, (bank.factors[number],), 3 * len(bank))
        for factor in best_turns(scan, bank):
            yield Term(self.name, (factor,), 3 * len(bank))
        for factor in best_cuts(scan, bank, PROPOSALS // 2):
            yield Term(self.name, (factor,), 3 * EDGES * len(bank))

    def variants(self, term: Term, records: Records) -> Iterator[Term]:
        if term.factors[0].shape == "distance":
            yield from TwoSided().variants(term, records)

    def parts(self, term: Term, records: Records) -> tuple[list[Term], float]:
        (factor,), parts = term.factors, []
        for name in factor.columns:
            if factor.shape in CUTS:
                parts += tail_like(factor, name, records, factor_values(factor, records).mean())
            else:
                at = float(np.nanmedian(records.numbers(name)))
                alone = replace(factor, columns=(name,), combined=None, at=at)
                parts.append(replace(term, factors=(neutral(alone, records),)))
        return parts, 4.0 * (EDGES if factor.shape in CUTS else 1)

    def holds(self, term: Term, standing: Standing) -> bool:
        return term.factors[0].shape != "distance" or TwoSided().holds(term, standing)

    def show(self, showing: Showing) -> Shown:
        return show_by_shape(showing)


def show_by_shape(showing: Showing) -> Shown:
    """A quantity made of two readings is shown as one reading of its shape would be."""
    if showing.turn is not None:
        return show_both_sides(showing)
    return (
        show_ends(showing)
        if showing.factors[0].shape in ("linear", "distance")
        else show_beyond(showing)
    )


def differences(field: Field) -> Bank:
    records, pairs = field.records, _pairs(field)
    cells, places, scale = records.cells, records.arrangement.places, np.ones(len(pairs))

    def blocks() -> Iterator[Floats]:
        for part in chunks(len(pairs), 2 * records.n):
            later, earlier = pairs[part].T
            block = field.standard(later)
            block -= field.standard(earlier) * (cells.scale[earlier] / cells.scale[later])[:, None]
            tamed = cells.x[:: 1 + records.n // 1000]
            gaps = tamed[:, later] - tamed[:, earlier] * (cells.scale[earlier] / cells.scale[later])
            size = np.maximum(gaps.std(axis=0), 1e-6)
            scale[part] = size * cells.scale[later]
            yield block / size[:, None]

    factors = [
        Factor(
            columns=(places[later].name, places[earlier].name),
            shape="linear",
            combined="difference",
            at=float(cells.centre[later] - cells.centre[earlier]),
        )
        for later, earlier in pairs
    ]
    return Bank.of(factors, scale, blocks())


def _pairs(field: Field) -> np.ndarray:
    """(pairs, 2): the later reading, and the earlier."""
    arrangement, deviation = field.records.arrangement, field.records.cells.deviation
    graded = np.flatnonzero(field.readings.graded)
    by_variable, by_unit = defaultdict(list), defaultdict(list)
    for number in graded[np.argsort(arrangement.positions[1][field.live[graded]], kind="stable")]:
        place = arrangement.places[field.live[number]]
        by_variable[place.variable].append(int(number))
        by_unit[place.unit].append(int(number))
    pairs = [pair for numbers in by_variable.values() for pair in pairwise(numbers)]
    for numbers in by_unit.values():
        if 1 < len(numbers) <= _MOST_OF_A_UNIT:
            alike = field.correlations(np.array(numbers)) - np.eye(len(numbers))
            for one, other in enumerate(alike.argmax(axis=1).tolist()):
                if alike[one, other] > _TOGETHER:
                    pairs.append((numbers[min(one, other)], numbers[max(one, other)]))
    cells = field.live[np.array(list(dict.fromkeys(pairs)), np.intp).reshape(-1, 2)[:, ::-1]]
    ratio = np.abs(np.log(deviation[cells[:, 0]]) - np.log(deviation[cells[:, 1]]))
    return np.asarray(cells[ratio < np.log(_UNEVEN)])

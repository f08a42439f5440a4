"""A mismatch between two readings of one thing, such as a variable at neighbouring stages.

The term is a slope, a V or a step in a − b.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from linecause.engine.glm.regression import chunks
from linecause.engine.preparing.records import Records
from linecause.engine.schema.findings import Factor, Finding
from linecause.engine.schema.products import Floats
from linecause.engine.terms.binning import BinnedReadings
from linecause.engine.terms.candidates import PROPOSALS, Candidates, Screen, leaders
from linecause.engine.terms.display import Display, Observed
from linecause.engine.terms.factors import factor_values, mean_imputed
from linecause.engine.terms.fitted import FittedModel
from linecause.engine.terms.kind import Term, TermKind
from linecause.engine.terms.kinds.limit import CUTS, EDGES, best_cuts, show_beyond, tail_like
from linecause.engine.terms.kinds.slope import show_ends
from linecause.engine.terms.kinds.two_sided import TwoSided, best_turns, show_both_sides

# A difference with a reading that varies this many times less is the other reading over again.
_UNEVEN = 3.0
# Other readings are compared if they move together, in the same unit or in none.
_TOGETHER = 0.8
_MOST_OF_A_UNIT = 2000


class Difference(TermKind):
    name = "difference"
    label = "Difference of two readings"
    weight = 10

    def propose(self, screen: Screen) -> Iterator[Term]:
        binned = screen.candidates.cached(differences)
        for number, _ in leaders(screen.of_shapes(binned, binned.middles[:, None]), PROPOSALS // 2):
            yield Term(self.name, (binned.factors[number],), 3 * len(binned))
        for factor in best_turns(screen, binned):
            yield Term(self.name, (factor,), 3 * len(binned))
        for factor in best_cuts(screen, binned, PROPOSALS // 2):
            yield Term(self.name, (factor,), 3 * EDGES * len(binned))

    def variants(self, term: Term, records: Records) -> Iterator[Term]:
        if term.factors[0].shape == "distance":
            yield from TwoSided().variants(term, records)

    def reduced(self, term: Term, records: Records) -> tuple[list[Term], float]:
        (factor,), parts = term.factors, []
        for name in factor.columns:
            if factor.shape in CUTS:
                parts += tail_like(factor, name, records, factor_values(factor, records).mean())
            else:
                at = float(records.cells.centre[records.arrangement.numbers[name]])
                alone = replace(factor, columns=(name,), combined=None, at=at)
                parts.append(replace(term, factors=(mean_imputed(alone, records),)))
        return parts, 4.0 * (EDGES if factor.shape in CUTS else 1)

    def is_valid(self, term: Term, model: FittedModel) -> bool:
        return term.factors[0].shape != "distance" or TwoSided().is_valid(term, model)

    def display(self, observed: Observed) -> Display:
        return show_by_shape(observed)

    def is_straight_line(self, term: Term) -> bool:
        return term.factors[0].shape == "linear"

    def traced_columns(self, finding: Finding, records: Records) -> list[str]:
        """What two readings share cancels in their difference, wherever it came from."""
        both = records.cells.x[:, [records.arrangement.numbers[name] for name in finding.columns]]
        return finding.columns if abs(np.corrcoef(both.T).min()) < 0.5 else []


def show_by_shape(observed: Observed) -> Display:
    """A quantity made of two readings is shown as one reading of its shape would be."""
    if observed.turn is not None:
        return replace(show_both_sides(observed), centre=None)
    return (
        show_ends(observed)
        if observed.factors[0].shape in ("linear", "distance")
        else show_beyond(observed)
    )


def differences(candidates: Candidates) -> BinnedReadings:
    records, pairs = candidates.records, _pairs(candidates)
    cells, places, scale = records.cells, records.arrangement.places, np.ones(len(pairs))

    def blocks() -> Iterator[Floats]:
        for part in chunks(len(pairs), 2 * records.n):
            later, earlier = pairs[part].T
            block = candidates.standard(later)
            block -= (
                candidates.standard(earlier) * (cells.scale[earlier] / cells.scale[later])[:, None]
            )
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
    return BinnedReadings.of(factors, scale, blocks())


def _pairs(candidates: Candidates) -> np.ndarray:
    """(pairs, 2): the later reading, and the earlier."""
    arrangement, deviation = candidates.records.arrangement, candidates.records.cells.deviation
    graded = np.flatnonzero(candidates.readings.graded)
    by_variable, by_unit = defaultdict(list), defaultdict(list)
    for number in graded[
        np.argsort(arrangement.positions[1][candidates.live[graded]], kind="stable")
    ]:
        place = arrangement.places[candidates.live[number]]
        by_variable[place.variable].append(int(number))
        by_unit[place.unit].append(int(number))
    pairs = [pair for numbers in by_variable.values() for pair in pairwise(numbers)]
    for numbers in by_unit.values():
        if 1 < len(numbers) <= _MOST_OF_A_UNIT:
            alike = candidates.correlations(np.array(numbers)) - np.eye(len(numbers))
            for one, other in enumerate(alike.argmax(axis=1).tolist()):
                if alike[one, other] > _TOGETHER:
                    pairs.append((numbers[min(one, other)], numbers[max(one, other)]))
    cells = candidates.live[np.array(list(dict.fromkeys(pairs)), np.intp).reshape(-1, 2)[:, ::-1]]
    ratio = np.abs(np.log(deviation[cells[:, 0]]) - np.log(deviation[cells[:, 1]]))
    return np.asarray(cells[ratio < np.log(_UNEVEN)])

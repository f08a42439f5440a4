"""A straight line in one reading: the term x − mean.

Screened by the score statistic (xᵀr)² / xᵀ(W − H)x, with the model's own columns projected out.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from linecause.engine.preparing.records import Records, Source
from linecause.engine.schema.episode import Episode
from linecause.engine.schema.findings import Factor, Finding
from linecause.engine.schema.products import Flags, Floats
from linecause.engine.terms.candidates import PROPOSALS, Screen, candidates_of, leaders
from linecause.engine.terms.display import Display, Observed
from linecause.engine.terms.factors import Shape, or_usual, quantity
from linecause.engine.terms.kind import HarmfulSide, Term, TermKind
from linecause.engine.terms.kinds.category import Category, all_defective


class Linear(Shape):
    def values(self, factor: Factor, source: Source) -> Floats:
        return or_usual(quantity(factor, source, tamed=True) - factor.at, factor)


class Slope(TermKind):
    name = "slope"
    label = "Trend"
    shapes = (Linear("linear"),)
    weight = 30
    tested_by_permutation = is_main_effect = is_marginal = True

    def propose(self, screen: Screen) -> Iterator[Term]:
        candidates, regression = screen.candidates, screen.model.regression
        x, binned = candidates.records.cells.x, candidates.readings
        # A reading that the model half holds already is judged by the half that is new.
        weighted = regression.z * screen.weights[:, None]
        sums = (np.column_stack([screen.scores, weighted]).T @ x)[:, candidates.live]
        held = np.linalg.pinv(regression.z.T @ weighted, 1e-10, hermitian=True) @ sums[1:]
        whole = np.einsum("n,np,np->p", screen.weights, x, x)[candidates.live]
        new = np.maximum(whole - (held * sums[1:]).sum(axis=0), 1e-3 * whole)
        for number, _ in leaders((sums[0] ** 2 / new)[:, None], 3 * PROPOSALS):
            yield Term(self.name, (binned.factors[number],), len(binned))

    def display(self, observed: Observed) -> Display:
        shown = show_ends(observed)
        if len(shown.slices) == 2 and all(part.low == part.high for part in shown.slices):
            # A reading of two values is a yes/no option.
            return replace(shown, kind=Category.name, caution=all_defective(observed))
        return shown

    def anova_effects(self, records: Records) -> Iterator[tuple[Term, ...]]:
        lines = candidates_of(records).readings.factors
        return ((Term(self.name, (line,), len(lines), exact=True),) for line in lines)

    def displayed_as(self, observed: Observed) -> str:
        return Slope.name if observed.turn is None else "two_sided"

    def is_straight_line(self, term: Term) -> bool:
        return True

    def harmful_variation(
        self, name: str, reading: Floats, behind: Flags, episodes: Sequence[Episode]
    ) -> Floats:
        return reading

    def limits(self, finding: Finding, axis: int) -> list[float]:
        return super().limits(finding, axis) if finding.rules else []

    def harmful_side(self, finding: Finding) -> HarmfulSide:
        # A V and a slope may have added up to a bend, which still rises on both sides.
        return (
            "both" if finding.pushes and finding.pushes[0].factors[0].shape == "distance" else "one"
        )


def show_ends(observed: Observed) -> Display:
    bands, values, name = observed.bands(), observed.values, observed.name()
    # A slope does not rest on wild readings, so its sentence does not either.
    usual = observed.bands(wild=False)
    first, last = usual[0], usual[-1]
    assert first.low is not None and first.high is not None
    assert last.low is not None and last.high is not None
    low = observed.amount(first.high) + " or less" * (first.low != first.high)
    high = observed.amount(last.low) + " or more" * (last.low != last.high)
    ends = [
        ((values >= last.low) & (values <= last.high), high),
        ((values >= first.low) & (values <= first.high), low),
    ]
    (worse, one), (better, other) = ends if last.flagged or not first.flagged else ends[::-1]
    description = observed.sentence(
        (worse, f"where {name} is {one}"), (better, f"where it is {other}")
    )
    return Display(description, [name], bands)

"""Quality moves the same way on both sides of a set point."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from linecause.engine.preparing.records import Records
from linecause.engine.schema.findings import Factor
from linecause.engine.terms.binning import MEDIAN, Bank
from linecause.engine.terms.candidates import PROPOSALS, Scan, leaders
from linecause.engine.terms.display import Showing, Shown
from linecause.engine.terms.factors import CUTS, factor_values, neutral, quantity
from linecause.engine.terms.fitted import Standing
from linecause.engine.terms.kind import Kind, Term

_CENTRES = np.linspace(0.2, 0.8, 13)
# The z value that each side must reach, and the least ratio of the two sides' slopes.
_EACH_SIDE, _LOPSIDED = 2.0, 0.25


class TwoSided(Kind):
    name = "two_sided"
    share = 0.08

    def propose(self, scan: Scan) -> Iterator[Term]:
        bank = scan.field.readings
        for factor in best_turns(scan, bank):
            yield Term(self.name, (factor,), int(bank.graded.sum()))

    def variants(self, term: Term, records: Records) -> Iterator[Term]:
        (factor,) = term.factors
        values = quantity(factor, records, tamed=True)
        for at in np.unique(np.quantile(values[~np.isnan(values)], _CENTRES)).tolist():
            yield term.varied(0, neutral(replace(factor, at=at), records))

    def holds(self, term: Term, standing: Standing) -> bool:
        """A cliff, or a slope that merely flattens out, is not two-sided."""
        (factor,), records = term.factors, standing.ground.records
        for other in standing.terms:
            # The reading's own slope would make any bend look like a V.
            if other.columns == term.columns:
                standing = standing.without(other)
        # With a step at the centre, each side's slope rests on that side's products alone.
        sides = [
            factor_values(neutral(replace(factor, shape=shape), records), records)
            for shape in ("shortfall", "excess", "above")
        ]
        size = float(np.abs(sides[:2]).max()) or 1.0
        slopes, z = standing.effects(np.array(sides).T / [size, size, 1])[:, :2]
        even = np.abs(slopes).min() > _LOPSIDED * np.abs(slopes).max()
        return bool(even and (z * np.sign(slopes.sum())).min() > _EACH_SIDE)

    def show(self, showing: Showing) -> Shown:
        return show_both_sides(showing)


def show_both_sides(showing: Showing) -> Shown:
    values, name, turn = showing.values, showing.name(), showing.turn
    assert turn is not None
    cuts = [p.factors[0].at for p in showing.pushes if p.factors[0].shape in CUTS]
    lower, upper = [at for at in cuts if at < turn], [at for at in cuts if at > turn]
    known = values[~np.isnan(values)]
    # Where no limit was found, the outer two fifths of that side.
    low = max(lower) if lower else float(np.quantile(known, 0.4 * np.mean(known < turn)))
    high = min(upper) if upper else float(np.quantile(known, 1 - 0.4 * np.mean(known > turn)))
    description = showing.sentence(
        (values <= low, f"where {name} is below {showing.amount(low)}"),
        (values >= high, f"where it is above {showing.amount(high)}"),
        ((values > low) & (values < high), "in between"),
    )
    return Shown(description, [name], showing.bands([low, high]))


def best_turns(scan: Scan, bank: Bank) -> Iterator[Factor]:
    shapes = np.abs(bank.middles - bank.edges[:, MEDIAN, None])[:, None]
    for number, _ in leaders(scan.of_shapes(bank, shapes) * bank.graded[:, None], PROPOSALS // 2):
        yield neutral(bank.shaped(number, "distance", MEDIAN), scan.field.records)

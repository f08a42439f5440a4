"""Quality moves the same way on both sides of a set point c: the term |x − c|."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from linecause.engine.preparing.records import Records, Source
from linecause.engine.schema.findings import Factor, Finding
from linecause.engine.schema.products import Floats
from linecause.engine.terms.binning import MEDIAN, BinnedReadings
from linecause.engine.terms.candidates import PROPOSALS, Screen, candidates_of, leaders
from linecause.engine.terms.display import Display, Observed, show_limits
from linecause.engine.terms.factors import (
    Shape,
    factor_values,
    mean_imputed,
    or_usual,
    quantiles_of,
    quantity,
)
from linecause.engine.terms.fitted import FittedModel
from linecause.engine.terms.kind import HarmfulSide, Term, TermKind
from linecause.engine.terms.kinds.limit import CUTS
from linecause.engine.terms.limits import flipped, outside, stated, step_near

_MOST_KNOTS = 4
_CENTRES = np.linspace(0.2, 0.8, 13)
# The z value that each side must reach, and the least ratio of the two sides' slopes.
_EACH_SIDE, _LOPSIDED = 2.0, 0.25


class Distance(Shape):
    def values(self, factor: Factor, source: Source) -> Floats:
        return or_usual(np.abs(quantity(factor, source, tamed=True) - factor.at), factor)


class TwoSided(TermKind):
    name = "two_sided"
    label = "Off centre, either way"
    shapes = (Distance("distance", has_knot=True),)
    weight = 8
    is_marginal = True

    def propose(self, screen: Screen) -> Iterator[Term]:
        binned = screen.candidates.readings
        for factor in best_turns(screen, binned):
            yield Term(self.name, (factor,), int(binned.graded.sum()))

    def variants(self, term: Term, records: Records) -> Iterator[Term]:
        (factor,) = term.factors
        for at in quantiles_of(factor, records, _CENTRES):
            yield term.varied(0, mean_imputed(replace(factor, at=at), records))

    def anova_effects(self, records: Records) -> Iterator[tuple[Term, ...]]:
        """Curvature: a bend in the middle, and for a factor of a design one at each inner level."""
        for line in candidates_of(records).readings.factors:
            values = quantity(line, records, tamed=True)
            levels = np.unique(values[~np.isnan(values)])
            inner = levels[1:-1].tolist()
            choices = [[float(np.median(levels))]] * bool(inner)
            for knots in choices + [inner] * (1 < len(inner) <= _MOST_KNOTS):
                bends = (replace(line, shape="distance", at=knot) for knot in knots)
                yield tuple(
                    Term(self.name, (mean_imputed(b, records),), 1, exact=True) for b in bends
                )

    def is_valid(self, term: Term, model: FittedModel) -> bool:
        """A cliff, or a slope that merely flattens out, is not two-sided."""
        (factor,), records = term.factors, model.nuisance.records
        for other in model.terms:
            # The reading's own slope would make any bend look like a V.
            if other.columns == term.columns:
                model = model.without(other)
        # With a step at the centre, each side's slope rests on that side's products alone.
        sides = [
            factor_values(mean_imputed(replace(factor, shape=shape), records), records)
            for shape in ("shortfall", "excess", "above")
        ]
        size = float(np.abs(sides[:2]).max()) or 1.0
        slopes, z = model.effects(np.array(sides).T / [size, size, 1])[:, :2]
        even = np.abs(slopes).min() > _LOPSIDED * np.abs(slopes).max()
        return bool(even and (z * np.sign(slopes.sum())).min() > _EACH_SIDE)

    def display(self, observed: Observed) -> Display:
        return show_both_sides(observed)

    def displayed_as(self, observed: Observed) -> str:
        """A V and a slope may add up to a bend with one flat side."""
        return "slope" if observed.turn is None else self.name

    def harmful_side(self, finding: Finding) -> HarmfulSide:
        return "both"


def show_both_sides(observed: Observed) -> Display:
    shown = show_limits(observed, [[limit] for limit in outer_limits(observed)])
    return replace(shown, centre=observed.turn)


def outer_limits(observed: Observed) -> list[Factor]:
    """The lower and the upper: the nearest step, or else the outer two fifths of that side."""
    values, records, turn = observed.values, observed.records, observed.turn
    assert turn is not None
    steps = [push.factors[0] for push in observed.pushes if push.factors[0].shape in CUTS]
    known, limits = values[~np.isnan(values)], []
    for shape, side in (("below", -1), ("above", 1)):
        if own := [step for step in steps if side * (step.at - turn) > 0]:
            step = min(own, key=lambda step: abs(step.at - turn))
            limits.append((stated if step.shape == shape else flipped)(step, records))
            continue
        share = 0.4 * np.mean(side * (known - turn) > 0)
        at = side * float(np.quantile(side * known, 1 - share))
        limit = step_near(observed.factors[0], shape, at, records)
        if not outside(limit, records).any():
            # The outermost of a few set values.
            end = side * float((side * known).max())
            inner = side * float((side * known).max(where=known != end, initial=side * turn))
            limit = stated(replace(limit, at=end / 2 + inner / 2), records)
        limits.append(limit)
    return limits


def best_turns(screen: Screen, binned: BinnedReadings) -> Iterator[Factor]:
    shapes = np.abs(binned.middles - binned.edges[:, MEDIAN, None])[:, None]
    for number, _ in leaders(
        screen.of_shapes(binned, shapes) * binned.graded[:, None], PROPOSALS // 2
    ):
        yield mean_imputed(binned.shaped(number, "distance", MEDIAN), screen.candidates.records)

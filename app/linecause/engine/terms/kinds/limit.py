"""Quality changes beyond a limit c on one reading: a cliff, a ramp, or a few spikes.

The term is the step 1[x > c] or the hinge (x − c)₊, or their mirror images.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from linecause.engine.preparing.records import Records, Source
from linecause.engine.schema.findings import Factor, Finding
from linecause.engine.schema.products import Floats
from linecause.engine.terms.binning import SHARES, BinnedReadings
from linecause.engine.terms.candidates import PROPOSALS, Screen, leaders
from linecause.engine.terms.display import Display, Observed, show_limits
from linecause.engine.terms.factors import (
    Shape,
    mean_imputed,
    or_usual,
    quantiles_of,
    quantity,
    shape_of,
)
from linecause.engine.terms.kind import HarmfulSide, Term, TermKind
from linecause.engine.terms.limits import stated, step_near

# Neighbouring edges cut off much the same products, so they count as fewer.
EDGES = 10
_RAMP_TAILS = np.array([0.03, 0.08, 0.16, 0.3, 0.5, 0.7])


CUTS = ("above", "below")


class Step(Shape):
    """It sees wild readings as they were recorded, so that spikes are found."""

    def values(self, factor: Factor, source: Source) -> Floats:
        return (self.side * (quantity(factor, source) - factor.at) > 0).astype(float)


class Hinge(Shape):
    def values(self, factor: Factor, source: Source) -> Floats:
        beyond = self.side * (quantity(factor, source, tamed=True) - factor.at)
        return or_usual(np.maximum(beyond, 0), factor)


class Limit(TermKind):
    name = "limit"
    label = "Beyond a limit"
    shapes = (
        Step("above", is_indicator=True, has_knot=True, side=1),
        Step("below", is_indicator=True, has_knot=True, side=-1),
        Hinge("excess", has_knot=True, side=1),
        Hinge("shortfall", has_knot=True, side=-1),
    )
    weight = 15
    is_marginal = True

    def propose(self, screen: Screen) -> Iterator[Term]:
        binned = screen.candidates.readings
        for factor in best_cuts(screen, binned):
            yield Term(self.name, (factor,), EDGES * int(binned.graded.sum()))

    def variants(self, term: Term, records: Records) -> Iterator[Term]:
        """A ramp that starts at the limit, in place of a step."""
        (factor,) = term.factors
        if factor.shape not in CUTS:
            return
        above = factor.shape == "above"
        for at in quantiles_of(factor, records, 1 - _RAMP_TAILS if above else _RAMP_TAILS):
            ramp = replace(factor, shape="excess" if above else "shortfall", at=at)
            yield term.varied(0, mean_imputed(ramp, records))

    def display(self, observed: Observed) -> Display:
        return show_beyond(observed)

    def displayed_as(self, observed: Observed) -> str:
        return self.name if observed.turn is None else "two_sided"

    def harmful_side(self, finding: Finding) -> HarmfulSide:
        return "one"


def show_beyond(observed: Observed) -> Display:
    return show_limits(observed, [[limit_at(observed.factors[0], observed.records)]])


def limit_at(factor: Factor, records: Records) -> Factor:
    """The stated limit of a step, or of the foot of a ramp."""
    shape = shape_of(factor)
    if shape.is_step:
        return stated(factor, records)
    return step_near(factor, "above" if shape.side > 0 else "below", factor.at, records)


def best_cuts(screen: Screen, binned: BinnedReadings, count: int = PROPOSALS) -> Iterator[Factor]:
    """A quantity may go wrong at both ends, so each end is ranked on its own."""
    ratios = screen.of_cuts(binned)
    ends = np.concatenate([ratios * (SHARES < 0.5), ratios * (SHARES >= 0.5)])
    for row, edge in leaders(ends, count):
        yield binned.shaped(row % len(binned), "below" if row < len(binned) else "above", edge)


def tail_like(factor: Factor, name: str, records: Records, share: float) -> list[Term]:
    """Limits on the reading `name` that cut off this share of products, at either end."""
    share, alone = min(max(share, 0.01), 0.5), replace(factor, columns=(name,), combined=None)
    ends = [
        at for side in (1 - share, share) for at in quantiles_of(alone, records, np.array([side]))
    ]
    return [
        Term(Limit.name, (replace(alone, shape=shape, at=at),), 1)
        for shape, at in zip(CUTS, ends, strict=False)
    ]

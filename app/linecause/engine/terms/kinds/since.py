"""Quality differs just after a stop or a change, or long after one: a limit on a derived count."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from linecause.engine.preparing.records import Records
from linecause.engine.schema.derivation import Derivation
from linecause.engine.schema.findings import Factor, Finding
from linecause.engine.terms.candidates import FEWEST, Screen
from linecause.engine.terms.display import Display, Observed
from linecause.engine.terms.factors import factor_values, shape_of
from linecause.engine.terms.fitted import FittedModel
from linecause.engine.terms.kind import Term
from linecause.engine.terms.kinds.limit import EDGES, Limit
from linecause.engine.terms.repetition import recurs

# A cut that chance would reach so easily is not worth the test of recurrence.
_LEAST_RATIO = 4.0
# The share of products that stands for a ramp, as for a slope.
_FAR_END = 0.2


class Since(Limit):
    name = "since"
    label = "After a stop or a change"
    shapes = ()  # type: ignore[assignment]
    weight = 3

    def propose(self, screen: Screen) -> Iterator[Term]:
        derived = screen.candidates.records.derived
        counts = {name: each.values for name, each in derived.items() if each.derivation.is_count}
        for name, values in counts.items():
            known = ~np.isnan(values)
            places = values[known].astype(np.intp)
            sums = [np.bincount(places, v[known]) for v in (screen.scores, screen.weights, known)]
            early = np.cumsum(sums, axis=1)
            for shape, (scores, weights, sizes) in (
                ("below", early),
                ("above", early[:, -1:] - early),
            ):
                usable = (sizes >= FEWEST) & (2 * sizes <= len(places))
                ratios = screen.of_groups(scores, weights) * usable
                if ratios.max(initial=0) > _LEAST_RATIO:
                    cut = Factor(columns=(name,), shape=shape, at=int(ratios.argmax()) + 0.5)
                    term = Term(self.name, (cut,), EDGES * len(counts))
                    if self.is_valid(term, screen.model):
                        yield term

    def is_valid(self, term: Term, model: FittedModel) -> bool:
        records, (factor,) = model.nuisance.records, term.factors
        runs = records.derived[factor.columns[0]].periods
        return recurs(factor_values(factor, records), runs, model)

    def displayed_as(self, observed: Observed) -> str:
        return self.name

    def display(self, observed: Observed) -> Display:
        return self.display_limits(observed, [push.factors for push in observed.pushes])

    def display_limits(self, observed: Observed, rules: Sequence[Sequence[Factor]]) -> Display:
        values, factors = observed.values, [factor for rule in rules for factor in rule]
        event = observed.records.derived[factors[0].columns[0]].derivation.event
        # Counts start at 0, so each of these is the number of products before the cut.
        lead, side = _products_before(factors[0]), shape_of(factors[0]).side
        if not shape_of(factors[0]).is_step:
            # Where a ramp begins it has done little, so its far end is set against the rest.
            far = int(np.nanquantile(values, 0.5 + side * (0.5 - _FAR_END)))
            lead = max(lead, far) if side > 0 else min(lead, far + 1)
        others = [_products_before(f) for f in factors if shape_of(f).side != side]
        cuts = sorted([lead, *[cut for cut in others if (lead - cut) * side > 0][:1]])
        early = values < cuts[0], f"in the {_first(cuts[0])} after {event}"
        late = values >= cuts[-1], f"from product {cuts[-1] + 1:,} after {event} onwards"
        if len(cuts) > 1:
            parts = [early, late, ((values >= cuts[0]) & (values < cuts[1]), "in between")]
        else:
            parts = [late, (early[0], "earlier")] if side > 0 else [early, (late[0], "later")]
        slices = observed.bands([cut - 0.5 for cut in cuts])
        return Display(observed.sentence(*parts), [observed.name()], slices)

    def to_check(self, names: str) -> str:
        return f"what varies with the {names}"

    def traced_columns(self, finding: Finding, records: Records) -> list[str]:
        return []


def _products_before(factor: Factor) -> int:
    return math.floor(factor.at) + 1 if shape_of(factor).side > 0 else math.ceil(factor.at)


def _first(count: int) -> str:
    return "first product" if count == 1 else f"first {count:,} products"


def window_words(derivation: Derivation, low: float | None, high: float | None) -> str:
    """What holds a count between these limits, both of which are inside."""
    steps = []
    if low is not None:
        steps.append(f"set aside the {_first(math.ceil(low))} after {derivation.event}")
    if high is not None:
        renew = f"change {derivation.changed}" if derivation.changed else "stop"
        steps.append(f"{renew} after at most {math.floor(high) + 1:,} products")
    return " and ".join(steps)

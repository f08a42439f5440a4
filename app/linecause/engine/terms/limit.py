"""Quality changes beyond a limit on one reading: a cliff, a ramp, or a few spikes."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from linecause.engine.preparing.records import Records
from linecause.engine.schema.findings import Factor
from linecause.engine.terms.binning import SHARES, Bank
from linecause.engine.terms.candidates import PROPOSALS, Scan, leaders
from linecause.engine.terms.display import Showing, Shown
from linecause.engine.terms.factors import CUTS, neutral, quantity
from linecause.engine.terms.kind import Kind, Term

# Neighbouring edges cut off much the same products, so they count as fewer.
EDGES = 10
_RAMP_TAILS = np.array([0.03, 0.08, 0.16, 0.3, 0.5, 0.7])


class Limit(Kind):
    name = "limit"
    share = 0.15

    def propose(self, scan: Scan) -> Iterator[Term]:
        bank = scan.field.readings
        for factor in best_cuts(scan, bank):
            yield Term(self.name, (factor,), EDGES * int(bank.graded.sum()))

    def variants(self, term: Term, records: Records) -> Iterator[Term]:
        """A ramp that starts at the limit, in place of a step."""
        (factor,) = term.factors
        if factor.shape not in CUTS:
            return
        values, above = quantity(factor, records, tamed=True), factor.shape == "above"
        starts = np.quantile(values[~np.isnan(values)], 1 - _RAMP_TAILS if above else _RAMP_TAILS)
        for at in np.unique(starts).tolist():
            ramp = replace(factor, shape="excess" if above else "shortfall", at=at)
            yield term.varied(0, neutral(ramp, records))

    def show(self, showing: Showing) -> Shown:
        return show_beyond(showing)


def show_beyond(showing: Showing) -> Shown:
    factor, name, values = showing.factors[0], showing.name(), showing.values
    above = factor.shape in ("above", "excess")
    beyond, within = (values > factor.at, values <= factor.at)[:: 1 if above else -1]
    description = showing.sentence(
        (beyond, f"where {name} is {showing.state(factor)}"),
        (within, "below" if above else "above"),
    )
    return Shown(description, [name], showing.bands([factor.at]))


def best_cuts(scan: Scan, bank: Bank, count: int = PROPOSALS) -> Iterator[Factor]:
    """A quantity may go wrong at both ends, so each end is ranked on its own."""
    gains = scan.of_cuts(bank)
    ends = np.concatenate([gains * (SHARES < 0.5), gains * (SHARES >= 0.5)])
    for row, edge in leaders(ends, count):
        yield bank.shaped(row % len(bank), "below" if row < len(bank) else "above", edge)


def tail_like(factor: Factor, name: str, records: Records, share: float) -> list[Term]:
    """Limits on the reading `name` that cut off this share of products, at either end."""
    values = records.numbers(name)
    share = min(max(share, 0.01), 0.5)
    ends = np.quantile(values[~np.isnan(values)], [1 - share, share]).tolist()
    return [
        Term(Limit.name, (replace(factor, columns=(name,), combined=None, shape=shape, at=at),), 1)
        for shape, at in zip(CUTS, ends, strict=True)
    ]

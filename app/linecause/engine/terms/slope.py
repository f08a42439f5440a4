"""A straight line in one reading."""

from collections.abc import Iterator

import numpy as np

from linecause.engine.terms.candidates import PROPOSALS, Scan, leaders
from linecause.engine.terms.display import Showing, Shown
from linecause.engine.terms.kind import Kind, Term


class Slope(Kind):
    name = "slope"
    share = 0.3

    def propose(self, scan: Scan) -> Iterator[Term]:
        field, regression = scan.field, scan.standing.regression
        x, bank = field.records.cells.x, field.readings
        # A reading that the model half holds already is judged by the half that is new.
        weighted = regression.z * scan.weights[:, None]
        sums = (np.column_stack([scan.scores, weighted]).T @ x)[:, field.live]
        held = np.linalg.pinv(regression.z.T @ weighted, 1e-10, hermitian=True) @ sums[1:]
        whole = np.einsum("n,np,np->p", scan.weights, x, x)[field.live]
        new = np.maximum(whole - (held * sums[1:]).sum(axis=0), 1e-3 * whole)
        for number, _ in leaders((sums[0] ** 2 / new)[:, None], 3 * PROPOSALS):
            yield Term(self.name, (bank.factors[number],), len(bank))

    def show(self, showing: Showing) -> Shown:
        return show_ends(showing)


def show_ends(showing: Showing) -> Shown:
    bands, values, name = showing.bands(), showing.values, showing.name()
    # A slope does not rest on wild readings, so its sentence does not either.
    usual = showing.bands(wild=False)
    first, last = usual[0], usual[-1]
    assert first.low is not None and first.high is not None
    assert last.low is not None and last.high is not None
    low = showing.amount(first.high) + " or less" * (first.low != first.high)
    high = showing.amount(last.low) + " or more" * (last.low != last.high)
    ends = [
        ((values >= last.low) & (values <= last.high), high),
        ((values >= first.low) & (values <= first.high), low),
    ]
    (worse, one), (better, other) = ends if last.flagged or not first.flagged else ends[::-1]
    description = showing.sentence(
        (worse, f"where {name} is {one}"), (better, f"where it is {other}")
    )
    return Shown(description, [name], bands)

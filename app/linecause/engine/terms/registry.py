"""Every kind of term, and the price of each."""

from collections.abc import Iterable

import numpy as np

from linecause.engine.schema.products import Floats
from linecause.engine.terms.category import Category
from linecause.engine.terms.difference import Difference
from linecause.engine.terms.kind import RISK, Kind, Term, chi_square
from linecause.engine.terms.lagged import Lagged
from linecause.engine.terms.limit import Limit
from linecause.engine.terms.missing import Missing
from linecause.engine.terms.pair import Pair
from linecause.engine.terms.slope import Slope
from linecause.engine.terms.two_sided import TwoSided

KINDS: dict[str, Kind] = {
    kind.name: kind
    for kind in (
        Slope(),
        Limit(),
        TwoSided(),
        Difference(),
        Pair(),
        Category(),
        Missing(),
        Lagged(),
    )
}


def price(term: Term) -> float:
    """The gain that the best of as many idle terms reaches with its kind's share of the risk."""
    return chi_square(RISK * KINDS[term.kind].share / max(term.looks, 1.0))


def prices(terms: Iterable[Term]) -> Floats:
    return np.array([price(term) for term in terms])

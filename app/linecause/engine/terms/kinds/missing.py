"""Products that lack some readings, as after a skipped station or on another route."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from linecause.engine.glm.regression import chunks
from linecause.engine.preparing.records import Records, Source
from linecause.engine.schema.advice import WindowLimit
from linecause.engine.schema.findings import Factor, Finding
from linecause.engine.schema.products import Floats
from linecause.engine.schema.wording import listed, named, place_words
from linecause.engine.terms.candidates import FEWEST, Candidates, Screen, leaders
from linecause.engine.terms.display import Display, Observed
from linecause.engine.terms.factors import Shape, factor_values
from linecause.engine.terms.kind import Term, TermKind

_SAME_GAPS = 0.7


class Absence(Shape):
    """1 for the products that lack all of the columns."""

    def values(self, factor: Factor, source: Source) -> Floats:
        return np.asarray(np.all([source.absent(name) for name in factor.columns], axis=0), float)

    def exclusions(self, factor: Factor, records: Records) -> Iterator[Factor]:
        yield factor

    def window_limit(self, exclusions: Sequence[Factor], names: Sequence[str]) -> WindowLimit:
        columns, text = exclusions[0].columns, f"let no product go without {listed(names, 3)}"
        return WindowLimit(
            column=columns[0], columns=list(columns), required=True, description=text
        )


class Missing(TermKind):
    name = "missing"
    label = "Missing readings"
    shapes = (Absence("missing", is_indicator=True, of_number=False),)
    weight = 5
    is_marginal = True
    of_readings = False
    removable = False

    def propose(self, screen: Screen) -> Iterator[Term]:
        factors, bits = screen.candidates.cached(gaps)
        both, n = np.column_stack([screen.scores, screen.weights]), len(screen.scores)
        sums = np.zeros((len(factors), 2))
        for part in chunks(len(factors), n):
            sums[part] = np.unpackbits(bits[part], axis=1, count=n) @ both
        for number, _ in leaders(screen.of_groups(*sums.T)[:, None]):
            # Gaps that many columns share are a station or a route, and there are few of those.
            shared = len(factors[number].columns) > 1
            rivals = sum((len(other.columns) > 1) == shared for other in factors)
            yield Term(self.name, (factors[number],), 2 * rivals)

    def display(self, observed: Observed) -> Display:
        factor, records = observed.factors[0], observed.records
        lacking = factor_values(factor, records) > 0
        places = [records.place(name) for name in absent_together(factor, records)]
        stages = list(dict.fromkeys(place.stage for place in places))
        what = listed([place_words(place) for place in places], 3)
        if len(places) > 2 and all(stages) and len(stages) < len(places):
            what = f"{len(places)} columns at {named('stage', stages)}"
        verb = "is" if len(places) == 1 else "are"
        description = observed.sentence(
            (lacking, f"where {what} {verb} missing"), (~lacking, "elsewhere")
        )
        slices = [observed.slice(~lacking, "recorded"), observed.slice(lacking, "missing")]
        return Display(description, [what], slices)

    def named(self, term: Term, records: Records) -> list[str]:
        return absent_together(term.factors[0], records)

    def may_replace(self, term: Term, other: Term) -> bool:
        """The other route's readings are absent from the very opposite products."""
        return other.kind != self.name

    def to_check(self, names: str) -> str:
        return "those products"

    def traced_columns(self, finding: Finding, records: Records) -> list[str]:
        return []


def absent_together(factor: Factor, records: Records) -> list[str]:
    """The factor's columns, and those that much the same products lack."""
    lacking = factor_values(factor, records) > 0
    names = dict.fromkeys(factor.columns)
    for name in _gappy(records):
        absent = records.absent(name)
        if (absent & lacking).sum() > _SAME_GAPS * (absent | lacking).sum():
            names[name] = None
    return list(names)


def gaps(candidates: Candidates) -> tuple[list[Factor], np.ndarray]:
    """Each distinct set of products that lack a column or a whole stage, as packed bits."""
    records, found = candidates.records, defaultdict(list)
    stages = defaultdict(list)
    for name in _gappy(records):
        found[np.packbits(records.absent(name)).tobytes()].append(name)
        stages[records.place(name).stage].append(name)
    for names in stages.values():
        whole = factor_values(Factor(columns=tuple(names), shape="missing"), records) > 0
        found.setdefault(np.packbits(whole).tobytes(), names)
    bits = np.frombuffer(b"".join(found), np.uint8).reshape(len(found), (records.n + 7) // 8)
    counts = np.bitwise_count(bits).sum(axis=1)
    usable = (counts >= FEWEST) & (counts <= records.n - FEWEST)
    factors = [Factor(columns=tuple(names), shape="missing") for names in found.values()]
    return [factor for factor, on in zip(factors, usable, strict=True) if on], bits[usable]


def _gappy(records: Records) -> list[str]:
    cells, places = records.cells, records.arrangement.places
    names = [places[cell].name for cell in np.flatnonzero(cells.missing * cells.present)]
    return names + [
        name for name, each in records.categories.items() if each.levels[0] == "" != each.levels[-1]
    ]

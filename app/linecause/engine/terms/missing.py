"""Products that lack some readings, as after a skipped station or on another route."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from linecause.engine.glm.regression import chunks
from linecause.engine.preparing.records import Records
from linecause.engine.schema.findings import Factor
from linecause.engine.schema.wording import listed, named, place_words
from linecause.engine.terms.candidates import FEWEST, Field, Scan, leaders
from linecause.engine.terms.display import Showing, Shown
from linecause.engine.terms.factors import factor_values
from linecause.engine.terms.kind import Kind, Term

_SAME_GAPS = 0.7


class Missing(Kind):
    name = "missing"
    share = 0.05

    def propose(self, scan: Scan) -> Iterator[Term]:
        factors, bits = scan.field.kept(gaps)
        both, n = np.column_stack([scan.scores, scan.weights]), len(scan.scores)
        sums = np.zeros((len(factors), 2))
        for part in chunks(len(factors), n):
            sums[part] = np.unpackbits(bits[part], axis=1, count=n) @ both
        for number, _ in leaders(scan.of_groups(*sums.T)[:, None]):
            # Gaps that many columns share are a station or a route, and there are few of those.
            shared = len(factors[number].columns) > 1
            rivals = sum((len(other.columns) > 1) == shared for other in factors)
            yield Term(self.name, (factors[number],), 2 * rivals)

    def show(self, showing: Showing) -> Shown:
        factor, records = showing.factors[0], showing.records
        lacking = factor_values(factor, records) > 0
        places = [records.place(name) for name in absent_together(factor, records)]
        stages = list(dict.fromkeys(place.stage for place in places))
        what = listed([place_words(place) for place in places], 3)
        if len(places) > 2 and all(stages) and len(stages) < len(places):
            what = f"{len(places)} columns at {named('stage', stages)}"
        verb = "is" if len(places) == 1 else "are"
        description = showing.sentence(
            (lacking, f"where {what} {verb} missing"), (~lacking, "elsewhere")
        )
        slices = [showing.slice(~lacking, "recorded"), showing.slice(lacking, "missing")]
        return Shown(description, [what], slices)

    def named(self, term: Term, records: Records) -> list[str]:
        return absent_together(term.factors[0], records)


def absent_together(factor: Factor, records: Records) -> list[str]:
    """The factor's columns, and those that much the same products lack."""
    lacking = factor_values(factor, records) > 0
    names = dict.fromkeys(factor.columns)
    for name in _gappy(records):
        absent = records.absent(name)
        if (absent & lacking).sum() > _SAME_GAPS * (absent | lacking).sum():
            names[name] = None
    return list(names)


def gaps(field: Field) -> tuple[list[Factor], np.ndarray]:
    """Each distinct set of products that lack a column or a whole stage, as packed bits."""
    records, found = field.records, defaultdict(list)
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

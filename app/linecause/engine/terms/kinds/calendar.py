"""Quality differs in some hours of the day or days of the week.

The term is the indicator of neighbouring levels, up to half of the circle that they make.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from linecause.engine.preparing.records import Records
from linecause.engine.schema.advice import WindowLimit
from linecause.engine.schema.derivation import DAY, HOUR, LEVELS
from linecause.engine.schema.findings import Factor, Finding
from linecause.engine.schema.products import Floats
from linecause.engine.schema.wording import listed
from linecause.engine.terms.candidates import FEWEST, Screen
from linecause.engine.terms.display import Display, Observed
from linecause.engine.terms.factors import factor_values
from linecause.engine.terms.fitted import FittedModel
from linecause.engine.terms.kind import Term, TermKind
from linecause.engine.terms.kinds.category import Levels
from linecause.engine.terms.repetition import recurs

# Spans that overlap hold much the same products, so the 288 and the 21 count as fewer.
_SPANS = {HOUR: 100, DAY: 14}
# A span that chance would reach so easily is not worth the test of recurrence.
_LEAST_RATIO = 4.0
# A recorded category that explains this share of a span's variance, as a shift does, says the same.
_RECORDED = 0.7
# One with more levels, such as a lot, could do so by being short, and says something else.
_MOST_LEVELS = 24
_HOURS_A_SLICE = 4


class During(Levels):
    def state(self, factor: Factor, on: bool, records: Records) -> str:
        return "not " * (not on) + _when(factor.columns[0], factor.levels)

    def exclusions(self, factor: Factor, records: Records) -> Iterator[Factor]:
        """The span or the rest of the time, whole: no plant would leave out scattered hours."""
        name = factor.columns[0]
        rest = tuple(v for v in records.category(name).levels if v and v not in factor.levels)
        return iter([factor, replace(factor, levels=rest)])

    def window_limit(self, exclusions: Sequence[Factor], names: Sequence[str]) -> WindowLimit:
        (name,) = exclusions[0].columns
        avoid = [v for v in LEVELS[name] if any(v in each.levels for each in exclusions)]
        text = f"avoid production {_when(name, avoid)}"
        return WindowLimit(column=name, columns=[name], avoid=avoid, description=text)


class Calendar(TermKind):
    name = "calendar"
    label = "Time of day or week"
    shapes = (During("during", is_indicator=True, of_number=False),)
    weight = 2
    is_marginal = True

    def propose(self, screen: Screen) -> Iterator[Term]:
        derived = screen.candidates.records.derived
        names = [name for name in LEVELS if name in derived]
        for name in names:
            cycle, known = len(LEVELS[name]), derived[name].values != ""
            places = derived[name].periods[known] % cycle
            # (starts, lengths, levels)
            offsets = (np.arange(cycle) - np.arange(cycle)[:, None]) % cycle
            spans = offsets[:, None] <= np.arange(cycle // 2)[:, None]
            sums = [np.bincount(places, v[known], cycle) for v in (screen.scores, screen.weights)]
            counts = np.bincount(places, minlength=cycle)
            sizes = spans @ counts
            # A span begins and ends with hours that were worked.
            worked = counts[(np.arange(cycle)[:, None] + np.arange(cycle // 2)) % cycle] > 0
            usable = worked & worked[:, :1] & (np.minimum(sizes, len(places) - sizes) >= FEWEST)
            ratios = screen.of_groups(*(np.asarray(spans @ each, float) for each in sums)) * usable
            start, last = np.unravel_index(ratios.argmax(), ratios.shape)
            if ratios[start, last] > _LEAST_RATIO:
                levels = tuple(LEVELS[name][(start + k) % cycle] for k in range(last + 1))
                span = Factor(columns=(name,), shape="during", levels=levels)
                term = Term(self.name, (span,), _SPANS[name] * len(names))
                if self.is_valid(term, screen.model):
                    yield term

    def is_valid(self, term: Term, model: FittedModel) -> bool:
        records, (span,) = model.nuisance.records, term.factors
        name, inside = span.columns[0], factor_values(span, records)
        cycle = len(LEVELS[name])
        # Each cycle has the span in its middle, so that a night is one and not two.
        first = LEVELS[name].index(span.levels[0]) - (cycle - len(span.levels)) // 2
        cycles = (records.derived[name].periods - first) // cycle
        return recurs(inside, cycles, model) and not _is_recorded(inside, records)

    def display(self, observed: Observed) -> Display:
        name, behind = observed.factors[0].columns[0], observed.behind
        values = observed.records.derived[name].values
        seen = [level for level in LEVELS[name] if (values == level).any()]
        flagged = {level for level in seen if behind[values == level].any()}
        # Where most of the time is the bad part, the rest says more.
        few = [v for v in seen if (v in flagged) == (2 * len(flagged) <= len(seen))]
        inside = np.isin(values, few)
        rest = "at other hours" if name == HOUR else "on other days"
        description = observed.sentence(
            (inside, _when(name, few)), (~inside & (values != ""), rest)
        )
        parts = [[level] for level in seen]
        if name == HOUR:
            sides = (few, [level for level in seen if level not in few])
            whole = [span for side in sides for span in _spans(name, side)]
            size = _HOURS_A_SLICE
            parts = sorted(span[k : k + size] for span in whole for k in range(0, len(span), size))
        slices = [
            observed.slice(np.isin(values, part), _hours(part, "to") if name == HOUR else part[0])
            for part in parts
        ]
        return Display(description, [name], slices)

    def to_check(self, names: str) -> str:
        return f"what varies with the {names}"

    def traced_columns(self, finding: Finding, records: Records) -> list[str]:
        return []


def _is_recorded(inside: Floats, records: Records) -> bool:
    centred = inside - inside.mean()
    return any(
        np.sum(np.bincount(each.codes, centred, len(each.levels)) ** 2 / np.maximum(each.counts, 1))
        > _RECORDED * (centred @ centred)
        for each in records.categories.values()
        if len(each.levels) <= _MOST_LEVELS
    )


def _spans(name: str, levels: Sequence[str]) -> list[list[str]]:
    """The levels as runs of neighbours, which may pass midnight or Sunday."""
    circle, spans = LEVELS[name], []
    for start, level in enumerate(circle):
        if level in levels and circle[start - 1] not in levels:
            ahead = [*circle[start:], *circle[:start]]
            spans.append(ahead[: [each in levels for each in ahead].index(False)])
    return spans or [list(levels)] * bool(levels)


def _hours(span: Sequence[str], joint: str) -> str:
    return f"{span[0]}:00 {joint} {(int(span[-1]) + 1) % 24:02}:00"


def _when(name: str, levels: Sequence[str]) -> str:
    spans = _spans(name, levels)
    if name == HOUR:
        return listed([f"between {_hours(span, 'and')}" for span in spans], 12, "or")
    return "on " + listed([f"{day}s" for span in spans for day in span], 7)

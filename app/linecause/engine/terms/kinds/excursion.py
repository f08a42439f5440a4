"""One tool differed from the others for a period, as in a fab's excursions.

The term is 1[level]·1[first ≤ t ≤ last]. It is screened by a scan statistic over windows of
production, each of which compares the level with the other products of the same window.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from linecause.engine.preparing.records import Records, Source
from linecause.engine.schema.findings import Factor
from linecause.engine.schema.products import Flags, Floats, Ints
from linecause.engine.terms.candidates import FEWEST, Candidates, Screen, leaders
from linecause.engine.terms.display import Display, Observed
from linecause.engine.terms.fitted import FittedModel
from linecause.engine.terms.kind import Term, TermKind
from linecause.engine.terms.kinds.category import Levels

_PARTS = 20
"""Of production, between whose edges the windows lie."""
_LONGEST = 15
"""In parts. A tool that is bad for longer is simply bad."""
_WINDOWS = 400
"""Overlapping windows say much the same, so they count as fewer than there are."""
_TURNS = 8
"""The tool must take turns with others so often in the period, or the period itself may be bad."""
_MOST_LEVELS = 2000


class LevelsInPeriod(Levels):
    """The `levels`, or every product if there are none, within the factor's `period`."""

    def values(self, factor: Factor, source: Source) -> Floats:
        level = source.among(factor.columns[0], factor.levels, *factor.lags)
        return ((level | (not factor.levels)) & _in_period(factor, source)).astype(float)

    def exclusions(self, factor: Factor, records: Records) -> Iterator[Factor]:
        """A tool that has recovered need not be avoided."""
        if len(factor.period) == 1:
            yield Factor(columns=factor.columns, shape="levels", levels=factor.levels)


def _in_period(factor: Factor, source: Source) -> Flags:
    """A product with no place in the fit's sequence is a new one, and so comes after it."""
    first, last = (*factor.period, np.inf)[:2]
    ticks = np.inf if source.ticks is None else source.ticks
    return np.asarray((ticks >= first) & (ticks <= last))


@dataclass(frozen=True)
class _Grid:
    """The levels that take turns with others, by the part of production."""

    order: Ints
    """The products in sequence."""
    parts: Ints
    levels: list[tuple[str, int]]
    slots: list[tuple[Ints, Ints, int]]
    """For each category: each product's level × part, the levels to keep, and their number."""

    @classmethod
    def of(cls, candidates: Candidates) -> "_Grid":
        records = candidates.records
        order = np.argsort(records.timeline.ticks, kind="stable")
        parts = np.argsort(order) * _PARTS // records.n
        levels: list[tuple[str, int]] = []
        slots = []
        for name, category in records.categories.items():
            codes, size = category.codes[order], len(category.levels)
            turns = np.bincount(codes[np.diff(codes, prepend=-1) != 0], minlength=size)
            # A level that most products have is the line itself.
            usable = (turns >= 2 * _TURNS) & (category.counts <= 0.7 * records.n)
            usable[0] &= category.levels[0] != ""
            if usable.any() and len(levels) < _MOST_LEVELS:
                levels += [(name, int(code)) for code in np.flatnonzero(usable)]
                slots.append((category.codes * _PARTS + parts, np.flatnonzero(usable), size))
        return cls(order, parts, levels, slots)

    def in_windows(self, values: Floats) -> tuple[Floats, Floats]:
        """The sums over each level's products (levels, windows), and over all (windows,)."""
        own = np.concatenate(
            [np.bincount(s, values, k * _PARTS).reshape(k, -1)[kept] for s, kept, k in self.slots]
        )
        return own @ _COVER, np.bincount(self.parts, values, _PARTS) @ _COVER


_EDGES = [(a, b) for a, b in combinations(range(_PARTS + 1), 2) if b - a <= _LONGEST]
_COVER = np.array([[a <= part < b for a, b in _EDGES] for part in range(_PARTS)], float)


class Excursion(TermKind):
    name = "excursion"
    label = "A tool, for a while"
    shapes = (LevelsInPeriod("levels_in_period", is_indicator=True, of_number=False),)
    weight = 2
    holds_throughout = False

    def propose(self, screen: Screen) -> Iterator[Term]:
        records = screen.candidates.records
        if records.timeline.sequence is None or records.n < 5 * _PARTS:
            return
        grid = screen.candidates.cached(_Grid.of)
        if not grid.levels:
            return
        (scores, all_scores), (weights, all_weights) = map(
            grid.in_windows, (screen.scores, screen.weights)
        )
        share = weights / all_weights
        variance = weights * (1 - share) + 1e-3 * screen.total
        for row, window in leaders((scores - share * all_scores) ** 2 / variance, 2):
            name, code = grid.levels[row]
            category = records.categories[name]
            own = grid.order[category.codes[grid.order] == code]
            first, beyond = _best_edges(
                screen, own, np.searchsorted(grid.parts[own], _EDGES[window])
            )
            if beyond - first >= _TURNS:
                ticks = records.timeline.ticks[own[[first, beyond - 1]]].tolist()
                # A few good products do not show that the tool has recovered.
                period = tuple(ticks[: 1 if len(own) - beyond < FEWEST else 2])
                levels = (category.levels[code],)
                factor = Factor(
                    columns=(name,), shape="levels_in_period", levels=levels, period=period
                )
                yield Term(self.name, (factor,), len(grid.levels) * _WINDOWS)

    def reduced(self, term: Term, records: Records) -> tuple[list[Term], float]:
        """The tool at all times, and the period for all tools."""
        (factor,) = term.factors
        always = Factor(columns=factor.columns, shape="levels", levels=factor.levels)
        simpler = (always, replace(factor, levels=()))
        return [replace(term, factors=(each,)) for each in simpler], term.n_candidates

    def is_valid(self, term: Term, model: FittedModel) -> bool:
        (factor,), records = term.factors, model.nuisance.records
        level = records.among(factor.columns[0], factor.levels)[_in_period(factor, records)]
        return int(np.count_nonzero(np.diff(level))) >= 2 * _TURNS - 2

    def display(self, observed: Observed) -> Display:
        factor, records, name = observed.factors[0], observed.records, observed.name()
        level, tool = records.among(factor.columns[0], factor.levels), factor.levels[0]
        during = _in_period(factor, records)
        first, last = (records.timeline.moment(int(k)) for k in np.flatnonzero(during)[[0, -1]])
        period = f"from {first} to {last}" if len(factor.period) == 2 else f"since {first}"
        parts = [
            (level & during, f"where {name} is {tool} {period}", f"{tool}, {period}"),
            (~level & during, "for the others in that period", "the others, then"),
            (level & ~during, f"for {tool} at other times", f"{tool}, at other times"),
        ]
        description = observed.sentence(*((inside, words) for inside, words, _ in parts))
        parts.append((~level & ~during, "", "the others, at other times"))
        slices = [observed.slice(inside, label) for inside, _, label in parts if inside.any()]
        advice = f"Look at what was done to {name} {tool} around {first}"
        caution = f"The trouble has not ended. {advice}."
        if len(factor.period) == 2:
            caution = f"The trouble has ended. {advice} and {last}."
        return Display(description, [name], slices, caution=caution)


def _best_edges(screen: Screen, own: Ints, edges: Ints) -> tuple[int, int]:
    """Among a level's products in sequence: each edge in turn moved to the best place."""
    scores, weights = (np.r_[0, v[own].cumsum()] for v in (screen.scores, screen.weights))
    first, beyond = edges.tolist()
    for _ in range(2 * (beyond > first)):
        ratios = screen.of_groups(
            scores[beyond] - scores[:beyond], weights[beyond] - weights[:beyond]
        )
        first = int(ratios[: max(beyond - _TURNS, 0) + 1].argmax())
        ends = np.arange(min(first + _TURNS, len(own)), len(own) + 1)
        beyond = int(
            ends[
                screen.of_groups(
                    scores[ends] - scores[first], weights[ends] - weights[first]
                ).argmax()
            ]
        )
    return first, beyond

"""Episodes and trends over production order: what is told, and what is adjusted for.

A column that changed once, when quality did, cannot be told from anything unrecorded that did the
same. So that stretch enters the model as an unpenalised term, and the column is a suspect unless
it explains quality at other times too.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from linecause.engine.episodes.coincidence import (
    Match,
    beside_others,
    find_matches,
    longest_lead,
)
from linecause.engine.episodes.scan import Course, Span, find_spans
from linecause.engine.episodes.signals import Signal, shortlists
from linecause.engine.noise.drift import Wandering, beyond_drift, standardised
from linecause.engine.preparing.study import Study
from linecause.engine.schema.products import Floats
from linecause.engine.terms.kind import chi_square

# The chance that some idle signal matches a stretch, and what the choice of one edge adds to that
# likelihood ratio.
_RISK, _EDGE = 0.08, 2.5
# Likelihood ratios: for a signal that has matched another stretch already; for quality to move its
# edges to a column's; and for a stretch of quality that no drift would make.
_AGAIN, _SAME_EDGES, _ABRUPT = 6.0, 8.0, 8.0
# For a shape that the readings plainly have, and for quality to share it enough to matter.
_IN_READINGS, _SHARED = 20.0, 2.0
# Spans that chance or drift could make: how many are matched with every column, and what more a
# column needs to bear one out.
_DOUBTFUL_TRIED, _DOUBTFUL = 2, 8.0
_MOST_MOVES = 5
# So many columns, in three variables and three stages or more, are the line changing as a whole.
_CROWD = 8


@dataclass(frozen=True)
class Move:
    """One column's change, in products."""

    signal: Signal
    start: int
    end: int
    sign: int
    evidence: float
    """The likelihood ratio of the coincidence, less the price of its edges."""


@dataclass(frozen=True)
class Stretch:
    """An episode, in products."""

    start: int
    end: int
    moves: tuple[Move, ...]
    """The likeliest first."""
    crowd: tuple[int, ...] = ()
    """The columns, if so many changed at once that none can be singled out."""


@dataclass(frozen=True)
class Changes:
    stretches: tuple[Stretch, ...] = ()
    """The worst first."""
    starts: tuple[int, ...] = ()
    """With `ends`, the stretches that are adjusted for."""
    ends: tuple[int, ...] = ()
    trend: bool = False
    wanders: bool = False
    """Whether quality plainly differs over time in a way that is no episode."""

    @property
    def steps(self) -> tuple[int, ...]:
        return self.starts + self.ends

    @property
    def in_quality(self) -> bool:
        return bool(self.stretches) or self.wanders

    def columns(self, n: int) -> Floats:
        place, products = np.linspace(-1, 1, n), np.arange(n)
        shapes = [
            (products >= a) & (products < b) for a, b in zip(self.starts, self.ends, strict=True)
        ]
        columns = np.array([*shapes, *[place] * self.trend], dtype=float).reshape(-1, n)
        return standardised(columns).T


def find_changes(study: Study) -> Changes:
    course = Course(study)
    spans = [] if study.order.kind == "sorted_by_quality" else find_spans(course)
    plain, standing = _standing(course, spans)
    matches = _matches(study, course, spans, standing)
    stretches, adjusted = [], []
    for span, own in zip(spans, matches, strict=True):
        if own or span in standing:
            ranked, crowd = _ranked(study, course, own)
            dated = _dated(course, span, spans, ranked)
            moves = [
                Move(m.signal, *_products(course, m.span), m.span.sign, _evidence(course, span, m))
                for m in _contenders(ranked)
            ]
            stretches.append(Stretch(*_products(course, dated), tuple(moves), crowd))
            adjusted += [dated] * (bool(own) or course.lasts(span))
    shared, trend = _shared_shapes(study, course, adjusted)
    edges = [_products(course, span) for span in adjusted + shared]
    return Changes(
        stretches=tuple(stretches),
        starts=tuple(start for start, _ in edges),
        ends=tuple(end for _, end in edges),
        trend=trend,
        wanders=any(span not in standing and not matches[spans.index(span)] for span in plain),
    )


def signal_count(study: Study) -> int:
    return 3 * int(study.cells.live.sum()) + len(study.records.categories) + 1


def _evidence(course: Course, span: Span, match: Match) -> float:
    return match.score - _EDGE * (2 - course.lasts(span))


def _products(course: Course, span: Span) -> tuple[int, int]:
    return int(course.bounds[span.start]), int(course.bounds[span.end])


def _others(span: Span, spans: list[Span]) -> list[Span]:
    return [other for other in spans if other != span]


def _matches(
    study: Study, course: Course, spans: list[Span], standing: list[Span]
) -> list[list[Match]]:
    """For each span, the columns that changed with it."""
    records = study.records

    def near(span: Span, signals: list[Signal]) -> list[Match]:
        others = _others(span, spans)
        found = find_matches(records, course, span, others, signals)
        return [
            m
            for m in found
            if m.score > _AGAIN and _fits(study, course, m, others, span in standing)
        ]

    tried = list(dict.fromkeys(spans[:_DOUBTFUL_TRIED] + standing))
    listed = shortlists(records, [_products(course, span) for span in tried]) if tried else []
    lists = dict(zip(tried, listed, strict=True))
    found = {span: near(span, lists.get(span, [])) for span in spans}
    # What matched one span is tried on all, and its evidence adds up.
    best = sorted((match for own in found.values() for match in own), key=lambda m: -m.merit)
    again = list(dict.fromkeys(match.signal for match in best))[:_MOST_MOVES]
    for span in spans:
        found[span] += near(span, [each for each in again if each not in lists.get(span, [])])
    price = chi_square(_RISK / (signal_count(study) * max(len(tried), 1)))
    found = _sure(course, found, standing, price)
    doubtful = [span for span in spans if found[span] and span not in standing]
    if doubtful and study.sample.shape[1] >= 2 * _CROWD:
        others = Wandering(standardised(course.ticks(study.sample.T)))
        found |= {span: [beside_others(m, others) for m in found[span]] for span in doubtful}
    return list(_sure(course, found, standing, price).values())


def _sure(
    course: Course, found: dict[Span, list[Match]], standing: list[Span], price: float
) -> dict[Span, list[Match]]:
    """The matches of the signals whose evidence, over all spans, pays the price."""
    totals: dict[tuple[Signal, int], float] = defaultdict(float)
    for span, own in found.items():
        for match in own:
            totals[match.signal, match.span.sign] += _evidence(course, span, match)
    sure = {
        (match.signal, match.span.sign)
        for span, own in found.items()
        for match in own
        if totals[match.signal, match.span.sign] > price + _DOUBTFUL * (span not in standing)
    }
    return {s: [m for m in own if (m.signal, m.span.sign) in sure] for s, own in found.items()}


def _fits(study: Study, course: Course, match: Match, others: list[Span], stands: bool) -> bool:
    """Whether quality's drift alone would not have met this shift."""
    signal = match.signal
    if signal.way not in ("category", "missing"):
        return stands or course.abruptness(match.span, others) > _ABRUPT
    if match.span.sign < 0:
        return False
    # Some lot is always in use, so one must fit better than the best of them all would by chance.
    runs = 1
    if signal.way == "category":
        codes = study.records.categories[study.arrangement.places[signal.column].name].codes
        length = course.bounds[match.span.end] - course.bounds[match.span.start]
        runs = min(int(np.count_nonzero(np.diff(codes))), len(codes) // int(length))
    return bool(course.abruptness(match.span, others) > _ABRUPT + 2 * np.log(max(runs, 1)))


def _standing(course: Course, spans: list[Span]) -> tuple[list[Span], list[Span]]:
    """The spans that chance would not make, and those that the drift of the rest would not."""

    def margin(span: Span, among: list[Span]) -> float:
        ratio = course.against(~course.inside(*_others(span, among))).of(span)
        return ratio / course.price(course.lasts(span))

    plain = [span for span in spans if margin(span, spans) > 1]
    kept = [span for span in plain if not _is_trend(course, span, plain)]
    while kept:
        margins = np.array([margin(span, kept) for span in kept]) / course.inflations(kept)
        if margins.min() > 1:
            break
        kept.pop(int(margins.argmin()))
    return plain, kept


def _is_trend(course: Course, span: Span, spans: list[Span]) -> bool:
    """Whether a straight line fits quality as well as its lasting steps do."""
    if not course.lasts(span):
        return False
    values = course.without([other for other in spans if not course.lasts(other)])
    line, step = standardised(np.array([np.arange(course.n), course.inside(span)], float)) @ values
    return bool(line**2 > step**2)


def _ranked(
    study: Study, course: Course, matches: list[Match]
) -> tuple[list[Match], tuple[int, ...]]:
    """One for each column, the likeliest first; and their columns if they are a crowd."""
    best: dict[int, Match] = {}
    # A shift in level also moves a reading away from its local mean, and is the plainer account.
    for match in sorted(matches, key=lambda m: -m.merit * (1 + (m.signal.way == "level") / 3)):
        best.setdefault(match.signal.column, match)
    ranked = sorted(best.values(), key=lambda match: -match.merit)
    if not ranked:
        return [], ()
    variables, stages = (line.tolist() for line in study.arrangement.positions)
    top = ranked[0]

    def began(match: Match) -> int:
        return match.span.start if top.span.start else match.span.end

    strong = [
        match
        for match in ranked
        if match.signal.way == top.signal.way
        and match.strength > 0.3 * min(top.strength, 100)
        and match.separation > 0.5 * top.separation
        and abs(began(match) - began(top)) <= longest_lead(course, top.span)
    ]

    def ahead(match: Match) -> int:
        return sum(match.latest + 1 < began(other) for other in strong)

    def upstream(match: Match) -> int:
        own = match.signal.column
        return study.products.ordered * sum(
            variables[own] == variables[other.signal.column]
            and stages[own] < stages[other.signal.column]
            and match.strength > 0.7 * other.strength
            for other in strong
        )

    strong = sorted(strong or [top], key=lambda match: (-ahead(match), -upstream(match)))
    ranked = strong + [match for match in ranked if match not in strong]
    spread = min(len({line[column] for column in best}) for line in (variables, stages))
    wide = spread >= 3 or (len(set(stages)) < 3 and len({variables[c] for c in best}) >= _CROWD)
    first = len(strong) > 1 and ahead(ranked[0]) >= max(0.75 * (len(strong) - 1), 2)
    return ranked, tuple(best) if len(ranked) >= _CROWD and wide and not first else ()


def _contenders(ranked: list[Match]) -> list[Match]:
    return [match for match in ranked if match.merit > 0.6 * ranked[0].merit][:_MOST_MOVES]


def _dated(course: Course, span: Span, spans: list[Span], ranked: list[Match]) -> Span:
    """A reading dates an event more sharply than noisy quality does."""
    contrast = course.against(~course.inside(*_others(span, spans)))
    for match in ranked[:1]:
        moved = replace(match.span, sign=span.sign)
        long = course.shortest <= moved.end - moved.start <= course.n - course.shortest
        if long and contrast.of(moved) > max(contrast.of(span) - _SAME_EDGES, 0):
            return moved
    return span


def _shared_shapes(study: Study, course: Course, adjusted: list[Span]) -> tuple[list[Span], bool]:
    """A step and a trend that several readings plainly have. Together those would add up to a
    cause while it is still too faint in quality to be an episode."""
    n, edge = course.n, course.shortest
    series, quality = standardised(course.ticks(study.sample.T)), course.without(adjusted)
    if not len(series):
        return [], False

    def shared(shape: Floats) -> bool:
        shape = standardised(shape)
        if (shape @ quality) ** 2 / n < _SHARED:
            return False
        likest = np.argsort(-np.abs(series @ shape), kind="stable")[:3]
        return bool(beyond_drift(series[likest], shape).min() > _IN_READINGS)

    cuts = np.arange(edge, n - edge + 1)
    squares = series.cumsum(axis=1)[:, cuts - 1] ** 2 / (cuts * (n - cuts))
    step = Span(int(cuts[(squares**2).sum(axis=0).argmax()]), n, 1)
    new = all(step.start not in (span.start, span.end) for span in adjusted)
    return [step] * (new and shared(course.inside(step).astype(float))), shared(
        np.arange(n, dtype=float)
    )

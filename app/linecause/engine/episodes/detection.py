"""Episodes and trends over production order: what is reported, and what is adjusted for.

A column that changed once, when quality did, cannot be told from anything unrecorded that did the
same. So that stretch enters the model as an unpenalised term, and the column is a suspect unless
it explains quality at other times too.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from linecause.engine.episodes.coincidence import (
    Coincidence,
    beside_others,
    find_coincidences,
    longest_lead,
)
from linecause.engine.episodes.scan import QualitySeries, Segment, find_segments
from linecause.engine.episodes.signals import Signal, shortlists
from linecause.engine.glm.significance import critical_value
from linecause.engine.noise.drift import DriftModels, beyond_drift, standardised
from linecause.engine.preparing.study import Study
from linecause.engine.schema.products import Floats

# The chance that some idle signal matches a stretch, and what the choice of one edge adds to that
# likelihood ratio.
_RISK, _EDGE = 0.08, 2.5
# Likelihood ratios: for a signal that has matched another stretch already; for quality to move its
# edges to a column's; and for a stretch of quality that no drift would make.
_AGAIN, _SAME_EDGES, _ABRUPT = 6.0, 8.0, 8.0
# For a shape that the readings plainly have, and for quality to share it enough to matter.
_IN_READINGS, _SHARED = 20.0, 2.0
# Segments that chance or drift could make: how many are matched with every column, and what more a
# column needs to bear one out.
_DOUBTFUL_TRIED, _DOUBTFUL = 2, 8.0
_MOST_MOVES = 5
# So many columns, in three variables and three stages or more, are the line changing as a whole.
_CROWD = 8


@dataclass(frozen=True)
class ColumnShift:
    """One column's change, in products."""

    signal: Signal
    start: int
    end: int
    sign: int
    evidence: float
    """The likelihood ratio of the coincidence, less the penalty for its edges."""


@dataclass(frozen=True)
class DetectedEpisode:
    """An episode, in products."""

    start: int
    end: int
    moves: tuple[ColumnShift, ...]
    """The likeliest first."""
    crowd: tuple[int, ...] = ()
    """The columns, if so many changed at once that none can be singled out."""


@dataclass(frozen=True)
class TimeStructure:
    stretches: tuple[DetectedEpisode, ...] = ()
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


def find_time_structure(study: Study) -> TimeStructure:
    timeline = QualitySeries(study)
    segments = [] if study.order.kind == "sorted_by_quality" else find_segments(timeline)
    plain, significant = _significant(timeline, segments)
    matches = _matches(study, timeline, segments, significant)
    stretches, adjusted = [], []
    for segment, own in zip(segments, matches, strict=True):
        if own or segment in significant:
            ranked, crowd = _ranked(study, timeline, own)
            dated = _dated(timeline, segment, segments, ranked)
            moves = [
                ColumnShift(
                    m.signal,
                    *_products(timeline, m.segment),
                    m.segment.sign,
                    _evidence(timeline, segment, m),
                )
                for m in _contenders(ranked)
            ]
            stretches.append(DetectedEpisode(*_products(timeline, dated), tuple(moves), crowd))
            adjusted += [dated] * (bool(own) or timeline.lasts(segment))
    shared, trend = _shared_shapes(study, timeline, adjusted)
    edges = [_products(timeline, segment) for segment in adjusted + shared]
    return TimeStructure(
        stretches=tuple(stretches),
        starts=tuple(start for start, _ in edges),
        ends=tuple(end for _, end in edges),
        trend=trend,
        wanders=any(
            segment not in significant and not matches[segments.index(segment)] for segment in plain
        ),
    )


def signal_count(study: Study) -> int:
    return 3 * int(study.cells.live.sum()) + len(study.records.categories) + 1


def _evidence(timeline: QualitySeries, segment: Segment, match: Coincidence) -> float:
    return match.score - _EDGE * (2 - timeline.lasts(segment))


def _products(timeline: QualitySeries, segment: Segment) -> tuple[int, int]:
    return int(timeline.bounds[segment.start]), int(timeline.bounds[segment.end])


def _others(segment: Segment, segments: list[Segment]) -> list[Segment]:
    return [other for other in segments if other != segment]


def _matches(
    study: Study, timeline: QualitySeries, segments: list[Segment], significant: list[Segment]
) -> list[list[Coincidence]]:
    """For each segment, the columns that changed with it."""
    records = study.records

    def near(segment: Segment, signals: list[Signal]) -> list[Coincidence]:
        others = _others(segment, segments)
        found = find_coincidences(records, timeline, segment, others, signals)
        return [
            m
            for m in found
            if m.score > _AGAIN and _fits(study, timeline, m, others, segment in significant)
        ]

    tried = list(dict.fromkeys(segments[:_DOUBTFUL_TRIED] + significant))
    listed = (
        shortlists(records, [_products(timeline, segment) for segment in tried]) if tried else []
    )
    lists = dict(zip(tried, listed, strict=True))
    found = {segment: near(segment, lists.get(segment, [])) for segment in segments}
    # What matched one segment is tried on all, and its evidence adds up.
    best = sorted((match for own in found.values() for match in own), key=lambda m: -m.rank_score)
    again = list(dict.fromkeys(match.signal for match in best))[:_MOST_MOVES]
    for segment in segments:
        found[segment] += near(
            segment, [each for each in again if each not in lists.get(segment, [])]
        )
    threshold = critical_value(_RISK / (signal_count(study) * max(len(tried), 1)))
    found = _confirmed(timeline, found, significant, threshold)
    doubtful = [segment for segment in segments if found[segment] and segment not in significant]
    if doubtful and study.sample.shape[1] >= 2 * _CROWD:
        others = DriftModels(standardised(timeline.ticks(study.sample.T)))
        found |= {
            segment: [beside_others(m, others) for m in found[segment]] for segment in doubtful
        }
    return list(_confirmed(timeline, found, significant, threshold).values())


def _confirmed(
    timeline: QualitySeries,
    found: dict[Segment, list[Coincidence]],
    significant: list[Segment],
    threshold: float,
) -> dict[Segment, list[Coincidence]]:
    """The matches of the signals whose evidence, over all segments, passes the threshold."""
    totals: dict[tuple[Signal, int], float] = defaultdict(float)
    for segment, own in found.items():
        for match in own:
            totals[match.signal, match.segment.sign] += _evidence(timeline, segment, match)
    confirmed = {
        (match.signal, match.segment.sign)
        for segment, own in found.items()
        for match in own
        if totals[match.signal, match.segment.sign]
        > threshold + _DOUBTFUL * (segment not in significant)
    }
    return {
        s: [m for m in own if (m.signal, m.segment.sign) in confirmed] for s, own in found.items()
    }


def _fits(
    study: Study,
    timeline: QualitySeries,
    match: Coincidence,
    others: list[Segment],
    is_significant: bool,
) -> bool:
    """Whether quality's drift alone would not have met this shift."""
    signal = match.signal
    if signal.way not in ("category", "missing"):
        return is_significant or timeline.abruptness(match.segment, others) > _ABRUPT
    if match.segment.sign < 0:
        return False
    # Some lot is always in use, so one must fit better than the best of them all would by chance.
    runs = 1
    if signal.way == "category":
        codes = study.records.categories[study.arrangement.places[signal.column].name].codes
        length = timeline.bounds[match.segment.end] - timeline.bounds[match.segment.start]
        runs = min(int(np.count_nonzero(np.diff(codes))), len(codes) // int(length))
    return bool(timeline.abruptness(match.segment, others) > _ABRUPT + 2 * np.log(max(runs, 1)))


def _significant(
    timeline: QualitySeries, segments: list[Segment]
) -> tuple[list[Segment], list[Segment]]:
    """The segments that chance would not make, and those that the drift of the rest would not."""

    def margin(segment: Segment, among: list[Segment]) -> float:
        ratio = timeline.against(~timeline.inside(*_others(segment, among))).of(segment)
        return ratio / timeline.threshold(timeline.lasts(segment))

    plain = [segment for segment in segments if margin(segment, segments) > 1]
    kept = [segment for segment in plain if not _is_trend(timeline, segment, plain)]
    while kept:
        margins = np.array([margin(segment, kept) for segment in kept]) / timeline.inflations(kept)
        if margins.min() > 1:
            break
        kept.pop(int(margins.argmin()))
    return plain, kept


def _is_trend(timeline: QualitySeries, segment: Segment, segments: list[Segment]) -> bool:
    """Whether a straight line fits quality as well as its lasting steps do."""
    if not timeline.lasts(segment):
        return False
    values = timeline.without([other for other in segments if not timeline.lasts(other)])
    line, step = (
        standardised(np.array([np.arange(timeline.n), timeline.inside(segment)], float)) @ values
    )
    return bool(line**2 > step**2)


def _ranked(
    study: Study, timeline: QualitySeries, matches: list[Coincidence]
) -> tuple[list[Coincidence], tuple[int, ...]]:
    """One for each column, the likeliest first; and their columns if they are a crowd."""
    best: dict[int, Coincidence] = {}
    # A shift in level also moves a reading away from its local mean, and is the plainer to say.
    for match in sorted(matches, key=lambda m: -m.rank_score * (1 + (m.signal.way == "level") / 3)):
        best.setdefault(match.signal.column, match)
    ranked = sorted(best.values(), key=lambda match: -match.rank_score)
    if not ranked:
        return [], ()
    variables, stages = (line.tolist() for line in study.arrangement.positions)
    top = ranked[0]

    def began(match: Coincidence) -> int:
        return match.segment.start if top.segment.start else match.segment.end

    strong = [
        match
        for match in ranked
        if match.signal.way == top.signal.way
        and match.strength > 0.3 * min(top.strength, 100)
        and match.separation > 0.5 * top.separation
        and abs(began(match) - began(top)) <= longest_lead(timeline, top.segment)
    ]

    def ahead(match: Coincidence) -> int:
        return sum(match.latest + 1 < began(other) for other in strong)

    def upstream(match: Coincidence) -> int:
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


def _contenders(ranked: list[Coincidence]) -> list[Coincidence]:
    return [match for match in ranked if match.rank_score > 0.6 * ranked[0].rank_score][
        :_MOST_MOVES
    ]


def _dated(
    timeline: QualitySeries,
    segment: Segment,
    segments: list[Segment],
    ranked: list[Coincidence],
) -> Segment:
    """A reading dates an event more sharply than noisy quality does."""
    contrast = timeline.against(~timeline.inside(*_others(segment, segments)))
    for match in ranked[:1]:
        moved = replace(match.segment, sign=segment.sign)
        long = timeline.shortest <= moved.end - moved.start <= timeline.n - timeline.shortest
        if long and contrast.of(moved) > max(contrast.of(segment) - _SAME_EDGES, 0):
            return moved
    return segment


def _shared_shapes(
    study: Study, timeline: QualitySeries, adjusted: list[Segment]
) -> tuple[list[Segment], bool]:
    """A step and a trend that several readings plainly have. Together those would add up to a
    cause while it is still too faint in quality to be an episode."""
    n, edge = timeline.n, timeline.shortest
    series, quality = (
        standardised(timeline.ticks(study.sample.T)),
        timeline.without(adjusted),
    )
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
    step = Segment(int(cuts[(squares**2).sum(axis=0).argmax()]), n, 1)
    new = all(step.start not in (segment.start, segment.end) for segment in adjusted)
    return [step] * (new and shared(timeline.inside(step).astype(float))), shared(
        np.arange(n, dtype=float)
    )

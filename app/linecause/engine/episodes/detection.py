"""Episodes in production order: what is reported, and what is adjusted for.

A column that changed once, when quality did, cannot be told from anything unrecorded that did the
same. So that stretch enters the model as an unpenalised term, and the column is a suspect unless
it explains quality at other times too. Whatever differed is ranked, suspect or not.
"""

from dataclasses import dataclass, replace

import numpy as np

from linecause.engine.episodes.coincidence import Coincidence, find_coincidences
from linecause.engine.episodes.scan import QualitySeries, Segment, find_segments
from linecause.engine.episodes.signals import Signal, shortlists
from linecause.engine.glm.regression import standardised
from linecause.engine.glm.significance import critical_value
from linecause.engine.preparing.study import Study
from linecause.engine.schema.products import Floats

# The chance that some idle signal passes for a suspect of a stretch.
_RISK = 0.08
# What quality's likelihood ratio may lose if it takes a column's edges.
_SAME_EDGES = 8.0
_MOST_SHIFTS = 5
# A column is a contender if it has this share of the best one's strength.
_CONTENDS = 0.5
# So many columns that plainly changed are the line changing as a whole.
_CROWD = 6


@dataclass(frozen=True)
class ColumnShift:
    """One column's change, in products."""

    signal: Signal
    start: int
    end: int
    sign: int
    evidence: float
    """The likelihood ratio of the coincidence, less the penalty for its edges."""
    is_suspect: bool


@dataclass(frozen=True)
class DetectedEpisode:
    """An episode, in products."""

    start: int
    end: int
    moves: tuple[ColumnShift, ...]
    """The likeliest first."""
    crowd: tuple[int, ...] = ()
    """The columns that plainly changed, if they are many."""


@dataclass(frozen=True)
class TimeStructure:
    stretches: tuple[DetectedEpisode, ...] = ()
    """The worst first."""
    starts: tuple[int, ...] = ()
    """With `ends`, the stretches that are adjusted for."""
    ends: tuple[int, ...] = ()
    wanders: bool = False
    """Whether quality plainly differs over time in a way that is no episode."""

    @property
    def in_quality(self) -> bool:
        return bool(self.stretches) or self.wanders

    def columns(self, n: int) -> Floats:
        products, pairs = np.arange(n), zip(self.starts, self.ends, strict=True)
        columns = np.array([(products >= a) & (products < b) for a, b in pairs], float).reshape(
            -1, n
        )
        return standardised(columns).T


def find_time_structure(study: Study) -> TimeStructure:
    timeline = QualitySeries(study)
    if not study.order.is_time or timeline.n < 3 * timeline.shortest:
        return TimeStructure()
    segments = find_segments(timeline)
    plain, significant = _significant(timeline, segments)
    threshold = critical_value(_RISK / (signal_count(study) * max(len(significant), 1)))
    found, recurring = _coincidences(study, timeline, segments, significant, threshold)

    def needed(signal: Signal) -> float:
        return _again(segments) if signal in recurring else threshold

    episodes, adjusted = [], []
    for segment, coincidences in found.items():
        ranked = _ranked(study, segment, coincidences, threshold)
        changed = [c for c in ranked if c.ratio > needed(c.signal) and c.size > _CONTENDS]
        on_time = [each for each in changed if each.mistiming < 2 * _SAME_EDGES]
        crowd = tuple(each.signal.column for each in on_time) * (len(on_time) >= _CROWD)
        suspects = _suspects(ranked, changed, bool(crowd))
        dated = _dated(timeline, segment, segments, suspects)
        shifts = tuple(
            ColumnShift(
                c.signal, *_products(timeline, c.segment), c.segment.sign, c.ratio, c in suspects
            )
            for c in ranked[:_MOST_SHIFTS]
        )
        episodes.append(DetectedEpisode(*_products(timeline, dated), shifts, crowd))
        adjusted += [dated] * bool(changed)
    edges = [_products(timeline, segment) for segment in adjusted]
    return TimeStructure(
        stretches=tuple(episodes),
        starts=tuple(start for start, _ in edges),
        ends=tuple(end for _, end in edges),
        wanders=any(segment not in found for segment in plain),
    )


def signal_count(study: Study) -> int:
    return 3 * int(study.cells.live.sum()) + len(study.records.categories) + 1


def _products(timeline: QualitySeries, segment: Segment) -> tuple[int, int]:
    return int(timeline.bounds[segment.start]), int(timeline.bounds[segment.end])


def _others(segment: Segment, segments: list[Segment]) -> list[Segment]:
    return [other for other in segments if other != segment]


def _coincidences(
    study: Study,
    timeline: QualitySeries,
    segments: list[Segment],
    significant: list[Segment],
    threshold: float,
) -> tuple[dict[Segment, list[Coincidence]], list[Signal]]:
    """For each episode; and the signals that plainly led in one, which are then tried in all.

    A fainter segment is an episode too, if such a signal changed in it.
    """

    def near(segment: Segment, signals: list[Signal]) -> list[Coincidence]:
        return find_coincidences(
            study.records, timeline, segment, _others(segment, segments), signals
        )

    if not significant:
        return {}, []
    signals = shortlists(study.records, [_products(timeline, each) for each in significant])
    found = {segment: near(segment, own) for segment, own in zip(significant, signals, strict=True)}
    best = [max(own, key=lambda each: each.strength) for own in found.values() if own]
    again = list(dict.fromkeys(each.signal for each in best if each.ratio > threshold))
    for segment in segments:
        if segment not in found and (
            own := [c for c in near(segment, again) if c.ratio > _again(segments)]
        ):
            found[segment] = own
    return found, again


def _again(segments: list[Segment]) -> float:
    """The critical value for a signal that was chosen elsewhere, and so is no choice among many."""
    return critical_value(_RISK / len(segments))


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
    study: Study, segment: Segment, found: list[Coincidence], threshold: float
) -> list[Coincidence]:
    """One for each column, the strongest first, unless another plainly went before it."""
    best: dict[int, Coincidence] = {}
    for each in sorted(found, key=lambda each: -each.strength):
        best.setdefault(each.signal.column, each)
    ranked, (variables, stages) = list(best.values()), study.arrangement.positions

    def went_before(one: Coincidence, top: Coincidence) -> bool:
        """A little earlier than quality, or at the same time and at an earlier stage."""
        if one.ratio + one.mistiming_penalty < threshold or one.signal.way != top.signal.way:
            return False
        lead, length = top.segment.start - one.segment.start, segment.end - segment.start
        if one.latest + 1 < top.segment.start and one.segment.start < segment.start:
            return lead <= min(length / 3, study.records.n / 25) and one.size > min(
                _CONTENDS * top.size, 2
            )
        a, b = one.signal.column, top.signal.column
        upstream = study.products.ordered and variables[a] == variables[b] and stages[a] < stages[b]
        return bool(upstream and one.strength > _CONTENDS**0.5 * top.strength)

    first = [each for each in ranked if went_before(each, ranked[0])][:1]
    return first + [each for each in ranked if each not in first]


def _suspects(
    ranked: list[Coincidence], changed: list[Coincidence], many: bool
) -> list[Coincidence]:
    """The contenders that plainly changed. Among many, only one or two that dwarf the others."""
    sizes = sorted(each.size for each in changed)
    if many:
        return [each for each in changed if each.size > sizes[-3] / _CONTENDS**1.5]
    least = _CONTENDS * max((each.strength for each in ranked), default=0.0)
    strong = [each for each in changed if each.strength > least]
    # One that went before a suspect is a suspect too.
    first = ranked[:1] if strong or ranked[:1] == changed[:1] else []
    return list(dict.fromkeys([*first, *strong]))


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

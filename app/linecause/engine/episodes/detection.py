"""Episodes and trends over production order: what is reported, and what is adjusted for.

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
from linecause.engine.noise.drift import beyond_drift
from linecause.engine.preparing.study import Study
from linecause.engine.schema.products import Floats

# The chance that some idle signal passes for a suspect of a stretch.
_RISK = 0.08
# Likelihood ratios: for quality to move its edges to a column's; for a shape that the readings
# plainly have; and for quality to share it enough to matter.
_SAME_EDGES, _IN_READINGS, _SHARED = 8.0, 20.0, 2.0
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
    if not study.order.is_time or timeline.n < 3 * timeline.shortest:
        return TimeStructure()
    segments = find_segments(timeline)
    plain, significant = _significant(timeline, segments)
    threshold = critical_value(_RISK / (signal_count(study) * max(len(significant), 1)))
    found = _coincidences(study, timeline, segments, significant, threshold)
    episodes, adjusted = [], []
    for segment, coincidences in found.items():
        ranked = _ranked(study, segment, coincidences, threshold)
        changed = [each for each in ranked if each.ratio > threshold and each.size > _CONTENDS]
        suspects = _suspects(ranked, changed)
        dated = _dated(timeline, segment, segments, suspects)
        shifts = tuple(
            ColumnShift(
                c.signal, *_products(timeline, c.segment), c.segment.sign, c.ratio, c in suspects
            )
            for c in ranked[:_MOST_SHIFTS]
        )
        crowd = tuple(each.signal.column for each in changed) * (len(changed) >= _CROWD)
        episodes.append(DetectedEpisode(*_products(timeline, dated), shifts, crowd))
        adjusted += [dated] * (bool(changed) or timeline.lasts(segment))
    shared, trend = _shared_shapes(study, timeline, adjusted)
    edges = [_products(timeline, segment) for segment in adjusted + shared]
    return TimeStructure(
        stretches=tuple(episodes),
        starts=tuple(start for start, _ in edges),
        ends=tuple(end for _, end in edges),
        trend=trend,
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
) -> dict[Segment, list[Coincidence]]:
    """For each episode. A fainter segment is one too, if a column of the others changed in it."""

    def near(segment: Segment, signals: list[Signal]) -> list[Coincidence]:
        return find_coincidences(
            study.records, timeline, segment, _others(segment, segments), signals
        )

    if not significant:
        return {}
    signals = shortlists(study.records, [_products(timeline, each) for each in significant])
    found = {segment: near(segment, own) for segment, own in zip(significant, signals, strict=True)}
    best = [max(own, key=lambda each: each.strength) for own in found.values() if own]
    again = list(dict.fromkeys(each.signal for each in best if each.ratio > threshold))
    for segment in segments:
        if segment not in found and (
            own := [c for c in near(segment, again) if c.ratio > threshold]
        ):
            found[segment] = own
    return found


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
        if one.ratio < threshold or one.signal.way != top.signal.way:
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


def _suspects(ranked: list[Coincidence], changed: list[Coincidence]) -> list[Coincidence]:
    """The contenders that plainly changed. Among many, only one or two that dwarf the others."""
    sizes = sorted(each.size for each in changed)
    if len(changed) >= _CROWD:
        return [each for each in changed if each.size > sizes[-3] / _CONTENDS**1.5]
    least = _CONTENDS * max((each.strength for each in ranked), default=0.0)
    return [each for each in changed if each.strength > least or each == ranked[0]]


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

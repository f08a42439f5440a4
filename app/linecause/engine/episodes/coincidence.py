"""How each column differed during a stretch of bad quality: by how much, and how surely.

A signal's level shift is fitted under its own drift model, with edges of its own. They have a
Cauchy prior around quality's, so only a large shift may begin early or linger.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from linecause.engine.episodes.scan import QualitySeries, Segment
from linecause.engine.episodes.signals import Signal
from linecause.engine.glm.regression import standardised
from linecause.engine.noise.drift import DriftModels, at
from linecause.engine.preparing.records import Records
from linecause.engine.schema.products import Flags, Floats, Ints

# The scale of that prior, as a share of the stretch's length.
_TIMING = 0.1
# The largest z² that a normal series shows among all the stretches of one length.
_USUAL_LARGEST = 12.0
# What a shift's likelihood ratio may lose by beginning later, and it still have begun then.
_LATER = 10.0
_BEYOND_DOUBT = 30.0


@dataclass(frozen=True)
class Coincidence:
    """A signal's own shift near a stretch of bad quality."""

    signal: Signal
    segment: Segment
    """Its sign is that of the signal's shift."""
    ratio: float
    """The shift's likelihood ratio against the signal's drift, less the penalty for its edges."""
    size: float
    """Cohen's d: how far it lay from the rest during the bad stretch, in the rest's deviations."""
    mistiming: float
    """What quality's likelihood ratio would lose by beginning when the signal did."""
    latest: int
    """The last tick at which it could have begun."""

    @property
    def mistiming_penalty(self) -> float:
        """What `ratio` has lost for that."""
        return 2 * math.log1p(self.mistiming)

    @property
    def strength(self) -> float:
        """What ranks it: its size, less for doubt that it is a shift, and less for bad timing."""
        surety = np.clip(self.ratio / _BEYOND_DOUBT, 1 / _BEYOND_DOUBT, 1) ** 0.25
        return float(self.size * surety / (1 + self.mistiming / _BEYOND_DOUBT))


def find_coincidences(
    records: Records,
    quality: QualitySeries,
    segment: Segment,
    others: list[Segment],
    signals: list[Signal],
) -> list[Coincidence]:
    """`others` are the other bad stretches, in which a signal may shift too."""
    if not signals:
        return []
    series = standardised(np.array([quality.ticks(signal.values(records)) for signal in signals]))
    (early, start_costs), (late, end_costs) = _edges(quality.n, segment)
    ticks = np.arange(quality.n)
    starts, ends = (np.full((len(series), 1), edge) for edge in (segment.start, segment.end))
    alone = noise = DriftModels(series)
    for _ in range(2):
        sums = noise.sums(series)
        onsets = noise.squares(sums, early, ends)
        starts = early[(onsets - start_costs).argmax(axis=1), None]
        endings = noise.squares(sums, starts, late)
        ends = late[(endings - end_costs).argmax(axis=1), None]
        shifts = (at(sums, ends) - at(sums, starts)) / noise.information(starts, ends)
        fitted = shifts * ((ticks >= starts) & (ticks < ends))
        noise = DriftModels(series, fitted)
    elsewhere = _largest_elsewhere(quality, segment, others, noise, series - fitted, (starts, ends))
    ratios = (alone.misfit - noise.misfit) / np.maximum(elsewhere / _USUAL_LARGEST, 1)
    ratios -= start_costs[starts[:, 0] - early[0]] + end_costs[ends[:, 0] - late[0]]
    # A lasting stretch from the first product has only its end to be dated by.
    places, profile = (early, onsets) if segment.start else (late, endings)
    likely = profile >= profile.max(axis=1, keepdims=True) - _LATER
    inside, outside = quality.inside(segment), ~quality.inside(segment, *others)
    gaps = series[:, inside].mean(axis=1) - series[:, outside].mean(axis=1)
    # A shift that lingers widens the rest, so the spread is also taken around its own two levels.
    own, known = (ticks >= starts) & (ticks < ends), inside | outside
    # Ramps at the edges are no part of either.
    away = np.minimum(np.abs(ticks - segment.start), np.abs(ticks - segment.end))
    steady = known & (away > min(quality.shortest, (segment.end - segment.start) / 4))
    spreads = [_pooled_deviation(series[:, steady], marks[..., steady]) for marks in (inside, own)]
    sizes = np.abs(gaps) / np.sqrt(spreads[0] * spreads[1])
    # However slowly a series drifts, a mean that lies d deviations off has a z of d or more.
    # That serves for a shift too gradual to have edges.
    share = own.mean(axis=1)
    levels = (series * own).mean(axis=1) / np.maximum(share * (1 - share), 1e-9)
    ratios = np.maximum(ratios, (levels / spreads[1]) ** 2 * (1 - share)) * (gaps * levels > 0)
    contrast = quality.against(known)
    edges = (starts[:, 0], segment.end) if segment.start else (0, ends[:, 0])
    mistimings = np.maximum(contrast.of(segment) - segment.sign * contrast.signed(*edges), 0)
    ratios -= 2 * np.log1p(mistimings)
    found = [
        Coincidence(
            signal,
            Segment(int(starts[k, 0]), int(ends[k, 0]), 1 if gaps[k] > 0 else -1),
            float(ratios[k]),
            float(sizes[k]),
            float(mistimings[k]),
            int(places[likely[k]].max()),
        )
        for k, signal in enumerate(signals)
    ]
    return [
        _of_indicator(records, quality, each, others) if each.signal.is_indicator else each
        for each in found
        if each.segment.sign > 0 or not each.signal.is_indicator
    ]


def _pooled_deviation(series: Floats, marks: Flags) -> Floats:
    """Of each row, around its mean where it is marked and its mean elsewhere."""
    shape = standardised(marks.astype(float))
    along = (series * shape).mean(axis=1)
    return np.asarray(np.sqrt(np.maximum(series.var(axis=1) - along**2, 1e-4)))


def _of_indicator(
    records: Records, quality: QualitySeries, found: Coincidence, others: list[Segment]
) -> Coincidence:
    """Some lot is always in use, and its own edges are always sharp. So quality must have
    those edges too, beyond its drift and beyond the best that as many runs would give by chance."""
    own, runs = found.segment, 1
    if quality.inside(own, *others).all():
        return replace(found, ratio=0.0)
    if found.signal.way == "category":
        codes = records.categories[records.arrangement.places[found.signal.column].name].codes
        length = quality.bounds[own.end] - quality.bounds[own.start]
        runs = max(min(int(np.count_nonzero(np.diff(codes))), len(codes) // int(length)), 1)
    ratio = quality.abruptness(own, others) - 2 * np.log(runs)
    return found if ratio > _LATER else replace(found, ratio=0.0)


def _edges(n: int, segment: Segment) -> list[tuple[Ints, Floats]]:
    """For its start and its end: where a column's edge may lie, and −2 log of the prior."""
    length = segment.end - segment.start
    shorter = min(length, n - length)
    scale, reach = max(_TIMING * shorter, 1), shorter // 2
    starts = np.arange(max(segment.start - 2 * reach, 0), segment.start + reach + 1)
    ends = np.arange(segment.end - reach + (reach == length / 2), n + 1)
    return [
        (np.array([edge]), np.zeros(1))
        if edge in (0, n)
        else (places, 2 * np.log1p(((places - edge) / scale) ** 2) + np.log(np.pi * scale))
        for edge, places in ((segment.start, starts), (segment.end, ends))
    ]


def _largest_elsewhere(
    quality: QualitySeries,
    segment: Segment,
    others: list[Segment],
    noise: DriftModels,
    left: Floats,
    own: tuple[Ints, Ints],
) -> Floats:
    """The largest z² of a like shift in what is `left`, away from the other bad stretches."""
    n, length, lasting = quality.n, segment.end - segment.start, quality.lasts(segment)
    starts = np.arange(1, n) if lasting else np.arange(n - length + 1)
    ends = starts * 0 + n if lasting else starts + length
    squares = noise.squares(noise.sums(left), starts, ends)
    for edges in (starts, ends)[: 2 - lasting]:
        # An edge that is a ramp leaves a misfit beside it, which is no other shift.
        squares *= np.minimum(*(np.abs(edges - edge) for edge in own)) > quality.shortest
    if not lasting:
        near, margin = np.r_[0, np.cumsum(quality.inside(*others))], quality.shortest
        squares *= near[np.minimum(ends + margin, n)] == near[np.maximum(starts - margin, 0)]
    return np.asarray(squares.max(axis=1))

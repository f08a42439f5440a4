"""Which columns changed when quality did, beyond the way in which each usually drifts.

A signal's level shift is fitted under its own drift model, with its edges free. Its likelihood
ratio is charged what quality would lose by taking those edges.
"""

from dataclasses import dataclass, replace

import numpy as np

from linecause.engine.episodes.scan import Contrast, QualitySeries, Segment
from linecause.engine.episodes.signals import Signal
from linecause.engine.noise.drift import DriftModels, at, standardised
from linecause.engine.preparing.records import Records
from linecause.engine.schema.products import Floats, Ints

# Likelihood ratios. What quality may lose if its edges are moved to a column's, and what it is
# charged at most for an edge where the column is only a little ahead.
_ON_TIME, _AHEAD = 15.0, 6.0
# What a strong stretch may lose instead, as a share; and what quality must keep in any case.
_ON_TIME_SHARE, _KEPT = 0.18, 8.0
# The largest z² that a normal series shows among all the stretches of one length.
_USUAL_LARGEST = 12.0
# Of quality in another stretch, from which a column's shift there does not speak against it.
_ALSO_BAD = 4.0
_BEYOND_DOUBT = 25.0
# What a shift may lose by beginning later, and still have begun then.
_LATER = 10.0
# The median z² of idle readings is 0.45, and among a few dozen seldom comes out above this.
_USUAL_MEDIAN = 0.65


@dataclass(frozen=True)
class Coincidence:
    """A signal's own shift near a stretch of bad quality."""

    signal: Signal
    segment: Segment
    """Its sign is that of the signal's shift."""
    strength: float
    """The likelihood ratio of the shift, less what the signal shows where quality is good."""
    mistiming: float
    latest: int
    """The last tick at which it could have begun."""
    separation: float
    """From 0 to 1: how well it tells the products inside from those outside."""

    @property
    def score(self) -> float:
        return self.strength - self.mistiming

    @property
    def rank_score(self) -> float:
        """Once a shift is beyond doubt, its timing and its size tie it to quality."""
        doubtless = min(
            self.strength, _BEYOND_DOUBT * (1 + np.log(self.strength / _BEYOND_DOUBT + 1) / 4)
        )
        return float(doubtless - self.mistiming + _BEYOND_DOUBT * self.separation)


def find_coincidences(
    records: Records,
    timeline: QualitySeries,
    segment: Segment,
    others: list[Segment],
    signals: list[Signal],
) -> list[Coincidence]:
    """Those of the signals whose best shift near `segment` fits quality too."""
    if not signals:
        return []
    contrast = timeline.against(~timeline.inside(*others))
    ratio = contrast.of(segment)
    allowed = min(max(_ON_TIME, _ON_TIME_SHARE * ratio), ratio - _KEPT)
    series = standardised(np.array([timeline.ticks(signal.values(records)) for signal in signals]))
    (early, start_costs), (late, end_costs) = _edges(timeline, contrast, segment, allowed)
    ticks = np.arange(timeline.n)
    starts, ends = (np.full((len(series), 1), edge) for edge in (segment.start, segment.end))
    alone = noise = DriftModels(series)
    for _ in range(2):
        sums = noise.sums(series)
        onsets = noise.squares(sums, early, ends)
        starts = early[(onsets - start_costs).argmax(axis=1), None]
        endings = noise.squares(sums, starts, late)
        ends = late[(endings - end_costs).argmax(axis=1), None]
        sizes = (at(sums, ends) - at(sums, starts)) / noise.information(starts, ends)
        taken = sizes * ((ticks >= starts) & (ticks < ends))
        noise = DriftModels(series, taken)

    elsewhere = _largest_elsewhere(timeline, segment, others, noise, series - taken)
    strengths = (alone.misfit - noise.misfit) / np.maximum(elsewhere / _USUAL_LARGEST, 1)
    costs = start_costs[starts[:, 0] - early[0]] + end_costs[ends[:, 0] - late[0]]
    # A lasting stretch from the first product has only its end to be dated by.
    places, profile = (early, onsets) if segment.start else (late, endings)
    likely = profile >= profile.max(axis=1, keepdims=True) - _LATER
    inside, outside = timeline.inside(segment), ~timeline.inside(segment, *others)
    gaps = (series[:, inside].mean(axis=1) - series[:, outside].mean(axis=1)) ** 2
    separations = gaps / (gaps + 4 * series[:, outside].var(axis=1) + 1e-9)
    long = (ends - starts)[:, 0] >= max((segment.end - segment.start) / 3, timeline.shortest / 2)
    return [
        Coincidence(
            signal,
            Segment(int(starts[k, 0]), int(ends[k, 0]), 1 if sizes[k, 0] > 0 else -1),
            float(strengths[k]),
            float(costs[k]),
            int(places[likely[k]].max()),
            float(separations[k]),
        )
        for k, signal in enumerate(signals)
        if costs[k] <= allowed and long[k] and strengths[k] > 0
    ]


def beside_others(match: Coincidence, readings: DriftModels) -> Coincidence:
    """Weaker where most readings shift at the same products, as at the edges of unrecorded lots."""
    edges = (np.array([edge]) for edge in (match.segment.start, match.segment.end))
    median = float(np.median(readings.squares(readings.sums(readings.series), *edges)))
    return replace(match, strength=match.strength / max(median / _USUAL_MEDIAN, 1))


def longest_lead(timeline: QualitySeries, segment: Segment) -> int:
    """How many ticks before quality a column may have moved."""
    return max(min((segment.end - segment.start) // 3, timeline.n // 25), 2)


def _edges(
    timeline: QualitySeries, contrast: Contrast, segment: Segment, allowed: float
) -> list[tuple[Ints, Floats]]:
    """For its start and its end: where a column's edge is looked for, and what each place costs."""
    length, n, lead, found = (
        segment.end - segment.start,
        timeline.n,
        longest_lead(timeline, segment),
        [],
    )
    for edge, first in ((segment.start, True), (segment.end, False)):
        if edge in (0, n):
            found.append((np.array([edge]), np.zeros(1)))
            continue
        low, high = (0, segment.end - 1) if first else (segment.start + 1, n)
        places = np.arange(low, high + 1)
        signed = contrast.signed(*((places, segment.end) if first else (segment.start, places)))
        costs = np.maximum(contrast.of(segment) - segment.sign * signed, 0)
        ahead = (places < edge) & (places >= edge - lead)
        costs[ahead] = np.minimum(costs[ahead], _AHEAD)
        # Beyond what is on time too, or a shift at some other time would be cut to fit.
        near = places[(costs <= max(allowed, 1)) & (np.abs(places - edge) <= max(length, 4 * lead))]
        kept = (places >= near.min() - lead) & (places <= near.max() + lead)
        found.append((places[kept], costs[kept]))
    return found


def _largest_elsewhere(
    timeline: QualitySeries,
    segment: Segment,
    others: list[Segment],
    noise: DriftModels,
    left: Floats,
) -> Floats:
    """The largest z² of a like shift in what is `left`, where quality was not bad as well."""
    n, length = timeline.n, segment.end - segment.start
    starts = np.arange(1, n) if timeline.lasts(segment) else np.arange(n - length + 1)
    ends = starts * 0 + n if timeline.lasts(segment) else starts + length
    squares = noise.squares(noise.sums(left), starts, ends)
    if not timeline.lasts(segment):
        near = np.r_[0, np.cumsum(timeline.inside(*others))]
        margin = timeline.shortest
        squares *= near[np.minimum(ends + margin, n)] == near[np.maximum(starts - margin, 0)]
        quality = segment.sign * timeline.against(~timeline.inside(segment)).signed(starts, ends)
        squares *= quality < _ALSO_BAD
    return np.asarray(squares.max(axis=1))

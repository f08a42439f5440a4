"""The stretches in which quality was worst, by a scan statistic.

Each window's statistic is the binomial likelihood ratio of its mean against the rest, as in
Kulldorff's "A spatial scan statistic". The best is taken out, and the scan repeated.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from linecause.engine.glm.regression import standardised
from linecause.engine.noise.drift import DriftModels, beyond_drift
from linecause.engine.preparing.study import Study
from linecause.engine.schema.products import Flags, Floats, Ints

# Longer datasets are averaged into this many ticks of equal length.
_MOST_TICKS = 2500
_FEWEST_PRODUCTS, _MOST_STRETCHES = 8, 8
# Likelihood ratios: what a lasting step must reach to be plain, and what a stretch may lack of its
# threshold if a column bears it out.
_STEP, _BORNE_OUT = 14.0, 7.0
# What more a good spell needs to cut a stretch in two: a step cut so would match no column.
_APART = 8.0


@dataclass(frozen=True)
class Segment:
    """In ticks; `end` is the first after it."""

    start: int
    end: int
    sign: int
    """1 where quality is higher in it."""


class QualitySeries:
    """Quality over production order, free of the covariates, as a score from 0 to 1.

    Pass/fail is its own score. Any other quality is ranked, so that a few wild values make no
    stretch and one likelihood serves every family.
    """

    def __init__(self, study: Study) -> None:
        regression, products = study.regression, study.records.n
        self.n = min(products, _MOST_TICKS)
        self.bounds: Ints = np.arange(self.n + 1) * products // self.n
        """How many products come before each tick."""
        self.shortest = max(-(-_FEWEST_PRODUCTS * self.n // products), 2)
        scores = -regression.family.loss(regression.y, regression.z @ regression.empty.terms)[1]
        self._counted = study.response.dispersion == "one"
        if self._counted:
            scores = scores + regression.y.mean()
        else:
            _, which, counts = np.unique(scores, return_inverse=True, return_counts=True)
            ranks = counts.cumsum() - counts / 2
            scores = ((ranks - ranks[0]) / (ranks[-1] - ranks[0] + 1e-9))[which]
        self._scores, self.values = scores, self.ticks(scores)
        higher_is = study.products.quality.higher_is or ("worse" if study.voice.defects else None)
        self.signs = {"worse": (1,), "better": (-1,), None: (1, -1)}[higher_is]

    def ticks(self, values: Floats) -> Floats:
        """Values (..., products) averaged by tick."""
        if values.shape[-1] == self.n:
            return values
        return np.asarray(np.add.reduceat(values, self.bounds[:-1], -1) / np.diff(self.bounds))

    def inside(self, *segments: Segment) -> Flags:
        flags = np.zeros(self.n, bool)
        for segment in segments:
            flags[segment.start : segment.end] = True
        return flags

    def lasts(self, segment: Segment) -> bool:
        return segment.start == 0 or segment.end == self.n

    def threshold(self, lasting: bool) -> float:
        """The likelihood ratio that chance gives the best such stretch about once in 50 lines."""
        return _STEP if lasting else float(2 * np.log(self.n) + 8)

    def against(self, among: Flags) -> "Contrast":
        weights, scores = np.diff(self.bounds) * among, self._scores
        dispersion = 1.0
        if not self._counted:
            kept = scores[np.repeat(among, np.diff(self.bounds))]
            dispersion = float((kept.var() + 1e-4) / (kept.mean() * (1 - kept.mean()) + 1e-4))
        return Contrast(self.values, weights, dispersion)

    def without(self, segments: list[Segment]) -> Floats:
        """Standardised, with each of the segments brought to the level of the rest."""
        values, rest = self.values.copy(), self.values[~self.inside(*segments)].mean()
        for segment in segments:
            values[segment.start : segment.end] += rest - values[segment.start : segment.end].mean()
        return standardised(values)

    def inflations(self, segments: list[Segment]) -> Floats:
        """How much the drift that the segments leave widens the chance contrast of each."""
        noise = DriftModels(self.without(segments)[None])
        shapes = standardised(np.array([self.inside(segment) for segment in segments], float))
        return np.maximum([noise.variance(shape)[0] / self.n for shape in shapes], 1.0)

    def abruptness(self, segment: Segment, others: list[Segment]) -> float:
        """The likelihood ratio of the segment against any drift."""
        return float(
            beyond_drift(self.without(others)[None], self.inside(segment).astype(float))[0]
        )


class Contrast:
    """Likelihood ratios for a stretch against the other ticks that have weight."""

    def __init__(self, values: Floats, weights: Floats, dispersion: float) -> None:
        self._sums = np.r_[0, np.cumsum(values * weights)]
        self._sizes, self._dispersion = np.r_[0, np.cumsum(weights)], dispersion
        self.barred = np.r_[0, np.cumsum(weights == 0)]
        """How many ticks with no weight come before each."""

    def signed(self, starts: Ints | int, ends: Ints | int) -> Floats:
        """Negative where quality is lower inside; 0 for a stretch with a weightless tick."""
        total, size = self._sums[-1], self._sizes[-1]
        own, count = self._sums[ends] - self._sums[starts], self._sizes[ends] - self._sizes[starts]
        mean = float(np.clip(total / size, 1e-9, 1 - 1e-9))
        ratio = _deviance(own, count, mean) + _deviance(total - own, size - count, mean)
        free = (self.barred[ends] == self.barred[starts]) & (count > 0)
        return np.asarray(ratio * np.sign(own - count * mean) * free / self._dispersion)

    def of(self, segment: Segment) -> float:
        return float(segment.sign * self.signed(segment.start, segment.end))


def _deviance(sums: Floats, counts: Floats, mean: float) -> Floats:
    share = np.clip(sums / np.maximum(counts, 1), 1e-12, 1 - 1e-12)
    each = share * np.log(share / mean) + (1 - share) * np.log((1 - share) / (1 - mean))
    return np.asarray(2 * counts * each)


def find_segments(timeline: QualitySeries) -> list[Segment]:
    """The worst first, each judged against what the others leave. The last few may be chance."""
    found: list[Segment] = []
    windows = _windows(timeline.n, timeline.shortest)
    while len(found) < _MOST_STRETCHES:
        rest = ~timeline.inside(*found)
        if rest.sum() < 3 * timeline.shortest:
            break
        contrast = timeline.against(rest)
        segment = _best(timeline, contrast, *windows, timeline.signs)
        if contrast.of(segment) < timeline.threshold(timeline.lasts(segment)) - _BORNE_OUT:
            break
        found += _split(
            timeline,
            segment,
            float(timeline.values[rest & ~timeline.inside(segment)].mean()),
        )
    found = _joined(timeline, found)
    # Joining may have swallowed all the products that the stretches are judged against.
    while timeline.inside(*found).all():
        found.pop()
    return found


def _windows(n: int, shortest: int) -> tuple[Ints, Ints]:
    """Lengths a fifth apart, each at every sixth of itself, and every lasting step."""
    cuts = np.arange(shortest, n - shortest + 1)
    starts, ends = [cuts, cuts * 0], [cuts * 0 + n, cuts]
    lengths = shortest * 1.2 ** np.arange(np.log((n - shortest) / shortest) / np.log(1.2))
    for length in np.unique(lengths.astype(int)).tolist():
        starts.append(np.arange(0, n - length + 1, max(length // 6, 1)))
        ends.append(starts[-1] + length)
    return np.concatenate(starts), np.concatenate(ends)


def _best(
    timeline: QualitySeries,
    contrast: Contrast,
    starts: Ints,
    ends: Ints,
    signs: tuple[int, ...],
) -> Segment:
    n, shortest = timeline.n, timeline.shortest

    def best(starts: Ints, ends: Ints, signs: tuple[int, ...]) -> Segment:
        signed = contrast.signed(starts, ends)
        net = np.max([sign * signed for sign in signs], axis=0)
        net += ((starts == 0) | (ends == n)) * (net > 0) * (timeline.threshold(False) - _STEP)
        # With no good direction either side of a step would do, and the later is what changed.
        k = int((net + 1e-6 * (ends == n) - 1e9 * (ends - starts > n - shortest)).argmax())
        return Segment(int(starts[k]), int(ends[k]), 1 if signed[k] > 0 else -1)

    segment = best(starts, ends, signs)
    if segment.sign not in signs:
        return Segment(segment.start, segment.end, signs[0])
    for _ in range(2):
        places = np.arange(segment.end - shortest + 1)
        segment = best(places, places * 0 + segment.end, (segment.sign,))
        places = np.arange(segment.start + shortest, n + 1)
        segment = best(places * 0 + segment.start, places, (segment.sign,))
    return segment


def _split(timeline: QualitySeries, segment: Segment, usual: float) -> list[Segment]:
    """The best single stretch may be two bad ones and the good spell between them."""
    shortest, length = timeline.shortest, segment.end - segment.start
    if length < 4 * shortest:
        return [segment]
    contrast = timeline.against(timeline.inside(segment))
    starts, ends = (edges + segment.start for edges in _windows(length, shortest))
    within = (starts >= segment.start + shortest) & (ends <= segment.end - shortest)
    gap = _best(timeline, contrast, starts[within], ends[within], (-segment.sign,))
    parts = [
        Segment(segment.start, gap.start, segment.sign),
        Segment(gap.end, segment.end, segment.sign),
    ]
    if min(part.end - part.start for part in parts) < shortest:
        return [segment]
    bad, between = (timeline.values[timeline.inside(*each)].mean() for each in (parts, [gap]))
    faint = contrast.of(gap) < timeline.threshold(False) + _APART
    if faint or segment.sign * (3 * between - 2 * usual - bad) > 0:
        return [segment]
    return [effect for part in parts for effect in _split(timeline, part, usual)]


def _joined(timeline: QualitySeries, segments: list[Segment]) -> list[Segment]:
    """Neighbours are one stretch, unless the spell between them or their levels say otherwise."""
    segments = list(segments)
    in_order = sorted(segments, key=lambda segment: segment.start)
    for one, other in pairwise(in_order):
        whole = Segment(one.start, other.end, one.sign)
        if one.sign != other.sign or 3 * (other.start - one.end) > whole.end - whole.start:
            continue
        within = timeline.against(timeline.inside(whole))
        cuts = {(one.end, other.start), (one.start, one.end), (other.start, other.end)}
        apart = max(abs(float(within.signed(*cut))) for cut in cuts)
        leaves_some = whole.end - whole.start <= timeline.n - timeline.shortest
        if apart < timeline.threshold(False) + _APART and leaves_some:
            worse, milder = sorted((one, other), key=segments.index)
            segments[segments.index(worse)] = whole
            segments.remove(milder)
            return _joined(timeline, segments)
    return segments

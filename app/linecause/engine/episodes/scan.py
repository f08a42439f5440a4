"""The stretches of production in which quality was worst."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from linecause.engine.noise.drift import Wandering, beyond_drift, standardised
from linecause.engine.preparing.study import Study
from linecause.engine.schema.products import Flags, Floats, Ints

# Longer datasets are averaged into this many ticks of equal length.
_MOST_TICKS = 5000
_FEWEST_PRODUCTS, _MOST_STRETCHES = 8, 8
# Likelihood ratios: what a lasting step must reach to be plain, and what a stretch may lack of its
# price if a column bears it out.
_STEP, _BORNE_OUT = 14.0, 7.0
# What more a good spell needs to cut a stretch in two: a step cut so would match no column.
_APART = 8.0


@dataclass(frozen=True)
class Span:
    """In ticks; `end` is the first after it."""

    start: int
    end: int
    sign: int
    """1 where quality is higher in it."""


class Course:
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

    def inside(self, *spans: Span) -> Flags:
        flags = np.zeros(self.n, bool)
        for span in spans:
            flags[span.start : span.end] = True
        return flags

    def lasts(self, span: Span) -> bool:
        return span.start == 0 or span.end == self.n

    def price(self, lasting: bool) -> float:
        """The likelihood ratio that chance gives the best such stretch about once in 50 lines."""
        return _STEP if lasting else float(2 * np.log(self.n) + 8)

    def against(self, among: Flags) -> "Contrast":
        weights, scores = np.diff(self.bounds) * among, self._scores
        dispersion = 1.0
        if not self._counted:
            kept = scores[np.repeat(among, np.diff(self.bounds))]
            dispersion = float((kept.var() + 1e-4) / (kept.mean() * (1 - kept.mean()) + 1e-4))
        return Contrast(self.values, weights, dispersion)

    def without(self, spans: list[Span]) -> Floats:
        """Standardised, with each of the spans brought to the level of the rest."""
        values, rest = self.values.copy(), self.values[~self.inside(*spans)].mean()
        for span in spans:
            values[span.start : span.end] += rest - values[span.start : span.end].mean()
        return standardised(values)

    def inflations(self, spans: list[Span]) -> Floats:
        """How much the drift that the spans leave widens the chance contrast of each."""
        noise = Wandering(self.without(spans)[None])
        shapes = standardised(np.array([self.inside(span) for span in spans], float))
        return np.maximum([noise.variance(shape)[0] / self.n for shape in shapes], 1.0)

    def abruptness(self, span: Span, others: list[Span]) -> float:
        """The likelihood ratio of the span against any drift."""
        return float(beyond_drift(self.without(others)[None], self.inside(span).astype(float))[0])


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

    def of(self, span: Span) -> float:
        return float(span.sign * self.signed(span.start, span.end))


def _deviance(sums: Floats, counts: Floats, mean: float) -> Floats:
    share = np.clip(sums / np.maximum(counts, 1), 1e-12, 1 - 1e-12)
    each = share * np.log(share / mean) + (1 - share) * np.log((1 - share) / (1 - mean))
    return np.asarray(2 * counts * each)


def find_spans(course: Course) -> list[Span]:
    """The worst first, each judged against what the others leave. The last few may be chance."""
    found: list[Span] = []
    windows = _windows(course.n, course.shortest)
    while len(found) < _MOST_STRETCHES:
        rest = ~course.inside(*found)
        if rest.sum() < 3 * course.shortest:
            break
        contrast = course.against(rest)
        span = _best(course, contrast, *windows, course.signs)
        if contrast.of(span) < course.price(course.lasts(span)) - _BORNE_OUT:
            break
        found += _split(course, span, float(course.values[rest & ~course.inside(span)].mean()))
    found = _joined(course, found)
    # Joining may have swallowed all the products that the stretches are judged against.
    while course.inside(*found).all():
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
    course: Course, contrast: Contrast, starts: Ints, ends: Ints, signs: tuple[int, ...]
) -> Span:
    n, shortest = course.n, course.shortest

    def best(starts: Ints, ends: Ints, signs: tuple[int, ...]) -> Span:
        signed = contrast.signed(starts, ends)
        net = np.max([sign * signed for sign in signs], axis=0)
        net += ((starts == 0) | (ends == n)) * (net > 0) * (course.price(False) - _STEP)
        # With no good direction either side of a step would do, and the later is what changed.
        k = int((net + 1e-6 * (ends == n) - 1e9 * (ends - starts > n - shortest)).argmax())
        return Span(int(starts[k]), int(ends[k]), 1 if signed[k] > 0 else -1)

    span = best(starts, ends, signs)
    if span.sign not in signs:
        return Span(span.start, span.end, signs[0])
    for _ in range(2):
        places = np.arange(span.end - shortest + 1)
        span = best(places, places * 0 + span.end, (span.sign,))
        places = np.arange(span.start + shortest, n + 1)
        span = best(places * 0 + span.start, places, (span.sign,))
    return span


def _split(course: Course, span: Span, usual: float) -> list[Span]:
    """The best single stretch may be two bad ones and the good spell between them."""
    shortest, length = course.shortest, span.end - span.start
    if length < 4 * shortest:
        return [span]
    contrast = course.against(course.inside(span))
    starts, ends = (edges + span.start for edges in _windows(length, shortest))
    within = (starts >= span.start + shortest) & (ends <= span.end - shortest)
    gap = _best(course, contrast, starts[within], ends[within], (-span.sign,))
    parts = [Span(span.start, gap.start, span.sign), Span(gap.end, span.end, span.sign)]
    if min(part.end - part.start for part in parts) < shortest:
        return [span]
    bad, between = (course.values[course.inside(*each)].mean() for each in (parts, [gap]))
    faint = contrast.of(gap) < course.price(False) + _APART
    if faint or span.sign * (3 * between - 2 * usual - bad) > 0:
        return [span]
    return [piece for part in parts for piece in _split(course, part, usual)]


def _joined(course: Course, spans: list[Span]) -> list[Span]:
    """Neighbours are one stretch, unless the spell between them or their levels say otherwise."""
    spans = list(spans)
    in_order = sorted(spans, key=lambda span: span.start)
    for one, other in pairwise(in_order):
        whole = Span(one.start, other.end, one.sign)
        if one.sign != other.sign or 3 * (other.start - one.end) > whole.end - whole.start:
            continue
        within = course.against(course.inside(whole))
        cuts = {(one.end, other.start), (one.start, one.end), (other.start, other.end)}
        apart = max(abs(float(within.signed(*cut))) for cut in cuts)
        leaves_some = whole.end - whole.start <= course.n - course.shortest
        if apart < course.price(False) + _APART and leaves_some:
            worse, milder = sorted((one, other), key=spans.index)
            spans[spans.index(worse)] = whole
            spans.remove(milder)
            return _joined(course, spans)
    return spans

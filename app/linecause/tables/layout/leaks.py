"""Tells a column that follows from quality from one that drives it.

Blaming a copy of quality hides every cause, and so does leaving out a strong cause. Correlation
alone cannot tell the two apart; how each stands to the process readings often can.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from linecause.engine.schema.products import Floats, Ints
from linecause.tables.layout.designs import FEW_LEVELS

_MOST_PRODUCTS = 3000
_MOST_READINGS = 400
_FEWEST = 10
_FEWEST_TO_CUT = 30
"""Among fewer products a strong cause often leaves no gap that could be seen."""


def sample_rows(quality: Floats) -> Ints:
    """Enough products with a quality to judge a column by."""
    known = np.flatnonzero(~np.isnan(quality))
    if len(known) > _MOST_PRODUCTS:
        known = known[np.linspace(0, len(known) - 1, _MOST_PRODUCTS).astype(np.intp)]
    return known


class Evidence:
    """What some process readings predict. Every array is of the same sample of products."""

    def __init__(self, readings: Sequence[Floats], quality: Floats) -> None:
        self._readings, self._y = readings, _standard(quality)
        self._noise = 0.01 + 5 / max(len(quality), 1)

    def explained(self, values: Floats) -> float:
        """The share of variance that the readings predict."""
        return self._explained(_standard(values))

    @property
    def predicts_quality(self) -> bool:
        return self._explained(self._y) > self._noise

    def is_soaked_up_by(self, values: Floats) -> bool:
        """A copy takes over what the readings explain. A cause clears noise away from it."""
        c = _standard(values)
        left = self._explained(self._y - _correlation(c, self._y) * c)
        return self.predicts_quality and left <= self._explained(self._y) + self._noise

    def adds_only_noise(self, values: Floats) -> bool:
        """What a copy adds to quality is noise; a cause tied to the readings leaves a trace."""
        c = _standard(values)
        return self._explained(c - _correlation(c, self._y) * self._y) < self._noise

    def adds_to_readings(self, values: Floats) -> bool:
        """Whether a column predicts some of the quality that the readings do not."""
        left = (self._errors(column) for column in (_standard(values), self._y))
        return abs(_correlation(*left)) > max(0.2, 3 / np.sqrt(len(values)))

    @cached_property
    def _basis(self) -> tuple[Floats, Floats]:
        cells = np.column_stack([_standard(values) for values in self._readings])
        if cells.shape[1] > _MOST_READINGS:
            cells = cells[:, np.argsort(np.abs(self._y @ cells))[-_MOST_READINGS:]]
        squares, directions = np.linalg.eigh(cells.T @ cells)
        kept = squares > 1e-8 * max(squares[-1], 1)
        return cells @ (directions[:, kept] / np.sqrt(squares[kept])), squares[kept]

    def _explained(self, values: Floats) -> float:
        if not (self._readings and len(values) >= _FEWEST and values.any()):
            return 0.0
        return 1 - float(np.mean(self._errors(values) ** 2) / values.var())

    def _errors(self, values: Floats) -> Floats:
        """Those of ridge regression on the readings, each product left out in its turn."""
        basis, squares = self._basis
        n = len(values)
        values = values - values.mean()
        best: Floats = values
        for ridge in n * np.array([1e-4, 1e-2, 0.1, 1, 10]):
            shrink = squares / (squares + ridge)
            leverage = np.minimum(basis**2 @ shrink + 1 / n, 1 - 1e-9)
            errors = (values - basis @ (shrink * (values @ basis))) / (1 - leverage)
            best = errors if errors @ errors < best @ best else best
        return best


def closeness(values: Floats, quality: Floats) -> float:
    """The size of their correlation, by value or by rank."""
    values, quality = _both(values, quality)
    if len(values) < _FEWEST:
        return 0.0
    # Only a strong one matters, and a few hundred products rule that out.
    step = len(values) // 300 | 1
    if (rough := abs(_correlation(values[::step], quality[::step]))) < 0.2:
        return rough
    pairs = ((values, quality), (_ranks(values), _ranks(quality)))
    return max(abs(_correlation(*pair)) for pair in pairs)


def has_scale_of(values: Floats, quality: Floats) -> bool:
    """A model's prediction, or a second measurement, has quality's own mean and spread."""
    values, quality = _both(values, quality)
    spread = quality.std()
    # Any two standardised columns have that, and it says nothing of them.
    centred = abs(quality.mean()) < 0.25 * spread
    same = abs(values.mean() - quality.mean()) < 0.25 * spread and 0.7 < values.std() / spread < 1.3
    return bool(same and not centred)


def describes_defects(values: Floats, defects: Floats, is_category: bool) -> bool:
    """Whether all good products share one value, or have none, and the defects have others."""
    values = np.nan_to_num(values, nan=np.inf)
    good, bad = values[defects == 0], values[defects > 0]
    if min(len(good), len(bad)) < 3 or len(good) + len(bad) < _FEWEST:
        return False
    usual = np.partition(good, len(good) // 2)[len(good) // 2]
    exceptions = np.count_nonzero(good != usual)
    # A reason is often left blank. A yes/no column with such gaps may be a cause.
    if len(np.unique(bad[bad != usual])) < 2 or not (is_category or np.isinf(usual)):
        exceptions += np.count_nonzero(bad == usual)
    told = np.count_nonzero(bad != usual)
    return bool(told >= 0.3 * len(bad) and exceptions <= 0.02 * min(len(good), len(bad)))


def are_kinds_with(counts: Sequence[Floats], quality: Floats) -> bool:
    """Whether quality is their total, one class among them, or a part of one of them."""
    total, defects = np.sum(counts, axis=0), quality > 0
    if np.array_equal(total, quality):
        return True
    if quality.max() != 1:
        return False
    if total.max() == 1 and not total[defects].any():
        return bool((1 - total.mean()) ** defects.sum() < 0.001)
    for whole in counts:
        parts = [flagged(part, whole) for part in (quality, *counts) if part is not whole]
        found = [rows for rows in parts if rows is not None]
        if parts[0] is not None and len(found) > 1:
            return len(np.unique(np.concatenate(found))) >= 0.8 * int(np.count_nonzero(whole))
    return False


def flagged(values: Floats, defects: Floats) -> Ints | None:
    """The products at a yes/no column's rare level, if all are defects, and not by chance."""
    values = np.where(np.isnan(defects), np.nan, np.nan_to_num(values, nan=np.inf))
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(levels) != 2:
        return None
    rows = np.flatnonzero(values == levels[counts.argmin()])
    chance = float(np.mean(defects[~np.isnan(defects)] > 0)) ** len(rows)
    return rows if (defects[rows] > 0).all() and chance < 0.001 else None


def decides(values: Floats, defects: Floats) -> bool:
    """Pass/fail made from a measurement changes class once or twice along it, at the limits."""
    values, defects = _both(values, defects)
    rarer = min(int(defects.sum()), len(defects) - int(defects.sum()))
    changes = np.count_nonzero(np.diff(defects[np.lexsort((np.arange(len(values)) % 7, values))]))
    return bool(rarer >= 5 and changes <= 2 + 0.2 * rarer and len(np.unique(values)) > 10)


def is_cut_from(classes: Floats, quality: Floats) -> bool:
    """Whether each class, such as OK and NOK, is a range of quality that ends at the next one."""
    classes, quality = _both(classes, quality)
    sizes = np.unique(classes, return_counts=True)[1]
    if len(quality) < max(_FEWEST_TO_CUT, sizes.max(initial=0) + 3, 4 * len(sizes)):
        return False
    order = np.argsort(quality, kind="stable")
    # Sorted by quality, a class comes in one run, or in two for the two sides of a tolerance.
    cuts = np.flatnonzero(np.diff(classes[order]))
    if not 0 < len(cuts) <= len(sizes):
        return False
    # A cause with a large effect parts the products too, but they thin out between its levels.
    # So the step at a cut is compared with the mean step in the sparser class beside it.
    runs = [np.unique(run) for run in np.split(quality[order], cuts + 1)]
    steps = np.array([np.diff(run).mean() if len(run) > 1 else np.inf for run in runs])
    gaps = np.diff(quality[order])[cuts]
    return bool((gaps <= 3 * np.maximum(steps[:-1], steps[1:])).all())


def is_factor(values: Floats, quality: Floats) -> bool:
    """Whether a column has a few levels, each as often as the others, as only a design gives."""
    levels, counts = np.unique(values, return_counts=True)
    balanced = 1 < len(levels) <= FEW_LEVELS and counts.min() == counts.max() > 1
    if not balanced or np.isnan(levels).any():
        return False
    # A table may have been given as many defects as good products, and then so has their label.
    return any(len(np.unique(quality[values == level])) > 1 for level in levels)


def _both(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    known = ~np.isnan(a) & ~np.isnan(b)
    return a[known], b[known]


def _standard(values: Floats) -> Floats:
    """Mean 0 and deviation 1, with glitches pulled in and gaps at the mean."""
    gaps = np.isnan(values)
    known = np.sort(values[~gaps])
    if not len(known):
        return np.zeros(len(values))
    low, high = known[round(0.02 * (len(known) - 1))], known[round(0.98 * (len(known) - 1))]
    if high > low:
        values = np.clip(values, low - (high / 2 - low / 2), high + (high / 2 - low / 2))
    values = values / (float(np.abs(values[~gaps]).max()) or 1)
    values = np.where(gaps, 0, values - values[~gaps].mean())
    return values / (values.std() or 1)


def _correlation(a: Floats, b: Floats) -> float:
    return float(_standard(a) @ _standard(b)) / len(a)


def _ranks(values: Floats) -> Floats:
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - counts / 2)[inverse], float)

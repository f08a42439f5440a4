"""Tells a column that follows from quality from one that helps to predict it.

Adjusting for a copy of quality hides every cause, and leaving out a real covariate can make a
false one. Correlation alone cannot tell the two apart; how each stands to the cells often can.
"""

from functools import cached_property

import numpy as np

from linecause.engine.products import Floats, Ints

_MOST_PRODUCTS = 3000
_MOST_CELLS = 800
_FEWEST = 10


class Evidence:
    """Quality and the cells, on a sample of products large enough to judge a column by."""

    def __init__(self, x: Floats, quality: Floats) -> None:
        known = np.flatnonzero(~np.isnan(quality))
        if len(known) > _MOST_PRODUCTS:
            known = known[np.linspace(0, len(known) - 1, _MOST_PRODUCTS).astype(np.intp)]
        self._x, self._rows, self._sampled = x, known, quality[known]
        self.quality = quality

    def copies_quality(self, column: Floats, suspect: bool) -> bool:
        """`suspect` lowers the bar, for a column whose name or place is that of an outcome."""
        both = ~np.isnan(column) & ~np.isnan(self.quality)
        if both.sum() < _FEWEST:
            return False
        values, quality = column[both], self.quality[both]
        if _determines(values, quality):
            return True
        strength = max(
            abs(_correlation(values, quality)), abs(_correlation(_ranks(values), _ranks(quality)))
        )
        if strength < (0.5 if suspect else 0.8):
            return False
        c, y = _standard(column[self._rows]), _standard(self._sampled)
        r = _correlation(c, y)
        noise = 0.01 + 5 / len(y)
        # A copy soaks up what the cells explain. A real covariate clears noise away from it.
        if self._explained(y - r * c) > max(self._explained(y), 0) + noise:
            return False
        if _predicts_in_units(values, quality):
            return True
        # What a copy adds to quality is noise; a covariate that moves the cells leaves a trace.
        return self._explained(c - r * y) < noise

    def explained_by_cells(self, column: Floats) -> float:
        return self._explained(_standard(column[self._rows])) if len(self._rows) >= _FEWEST else 0.0

    def adds_to_cells(self, column: Floats) -> bool:
        """Whether a column predicts some of the quality that the cells do not."""
        left = (self._errors(_standard(values)) for values in (column[self._rows], self._sampled))
        return abs(_correlation(*left)) > max(0.2, 3 / np.sqrt(len(self._rows)))

    def category_copies_quality(self, codes: Floats, sure: bool) -> bool:
        """Whether the classes were made from quality, as a defect code or a disposition is.

        `sure`: the name is that of a condition, as a grade that fixes the strength is.
        """
        known = ~np.isnan(self.quality)
        classes = np.nan_to_num(codes[known], nan=-1).astype(np.intp) + 1
        quality = self.quality[known]
        if known.sum() < _FEWEST or (sure and len(np.unique(quality)) > 2):
            return False
        return _between(classes, quality) > 0.85 or self.bands_quality(codes)

    def bands_quality(self, column: Floats) -> bool:
        """Whether each value of a column, such as OK and NOK, has a range of quality to itself."""
        both = ~np.isnan(column) & ~np.isnan(self.quality)
        _, classes, sizes = np.unique(column[both], return_inverse=True, return_counts=True)
        quality = self.quality[both]
        if both.sum() < max(_FEWEST, sizes.max(initial=0) + 3) or len(np.unique(quality)) < 3:
            return False
        # Sorted by quality, a class comes in one run, or in two for the two sides of a tolerance.
        changes = np.count_nonzero(np.diff(classes[np.argsort(quality, kind="stable")]))
        return bool(changes <= len(sizes) <= both.sum() / 4)

    def filled_only_for_defects(self, column: Floats) -> bool:
        return self.category_copies_quality(np.isnan(column).astype(float), sure=True)

    @cached_property
    def _basis(self) -> tuple[Floats, Floats]:
        cells = self._x[self._rows].reshape(len(self._rows), -1)
        cells = np.column_stack([_standard(cell) for cell in cells.T])
        if cells.shape[1] > _MOST_CELLS:
            closeness = np.abs(_standard(self._sampled) @ cells)
            cells = cells[:, np.argsort(closeness)[-_MOST_CELLS:]]
        squares, directions = np.linalg.eigh(cells.T @ cells)
        kept = squares > 1e-8 * max(squares[-1], 1)
        return cells @ (directions[:, kept] / np.sqrt(squares[kept])), squares[kept]

    def _explained(self, values: Floats) -> float:
        """The share of variance that the cells predict."""
        return 1 - float(np.mean(self._errors(values) ** 2) / values.var()) if values.any() else 0.0

    def _errors(self, values: Floats) -> Floats:
        """Those of ridge regression on the cells, each product left out in its turn."""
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


def _standard(values: Floats) -> Floats:
    """Mean 0 and deviation 1, with glitches pulled in and gaps at the mean."""
    known = values[~np.isnan(values)]
    if not len(known):
        return np.zeros(len(values))
    low, high = np.quantile(known, [0.02, 0.98], method="nearest")
    if high > low:
        values = np.clip(values, low - (high / 2 - low / 2), high + (high / 2 - low / 2))
    values = values / (float(np.nanmax(np.abs(values))) or 1)
    values = np.nan_to_num(values - np.nanmean(values))
    return values / (values.std() or 1)


def _correlation(a: Floats, b: Floats) -> float:
    return float(_standard(a) @ _standard(b)) / len(a)


def _ranks(values: Floats) -> Floats:
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - counts / 2)[inverse], float)


def _between(classes: Ints, values: Floats) -> float:
    """The share of variance between classes, less what so many classes would show by chance."""
    values = _standard(values)
    counts = np.bincount(classes)
    means = np.bincount(classes, values) / np.maximum(counts, 1)
    spare = len(values) - int(np.count_nonzero(counts))
    if not values.any() or spare < len(values) / 2:
        return 0.0
    return 1 - float(np.sum((values - means[classes]) ** 2)) / spare


def _determines(values: Floats, quality: Floats) -> bool:
    """Whether quality is all but a function of the column, or the column a band of quality."""
    if len(np.unique(quality)) == 2:
        # Pass/fail made from a measurement changes class once or twice along it, at the limits.
        rarer = int(np.unique(quality, return_counts=True)[1].min())
        levels, classes = np.unique(values, return_inverse=True)
        if len(levels) <= 10:
            return _between(classes, quality) > 0.7
        changes = np.count_nonzero(
            np.diff(quality[np.lexsort((np.arange(len(values)) % 7, values))])
        )
        return bool(rarer >= 5 and changes <= 2 + 0.2 * rarer)
    return (
        max(abs(_correlation(values, quality)), abs(_correlation(_ranks(values), _ranks(quality))))
        > 0.998
    )


def _predicts_in_units(values: Floats, quality: Floats) -> bool:
    """A model's prediction, or a second measurement, has quality's own mean and scale."""
    with np.errstate(all="ignore"):
        spread = quality.std()
        return bool(
            abs(values.mean() - quality.mean()) < 0.25 * spread
            and 0.7 < values.std() / spread < 1.3
        )

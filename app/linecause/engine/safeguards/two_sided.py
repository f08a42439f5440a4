"""A screen for cells on both sides of whose set point quality moves the same way."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from linecause.engine.products import Floats
from linecause.engine.safeguards.dependence import Whitener
from linecause.engine.safeguards.features import features, remainder

# The chance that the screen passes any cell of a line that has no two-sided effect.
_RISK = 0.005
_EACH_SIDE = 2.0
_LOPSIDED = 0.25
_MAX_TERMS = 5
_CENTRES = np.linspace(0.2, 0.8, 25)


@dataclass(frozen=True)
class TwoSided:
    """The term (|x − centre| − mean) / deviation, in the units of the standardised cell."""

    cell: int
    centre: float
    mean: float
    deviation: float

    @classmethod
    def around(cls, x: Floats, cell: int, centre: float) -> "TwoSided":
        distance = np.abs(x[:, cell] - centre)
        return cls(cell, centre, float(distance.mean()), float(distance.std()))

    def column(self, x: Floats) -> Floats:
        return np.asarray((np.abs(x[:, self.cell] - self.centre) - self.mean) / self.deviation)


def term_columns(terms: tuple[TwoSided, ...], x: Floats) -> Floats:
    return np.array([term.column(x) for term in terms]).reshape(-1, len(x)).T


def screen_two_sided(whitener: Whitener, least_dispersion: float) -> tuple[TwoSided, ...]:
    """Adds terms one at a time to the linear fit at which `whitener` was made."""
    regression = whitener.regression
    x, n = regression.x, len(regression.y)
    known = whitener(np.column_stack([regression.z, x @ whitener.at.cells]))
    residuals = remainder(whitener.residuals, known)
    critical = -NormalDist().inv_cdf(_RISK / 2 / regression.live.sum())
    size = np.sqrt(max(float(residuals @ residuals) / n, least_dispersion))
    scores = (
        np.concatenate([np.abs(residuals @ part.distance) for part in features(whitener)]) / size
    )

    found: list[TwoSided] = []
    for cell in np.argsort(-scores)[: min(np.count_nonzero(scores > critical - 1), 4 * _MAX_TERMS)]:
        reading = x[:, cell]
        own = whitener(reading[:, None])
        # The cell's own slope goes back into the residuals: a lopsided V looks partly linear.
        whole = remainder(residuals + own[:, 0] * whitener.at.cells[cell], whitener(regression.z))
        centres = np.quantile(reading, _CENTRES)
        shapes = remainder(whitener(np.abs(reading[:, None] - centres)), whitener(regression.z))
        centre = centres[np.argmax((whole @ shapes) ** 2 / ((shapes**2).sum(axis=0) + 1e-100))]

        sides = np.column_stack([np.maximum(centre - reading, 0), np.maximum(reading - centre, 0)])
        others = known.copy()
        others[:, regression.z.shape[1]] -= own[:, 0] * whitener.at.cells[cell]
        sides, whole = remainder(whitener(sides), others), remainder(whole, others)
        gram = sides.T @ sides
        if np.linalg.det(gram) <= 1e-6 * gram.trace() ** 2:
            continue
        inverse = np.linalg.inv(gram)
        slopes = inverse @ sides.T @ whole
        left = whole - sides @ slopes
        dispersion = float(left @ left) / max(n - known.shape[1] - 2, 1)
        covariance = inverse * max(dispersion, least_dispersion)
        each = slopes / np.sqrt(covariance.diagonal()) * np.sign(slopes.sum())
        bends = abs(slopes.sum()) > critical * np.sqrt(covariance.sum())
        # A slope that merely flattens out is not two-sided.
        turns = each.min() > _EACH_SIDE and np.abs(slopes).min() > _LOPSIDED * np.abs(slopes).max()
        if bends and turns:
            found.append(TwoSided.around(x, int(cell), float(centre)))
            known = np.column_stack([known, whitener(found[-1].column(x)[:, None]), own])
            residuals = remainder(residuals, known)
            if len(found) == _MAX_TERMS:
                break
    return tuple(found)

"""How products depend on one another, and the whitening that undoes it (generalised least squares).

The errors are independent noise, plus a random effect of each lot, plus an AR(1) drift. The lots'
share is fitted by restricted likelihood and removed by partial demeaning. The drift is fitted by
Whittle's likelihood (`spectrum`), and removed by the Cholesky factor of its covariance.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from linecause.engine.glm.families import Normal
from linecause.engine.glm.regression import Coefficients, Regression, chunks
from linecause.engine.noise.innovations import innovations_filter
from linecause.engine.noise.spectrum import fit_drift, spectrum
from linecause.engine.schema.products import Floats, Ints

_SHARES = np.array([0.01, 0.02, 0.04, 0.08, 0.15, 0.25, 0.4, 0.55, 0.7, 0.85, 0.95, 0.99, 1.0])
_OVERDISPERSIONS = np.geomspace(0.1, 100, 13)
# Likelihood ratios that dependence in quality must reach. Where the cells are independent it
# cannot make a false cause, so only clear evidence counts; where they are not, a hint does.
_HINT, CLEAR = 1.5, 10.0


@dataclass(frozen=True)
class Noise:
    overdispersion: float = 0.0
    """Extra variance on the link scale, which a count gains nothing against by being large."""
    lot_share: float = 0.0
    drift_share: float = 0.0
    drift_rho: float = 0.0
    drift_ratio: float = 0.0

    @property
    def dependent(self) -> bool:
        return self.lot_share > 0 or self.drift_share > 0

    @property
    def reweights(self) -> bool:
        """Whether a fit under it differs from the plain one."""
        return self.dependent or self.overdispersion > 0


def estimate_noise(
    regression: Regression,
    at: Coefficients,
    lots: Ints | None,
    counts: bool,
    cells: Floats,
    in_time: bool,
) -> Noise:
    """By Gaussian likelihood on the Pearson residuals, one part after another.

    `cells` are a standardised sample of what was recorded.
    """
    residuals, root = regression.pearson(at)
    noise = Noise(overdispersion=_overdispersion(residuals, root**2) if counts else 0.0)
    residuals = residuals * np.sqrt(_overdispersion_weights(root**2, noise.overdispersion))
    residuals = _tamed(residuals)
    if lots is not None:
        share, evidence = _lot_share(residuals, lots)
        if evidence > (_HINT if _lot_shares(cells, lots).max() > 0.2 else CLEAR):
            noise = replace(noise, lot_share=share)
            residuals = _without_lots(residuals[:, None], lots, share)[:, 0]
    if not in_time:
        return noise
    share, rho, evidence = _drift(residuals)
    serial = np.einsum("np,np->p", cells[1:], cells[:-1]).max() / len(cells)
    if evidence > (_HINT if serial > 0.1 + 3.5 / np.sqrt(len(cells)) else CLEAR):
        noise = replace(noise, drift_share=share, drift_rho=rho, drift_ratio=evidence)
    return noise


class Whitener:
    """Takes columns of the regression to rows of equal and independent error, near `at`."""

    def __init__(
        self, regression: Regression, at: Coefficients, noise: Noise, lots: Ints | None
    ) -> None:
        self.noise, self.lots, self.at = noise, lots, at
        if noise.overdispersion:
            reweighting = _overdispersion_weights(regression.working(at)[2], noise.overdispersion)
            regression = replace(regression, weights=regression.weights * reweighting)
        self.regression = regression
        residuals, self.root = regression.pearson(at)
        self.residuals = whiten(residuals[:, None], noise, lots)[:, 0]

    def __call__(self, columns: Floats) -> Floats:
        return whiten(columns * self.root[:, None], self.noise, self.lots)

    def working_regression(self) -> Regression:
        """The regression itself, or under dependence its whitened linear approximation."""
        regression = self.regression
        if not self.noise.dependent:
            return regression
        x = np.empty_like(regression.x)
        for part in chunks(x.shape[1], len(x)):
            x[:, part] = self(regression.x[:, part])
        z = self(regression.z)
        y = x @ self.at.cells + z @ self.at.terms + self.residuals
        return replace(regression, x=x, z=z, y=y, weights=np.ones(len(y)), family=Normal())


def whiten(columns: Floats, noise: Noise, lots: Ints | None, back: bool = False) -> Floats:
    """Columns (n, k) with the dependence filtered out; `back` applies the filter's transpose."""

    def by_lot(values: Floats) -> Floats:
        if not noise.lot_share or lots is None:
            return values
        return _without_lots(values, lots, noise.lot_share)

    def by_drift(values: Floats) -> Floats:
        if not (noise.drift_share and values.size):
            return values
        return innovations_filter(len(values), noise.drift_share, noise.drift_rho)(values, back)

    return by_lot(by_drift(columns)) if back else by_drift(by_lot(columns))


def variance_inflation(regression: Regression, lots: Ints | None, cells: Floats) -> float:
    """How much dependence inflates the variance of a typical cell's correlation with quality.

    For drift this is 1 + 2 Σₖ ρₓ(k) ρᵧ(k), computed from the two spectra.
    """
    residuals = _tamed(regression.pearson(regression.empty)[0])
    by_lot = by_drift = 1.0
    if lots is not None:
        mates = np.bincount(lots)[lots].mean() - 1
        by_lot += mates * _lot_share(residuals, lots)[0] * max(_lot_shares(cells, lots).mean(), 0)
    share, rho, evidence = _drift(residuals)
    if evidence > CLEAR:
        power = spectrum(_frequencies(len(cells)), share, rho)[1:]
        cell_power = (fft.dct(cells, axis=0, norm="ortho")[1:] ** 2).mean(axis=1)
        by_drift = float(np.mean(power * cell_power) / power.mean() / cell_power.mean())
    # Consecutive lots look like drift, so the two are not multiplied.
    return max(float(by_lot), by_drift, 1.0)


def _drift(residuals: Floats) -> tuple[float, float, float]:
    fits = fit_drift(residuals[None])
    return float(fits.share[0]), float(fits.rho[0]), float(fits.ratio[0])


def _frequencies(n: int) -> Floats:
    return np.pi * np.arange(n, dtype=float) / n


def _tamed(residuals: Floats) -> Floats:
    """A few huge residuals are white noise, and would hide the dependence of the rest."""
    return np.clip(residuals, *np.quantile(residuals, [0.005, 0.995]))


def _overdispersion_weights(information: Floats, overdispersion: float) -> Floats:
    relative = information / information.mean()
    return np.asarray((1 + overdispersion) / (1 + overdispersion * relative))


def _overdispersion(residuals: Floats, information: Floats) -> float:
    squares = residuals**2 + 1e-100

    def misfit(overdispersion: float) -> float:
        weights = _overdispersion_weights(information, overdispersion)
        return float(len(squares) * np.log(squares @ weights) - np.log(weights).sum())

    best = min(_OVERDISPERSIONS.tolist(), key=misfit)
    return float(best) if misfit(0.0) - misfit(best) > CLEAR else 0.0


def _lot_means(columns: Floats, lots: Ints) -> Floats:
    sizes = np.bincount(lots)
    sums = np.add.reduceat(columns[np.argsort(lots, kind="stable")], np.cumsum(sizes) - sizes)
    return np.asarray(sums / sizes[:, None])


def _lot_shares(cells: Floats, lots: Ints) -> Floats:
    """The share of each standardised cell's variance that lies between lots."""
    within = cells - _lot_means(cells, lots)[lots]
    return np.asarray(1 - (within**2).sum(axis=0) / (len(lots) - lots.max() - 1))


def _lot_share(residuals: Floats, lots: Ints) -> tuple[float, float]:
    """The lots' share of the variance by restricted likelihood, and its likelihood ratio."""
    sizes, means = np.bincount(lots), _lot_means(residuals[:, None], lots)[:, 0]
    within = float(np.sum((residuals - means[lots]) ** 2)) + 1e-100
    shares = np.r_[0, _SHARES[:-1], 0.9999]
    inflation = 1 + (shares / (1 - shares))[:, None] * sizes
    weights = sizes / inflation
    centred = means - (weights @ means / weights.sum(axis=1))[:, None]
    misfit = (len(lots) - 1) * np.log(within + (weights * centred**2).sum(axis=1))
    misfit += np.log(inflation).sum(axis=1) + np.log(weights.sum(axis=1))
    return float(shares[misfit.argmin()]), float(misfit[0] - misfit.min())


def _without_lots(columns: Floats, lots: Ints, share: float) -> Floats:
    pull = 1 - 1 / np.sqrt(1 + share / (1 - share) * np.bincount(lots))
    means = _lot_means(columns, lots) * pull[:, None]
    return np.asarray((columns - means[lots]) / np.sqrt(1 - share))

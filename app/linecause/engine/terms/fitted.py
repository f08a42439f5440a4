"""One fitted model, and the likelihood ratio of each term that could be added to it.

With r the whitened Pearson residuals and x̃ a term's whitened column, both with the model's columns
projected out, Rao's score statistic is (x̃ᵀr)² / (φ x̃ᵀx̃). It is scaled to the exact likelihood
ratio where that could matter, and has a robust form for residuals that are uneven, heavy-tailed or
still autocorrelated.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from linecause.engine.glm.families import Dispersion
from linecause.engine.glm.regression import Regression, fit_terms, steadied
from linecause.engine.lowrank.samples import EXACT_LOSS
from linecause.engine.noise.dependence import Noise, whiten
from linecause.engine.preparing.records import Records
from linecause.engine.schema.products import Floats, Ints
from linecause.engine.terms.factors import are_indicators, product_of
from linecause.engine.terms.kind import Term
from linecause.engine.terms.likelihood import ProfileLikelihood, skewed

# Candidates this far short of their critical value, or of the leader, keep an approximate ratio.
_SHORT, _BEHIND, _MOST_EXACT = 6.0, 0.25, 6
_LEAST_EFFECTIVE_SIZE = 4.5


def term_column(term: Term, records: Records) -> tuple[Floats, float, float]:
    """The term as (value − mean) / unit, with that mean and unit, which is 1 for an indicator."""
    values = product_of(term.factors, records)
    mean = float(values.mean())
    values = values - mean
    if are_indicators(term.factors):
        return values, mean, 1.0
    reach = float(np.abs(values).max())
    unit = reach * float((values / reach).std()) if reach else 1.0
    return values / unit, mean, unit


def term_columns(terms: Sequence[Term], records: Records) -> Floats:
    return np.array([term_column(term, records)[0] for term in terms]).reshape(-1, records.n).T


@dataclass(frozen=True)
class Nuisance:
    """The design that is only adjusted for, and the noise model. A weight of 0 holds a row out."""

    regression: Regression
    """Its `z` is adjusted for; its cells are not used."""
    records: Records
    dispersion: Dispersion
    noise: Noise
    lots: Ints | None
    named: frozenset[str] = frozenset()
    """The columns of the block, if its pattern is among those of `z`."""

    @cached_property
    def size(self) -> int:
        return int(np.count_nonzero(self.regression.weights))

    @cached_property
    def whole_loss(self) -> float:
        """What there is to explain."""
        z = self.regression.z[:, :1]
        return replace(self.regression, z=z).null_deviance * len(z) / 2

    def with_terms(self, terms: Sequence[Term]) -> "Nuisance":
        """With these terms held in the model, where no search can drop them."""
        regression = self.regression.with_terms(term_columns(terms, self.records))
        return replace(
            self, regression=regression, named=self.named.union(*(t.columns for t in terms))
        )

    def whitened(self, columns: Floats) -> Floats:
        return whiten(columns, self.noise, self.lots)


@dataclass(frozen=True)
class LikelihoodRatios:
    """Of k candidate terms, in the units of χ²₁."""

    ratio: Floats
    """Says which of two terms fits better."""
    robust_ratio: Floats
    """The same by the sandwich variance, and with the tails and autocorrelation that are seen."""
    step: Floats
    """Each one's coefficient."""
    whitened: Floats
    """(n, k): the candidates, free of the model and of dependence."""


class FittedModel:
    def __init__(
        self, nuisance: Nuisance, terms: Sequence[Term], near: "FittedModel | None" = None
    ):
        self.nuisance, self.terms = nuisance, tuple(terms)
        base = nuisance.regression
        self.regression = regression = base.with_terms(term_columns(terms, nuisance.records))
        start = None
        if near is not None:
            known = dict(zip(near.terms, near.coefficients[base.z.shape[1] :], strict=True))
            start = np.r_[near.coefficients[: base.z.shape[1]], [known.get(t, 0) for t in terms]]
        y, weights, family = base.y, base.weights, base.family
        self.coefficients: Floats = fit_terms(
            regression.z, y, weights, family, 0.0, regression.prior, start
        )
        self.eta: Floats = regression.z @ self.coefficients
        loss, slope = family.loss(y, self.eta)
        self.losses: Floats = weights * loss
        information = weights * family.information(y, self.eta)
        self.root: Floats = np.sqrt(np.maximum(information, 1e-9 * information.mean()))
        self.pearson: Floats = -weights * slope / self.root
        self._design = nuisance.whitened(regression.z * self.root[:, None])
        self._inverse = _inverse(self._design, regression.prior)
        self.residuals: Floats = self._residualised(nuisance.whitened(self.pearson[:, None]))[:, 0]
        self._freedom = max(nuisance.size - regression.z.shape[1] - 1.5, 1.0)
        # The dispersion of an idle term's score, which near-certain products hardly sway.
        spread = np.sum((self.root * self.residuals) ** 2) / np.sum(self.root**2)
        self._least = EXACT_LOSS * base.null_deviance if nuisance.dispersion == "free" else 1.0
        self.dispersion = max(float(spread) * nuisance.size / (self._freedom + 1), self._least)
        if nuisance.dispersion == "one" and not nuisance.noise.dependent:
            self.dispersion = 1.0

    def plus(self, term: Term) -> "FittedModel":
        return FittedModel(self.nuisance, (*self.terms, term), self)

    def without(self, term: Term) -> "FittedModel":
        return FittedModel(self.nuisance, [other for other in self.terms if other != term], self)

    def score_contributions(self) -> tuple[Floats, Floats]:
        """Each product's part in any column's score, and the variance of that part."""
        back = whiten(self.residuals[:, None], self.nuisance.noise, self.nuisance.lots, back=True)
        return back[:, 0] * self.root / np.sqrt(self.dispersion), self.root**2

    def wald_statistics(self) -> Floats:
        """Each term's Wald z², which is quick and mostly errs on the low side."""
        own = slice(len(self.coefficients) - len(self.terms), None)
        variance = self._inverse.diagonal()[own] * self.dispersion
        return np.asarray(self.coefficients[own] ** 2 / variance)

    def effects(self, columns: Floats) -> Floats:
        """The coefficients of some columns that join the model together, and their z values."""
        residualised = self._residualised(self.nuisance.whitened(columns * self.root[:, None]))
        inverse = _inverse(residualised, np.zeros(residualised.shape[1]))
        slopes = inverse @ (self.residuals @ residualised)
        left = 1 - np.sum((residualised @ slopes) ** 2) / (self.residuals @ self.residuals + 1e-300)
        dispersion = max(self.dispersion * float(left), self._least)
        return np.array([slopes, slopes / np.sqrt(inverse.diagonal() * dispersion)])

    def correlation(self, term: Term, others: Sequence[Term]) -> Floats:
        """How closely each of `others` goes with `term`, in what the model leaves of them."""
        columns = term_columns([term, *others], self.nuisance.records)
        residualised = self._residualised_unwhitened(columns) * self.root[:, None]
        residualised /= np.linalg.norm(residualised, axis=0) + 1e-150
        return np.asarray(np.abs(residualised[:, 0] @ residualised[:, 1:]))

    def likelihood_ratios(self, terms: Sequence[Term], critical_values: Floats) -> LikelihoodRatios:
        """The likelihood is exact for those that could lead at these critical values."""
        columns = term_columns(terms, self.nuisance.records)
        weighted = self.nuisance.whitened(columns * self.root[:, None])
        residualised = self._residualised(weighted)
        information = np.einsum("nk,nk->k", residualised, residualised)
        # What the model leaves of a column that it already holds is rounding, not evidence.
        new = information > 1e-7 * np.einsum("nk,nk->k", weighted, weighted) + 1e-100
        new &= (_effective_size(columns) >= _LEAST_EFFECTIVE_SIZE) | [term.exact for term in terms]
        information = np.where(new, information, np.inf)
        scores = self.residuals @ residualised
        step = scores / information
        ratio = robust_ratio = scores * step / self.dispersion
        if self.nuisance.dispersion != "one":
            left = 1 - scores * step / (self.residuals @ self.residuals + 1e-300)
            dispersion = np.maximum(self.dispersion * left, self._least)
            own = (residualised * (self.residuals[:, None] - residualised * step)) ** 2
            variance = information * dispersion
            wary = np.maximum(variance, own.sum(axis=0) * self.nuisance.size / self._freedom)
            ratio, robust_ratio = (
                self._freedom * np.log1p(scores**2 / each / self._freedom)
                for each in (variance, wary)
            )
            robust_ratio = self._allow_for_heavy_tails(residualised, robust_ratio)
        if not self.regression.family.quadratic:
            correction, step = self._score_to_likelihood_ratio(
                columns, critical_values, ratio, step
            )
            ratio = ratio * correction
            exact = self.nuisance.dispersion == "one" and not self.nuisance.noise.dependent
            robust_ratio = ratio if exact else np.minimum(ratio, robust_ratio)
        return LikelihoodRatios(
            ratio, self._allow_for_autocorrelation(residualised, robust_ratio), step, residualised
        )

    def plain_ratios(self, columns: Floats) -> Floats:
        """The score statistics of some columns, each with the dispersion that it leaves."""
        columns = columns - columns.mean(axis=0)
        columns /= np.abs(columns).max(axis=0, initial=1e-300)
        weighted = self.nuisance.whitened(columns * self.root[:, None])
        residualised = self._residualised(weighted)
        information = np.einsum("nk,nk->k", residualised, residualised)
        information += 1e-7 * np.einsum("nk,nk->k", weighted, weighted) + 1e-100
        squares = (self.residuals @ residualised) ** 2 / information
        if self.nuisance.dispersion != "free":
            return np.asarray(squares / self.dispersion)
        left = 1 - squares / (self.residuals @ self.residuals + 1e-300)
        return np.asarray(-self._freedom * np.log(np.maximum(left, EXACT_LOSS)))

    def loss_changes(self, term: Term, step: float, rest: Floats) -> Floats:
        """Each product's added loss if an indicator of `term`, times `rest`, is on for it."""
        values, mean, unit = term_column(term, self.nuisance.records)
        regression = self.regression
        off = self.eta - step * (
            values - self._residualised_unwhitened(values[:, None])[:, 0] + mean / unit
        )
        losses = regression.family.loss(regression.y, off + np.outer([0, step / unit], rest))[0]
        return np.asarray((losses[1] - losses[0]) * regression.weights)

    def _residualised(self, columns: Floats) -> Floats:
        return np.asarray(columns - self._design @ (self._inverse @ (self._design.T @ columns)))

    @cached_property
    def _plain_inverse(self) -> Floats:
        if not self.nuisance.noise.dependent:
            return self._inverse
        return _inverse(self.regression.z * self.root[:, None], self.regression.prior)

    def _residualised_unwhitened(self, columns: Floats) -> Floats:
        z = self.regression.z
        fitted = self._plain_inverse @ (z.T @ (columns * self.root[:, None] ** 2))
        return np.asarray(columns - z @ fitted)

    def _score_to_likelihood_ratio(
        self, columns: Floats, critical_values: Floats, squares: Floats, step: Floats
    ) -> tuple[Floats, Floats]:
        """The likelihood ratio over z², both as if the products were independent, and the step.

        The score test overstates rare tails. The whitened z² has the dependence right, and this
        ratio puts the tails right.
        """
        regression = self.regression
        y, weights, family = regression.y, regression.weights, regression.family
        lines = self._residualised_unwhitened(columns)
        scores, information = (self.pearson * self.root) @ lines, self.root**2 @ lines**2 + 1e-100
        third = weights * (family.information(y, self.eta + 1e-4) - family.information(y, self.eta))
        correction = skewed(
            np.ones(len(squares)), 1e4 * (third @ (lines**2 * lines)) * scores / information**2
        )
        point = ProfileLikelihood(
            regression, self.coefficients, self.eta, self.losses.sum(), self.dispersion
        )
        plain, step = scores**2 / information, step.copy()
        # Where the plain score is next to nothing, the ratio is too ill-determined to use.
        rough = plain > self.dispersion
        while True:
            ratio = squares * correction
            margin = ratio - critical_values
            contends = rough & (margin > -_SHORT) & (margin + _BEHIND * ratio >= margin.max())
            if not contends.any():
                return correction, step
            order = np.argsort(-np.where(contends, margin, -np.inf), kind="stable")
            which = order[: min(int(contends.sum()), _MOST_EXACT)]
            start = scores[which] / information[which]
            fall, step[which] = point.along(columns[:, which], lines[:, which], start)
            correction[which], rough[which] = 2 * fall / plain[which], False

    def _allow_for_heavy_tails(self, residualised: Floats, ratios: Floats) -> Floats:
        """Where residuals have heavy tails, a term on few products has a t's tails too."""
        excess = max(
            self.nuisance.size / float(_effective_size(self.residuals[:, None])[0]) - 3, 0.1
        )
        freedom = _effective_size(residualised) * (1 + 6 / excess)
        return np.asarray(freedom * np.log1p(ratios / freedom))

    def _allow_for_autocorrelation(self, residualised: Floats, ratios: Floats) -> Floats:
        """The ratios, against the variance of each score over all shifts of the residuals in time.

        That is larger than usual where whitening left both slow, and for a term that is one stretch
        of time, which anything else that changed then would fit as well.
        """
        n, lots = len(residualised), self.nuisance.lots
        order = slice(None) if lots is None else np.argsort(lots, kind="stable")
        length = fft.next_fast_len(n, real=True)
        both = np.column_stack([self.residuals, residualised])[order].T
        both = both / (np.linalg.norm(both, axis=1, keepdims=True) + 1e-150)
        waves = fft.rfft(both.astype(np.float32), length)
        power = waves.real**2 + waves.imag**2
        ratios = ratios / np.maximum(2 * (power[1:] @ _smoothed(power[0])) / length, 1.0)
        if not self.nuisance.noise.dependent:
            return np.asarray(ratios)
        # A slow term rests on few frequencies, whose noise is only estimated: z is really a t.
        spread = _smoothed(power[1:])
        freedom = 2 * spread.sum(axis=1) ** 2 / ((spread**2).sum(axis=1) + 1e-30) + 1
        return np.asarray(freedom * np.log1p(ratios / freedom))


def held_out(nuisance: Nuisance, seen: Floats) -> Nuisance:
    weights = nuisance.regression.weights * seen
    return replace(nuisance, regression=replace(nuisance.regression, weights=weights))


def _smoothed(power: np.ndarray) -> Floats:
    """Each frequency's mean with those within half of itself. Tools that take strict turns make
    one sharp line, which shifts in time would take for noise, though it recurs often."""
    places = np.arange(power.shape[-1])
    low, high = places - places // 2, np.minimum(places + places // 2 + 1, len(places))
    sums = np.cumulative_sum(power, axis=-1, dtype=float, include_initial=True)
    return np.asarray((sums[..., high] - sums[..., low]) / (high - low))


def _effective_size(columns: Floats) -> Floats:
    """Kish's effective sample size (Σx²)² / Σx⁴: how many products each column rests on."""
    squares = columns**2
    squares /= squares.sum(axis=0) + 1e-300
    return np.asarray(1 / np.maximum(np.einsum("nk,nk->k", squares, squares), 1 / len(columns)))


def _inverse(design: Floats, prior: Floats) -> Floats:
    return np.asarray(np.linalg.inv(steadied(design.T @ design + np.diag(prior))), float)

"""One fitted model, and the likelihood ratio of each term that could be added to it.

With r the whitened Pearson residuals and x̃ a term's whitened column, both with the model's columns
projected out, Rao's score statistic is (x̃ᵀr)² / (φ x̃ᵀx̃). It is scaled to the exact likelihood
ratio for the terms that could lead.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from linecause.engine.glm.families import Dispersion
from linecause.engine.glm.regression import Regression, fit_terms, steadied
from linecause.engine.lowrank.samples import EXACT_LOSS
from linecause.engine.noise.dependence import Noise, whiten
from linecause.engine.preparing.records import Records
from linecause.engine.schema.findings import Factor
from linecause.engine.schema.products import Floats, Ints
from linecause.engine.terms.factors import are_indicators, product_of
from linecause.engine.terms.kind import Term
from linecause.engine.terms.likelihood import ProfileLikelihood, skewed

# A term must rest on about this many products.
_LEAST_EFFECTIVE_SIZE = 4.5
_MANY_SWITCHES = 15
"""The effective size of a whitened indicator from which no few jumps can carry it."""
_KEPT_VALUES = 8_000_000


@dataclass(frozen=True)
class TermColumn:
    values: Floats
    """(value − mean) / unit."""
    mean: float
    unit: float
    """The standard deviation, or 1 for an indicator."""
    effective_size: float


def term_column(term: Term, records: Records) -> TermColumn:
    def compute() -> TermColumn:
        values = product_of(term.factors, records)
        mean = float(values.sum()) / len(values)
        values, unit = values - mean, 1.0
        if not are_indicators(term.factors):
            # In units of the range first, so that squares neither overflow nor vanish.
            reach = max(float(values.max()), 1e-300)
            values /= reach
            spread = math.sqrt(values @ values / len(values)) or 1.0
            values, unit = values / spread, reach * spread
        squares = values * values
        return TermColumn(
            values, mean, unit, float(squares.sum() ** 2 / (squares @ squares + 1e-300))
        )

    return records.remembered(term.factors, compute)


def term_columns(terms: Sequence[Term], records: Records) -> Floats:
    return np.array([term_column(term, records).values for term in terms]).reshape(-1, records.n).T


@dataclass(frozen=True)
class Nuisance:
    """What stays fixed in a search: the design that is only adjusted for, and the noise model."""

    regression: Regression
    """Its `z` is adjusted for; its cells are not used."""
    records: Records
    dispersion: Dispersion
    noise: Noise
    lots: Ints | None
    risk: float
    """The family-wise risk of a false term."""
    named: frozenset[str] = frozenset()
    """The columns of the causes that are held among those of `z`."""

    @cached_property
    def whole_loss(self) -> float:
        """What there is to explain."""
        z = self.regression.z[:, :1]
        return replace(self.regression, z=z).null_deviance * len(z) / 2

    def with_columns(self, columns: Floats) -> "Nuisance":
        return replace(self, regression=self.regression.with_terms(columns))

    def with_terms(self, terms: Sequence[Term]) -> "Nuisance":
        """With these terms held in the model, where no search can drop them."""
        named = self.named.union(*(term.columns for term in terms))
        return replace(self.with_columns(term_columns(terms, self.records)), named=named)

    def whitened(self, columns: Floats) -> Floats:
        return whiten(columns, self.noise, self.lots)


@dataclass(frozen=True)
class Evaluation:
    """One term's test, as an addition to some model."""

    term: Term
    ratio: float
    """Its likelihood ratio, in the units of χ²₁."""
    step: float
    """The coefficient of its standardised column."""
    critical_value: float
    is_rough: bool = False
    """Whether the ratio is still the score statistic with a correction for skewness."""

    @property
    def margin(self) -> float:
        return self.ratio - self.critical_value


class FittedModel:
    def __init__(
        self, nuisance: Nuisance, terms: Sequence[Term], start: Floats | None = None
    ) -> None:
        self.nuisance, self.terms = nuisance, tuple(terms)
        self.regression = regression = nuisance.regression.with_terms(
            term_columns(terms, nuisance.records)
        )
        z, y, weights, family = regression.z, regression.y, regression.weights, regression.family
        self.coefficients = fit_terms(z, y, weights, family, 0.0, regression.prior, start)
        self.eta: Floats = z @ self.coefficients
        loss, slope, information = (weights * each for each in family.derivatives(y, self.eta))
        self.losses, self.loss = loss, float(loss.sum())
        self._information = np.maximum(information, 1e-9 * information.sum() / len(y))
        self.root: Floats = np.sqrt(self._information)
        self.pearson: Floats = -slope / self.root
        self._design = nuisance.whitened(z * self.root[:, None])
        self._inverse = _inverse(self._design, regression.prior)
        self.residuals = self._residualised(nuisance.whitened(self.pearson[:, None]))[:, 0]
        self._squares = float(self.residuals @ self.residuals) + 1e-300
        self._freedom = max(len(y) - z.shape[1] - 1.5, 1.0)
        self._least = 1.0
        if nuisance.dispersion == "free":
            self._least = EXACT_LOSS * nuisance.regression.null_deviance
        # The dispersion of an idle term's score, which near-certain products hardly sway.
        spread = self._information @ self.residuals**2 / self._information.sum()
        self.dispersion = max(float(spread) * len(y) / (self._freedom + 1), self._least)
        if nuisance.dispersion == "one" and not nuisance.noise.dependent:
            self.dispersion = 1.0
        self._smaller: dict[Term, FittedModel] = {}
        self._ratios: dict[tuple[Factor, ...], tuple[float, float, float, bool]] = {}

    def plus(self, added: Evaluation) -> "FittedModel":
        """It starts from the coefficient that the test found, and the others' answer to it."""
        column = term_column(added.term, self.nuisance.records).values[:, None]
        step = 0.0 if added.is_rough else added.step
        start = np.r_[self.coefficients - step * self._regressed(column)[:, 0], step]
        larger = FittedModel(self.nuisance, (*self.terms, added.term), start)
        self._smaller.clear()
        larger._smaller[added.term] = self
        return larger

    def without(self, term: Term) -> "FittedModel":
        if term not in self._smaller:
            place = len(self.coefficients) - len(self.terms) + self.terms.index(term)
            others = [other for other in self.terms if other != term]
            # The others take up its part, as they would on the quadratic model of the loss.
            answer = self._plain_inverse[place] / self._plain_inverse[place, place]
            start = self.coefficients - answer * np.clip(self.coefficients[place], -2, 2)
            if len(self._smaller) * self.regression.z.size > _KEPT_VALUES:
                self._smaller.clear()
            self._smaller[term] = FittedModel(self.nuisance, others, np.delete(start, place))
        return self._smaller[term]

    def score_contributions(self) -> tuple[Floats, Floats]:
        """Each product's part in any column's score, and the variance of that part."""
        back = whiten(self.residuals[:, None], self.nuisance.noise, self.nuisance.lots, back=True)
        return back[:, 0] * self.root / np.sqrt(self.dispersion), self._information

    def wald_statistics(self) -> Floats:
        """Each term's Wald z², which is quick and mostly errs on the low side."""
        own = slice(len(self.coefficients) - len(self.terms), None)
        variance = self._inverse.diagonal()[own] * self.dispersion
        return np.asarray(self.coefficients[own] ** 2 / variance)

    def effects(self, columns: Floats) -> Floats:
        """The coefficients of some columns that join the model together, and their z values."""
        residualised = self.residualised(columns)
        inverse = _inverse(residualised, np.zeros(residualised.shape[1]))
        slopes = inverse @ (self.residuals @ residualised)
        left = 1 - np.sum((residualised @ slopes) ** 2) / self._squares
        dispersion = max(self.dispersion * float(left), self._least)
        return np.array([slopes, slopes / np.sqrt(inverse.diagonal() * dispersion)])

    def correlation(self, term: Term, others: Sequence[Term]) -> Floats:
        """The size of the partial correlation of each of `others` with `term`, given the model."""
        lines = self._unwhitened(term_columns([term, *others], self.nuisance.records))
        lines *= self.root[:, None]
        norms = np.sqrt(np.einsum("nk,nk->k", lines, lines)) + 1e-150
        return np.asarray(np.abs(lines[:, 0] @ lines[:, 1:]) / norms[0] / norms[1:])

    def residualised(self, columns: Floats) -> Floats:
        """Weighted, whitened, and with the model's columns projected out."""
        return self._residualised(self.nuisance.whitened(columns * self.root[:, None]))

    def score_statistics(self, columns: Floats) -> tuple[Floats, Floats]:
        """For each column, as a likelihood ratio if the dispersion is free; and its slope."""
        weighted = self.nuisance.whitened(columns * self.root[:, None])
        whole, held = np.einsum("nk,nk->k", weighted, weighted), self._design.T @ weighted
        fitted = self._inverse @ held
        information = whole - np.einsum("qk,qk->k", held, fitted)
        # What the model leaves of a column that it already holds is rounding, not evidence.
        information = np.where(information > 1e-7 * whole + 1e-100, information, np.inf)
        scores = self.residuals @ weighted - (self.residuals @ self._design) @ fitted
        explained = scores**2 / information
        if self.nuisance.dispersion == "one":
            return explained / self.dispersion, scores / information
        dispersion = np.maximum(self.dispersion * (1 - explained / self._squares), self._least)
        return self._freedom * np.log1p(
            explained / dispersion / self._freedom
        ), scores / information

    def evaluate(self, terms: Sequence[Term], exact: int = 2) -> list[Evaluation]:
        """The best first. That many of the leaders have their exact likelihood ratios."""
        self._score([term for term in terms if term.factors not in self._ratios])
        while True:
            ranked = sorted(map(self._evaluation, terms), key=lambda each: -each.margin)
            rough = [each.term for each in ranked[:exact] if each.is_rough]
            if not rough:
                return ranked
            self._make_exact(rough)

    def robust_ratios(self, tested: Sequence[Evaluation]) -> Floats:
        """Each likelihood ratio, or if it is less, the score statistic by White's variance.

        That is Σ x̃²r², which is large where a few products carry a term. Under dependence r is
        the residual without the term: one jump after a stop has such leverage, once whitened, that
        the term would fit it exactly. An indicator that switches often has no such leverage.
        Independent pass/fail products have no variance to mistake.
        """
        nuisance, ratios = self.nuisance, np.array([each.ratio for each in tested])
        if nuisance.dispersion == "one" and not nuisance.noise.dependent:
            return ratios
        columns = self.residualised(term_columns([each.term for each in tested], nuisance.records))
        scores, information = self.residuals @ columns, (columns**2).sum(axis=0) + 1e-100
        if nuisance.dispersion == "one":
            return np.asarray(np.minimum(ratios, scores**2 / information / self.dispersion))
        slopes = scores / information
        if nuisance.noise.dependent:
            sizes = information**2 / ((columns**4).sum(axis=0) + 1e-300)
            slopes *= (sizes >= _MANY_SWITCHES) & [are_indicators(e.term.factors) for e in tested]
        parts = columns * (self.residuals[:, None] - columns * slopes)
        squares = scores**2 / (len(parts) * np.einsum("nk,nk->k", parts, parts) + 1e-300)
        return np.asarray(np.minimum(ratios, self._freedom * np.log1p(squares)))

    def is_significant(self, tested: Evaluation) -> bool:
        if tested.is_rough and tested.margin > 0:
            [tested] = self.evaluate([tested.term])
        return tested.margin > 0 and bool(self.robust_ratios([tested])[0] > tested.critical_value)

    def loss_changes(self, term: Term, step: float, rest: Floats) -> Floats:
        """Each product's added loss if an indicator of `term`, times `rest`, is on for it. The
        term may be in the model, or be about to enter it with this `step`."""
        column, regression = term_column(term, self.nuisance.records), self.regression
        held = column.values
        if term not in self.terms:
            held = regression.z @ self._regressed(held[:, None])[:, 0]
        off = self.eta - step * (held + column.mean / column.unit)
        on = off + step / column.unit * rest
        losses = regression.family.loss(regression.y, np.array([off, on]))[0]
        return np.asarray((losses[1] - losses[0]) * regression.weights)

    def _evaluation(self, term: Term) -> Evaluation:
        ratio, _, step, is_rough = self._ratios[term.factors]
        return Evaluation(term, ratio, step, term.critical_value(self.nuisance.risk), is_rough)

    def _score(self, terms: Sequence[Term]) -> None:
        if not terms:
            return
        records, family = self.nuisance.records, self.regression.family
        columns = term_columns(terms, records)
        ratios, steps = self.score_statistics(columns)
        sizes = [np.inf if t.exact else term_column(t, records).effective_size for t in terms]
        ratios *= np.array(sizes) >= _LEAST_EFFECTIVE_SIZE
        plain = ratios
        if not family.quadratic:
            # The score overstates rare tails, as z² does for a few more counts than expected.
            lines = self._unwhitened(columns)
            squares = lines * lines
            information = self._information @ squares + 1e-100
            scores = (self.pearson * self.root) @ lines
            ratios = skewed(ratios, (self._third @ (squares * lines)) * scores / information**2)
        for term, ratio, score, step in zip(
            terms, ratios.tolist(), plain.tolist(), steps.tolist(), strict=True
        ):
            self._ratios[term.factors] = ratio, score, step, ratio > 1 and not family.quadratic

    def _make_exact(self, terms: Sequence[Term]) -> None:
        """The whitened score has the dependence right. It is scaled by the exact likelihood ratio
        over the score, both as if the products were independent, which puts the tails right."""
        columns = term_columns(terms, self.nuisance.records)
        lines = self._unwhitened(columns)
        scores = (self.pearson * self.root) @ lines
        slopes = scores / (self._information @ lines**2 + 1e-100)
        fit = ProfileLikelihood(
            self.regression, self.coefficients, self.eta, self.loss, self.dispersion
        )
        falls, steps = fit.along(columns, lines, slopes)
        # Where the plain score is next to nothing, that factor is too ill-determined to use.
        factors = np.where(
            scores * slopes > self.dispersion, 2 * falls / (scores * slopes + 1e-300), 1.0
        )
        for term, factor, step in zip(terms, factors.tolist(), steps.tolist(), strict=True):
            score = self._ratios[term.factors][1]
            self._ratios[term.factors] = score * factor, score, step, False

    @cached_property
    def _third(self) -> Floats:
        """Each product's third derivative of the loss."""
        y, family = self.regression.y, self.regression.family
        change = family.information(y, self.eta + 1e-4) - family.information(y, self.eta)
        return np.asarray(1e4 * self.regression.weights * change)

    def _residualised(self, whitened: Floats) -> Floats:
        return np.asarray(whitened - (whitened.T @ self._design @ self._inverse @ self._design.T).T)

    @cached_property
    def _plain_inverse(self) -> Floats:
        if not self.nuisance.noise.dependent:
            return self._inverse
        return _inverse(self.regression.z * self.root[:, None], self.regression.prior)

    @cached_property
    def _to_coefficients(self) -> Floats:
        return np.asarray(self._plain_inverse @ self.regression.z.T * self._information)

    def _regressed(self, columns: Floats) -> Floats:
        """The coefficients of each column on the model's own, with no whitening."""
        return np.asarray(self._to_coefficients @ columns)

    def _unwhitened(self, columns: Floats) -> Floats:
        return np.asarray(columns - (self._regressed(columns).T @ self.regression.z.T).T)


def _inverse(design: Floats, prior: Floats) -> Floats:
    return np.asarray(np.linalg.inv(steadied(design.T @ design + np.diag(prior))), float)

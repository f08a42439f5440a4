"""One fitted model, and what each further term would gain beside it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from linecause.engine.glm.regression import Regression, fit_terms, steadied
from linecause.engine.lowrank.criterion import Dispersion
from linecause.engine.lowrank.samples import EXACT_LOSS
from linecause.engine.noise.dependence import Noise, whiten
from linecause.engine.preparing.records import Records
from linecause.engine.schema.products import Floats, Ints
from linecause.engine.terms.factors import SWITCHES, product_of
from linecause.engine.terms.kind import Term
from linecause.engine.terms.likelihood import Point, skewed

# Candidates this far short of their price, or of the leader, are left at an approximate gain.
_SHORT, _BEHIND, _MOST_EXACT = 6.0, 0.25, 6
_FEWEST_CARRIERS = 4.5


def term_column(term: Term, records: Records) -> tuple[Floats, float, float]:
    """The term as (value − mean) / unit, with that mean and unit. A switch keeps its step of 1."""
    values = product_of(term.factors, records)
    mean = float(values.mean())
    values = values - mean
    if all(factor.shape in SWITCHES for factor in term.factors):
        return values, mean, 1.0
    reach = float(np.abs(values).max())
    unit = reach * float((values / reach).std()) if reach else 1.0
    return values / unit, mean, unit


def term_columns(terms: Sequence[Term], records: Records) -> Floats:
    return np.array([term_column(term, records)[0] for term in terms]).reshape(-1, records.n).T


@dataclass(frozen=True)
class Ground:
    """What stays fixed while terms come and go. A product of weight 0 takes no part."""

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

    def whitened(self, columns: Floats) -> Floats:
        return whiten(columns, self.noise, self.lots)


@dataclass(frozen=True)
class Gains:
    """Of k candidates. Gains are likelihood ratios, in the units of χ²."""

    gain: Floats
    """Says which of two accounts fits better."""
    sure: Floats
    """What is left of it if quality's noise is as uneven, and as slow, as it looks."""
    step: Floats
    """Each one's coefficient."""
    whitened: Floats
    """(n, k): the candidates, free of the model and of dependence."""


class Standing:
    def __init__(self, ground: Ground, terms: Sequence[Term], near: "Standing | None" = None):
        self.ground, self.terms = ground, tuple(terms)
        base = ground.regression
        self.regression = regression = base.with_terms(term_columns(terms, ground.records))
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
        self._design = ground.whitened(regression.z * self.root[:, None])
        self._inverse = _inverse(self._design, regression.prior)
        self.residuals: Floats = self._freed(ground.whitened(self.pearson[:, None]))[:, 0]
        self._freedom = max(ground.size - regression.z.shape[1] - 1.5, 1.0)
        # The dispersion of an idle term's score, which near-certain products hardly sway.
        spread = np.sum((self.root * self.residuals) ** 2) / np.sum(self.root**2)
        self._least = EXACT_LOSS * base.null_deviance if ground.dispersion == "free" else 1.0
        self.dispersion = max(float(spread) * ground.size / (self._freedom + 1), self._least)
        if ground.dispersion == "one" and not ground.noise.dependent:
            self.dispersion = 1.0

    def plus(self, term: Term) -> "Standing":
        return Standing(self.ground, (*self.terms, term), self)

    def without(self, term: Term) -> "Standing":
        return Standing(self.ground, [other for other in self.terms if other != term], self)

    def leftovers(self) -> tuple[Floats, Floats]:
        """Each product's part in any column's score, and the variance of that part."""
        back = whiten(self.residuals[:, None], self.ground.noise, self.ground.lots, back=True)
        return back[:, 0] * self.root / np.sqrt(self.dispersion), self.root**2

    def clarity(self) -> Floats:
        """Each term's Wald z², which is quick and mostly errs on the low side."""
        own = slice(len(self.coefficients) - len(self.terms), None)
        variance = self._inverse.diagonal()[own] * self.dispersion
        return np.asarray(self.coefficients[own] ** 2 / variance)

    def effects(self, columns: Floats) -> Floats:
        """The coefficients of some columns that join the model together, and their z values."""
        freed = self._freed(self.ground.whitened(columns * self.root[:, None]))
        inverse = _inverse(freed, np.zeros(freed.shape[1]))
        slopes = inverse @ (self.residuals @ freed)
        left = 1 - np.sum((freed @ slopes) ** 2) / (self.residuals @ self.residuals + 1e-300)
        dispersion = max(self.dispersion * float(left), self._least)
        return np.array([slopes, slopes / np.sqrt(inverse.diagonal() * dispersion)])

    def likeness(self, term: Term, others: Sequence[Term]) -> Floats:
        """How closely each of `others` goes with `term`, in what the model leaves of them."""
        columns = term_columns([term, *others], self.ground.records)
        freed = self._plainly_freed(columns) * self.root[:, None]
        freed /= np.linalg.norm(freed, axis=0) + 1e-150
        return np.asarray(np.abs(freed[:, 0] @ freed[:, 1:]))

    def judge(self, terms: Sequence[Term], prices: Floats) -> Gains:
        """The likelihood is exact for those that could win at these prices."""
        columns = term_columns(terms, self.ground.records)
        weighted = self.ground.whitened(columns * self.root[:, None])
        freed = self._freed(weighted)
        information = np.einsum("nk,nk->k", freed, freed)
        # What the model leaves of a column that it already holds is rounding, not evidence.
        new = information > 1e-7 * np.einsum("nk,nk->k", weighted, weighted) + 1e-100
        new &= _carriers(columns) >= _FEWEST_CARRIERS
        information = np.where(new, information, np.inf)
        scores = self.residuals @ freed
        step = scores / information
        gain = sure = scores * step / self.dispersion
        if self.ground.dispersion != "one":
            left = 1 - scores * step / (self.residuals @ self.residuals + 1e-300)
            dispersion = np.maximum(self.dispersion * left, self._least)
            own = (freed * (self.residuals[:, None] - freed * step)) ** 2
            variance = information * dispersion
            wary = np.maximum(variance, own.sum(axis=0) * self.ground.size / self._freedom)
            gain, sure = (
                self._freedom * np.log1p(scores**2 / each / self._freedom)
                for each in (variance, wary)
            )
            sure = self._against_tails(freed, sure)
        if not self.regression.family.quadratic:
            ratio, step = self._beyond_the_score(columns, prices, gain, step)
            gain = gain * ratio
            exact = self.ground.dispersion == "one" and not self.ground.noise.dependent
            sure = gain if exact else np.minimum(gain, sure)
        return Gains(gain, self._against_shifts(freed, sure), step, freed)

    def changes(self, term: Term, step: float, rest: Floats) -> Floats:
        """Each product's added loss if a switch of `term`, times `rest`, is on for it."""
        values, mean, unit = term_column(term, self.ground.records)
        regression = self.regression
        off = self.eta - step * (values - self._plainly_freed(values[:, None])[:, 0] + mean / unit)
        losses = regression.family.loss(regression.y, off + np.outer([0, step / unit], rest))[0]
        return np.asarray((losses[1] - losses[0]) * regression.weights)

    def _freed(self, columns: Floats) -> Floats:
        return np.asarray(columns - self._design @ (self._inverse @ (self._design.T @ columns)))

    @cached_property
    def _plain_inverse(self) -> Floats:
        if not self.ground.noise.dependent:
            return self._inverse
        return _inverse(self.regression.z * self.root[:, None], self.regression.prior)

    def _plainly_freed(self, columns: Floats) -> Floats:
        z = self.regression.z
        fitted = self._plain_inverse @ (z.T @ (columns * self.root[:, None] ** 2))
        return np.asarray(columns - z @ fitted)

    def _beyond_the_score(
        self, columns: Floats, prices: Floats, gain: Floats, step: Floats
    ) -> tuple[Floats, Floats]:
        """The likelihood ratio over z², both as if the products were independent, and the step.

        The score test overstates rare tails. The whitened z² has the dependence right, and this
        ratio puts the tails right.
        """
        regression = self.regression
        y, weights, family = regression.y, regression.weights, regression.family
        lines = self._plainly_freed(columns)
        scores, information = (self.pearson * self.root) @ lines, self.root**2 @ lines**2 + 1e-100
        third = weights * (family.information(y, self.eta + 1e-4) - family.information(y, self.eta))
        ratio = skewed(
            np.ones(len(gain)), 1e4 * (third @ (lines**2 * lines)) * scores / information**2
        )
        point = Point(regression, self.coefficients, self.eta, self.losses.sum(), self.dispersion)
        plain, step = scores**2 / information, step.copy()
        # Where the plain score is next to nothing, the ratio is too ill-determined to use.
        rough = plain > self.dispersion
        while True:
            net = gain * ratio - prices
            contends = rough & (net > -_SHORT) & (net + _BEHIND * gain * ratio >= net.max())
            if not contends.any():
                return ratio, step
            order = np.argsort(-np.where(contends, net, -np.inf), kind="stable")
            which = order[: min(int(contends.sum()), _MOST_EXACT)]
            start = scores[which] / information[which]
            fall, step[which] = point.along(columns[:, which], lines[:, which], start)
            ratio[which], rough[which] = 2 * fall / plain[which], False

    def _against_tails(self, freed: Floats, gains: Floats) -> Floats:
        """Where residuals have heavy tails, a term that few products carry has a t's tails too."""
        excess = max(self.ground.size / float(_carriers(self.residuals[:, None])[0]) - 3, 0.1)
        freedom = _carriers(freed) * (1 + 6 / excess)
        return np.asarray(freedom * np.log1p(gains / freedom))

    def _against_shifts(self, freed: Floats, gains: Floats) -> Floats:
        """The gains, against the variance of each score over all shifts of the residuals in time.

        That is larger than usual where whitening left both slow, and for a term that is one stretch
        of time, which anything else that changed then would fit as well.
        """
        n, lots = len(freed), self.ground.lots
        order = slice(None) if lots is None else np.argsort(lots, kind="stable")
        length = fft.next_fast_len(n, real=True)
        both = np.column_stack([self.residuals, freed])[order].T
        both = both / (np.linalg.norm(both, axis=1, keepdims=True) + 1e-150)
        waves = fft.rfft(both.astype(np.float32), length)
        power = waves.real**2 + waves.imag**2
        gains = gains / np.maximum(2 * (power[1:] @ _smoothed(power[0])) / length, 1.0)
        if not self.ground.noise.dependent:
            return np.asarray(gains)
        # A slow term rests on few frequencies, whose noise is only estimated: z is really a t.
        spread = _smoothed(power[1:])
        freedom = 2 * spread.sum(axis=1) ** 2 / ((spread**2).sum(axis=1) + 1e-30) + 1
        return np.asarray(freedom * np.log1p(gains / freedom))


def held_out(ground: Ground, seen: Floats) -> Ground:
    weights = ground.regression.weights * seen
    return replace(ground, regression=replace(ground.regression, weights=weights))


def _smoothed(power: np.ndarray) -> Floats:
    """Each frequency's mean with those within half of itself. Tools that take strict turns make
    one sharp line, which shifts in time would take for noise, though it recurs often."""
    places = np.arange(power.shape[-1])
    low, high = places - places // 2, np.minimum(places + places // 2 + 1, len(places))
    sums = np.cumulative_sum(power, axis=-1, dtype=float, include_initial=True)
    return np.asarray((sums[..., high] - sums[..., low]) / (high - low))


def _carriers(columns: Floats) -> Floats:
    """How many products each column rests on, in effect."""
    squares = columns**2
    squares /= squares.sum(axis=0) + 1e-300
    return np.asarray(1 / np.maximum(np.einsum("nk,nk->k", squares, squares), 1 / len(columns)))


def _inverse(design: Floats, prior: Floats) -> Floats:
    return np.asarray(np.linalg.inv(steadied(design.T @ design + np.diag(prior))), float)

"""A generalised linear model of quality on cells and unpenalised terms."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from linecause.engine.glm.families import Family
from linecause.engine.schema.products import Flags, Floats, Ints

_CHUNK_VALUES = 4_000_000


def chunks(count: int, width: int) -> Iterator[slice]:
    """Slices of range(count) whose temporaries of `width` values each stay near 32 MB."""
    step = max(1, _CHUNK_VALUES // max(width, 1))
    return (slice(start, start + step) for start in range(0, count, step))


@dataclass(frozen=True)
class Coefficients:
    cells: Floats
    """(s·t,): B, row by row."""
    terms: Floats
    """(q,): the intercept, then the other unpenalised terms."""


@dataclass(frozen=True)
class Regression:
    """η = x·B + z·terms, for n products."""

    x: Floats
    """(n, s·t), standardised; zero in the cells that are not `live`."""
    z: Floats
    """(n, q), the intercept first."""
    y: Floats
    weights: Floats
    """(n,) prior weights: trials or exposure."""
    family: Family
    live: Flags
    """(s, t): the cells that are present and vary."""
    ridge: float = 0.0
    """The precision of a normal prior on each entry of B, which keeps separated fits finite."""
    term_prior: float = 0.0
    """The same, far weaker, for the terms but the intercept: one wholly defective level of a
    category has no finite estimate without it."""

    @cached_property
    def prior(self) -> Floats:
        """(q,): the precision for each term."""
        return self.term_prior * np.minimum(np.arange(self.z.shape[1]), 1.0)

    def predictor(self, at: Coefficients) -> Floats:
        return self.x @ at.cells + self.z @ at.terms

    def working(self, at: Coefficients) -> tuple[Floats, Floats, Floats]:
        """Each product's weighted loss, its slope in η, and its information."""
        loss, slope, information = self.family.derivatives(self.y, self.predictor(at))
        return self.weights * loss, self.weights * slope, self.weights * information

    def pearson(self, at: Coefficients) -> tuple[Floats, Floats]:
        """Pearson residuals, and the square root of each product's information."""
        _, slope, information = self.working(at)
        root = np.sqrt(np.maximum(information, 1e-9 * information.mean()))
        return -slope / root, root

    def gram(self, weights: Floats, rows: Ints) -> Floats:
        """Σ wᵢ aᵢaᵢᵀ over `rows`, where aᵢ = (xᵢ, zᵢ) and `weights` has one entry a row."""
        width = self.x.shape[1] + self.z.shape[1]
        total = np.zeros((width, width))
        for part in chunks(len(rows), width):
            block = np.concatenate([self.x[rows[part]], self.z[rows[part]]], axis=1)
            block *= np.sqrt(weights[part])[:, None]
            total += block.T @ block
        return total

    def with_terms(self, columns: Floats) -> "Regression":
        """The new `z` is stored column by column, which is how it is weighted."""
        if not columns.size:
            return self
        z = np.empty((len(self.z), self.z.shape[1] + columns.shape[1]), order="F")
        return replace(self, z=np.concatenate([self.z, columns], axis=1, out=z))

    def take(self, rows: Ints, x: Floats) -> "Regression":
        """Of some products, whose cells are `x`."""
        return replace(self, x=x, z=self.z[rows], y=self.y[rows], weights=self.weights[rows])

    @cached_property
    def empty(self) -> Coefficients:
        """The fit of the unpenalised terms alone."""
        terms = fit_terms(self.z, self.y, self.weights, self.family, prior=self.prior)
        return Coefficients(np.zeros(self.x.shape[1]), terms)

    @cached_property
    def null_deviance(self) -> float:
        """The empty model's deviance per product: the unit of the loss, so of the penalties."""
        loss, _ = self.family.loss(self.y, self.z @ self.empty.terms)
        return max(2 * float(np.mean(self.weights * loss)), 1e-24)

    @cached_property
    def curvature(self) -> float:
        """The typical second derivative of the loss in one standardised cell."""
        information = self.family.information(self.y, self.z @ self.empty.terms)
        return max(float(np.mean(self.weights * information)), 1e-24) / self.null_deviance


def fit_terms(
    z: Floats,
    y: Floats,
    weights: Floats,
    family: Family,
    offset: Floats | float = 0.0,
    prior: Floats | None = None,
    start: Floats | None = None,
) -> Floats:
    """A fit by Fisher scoring with step halving. `z` starts with the intercept."""
    prior = np.zeros(z.shape[1]) if prior is None else prior
    terms = np.zeros(z.shape[1])
    if not family.quadratic:
        terms[0] = family.start(float(np.average(y, weights=weights)))
        terms = terms if start is None else start.copy()

    def at(terms: Floats) -> tuple[Floats, float, Floats]:
        loss, slope, information = family.derivatives(y, z @ terms + offset)
        return information, float(weights @ loss + prior @ terms**2 / 2), slope

    information, loss, slope = at(terms)
    for _ in range(40):
        weighted = z.T * np.sqrt(weights * information)
        hessian = weighted @ weighted.T + np.diag(prior)
        gradient = z.T @ (weights * slope) + prior * terms
        step: Floats = np.linalg.solve(steadied(hessian), gradient).astype(float)
        if family.quadratic or step @ gradient <= 1e-4 * min(loss, 1e3):
            return terms - step
        before = loss
        for _ in range(30):
            information, loss, slope = at(terms - step)
            if loss <= before * (1 + 1e-12):
                break
            step /= 2
        terms -= step
        if before - loss <= 1e-9 * before:
            break
    return terms


def steadied(matrices: Floats) -> Floats:
    """Positive semi-definite matrices (..., k, k), nudged just enough to be solvable."""
    size = matrices.shape[-1]
    nudge = 1e-11 * np.einsum("...ii->...", matrices) / size + 1e-100
    return np.asarray(matrices + nudge[..., None, None] * np.eye(size))


def standardised(series: Floats) -> Floats:
    """Each row with mean 0 and standard deviation 1."""
    centred = series - series.mean(axis=-1, keepdims=True)
    return np.asarray(centred / (centred.std(axis=-1, keepdims=True) + 1e-12))

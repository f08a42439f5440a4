"""Many resamples of one regression, each a row of weights, handled as one batch.

The loss of a resample is its deviance per product over twice `Regression.null_deviance`, so the
empty model scores about 1/2 in any family and any unit.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from linecause.engine.glm.regression import Coefficients, Regression, chunks, steadied
from linecause.engine.schema.products import Floats, Ints

# Below this share of the null deviance a fit is exact, and what is left is rounding.
EXACT_LOSS = 1e-7
_TRUSTED_AT_ZERO = 0.2


@dataclass(frozen=True)
class Quadratic:
    """c problems: minimise bᵀHb/2 − target·b + constant + weight × penalty(b)."""

    hessian: Floats
    """(m, p, p), one for each resample."""
    owner: Ints
    """(c,), ascending: the resample of each problem."""
    target: Floats
    constant: Floats
    weight: Floats
    precision: float
    """A change in the loss of this share of it cannot alter the criterion's choice."""

    def tolerance(self, loss: Floats) -> Floats:
        return self.precision * np.maximum(loss, EXACT_LOSS)


def apply(matrices: Floats, owner: Ints, vectors: Floats) -> Floats:
    """vectors[i] @ matrices[owner[i]] for an ascending `owner`, without copying the matrices."""
    if len(matrices) == 1:
        return np.asarray(vectors @ matrices[0])
    slot = np.arange(len(owner)) - np.searchsorted(owner, owner)
    padded = np.zeros((len(matrices), slot.max(initial=0) + 1, vectors.shape[1]))
    padded[owner, slot] = vectors
    return np.asarray((padded @ matrices)[owner, slot])


class Expansion:
    """The regression's loss to second order around `anchor`, product by product."""

    def __init__(self, regression: Regression, anchor: Coefficients) -> None:
        self.regression = regression
        self.anchor = anchor
        self.loss, self.slope, self.information = regression.working(anchor)

    @cached_property
    def whole(self) -> Floats:
        return self.regression.gram(self.information, np.arange(len(self.loss)))

    def gram(self, counts: Floats) -> Floats:
        left_out = np.flatnonzero(counts == 0)
        if counts.max() == 1 and 2 * len(left_out) < len(counts):
            return self.whole - self.regression.gram(self.information[left_out], left_out)
        rows = np.flatnonzero(counts)
        return self.regression.gram(counts[rows] * self.information[rows], rows)


class Samples:
    """m resamples: their Hessians in B with the unpenalised terms profiled out, and exact loss."""

    def __init__(self, expansion: Expansion, counts: Floats | None = None) -> None:
        """`counts` is (m, n), how often each product is drawn; by default all products once."""
        regression = self.regression = expansion.regression
        self.anchor = expansion.anchor
        if counts is None:
            counts = np.ones((1, len(regression.y)))
        self.size = counts.sum(axis=1)
        self.precision = 0.05 / float(self.size.mean())
        unit = 1 / (self.size * regression.null_deviance)
        self.shares = counts * unit[:, None] * regression.weights
        # The second term only breaks ties between duplicated sensors.
        self.ridge = regression.ridge * unit + 1e-10 * regression.curvature

        p = regression.x.shape[1]
        gram = np.empty((len(counts), *expansion.whole.shape))
        for resample, row in enumerate(counts):
            np.multiply(expansion.gram(row), unit[resample], out=gram[resample])
        self.prior = unit[:, None] * regression.prior
        own = p + np.arange(regression.z.shape[1])
        gram[:, own, own] += self.prior
        self.terms_inverse = np.asarray(np.linalg.inv(steadied(gram[:, p:, p:])), float)
        self.coupling = self.terms_inverse @ gram[:, p:, :p]
        """(m, q, p): how the best terms move against B."""
        self.hessian = gram[:, :p, :p] - gram[:, :p, p:] @ self.coupling
        self.hessian[:, np.arange(p), np.arange(p)] += self.ridge[:, None]

        cells = self.anchor.cells
        slopes = counts * unit[:, None] * expansion.slope
        terms_gradient = slopes @ regression.z + self.prior * self.anchor.terms
        terms_step = np.einsum("mq,mqk->mk", terms_gradient, self.terms_inverse)
        gradient = slopes @ regression.x + self.ridge[:, None] * cells
        gradient -= np.einsum("mq,mqp->mp", terms_gradient, self.coupling)
        loss = unit * (counts @ expansion.loss) + self.ridge * (cells @ cells) / 2
        loss += self.prior @ self.anchor.terms**2 / 2
        loss -= np.einsum("mq,mq->m", terms_gradient, terms_step) / 2
        pull = self.hessian @ cells
        self.target = pull - gradient
        self._constant = loss + (pull / 2 - gradient) @ cells
        self._terms_at_zero = self.anchor.terms - terms_step + self.coupling @ cells

    def __len__(self) -> int:
        return len(self.size)

    def quadratic(self, owner: Ints) -> Quadratic:
        """The expansion at the anchor, which for the normal family is the loss itself."""
        target, constant = self.target[owner], self._constant[owner]
        # Where the anchor is nearly certain of most products, the expansion puts B = 0 far below
        # its true loss of 1/2, and any penalty at full weight would empty the model.
        weight = np.clip(constant / _TRUSTED_AT_ZERO, EXACT_LOSS, 1.0)
        return Quadratic(self.hessian, owner, target, constant, weight, self.precision)

    def expanded(self, owner: Ints, cells: Floats) -> tuple[Floats, Floats]:
        """The loss (c,) and the best terms (c, q) at `cells` (c, p), under the expansion."""
        half = apply(self.hessian, owner, cells) / 2 - self.target[owner]
        loss = self._constant[owner] + np.einsum("cp,cp->c", half, cells)
        shift = apply(self.coupling.transpose(0, 2, 1), owner, cells)
        return loss, self._terms_at_zero[owner] - shift

    def exact(self, owner: Ints, cells: Floats, terms: Floats) -> tuple[Floats, Floats, Floats]:
        """The loss, and its gradients in the cells and in the terms."""
        regression = self.regression
        ridge = self.ridge[owner]
        loss = ridge * np.einsum("cp,cp->c", cells, cells) / 2
        cells_gradient = ridge[:, None] * cells
        terms_gradient = self.prior[owner] * terms
        loss += np.einsum("cq,cq->c", terms_gradient, terms) / 2
        # Wide enough for fast matrix products, small enough for the temporaries to stay in cache.
        for fits in chunks(len(owner), 40_000):
            for rows in chunks(len(regression.y), 80 * len(owner[fits])):
                x, z = regression.x[rows], regression.z[rows]
                eta = cells[fits] @ x.T + terms[fits] @ z.T
                each, slope = regression.family.loss(regression.y[rows], eta)
                shares = self.shares[owner[fits], rows]
                loss[fits] += np.einsum("cn,cn->c", each, shares)
                slope *= shares
                cells_gradient[fits] += slope @ x
                terms_gradient[fits] += slope @ z
        return loss, cells_gradient, terms_gradient

"""Block coordinate proximal descent (the paper's Algorithm 2) on a batch of quadratics.

Each block takes the paper's step, a gradient step and a group soft-threshold, but its length comes
from the curvature met on the last step and not from a Lipschitz bound. A step that would raise the
objective is not taken. Arrays here have the batch last, which keeps NumPy's inner loops long.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from linecause.engine.lowrank.descent import Solution
from linecause.engine.lowrank.samples import Quadratic
from linecause.engine.schema.products import Floats, Ints

_TINY = 1e-150
_CHECK_EVERY = 3


@dataclass(frozen=True)
class Bcpd:
    """The penalty is Σⱼ rows[j]·‖uⱼ‖ + Σₖ columns[k]·‖vₖ‖, or the product of the two sums.

    Every resample of the batch must own the same number of fits.
    """

    rows: Floats
    """(c, s)."""
    columns: Floats
    """(c, t)."""
    multiplied: bool = False
    """The structured lasso's penalty."""
    blocks: Literal["both", "u", "v"] = "both"
    max_iterations: int = 1500

    def take(self, which: Ints) -> "Bcpd":
        return replace(self, rows=self.rows[which], columns=self.columns[which])

    def penalty(self, u: Floats, v: Floats) -> Floats:
        rows = (self.rows * np.linalg.norm(u, axis=2)).sum(axis=1)
        columns = (self.columns * np.linalg.norm(v, axis=1)).sum(axis=1)
        return np.asarray(rows * columns if self.multiplied else rows + columns)

    def minimise(self, problem: Quadratic, u: Floats, v: Floats) -> Solution:
        batch = _Batch(self, problem, u, v)
        count = len(u)
        result = Solution(u.copy(), v.copy(), np.zeros(count, bool), np.zeros(count, np.intp))
        gap = np.zeros(count)
        for iteration in range(1, self.max_iterations + 1):
            if self.blocks == "both" and not self.multiplied:
                batch.rebalance()
            if self.blocks != "v":
                gap += batch.step(0)
            if self.blocks != "u":
                gap += batch.step(1)
            last = iteration == self.max_iterations
            if iteration % _CHECK_EVERY and not last:
                continue
            done = gap <= _CHECK_EVERY * batch.tolerance
            open_fits = ~done.reshape(len(batch.hessian), -1)
            resamples, points = open_fits.any(axis=1), open_fits.any(axis=0)
            # Fits leave as whole resamples or whole grid points, to keep one product a resample.
            keep = np.outer(resamples, points).ravel()
            if last or keep.mean() <= 0.75:
                result.u[batch.members] = batch.factors[0].transpose(2, 0, 1)
                result.v[batch.members] = batch.factors[1].transpose(2, 1, 0)
                result.converged[batch.members] = done
                result.iterations[batch.members] = iteration
                if not keep.any():
                    break
                batch.keep(np.flatnonzero(resamples), np.flatnonzero(keep))
            gap = np.zeros(len(batch.members))
        return result


class _Batch:
    """The fits still running. Block 0 is U as (s, r, c), block 1 is Vᵀ as (t, r, c)."""

    def __init__(self, solver: Bcpd, problem: Quadratic, u: Floats, v: Floats) -> None:
        count, s, t = len(u), u.shape[1], v.shape[2]
        self.multiplied = solver.multiplied
        self.members = np.arange(count)
        self.hessian = problem.hessian
        self.factors = [u.transpose(1, 2, 0).copy(), v.transpose(2, 1, 0).copy()]
        self.norms = [_norms(factor) for factor in self.factors]
        second = 1.0 if solver.multiplied else problem.weight
        self.prices = [(solver.rows.T * problem.weight).copy(), (solver.columns.T * second).copy()]
        cells = np.einsum("src,trc->stc", *self.factors)
        target = problem.target.T.reshape(s, t, count)
        self.gradient = self._times_hessian(cells) - target
        loss = problem.constant + np.einsum("stc,stc->c", self.gradient - target, cells) / 2
        self.tolerance = problem.tolerance(loss + problem.weight * solver.penalty(u, v))
        diagonal = np.einsum("mpp->m", problem.hessian)[problem.owner] / (s * t)
        self.curvature = [2 * diagonal, 2 * diagonal]
        """Of each block, per unit of the other factor's squared norm."""

    def keep(self, resamples: Ints, fits: Ints) -> None:
        if len(resamples) < len(self.hessian):
            self.hessian = self.hessian[resamples]
        self.members, self.tolerance = self.members[fits], self.tolerance[fits]
        self.gradient = self.gradient.take(fits, axis=-1)
        for pair in (self.factors, self.norms, self.prices, self.curvature):
            pair[:] = [values.take(fits, axis=-1) for values in pair]

    def rebalance(self) -> None:
        """(aU, V/a) leaves B alone, and the penalty is least when its two sums are equal."""
        rows, columns = self._price(0), self._price(1)
        scale = np.sqrt((columns + _TINY) / (rows + _TINY))
        scale[(rows == 0) | (columns == 0)] = 1.0
        for block, factor in enumerate((scale, 1 / scale)):
            self.factors[block] *= factor
            self.norms[block] *= factor

    def step(self, block: int) -> Floats:
        """One proximal step. Returns L‖Δ‖², which is zero exactly at the block's optimum."""
        own, other = self.factors[block], self.factors[1 - block]
        size = np.einsum("kc,kc->c", self.norms[1 - block], self.norms[1 - block]) + _TINY
        lipschitz = self.curvature[block] * size
        price = self.prices[block]
        if self.multiplied:
            price = price * self._price(1 - block)
        slope = np.einsum("stc,src->trc" if block else "stc,trc->src", self.gradient, other)
        moved = own - slope / lipschitz
        length = _norms(moved)
        kept = np.maximum(length - price / lipschitz, 0.0)
        moved *= (kept / (length + _TINY))[:, None]

        delta = moved - own
        change = np.einsum("trc,src->stc" if block else "src,trc->stc", delta, other)
        response = self._times_hessian(change)
        bend = np.einsum("stc,stc->c", change, response)
        squared = np.einsum("krc,krc->c", delta, delta)
        rise = np.einsum("krc,krc->c", slope, delta) + bend / 2
        rise += np.einsum("kc,kc->c", price, kept - self.norms[block])
        taken = rise <= 0
        self.factors[block] = np.where(taken, moved, own)
        self.norms[block] = np.where(taken, kept, self.norms[block])
        response *= taken
        self.gradient += response

        met = bend / (squared * size + _TINY**2)
        learnt = np.maximum(met, self.curvature[block] * np.where(taken, 0.3, 1.5))
        self.curvature[block] = np.where(
            bend > 1e-3 * self.tolerance, learnt, self.curvature[block]
        )
        return np.asarray(lipschitz * squared)

    def _price(self, block: int) -> Floats:
        return np.asarray(np.einsum("kc,kc->c", self.prices[block], self.norms[block]))

    def _times_hessian(self, cells: Floats) -> Floats:
        resamples, p, _ = self.hessian.shape
        result = np.empty(cells.shape)
        by_resample = result.reshape(p, resamples, -1).transpose(1, 0, 2)
        np.matmul(self.hessian, cells.reshape(p, resamples, -1).transpose(1, 0, 2), by_resample)
        return result


def _norms(factor: Floats) -> Floats:
    if factor.shape[1] == 1:
        return np.abs(factor[:, 0])
    return np.asarray(np.sqrt(np.einsum("krc,krc->kc", factor, factor)))

"""Pilots and refits: alternating exact solves for U and V on a fixed set of rows and columns."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from linecause.engine.glm.regression import chunks, steadied
from linecause.engine.lowrank.descent import Solution
from linecause.engine.lowrank.samples import Quadratic
from linecause.engine.schema.products import Flags, Floats, Ints

# Padding this many Hessian entries costs about as much as the Python overhead of another batch.
_WORTH_A_BATCH = 60_000


@dataclass(frozen=True)
class LeastSquares:
    """The penalty is ridge × (‖U‖² + ‖V‖²) / 2."""

    rows: Flags
    """(c, s): the rows of U that may be nonzero."""
    columns: Flags
    """(c, t)."""
    ridge: float = 0.0
    max_sweeps: int = 40

    def take(self, which: Ints) -> "LeastSquares":
        return replace(self, rows=self.rows[which], columns=self.columns[which])

    def penalty(self, u: Floats, v: Floats) -> Floats:
        return np.asarray(self.ridge * ((u * u).sum(axis=(1, 2)) + (v * v).sum(axis=(1, 2))) / 2)

    def minimise(self, problem: Quadratic, u: Floats, v: Floats) -> Solution:
        count = len(u)
        result = Solution(0 * u, 0 * v, np.ones(count, bool), np.zeros(count, np.intp))
        for which in self._batches():
            self._solve(problem, which, u[which], v[which], result)
        return result

    def _batches(self) -> Iterator[Ints]:
        """Fits of like size, which can be padded to one shape with little waste."""
        sizes = self.rows.sum(axis=1) * self.columns.sum(axis=1)
        left = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
        while len(left):
            largest = int(sizes[left[0]]) ** 2
            small = sizes[left] ** 2 < largest / 3
            if small.sum() * largest < _WORTH_A_BATCH:
                small[:] = False
            batch, left = np.sort(left[~small]), left[small]
            yield from (batch[part] for part in chunks(len(batch), largest))

    def _solve(self, problem: Quadratic, which: Ints, u: Floats, v: Floats, out: Solution) -> None:
        rows, row_kept = _positions(self.rows[which])
        columns, column_kept = _positions(self.columns[which])
        count, s, t = len(which), rows.shape[1], columns.shape[1]
        rank = int(np.flatnonzero(v.any(axis=(0, 2))).max(initial=0)) + 1
        cells = (rows[:, :, None] * v.shape[2] + columns[:, None, :]).reshape(count, -1)
        owner, p = problem.owner[which], problem.hessian.shape[1]
        if self.rows[which].all() and self.columns[which].all():
            hessian = problem.hessian[owner]
        else:
            starts = (owner[:, None] * p + cells) * p
            hessian = problem.hessian.take(starts[:, :, None] + cells[:, None, :])
        target = problem.target[which[:, None], cells].reshape(count, s, t)
        v = np.take_along_axis(v[:, :rank], columns[:, None, :], axis=2) * column_kept[:, None, :]
        row_kept = np.repeat(row_kept, rank, axis=1)
        column_kept = np.tile(column_kept, rank)
        ridge = self.ridge * problem.weight[which]
        before = np.full(count, np.inf)

        for sweep in range(1, self.max_sweeps + 1):
            count = len(which)
            half = hessian.reshape(count, -1, t) @ v.transpose(0, 2, 1)
            block = v[:, None] @ half.reshape(count, s, t, -1)
            u, _ = _masked_solve(block, target @ v.transpose(0, 2, 1), row_kept, ridge)
            if t == 1 and not self.ridge:
                # One solve is exact, and it is how models without factors are refitted.
                done = np.ones(count, bool)
            else:
                ut = u.transpose(0, 2, 1)
                half = ut @ hessian.reshape(count, s, -1)
                block = ut[:, None] @ half.reshape(count, -1, s, t)
                v, gain = _masked_solve(block, ut @ target, column_kept, ridge)
                after = problem.constant[which] - gain + ridge * (u * u).sum(axis=(1, 2)) / 2
                done, before = before - after <= problem.tolerance(after), after
            last = sweep == self.max_sweeps
            if last or done.mean() >= 0.3:
                out.u[which[:, None], rows, :rank] = u
                out.v[which[:, None], :rank, columns] = v.transpose(0, 2, 1)
                out.converged[which], out.iterations[which] = done, sweep
                if done.all():
                    return
                left = ~done
                which, rows, columns = which[left], rows[left], columns[left]
                row_kept, column_kept = row_kept[left], column_kept[left]
                hessian, target, v = hessian[left], target[left], v[left]
                ridge, before = ridge[left], before[left]


def _positions(kept: Flags) -> tuple[Ints, Flags]:
    """Each fit's kept positions first, padded with unkept ones to the longest."""
    order = np.argsort(~kept, axis=1, kind="stable")[:, : kept.sum(axis=1).max()]
    return order, np.take_along_axis(kept, order, axis=1)


def _masked_solve(
    block: Floats, target: Floats, kept: Flags, ridge: Floats
) -> tuple[Floats, Floats]:
    """The minimiser of aᵀ(block + ridge)a/2 − target·a with unkept entries at 0, and the gain."""
    count, size = kept.shape
    block = block.reshape(count, size, size) * (kept[:, :, None] & kept[:, None, :])
    block.reshape(count, -1)[:, :: size + 1] += ridge[:, None]
    flat = target.reshape(count, size) * kept
    solved = np.asarray(np.linalg.solve(steadied(block), flat[:, :, None]), float)[:, :, 0]
    return solved.reshape(target.shape), np.einsum("ck,ck->c", solved, flat) / 2


def balanced_factors(b: Floats, ranks: Ints) -> tuple[Floats, Floats]:
    """U = PΣ^½ and V = Σ^½Qᵀ from the SVD of each b (c, s, t), cut to that fit's rank.

    UV = (UA)(A⁻¹V) for any A, so row and column norms mean something only in a fixed gauge.
    """
    width = int(ranks.max())
    p, singular, qt = np.linalg.svd(b, full_matrices=False)
    root = np.sqrt(singular[:, :width]) * (np.arange(width) < ranks[:, None])
    u = p[:, :, :width] * root[:, None, :] * b.any(axis=2, keepdims=True)
    v = qt[:, :width] * root[:, :, None] * b.any(axis=1, keepdims=True)
    return u, v

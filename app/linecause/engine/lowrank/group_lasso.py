"""The convex comparison methods: a lasso on whole rows, whole columns or single cells of B."""

from dataclasses import dataclass, replace

import numpy as np

from linecause.engine.lowrank.descent import Solution
from linecause.engine.lowrank.samples import Quadratic, apply
from linecause.engine.schema.products import Flags, Floats, Ints

_MAX_ITERATIONS = 1500


@dataclass(frozen=True)
class GroupLasso:
    """The penalty is Σ price × ‖group‖, where a group spans `axes` of B as (c, s, t)."""

    price: Floats
    """(c, s, 1), (c, 1, t) or (c, s, t)."""
    allowed: Flags
    """(c, s, t): the cells that may be nonzero."""
    axes: tuple[int, ...]

    def take(self, which: Ints) -> "GroupLasso":
        return replace(self, price=self.price[which], allowed=self.allowed[which])

    def penalty(self, u: Floats, v: Floats) -> Floats:
        norms = group_norms(u.reshape(self.allowed.shape), self.axes)
        return np.asarray((self.price * norms).sum(axis=(1, 2)))

    def minimise(self, problem: Quadratic, u: Floats, v: Floats) -> Solution:
        """Proximal gradient steps, with the same safeguarded step length as `Bcpd`."""
        count, p, _ = u.shape
        b = u.reshape(self.allowed.shape).copy()
        gradient = apply(problem.hessian, problem.owner, u[:, :, 0]) - problem.target
        loss = problem.constant + np.einsum("cp,cp->c", gradient - problem.target, u[:, :, 0]) / 2
        tolerance = problem.tolerance(loss + problem.weight * self.penalty(u, v))
        prices = self.price * problem.weight[:, None, None]
        lipschitz = 2 * np.einsum("mpp->m", problem.hessian)[problem.owner] / p
        calm, iterations = np.zeros(count, np.intp), np.zeros(count, np.intp)
        active = np.arange(count)
        for _ in range(_MAX_ITERATIONS):
            old, slope, price = b[active], gradient[active], prices[active]
            step = 1 / lipschitz[active, None, None]
            moved = (old - step * slope.reshape(old.shape)) * self.allowed[active]
            length = group_norms(moved, self.axes)
            kept = np.maximum(length - step * price, 0)
            moved *= kept / (length + 1e-150)
            delta = (moved - old).reshape(-1, p)
            response = apply(problem.hessian, problem.owner[active], delta)
            bend, squared = (delta * response).sum(axis=1), (delta * delta).sum(axis=1)
            rise = (price * (kept - group_norms(old, self.axes))).sum(axis=(1, 2))
            taken = rise + (slope * delta).sum(axis=1) + bend / 2 <= 0
            b[active[taken]] = moved[taken]
            gradient[active[taken]] += response[taken]
            calm[active] = (calm[active] + 1) * (lipschitz[active] * squared <= tolerance[active])
            floor = lipschitz[active] * np.where(taken, 0.3, 1.5)
            lipschitz[active] = np.maximum(bend / (squared + 1e-300), floor)
            iterations[active] += 1
            active = active[calm[active] < 3]
            if not len(active):
                break
        return Solution(b.reshape(u.shape), v, calm >= 3, iterations)


def group_norms(b: Floats, axes: tuple[int, ...]) -> Floats:
    return np.asarray(np.sqrt((b * b).sum(axis=axes, keepdims=True)))

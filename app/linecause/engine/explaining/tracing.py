"""Where the variation in a reading entered the line.

A reading is regressed on a few readings of earlier stages, and those in turn on theirs. What such a
regression leaves is the reading's innovation: the variation that is new there.
"""

from dataclasses import dataclass

import numpy as np

from linecause.engine.glm.significance import critical_value
from linecause.engine.preparing.study import Study
from linecause.engine.schema.products import Floats

_MOST_PARENTS, _MOST_READINGS, _MOST_VALUES = 3, 40, 3_000_000
# The chance of a false parent, and the share of what is left that a parent must explain.
_RISK, _WORTH = 0.01, 0.04
# A reading whose squared correlation with the traced one is below this cannot be its origin.
_FAINT = 0.08
_CANDIDATES = 4


@dataclass(frozen=True)
class Trace:
    path: list[int]
    """Readings in stage order, from the origin to the traced one."""
    share: float


class Tracer:
    def __init__(self, study: Study) -> None:
        arrangement, cells = study.arrangement, study.cells
        stages = arrangement.positions[1][: arrangement.n_readings]
        staged = [bool(place.stage) for place in arrangement.places[: arrangement.n_readings]]
        self._usable = np.array(staged, bool) & cells.live
        self._stages, self._all = stages, cells.x
        n, p = cells.x.shape
        every = max(min(n * p // _MOST_VALUES, n // 1000), 1)
        self._rows = slice(1, None, every)
        self._x = cells.x[self._rows]
        # Covariates and groups move many readings at once, and carry nothing between them.
        self._basis = np.linalg.qr(study.regression.z[self._rows])[0]
        self._held = self._basis.T @ self._x
        squares = np.einsum("np,np->p", self._x, self._x)
        self._norms = np.sqrt(
            np.maximum(squares - (self._held**2).sum(axis=0), 1e-6 * squares + 1e-9)
        )
        self._z = study.regression.z
        self._correlations: dict[int, Floats] = {}
        self._parents: dict[int, dict[int, float]] = {}

    def trace(self, cell: int, harm: Floats) -> Trace | None:
        """Of the part of the reading that goes with `harm`. None if most of it is new there."""
        if not self._usable[cell]:
            return None
        line = self._ancestors(cell)
        if len(line) < 2:
            return None
        held = self._z.shape[1]
        basis, weights = np.linalg.qr(np.column_stack([self._z, self._all[:, line]]))
        parts = (weights[:, -1] * (harm @ basis))[held:]
        if abs(parts.sum()) < 0.5 * np.abs(parts).sum() or not parts.any():
            return None
        shares = parts / parts.sum()
        origin = line[int(shares.argmax())]
        if origin == cell:
            return None
        return Trace(self._path(origin, line), float(min(shares.max(), 1.0)))

    def _with(self, cell: int) -> Floats:
        """Every reading's correlation with one."""
        if cell not in self._correlations:
            products = self._x[:, cell] @ self._x - self._held[:, cell] @ self._held
            self._correlations[cell] = products / self._norms / self._norms[cell]
        return self._correlations[cell]

    def _ancestors(self, cell: int) -> list[int]:
        """In stage order, and last the cell itself."""
        closeness = self._with(cell) ** 2
        found: list[int] = []
        waiting = {cell}
        while waiting and len(found) < _MOST_READINGS:
            found.append(max(sorted(waiting), key=lambda each: closeness[each]))
            waiting |= {each for each in self._parents_of(found[-1]) if closeness[each] > _FAINT}
            waiting -= set(found)
        return sorted(found, key=lambda each: (self._stages[each], -closeness[each]))

    def _parents_of(self, cell: int) -> dict[int, float]:
        """By forward selection, each with its squared partial correlation."""
        if cell in self._parents:
            return self._parents[cell]
        earlier = self._usable & (self._stages < self._stages[cell])
        price = critical_value(_RISK / max(int(earlier.sum()), 1))
        left, free = self._with(cell), np.ones(len(earlier))
        parents: dict[int, float] = {}
        factors: list[Floats] = []
        while len(parents) < _MOST_PARENTS and free[cell] > 1e-6:
            partial = left**2 / np.maximum(free, 1e-6) / free[cell] * (earlier & (free > 1e-4))
            ranked = np.argsort(-partial, kind="stable")[:_CANDIDATES].tolist()
            worthy = (k for k in ranked if partial[k] > max(_WORTH, price / len(self._x)))
            best = next(
                (k for k in worthy if self._steps_with(cell, k, list(parents), price)), None
            )
            if best is None:
                break
            parents[best] = float(partial[best])
            factor = (self._with(best) - sum(f * f[best] for f in factors)) / np.sqrt(free[best])
            factors.append(factor)
            left, free = left - factor * factor[cell], free - factor**2
        self._parents[cell] = parents
        return parents

    def _steps_with(self, cell: int, parent: int, others: list[int], price: float) -> bool:
        """Whether they also move together from one product to the next. Any two readings that
        drift are correlated."""
        steps = np.diff(self._all[:, [*others, parent, cell]], axis=0)[self._rows]
        last = np.asarray(np.linalg.qr(steps, "r"))[-2:, -1]
        # Differences of independent values overlap, and carry two thirds of the evidence.
        return bool(len(steps) / 1.5 * last[0] ** 2 > price / 2 * (last @ last))

    def _path(self, origin: int, line: list[int]) -> list[int]:
        """The chain of parents that loses least on the way."""
        best: dict[int, tuple[float, list[int]]] = {origin: (1.0, [origin])}
        for cell in line[line.index(origin) + 1 :]:
            links = self._parents[cell].items()
            ways = [(best[k][0] * kept, [*best[k][1], cell]) for k, kept in links if k in best]
            if ways:
                best[cell] = max(ways)
        return best[line[-1]][1]

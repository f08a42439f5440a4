"""The search over ranks and penalties, for a batch of resamples.

Penalised fits propose supports. Each distinct support is refitted without the penalty and scored,
and the best of them, or the empty model, is the resample's choice.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linecause.engine.glm.regression import Coefficients
from linecause.engine.lowrank.bcd import bcd
from linecause.engine.lowrank.bcpd import Bcpd
from linecause.engine.lowrank.criterion import Scorer
from linecause.engine.lowrank.descent import Fits, descend
from linecause.engine.lowrank.group_lasso import GroupLasso, group_norms
from linecause.engine.lowrank.least_squares import LeastSquares, balanced_factors
from linecause.engine.lowrank.reference import reference_bcpd
from linecause.engine.lowrank.refinement import refine
from linecause.engine.lowrank.refits import Candidates, refit
from linecause.engine.lowrank.samples import Samples
from linecause.engine.schema.products import Flags, Floats, Ints
from linecause.engine.schema.settings import Method, Solver

_PILOT_RIDGE = 0.1


@dataclass(frozen=True)
class Grid:
    """K points of the search. The convex methods have no rank, and ignore it."""

    ranks: Ints
    penalties: Floats


@dataclass(frozen=True)
class Effort:
    """Passes over the products allowed for each step; 0 works on the expansion alone."""

    path: int
    refit: int
    refit_all: bool = False


@dataclass(frozen=True)
class Search:
    method: Method
    solver: Solver
    grid: Grid
    scorer: Scorer
    effort: Effort
    refine: bool = False
    pilots: Floats | None = None
    """(distinct ranks, s, t): a warm start for the pilots, in place of the paper's SVD start."""


@dataclass(frozen=True)
class Tuned:
    """The outcome for m resamples at K grid points, after which comes the empty model."""

    score: Floats
    """(m, K + 1)."""
    df: Floats
    rank: Ints
    converged: Flags
    iterations: Ints
    support: Flags
    """(m, K + 1, s, t)."""
    best: Ints
    """(m,): the winning column."""
    cells: Floats
    """(m, s·t): the winner's refit."""
    terms: Floats
    pilots: Floats | None = None
    """(m, distinct ranks, s, t)."""

    def of_best(self, values: NDArray[Any]) -> NDArray[Any]:
        return values[np.arange(len(self.best)), self.best]

    def coefficients(self) -> Coefficients:
        """Of the first resample, for a batch of one."""
        return Coefficients(self.cells[0], self.terms[0])


def tune(samples: Samples, search: Search) -> Tuned:
    if search.method in ("two_dimensional", "structured_lasso"):
        return _tune_factors(samples, search)
    live = samples.regression.live
    allowed = np.broadcast_to(live, (len(samples), *live.shape))
    if search.method == "lasso":
        return _tune_groups(samples, search, allowed, ())
    first, second = (2, 1) if search.method == "row_column" else (1, 2)
    tuned = _tune_groups(samples, search, allowed, (first,))
    return _tune_groups(samples, search, tuned.of_best(tuned.support), (second,))


def pilot_factors(
    samples: Samples, ranks: Ints, warm: Floats | None, rounds: int
) -> tuple[Floats, Floats]:
    """The lightly ridged fit of each rank for each resample, as (m·ranks, s, r) and (…, r, t)."""
    live, count = samples.regression.live, len(samples)
    owner = np.repeat(np.arange(count), len(ranks))
    if warm is None:
        # The paper's start: the leading singular vectors of the one-cell-at-a-time slopes.
        slopes = samples.target / np.einsum("mpp->mp", samples.hessian)
        u, v = balanced_factors(slopes[owner].reshape(-1, *live.shape), np.tile(ranks, count))
    else:
        u, v = (np.tile(factor, (count, 1, 1)) for factor in balanced_factors(warm, ranks))
    noise = np.sqrt(samples.regression.curvature * sum(live.shape) / samples.size.mean())
    solver = LeastSquares(
        np.tile(live.any(axis=1), (len(owner), 1)),
        np.tile(live.any(axis=0), (len(owner), 1)),
        ridge=_PILOT_RIDGE * float(noise),
        max_sweeps=12 if warm is None else 3,
    )
    fits = descend(samples, solver, Fits.start(samples, owner, u, v), 0, 10 * samples.precision)
    if rounds:
        fits = descend(samples, replace(solver, max_sweeps=2), fits, rounds, 10 * samples.precision)
    return balanced_factors(fits.u @ fits.v, np.tile(ranks, count))


def adaptive_penalty(u: Floats, v: Floats, ranks: Ints, penalties: Floats) -> Bcpd:
    """λ√r (Σ‖uⱼ‖/‖ûⱼ‖ + Σ‖vₖ‖/‖v̂ₖ‖) for pilots û, v̂."""
    price = (penalties * np.sqrt(ranks))[:, None]
    rows, columns = np.linalg.norm(u, axis=2), np.linalg.norm(v, axis=1)
    return Bcpd(price / np.maximum(rows, 1e-30), price / np.maximum(columns, 1e-30))


def _tune_factors(samples: Samples, search: Search) -> Tuned:
    grid, count, live = search.grid, len(samples), samples.regression.live
    distinct, which_rank = np.unique(grid.ranks, return_inverse=True)
    pilot_u, pilot_v = pilot_factors(samples, distinct, search.pilots, min(search.effort.path, 4))
    owner = np.repeat(np.arange(count), len(grid.ranks))
    source = owner * len(distinct) + np.tile(which_rank, count)
    # Zero is always a local minimum, so every penalty starts from the dense pilot.
    start = Fits.start(samples, owner, pilot_u[source], pilot_v[source])
    ranks, penalties = np.tile(grid.ranks, count), np.tile(grid.penalties, count)
    if search.method == "structured_lasso":
        price = penalties[:, None] * np.sqrt(samples.regression.curvature)
        s, t = live.shape
        penalty = Bcpd(price * np.ones(s), np.ones((len(owner), t)), multiplied=True)
    else:
        penalty = adaptive_penalty(start.u, start.v, ranks, penalties)

    if search.solver == "bcpd_reference":
        fits = reference_bcpd(samples, penalty, start)
    else:
        solve = bcd if search.solver == "bcd" else descend
        fits = solve(samples, penalty, start, 0)
        if search.effort.path and not samples.regression.family.quadratic:
            # Solving each round's model to the end is wasted while the gradient still moves.
            fits = solve(samples, replace(penalty, max_iterations=9), fits, search.effort.path)

    b = fits.u @ fits.v
    rows, columns = np.asarray(b.any(axis=2)), np.asarray(b.any(axis=1))
    tuned = _choose(samples, search, Candidates.of_factors(fits, rows, columns, ranks, live))
    return replace(tuned, pilots=(pilot_u @ pilot_v).reshape(count, -1, *live.shape))


def _tune_groups(samples: Samples, search: Search, allowed: Flags, axes: tuple[int, ...]) -> Tuned:
    count, points = len(samples), len(search.grid.penalties)
    curvature, cells = samples.regression.curvature, allowed.reshape(count, -1)
    owner = np.repeat(np.arange(count), points)
    penalties = np.tile(search.grid.penalties, count)[:, None, None]
    ones = np.ones((count, 1, 1))
    if axes:
        ridge = _PILOT_RIDGE * curvature * np.sqrt(cells.shape[1] / samples.size.mean())
        hessian = samples.hessian * (cells[:, :, None] & cells[:, None, :])
        hessian += ridge * np.eye(cells.shape[1])
        pilot = np.linalg.solve(hessian, (samples.target * cells)[:, :, None])
        norms = group_norms(pilot.reshape(allowed.shape), axes)
        size = np.sqrt(allowed.sum(axis=axes, keepdims=True))
        price = penalties * (size / np.maximum(norms, 1e-30))[owner]
    else:
        pilot = np.zeros((*cells.shape, 1))
        price = penalties * np.sqrt(curvature) * np.ones(allowed.shape[1:])
    start = Fits.start(samples, owner, pilot[owner], ones[owner])
    fits = descend(samples, GroupLasso(price, allowed[owner], axes), start, search.effort.path)

    kept = fits.cells != 0
    support = kept.reshape(-1, *allowed.shape[1:])
    ranks = np.minimum(support.any(axis=1).sum(axis=1), support.any(axis=2).sum(axis=1))
    df = kept.sum(axis=1).astype(float)
    return _choose(samples, search, Candidates(fits, kept, kept.any(1, keepdims=True), ranks, df))


def _choose(samples: Samples, search: Search, path: Candidates) -> Tuned:
    """Add the empty model to each resample's path, score them all, and pick the best."""
    count, points = len(samples), len(search.grid.penalties)
    place = np.arange(count * (points + 1)).reshape(count, points + 1)
    path = path.take((np.arange(count)[:, None] * points + np.r_[:points, 0]).ravel())
    for part in (path.rows, path.columns, path.rank, path.df, path.fits.iterations):
        part[place[:, -1]] = 0
    path.fits.converged[place[:, -1]] = True

    rivals = None if search.effort.refit_all else np.full(count, np.inf)
    models, score = refit(samples, path, search.scorer, search.effort.refit, rivals)
    if search.refine:
        filled = np.where(models.df > 0, score, np.inf)[place[:, :-1]]
        leaders = [
            place[np.arange(count), np.where(search.grid.ranks == rank, filled, np.inf).argmin(1)]
            for rank in np.unique(search.grid.ranks)
        ]
        which = np.unique(leaders)
        best_of_rank, their_score = models.take(which), score[which]
        refine(samples, best_of_rank, their_score, search.scorer, search.effort.refit)
        models.put(which, best_of_rank)
        score[which] = their_score

    # Of the points that share the best refit, report one that converged.
    converged = path.fits.converged[place]
    tied = score[place] == score[place].min(axis=1, keepdims=True)
    best = np.argmax(tied * (1 + converged), axis=1)
    winner = models.fits.take(place[np.arange(count), best])
    return Tuned(
        score=score[place],
        df=models.df[place],
        rank=models.rank[place],
        converged=converged,
        iterations=path.fits.iterations[place],
        support=models.support(samples.regression.live)[place],
        best=best,
        cells=winner.cells,
        terms=winner.terms,
    )

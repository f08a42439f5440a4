"""The reported model: an unpenalised refit, on all products, of what is crucial.

Standard errors are the larger of the model's and White's sandwich, and ignore the selection.
"""

from dataclasses import dataclass, replace

import numpy as np

from linecause.engine.glm.regression import Coefficients, Regression, chunks, steadied
from linecause.engine.glm.significance import Z_99
from linecause.engine.inference.plan import Plan
from linecause.engine.inference.selection import Selected
from linecause.engine.lowrank.criterion import dispersion_at
from linecause.engine.lowrank.descent import Fits, descend
from linecause.engine.lowrank.least_squares import LeastSquares, balanced_factors
from linecause.engine.lowrank.samples import Expansion, Samples
from linecause.engine.noise.dependence import Whitener
from linecause.engine.preparing.study import Study
from linecause.engine.schema.products import Flags, Floats

# Effects beyond this, in log-odds or log-rate per standard deviation, are running off to infinity.
_RUNAWAY = 8.0
_EVENTS_A_PARAMETER = 5


@dataclass(frozen=True)
class FinalFit:
    """In the units of the standardised cells and response."""

    b: Floats
    """(s, t)."""
    rank: int
    terms: Floats
    n_adjusted: int
    """How many of `terms` are only adjusted for. The selected terms follow them."""
    regression: Regression
    free_b: Floats
    """(s, t): the same cells fitted with no limit on the rank, for the intervals."""
    b_errors: Floats
    tied_errors: Floats
    """(s, t): of `b` itself, whose cells borrow strength from their rows and columns."""
    term_errors: Floats
    dispersion: float
    converged: bool
    separated: bool
    influence: Floats
    """(n,): each product's part in the score for the fitted pattern, from the empty model."""

    @property
    def clear(self) -> Flags:
        """The cells whose own effect is beyond doubt."""
        agrees = np.sign(self.free_b) == np.sign(self.b)
        return np.asarray(agrees & (np.abs(self.free_b) > Z_99 * self.b_errors))


def final_fit(study: Study, plan: Plan, selected: Selected) -> FinalFit:
    found = plan.specification
    kept = tuple(each.term for each in selected.terms)
    whole = replace(found, terms=kept).regression(study)
    shape, linear = selected.linear.shape, selected.linear
    # The empty model keeps one dead cell, so that it needs no code of its own.
    rows, columns = (np.flatnonzero(linear.any(axis=axis)) for axis in (1, 0))
    block = np.ix_(rows, columns) if linear.any() else np.ix_([0], [0])
    cells, live = np.arange(linear.size).reshape(shape)[block].ravel(), linear[block]
    x = whole.x.take(cells, axis=1)
    x *= live.ravel()
    regression = replace(whole, x=x, live=live)
    factored = study.settings.method in ("two_dimensional", "structured_lasso")
    rank = min(max(selected.rank, 1), *live.shape) if factored else min(live.shape)

    start = Coefficients(selected.mean_cells[cells] * live.ravel(), regression.empty.terms)
    at, converged, working = _fit(study, plan, regression, start, rank)
    df = min(rank * (sum(live.shape) - rank), int(live.sum()))
    separated = False
    if regression.ridge and live.any():
        # The prior is there for fits that would not exist without it, and leaves the others.
        bare = _fit(study, plan, replace(regression, ridge=0.0), at, rank)
        separated = bool(np.abs(bare[0].cells).max() > _RUNAWAY) or _separates(regression, bare[0])
        events = study.response.uncommon.sum() or len(regression.y)
        if not separated and events >= _EVENTS_A_PARAMETER * df:
            at, converged, working = bare
    free = at if df == live.sum() else _solve(working, at, min(live.shape))[0]
    kind = found.scorer(study).dispersion
    errors = tied = _standard_errors(working, free, dispersion_at(working, free, kind, live.sum()))
    if free is not at and study.terms_compete:
        moves = _tangents(at.cells.reshape(live.shape), rank)
        tied = _standard_errors(working, at, dispersion_at(working, at, kind, df), moves)

    def spread(values: Floats) -> Floats:
        matrix = np.zeros(shape)
        matrix[block] = values.reshape(live.shape)
        return matrix

    pattern = working.x @ at.cells
    if kept:
        pattern += working.z[:, -len(kept) :] @ at.terms[-len(kept) :]
        working = replace(working, z=working.z[:, : -len(kept)])
    residuals, root = working.pearson(working.empty)
    terms = working.z * root[:, None]
    pattern = pattern * root
    pattern -= terms @ np.linalg.lstsq(terms, pattern)[0]
    return FinalFit(
        b=spread(at.cells),
        rank=rank * bool(live.any()),
        terms=at.terms,
        n_adjusted=len(at.terms) - len(kept),
        regression=whole,
        free_b=spread(free.cells),
        b_errors=spread(errors[: live.size]),
        tied_errors=spread(tied[: live.size]),
        term_errors=tied[live.size :],
        dispersion=dispersion_at(regression, at, study.response.dispersion, df),
        converged=converged,
        separated=separated,
        influence=pattern * residuals,
    )


def _fit(
    study: Study, plan: Plan, regression: Regression, at: Coefficients, rank: int
) -> tuple[Coefficients, bool, Regression]:
    """The fit, whether it converged, and the regression with independent rows that it solves."""
    noise = plan.specification.noise
    if not noise.reweights:
        return *_solve(regression, at, rank), regression
    if not regression.family.quadratic:
        at = _solve(regression, at, rank)[0]
    for _ in range(1 if regression.family.quadratic else 3):
        working = Whitener(regression, at, noise, study.lots).working_regression()
        fitted, converged = _solve(working, at, rank)
        # Scoring steps on the linearised model have no objective to hold them.
        if (
            regression.working(fitted)[0].mean() > regression.null_deviance
            and not regression.family.quadratic
        ):
            return at, False, working
        at = fitted
    return at, converged, working


def _solve(regression: Regression, at: Coefficients, rank: int) -> tuple[Coefficients, bool]:
    """Newton's method: the curvature is renewed every few rounds."""
    live, owner = regression.live, np.zeros(1, np.intp)
    if rank == min(live.shape):
        solver = LeastSquares(live.reshape(1, -1), live.any().reshape(1, 1))
        u, v = at.cells.reshape(1, -1, 1), np.ones((1, 1, 1))
    else:
        rows, columns = np.array([live.any(axis=1)]), np.array([live.any(axis=0)])
        solver = LeastSquares(rows, columns, max_sweeps=200)
        u, v = balanced_factors(at.cells.reshape(1, *live.shape), np.array([rank]))
    for _ in range(10):
        samples = Samples(Expansion(regression, at))
        start = replace(Fits.start(samples, owner, u, v), terms=at.terms[None])
        fits = descend(samples, solver, start, 4, 1e-6 * samples.precision)
        at, u, v = Coefficients(fits.cells[0], fits.terms[0]), fits.u, fits.v
        if fits.converged[0]:
            return at, True
    return at, bool(descend(samples, solver, fits, 1).converged[0])


def _separates(regression: Regression, at: Coefficients) -> bool:
    return bool(regression.working(at)[0].mean() < 1e-3 * regression.null_deviance)


def _tangents(b: Floats, rank: int) -> Floats:
    """(s·t, parameters): the directions in which B can move and keep its rank."""
    left, _, right = np.linalg.svd(b)
    fixed = np.arange(b.shape[0])[:, None] >= rank
    moves = ~(fixed & (np.arange(b.shape[1]) >= rank))
    return np.asarray(np.kron(left, right.T)[:, moves.ravel()])


def _standard_errors(
    regression: Regression, at: Coefficients, dispersion: float, moves: Floats | None = None
) -> Floats:
    """The larger of the model's and the sandwich estimate, for the cells and then the terms."""
    n, p = regression.x.shape
    _, slope, information = regression.working(at)
    gram = regression.gram(information, np.arange(n))
    gram += np.diag(np.r_[np.full(p, regression.ridge), regression.prior])
    basis = np.eye(len(gram))
    if moves is not None:
        basis = np.column_stack([basis[:, :p] @ moves, basis[:, p:]])
    inverse = basis @ np.linalg.inv(steadied(basis.T @ gram @ basis)) @ basis.T
    sandwich = np.zeros(len(gram))
    for part in chunks(n, len(gram)):
        design = np.column_stack([regression.x[part], regression.z[part]])
        sandwich += slope[part] ** 2 @ (design @ inverse) ** 2
    sandwich *= n / max(n - len(gram), 1)
    return np.asarray(np.sqrt(np.maximum(sandwich, dispersion * inverse.diagonal())))

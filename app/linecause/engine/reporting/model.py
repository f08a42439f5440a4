"""The fitted model in the result's terms: the user's units, and the table behind the choice."""

import numpy as np

from linecause.engine.fitting.least_squares import balanced_factors
from linecause.engine.planning import Plan, full_grid
from linecause.engine.products import Floats
from linecause.engine.reporting.final_fit import FinalFit
from linecause.engine.result import CovariateTerm, Matrix, Model, TuningPoint, TwoSidedTerm
from linecause.engine.study import Study


def describe_model(study: Study, plan: Plan, fit: FinalFit, unconverged: int) -> Model:
    cells, response, tuned = study.cells, study.response, plan.tuned

    def matrix(values: Floats) -> Matrix:
        rows: Matrix = (values.reshape(fit.b.shape) + 0.0).tolist()
        return rows

    b = fit.b * response.scale
    u, v = balanced_factors(b[None], np.array([fit.rank]))
    in_units = b.ravel() * cells.live / cells.scale
    intercept = response.centre + response.scale * float(fit.terms[0])
    table = _tuning_table(study, plan)
    chosen = next((point for point in table if point.chosen), None)
    assert study.settings.penalties
    return Model(
        family=response.name,
        family_reason=study.family_reason,
        link=response.family.link,
        rank=fit.rank,
        penalty=chosen.penalty if chosen else max(study.settings.penalties),
        converged=fit.converged and bool(tuned.of_best(tuned.converged)[0]),
        unconverged_resamples=unconverged,
        iterations=int(tuned.of_best(tuned.iterations)[0]),
        dispersion=fit.dispersion * response.scale**2,
        intercept=intercept,
        B=matrix(b),
        U=(u[0] + 0.0).tolist(),
        V=(v[0] + 0.0).tolist(),
        intercept_in_units=intercept - float(in_units @ cells.centre),
        B_in_units=matrix(in_units),
        centre=matrix(cells.centre),
        scale=matrix(cells.scale),
        low=matrix(cells.low),
        high=matrix(cells.high),
        covariates=[
            CovariateTerm(
                name=column.name,
                level=column.level,
                coefficient=float(value) * response.scale / column.scale,
                centre=column.centre,
            )
            for column, value in zip(study.covariates, fit.terms[1:], strict=False)
        ],
        two_sided=[
            TwoSidedTerm(
                **vars(study.cell_name(term.cell)),
                coefficient=float(value * response.scale / term.deviation / cells.scale[term.cell]),
                centre=float(cells.centre[term.cell] + cells.scale[term.cell] * term.centre),
                mean_distance=float(term.mean * cells.scale[term.cell]),
            )
            for term, value in zip(fit.two_sided, fit.two_sided_effects, strict=True)
        ],
        tuning=table,
    )


def _tuning_table(study: Study, plan: Plan) -> list[TuningPoint]:
    """Points with more parameters than the products can judge have no score, and are left out."""
    tuned, grid = plan.tuned, full_grid(study.settings)
    return [
        TuningPoint(
            rank=int(grid.ranks[point]),
            penalty=float(grid.penalties[point]),
            score=float(tuned.score[0, point] - tuned.score[0, -1]),
            degrees_of_freedom=float(tuned.df[0, point]),
            n_variables=int(tuned.support[0, point].any(axis=1).sum()),
            n_stages=int(tuned.support[0, point].any(axis=0).sum()),
            converged=bool(tuned.converged[0, point]),
            chosen=bool(point == tuned.best[0]),
        )
        for point in np.flatnonzero(np.isfinite(tuned.score[0, :-1]))
    ]

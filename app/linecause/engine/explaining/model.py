"""The fitted model in the result's terms: the user's units, and the table behind the choice."""

from dataclasses import replace

import numpy as np

from linecause.engine.explaining.effects import Effect
from linecause.engine.explaining.groups import group_pushes
from linecause.engine.inference.final_fit import FinalFit
from linecause.engine.inference.plan import Plan
from linecause.engine.lowrank.least_squares import balanced_factors
from linecause.engine.lowrank.search import Tuned
from linecause.engine.lowrank.tuning import full_grid
from linecause.engine.preparing.study import Study
from linecause.engine.schema.products import Floats
from linecause.engine.schema.result import CovariateTerm, Matrix, Model, TuningPoint, TwoSidedTerm


def describe_model(
    study: Study, plan: Plan, fit: FinalFit, terms: list[Effect], unconverged: int
) -> Model:
    """Single slopes are written into B, and single turns into `two_sided`, so that programs
    which know only those predict as well as they can."""
    cells, response, tuned, arrangement = study.cells, study.response, plan.tuned, study.arrangement
    readings = tuple(line[: arrangement.n_readings] for line in arrangement.positions)

    def grid(values: Floats, elsewhere: float = 0.0) -> Floats:
        whole = np.full((len(arrangement.variables), len(arrangement.stages)), elsewhere)
        whole[readings] = values + 0.0
        return whole

    def matrix(values: Floats, elsewhere: float = 0.0) -> Matrix:
        rows: Matrix = grid(values, elsewhere).tolist()
        return rows

    b = np.zeros(arrangement.n_readings)
    b[: arrangement.n_cells] = fit.b.ravel()[: arrangement.n_cells] * response.scale
    intercept = response.centre + response.scale * float(fit.terms[0])
    rank, two_sided, others = fit.rank, [], group_pushes(study, fit)
    for effect in terms:
        push, factor = effect.push, effect.push.factors[0]
        cell, single = arrangement.numbers[effect.columns[0]], len(effect.columns) == 1
        if single and factor.shape == "linear":
            b[cell] += push.coefficient * cells.scale[cell]
            intercept -= push.coefficient * push.mean
            rank = int(np.linalg.matrix_rank(grid(b)))
        elif single and factor.shape == "distance":
            two_sided.append(
                TwoSidedTerm(
                    **vars(study.cell_name(cell)),
                    coefficient=push.coefficient,
                    centre=factor.at,
                    mean_distance=push.mean,
                )
            )
        else:
            others.append(push)
    u, v = balanced_factors(grid(b)[None], np.array([rank]))
    in_units = b * cells.live / cells.scale
    table = _tuning_table(study, tuned) if tuned else [_terms_alone(study, fit, plan, terms, rank)]
    chosen = next((point for point in table if point.chosen), None)
    assert study.settings.penalties
    return Model(
        family=response.name,
        family_reason=study.family_reason,
        link=response.family.link,
        rank=rank,
        penalty=chosen.penalty if chosen else max(study.settings.penalties),
        converged=fit.converged and (tuned is None or bool(tuned.of_best(tuned.converged)[0])),
        unconverged_resamples=unconverged,
        iterations=int(tuned.of_best(tuned.iterations)[0]) if tuned else 0,
        dispersion=fit.dispersion * response.scale**2,
        intercept=intercept,
        B=matrix(b),
        U=(u[0] + 0.0).tolist(),
        V=(v[0] + 0.0).tolist(),
        intercept_in_units=intercept - float(in_units @ cells.centre),
        B_in_units=matrix(in_units),
        centre=matrix(cells.centre),
        scale=matrix(cells.scale, 1.0),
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
        two_sided=two_sided,
        tuning=table,
        terms=others,
    )


def _terms_alone(
    study: Study, fit: FinalFit, plan: Plan, terms: list[Effect], rank: int
) -> TuningPoint:
    """With no block there is no grid to tune, and the model itself is the table's one point."""
    assert study.settings.penalties
    whole, places = fit.regression, [study.records.place(n) for t in terms for n in t.columns]
    empty = replace(whole, z=whole.z[:, : fit.n_adjusted])
    fitted = whole.weights @ whole.family.loss(whole.y, whole.z @ fit.terms)[0]
    gain = (empty.null_deviance * len(whole.y) - 2 * float(fitted)) / fit.dispersion
    kept = {effect.push.factors for effect in terms}
    return TuningPoint(
        rank=rank,
        penalty=max(study.settings.penalties),
        score=sum(
            t.critical_value(study.risk) for t in plan.specification.terms if t.factors in kept
        )
        - gain,
        degrees_of_freedom=float(len(terms)),
        n_variables=len({place.variable for place in places}),
        n_stages=len({place.stage for place in places}),
        converged=fit.converged,
        chosen=True,
    )


def _tuning_table(study: Study, tuned: Tuned) -> list[TuningPoint]:
    """Points with more parameters than the products can judge have no score, and are left out."""
    grid = full_grid(study.settings)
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

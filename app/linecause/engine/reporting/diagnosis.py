"""The last step of a fit: the shards' choices become a diagnosis."""

from dataclasses import replace

import numpy as np

from linecause.engine.planning import Plan
from linecause.engine.products import Flags, Floats
from linecause.engine.reporting.causes import crucial_cells, describe_causes
from linecause.engine.reporting.data_cautions import data_cautions
from linecause.engine.reporting.final_fit import FinalFit, final_fit
from linecause.engine.reporting.fit_cautions import fit_cautions
from linecause.engine.reporting.model import describe_model
from linecause.engine.reporting.selection import Selected, select
from linecause.engine.reporting.summary import describe_detectable, summarise
from linecause.engine.reporting.suspects import describe_suspects
from linecause.engine.reporting.validation import validate
from linecause.engine.response import observed
from linecause.engine.result import CauseTest, Cell, DataSummary, Diagnosis, LookAlikes, Selection
from linecause.engine.safeguards.dependence import CLEAR, variance_inflation
from linecause.engine.shards import Choices
from linecause.engine.study import Study


def make_diagnosis(study: Study, plan: Plan, shards: list[Choices]) -> Diagnosis:
    by_size = list(zip(plan.shard_sizes, shards, strict=True))
    resampled = [choices for size, choices in by_size if size]
    held_out = next((choices for size, choices in by_size if not size), None)
    all_terms = np.ones((1, len(plan.adjustments.two_sided)), bool)
    choices = Choices.joined(resampled or [Choices.of(plan.tuned, all_terms)])
    selected = select(study, plan, choices)
    fit = final_fit(study, plan, selected)

    linear, curved = _effects(study, fit)
    # With nothing named, the resamples' average still says which cells came nearest.
    weight = linear**2 + curved**2 if selected.found else selected.mean_cells**2
    importance = weight / (weight.sum() or 1.0)
    grid = importance.reshape(fit.b.shape)
    crucial = crucial_cells(selected, fit)
    data = _data_summary(study, plan)
    result = Diagnosis(
        verdict="causes_found" if selected.found else "no_cause_found",
        summary="",
        variables=_selections(
            study.products.variables, selected.variable_rates, selected.variables, grid.sum(axis=1)
        ),
        stages=_selections(
            study.products.stages, selected.stage_rates, selected.stages, grid.sum(axis=0)
        ),
        cells=[
            Cell(
                **vars(study.cell_name(cell)),
                selection_rate=float(selected.cell_rates.flat[cell]),
                effect=float(linear[cell]),
                two_sided_effect=float(curved[cell]),
                crucial=bool(crucial[cell]),
            )
            for cell in np.flatnonzero(study.cells.present).tolist()
        ],
        causes=describe_causes(study, selected, fit, crucial, importance),
        look_alikes=_look_alikes(study, selected, crucial),
        suspects=describe_suspects(study, plan.adjustments.changes),
        test=_test(study, plan, data),
        validation=validate(study, plan, held_out) if held_out else None,
        data=data,
        model=describe_model(study, plan, fit, int((~choices.converged).sum()) * bool(resampled)),
        warnings=[],
    )
    warnings = [*fit_cautions(study, fit, result), *data_cautions(study, plan.adjustments, data)]
    warnings.sort(key=lambda caution: not caution.serious)
    return replace(result, summary=summarise(study, result), warnings=warnings)


def _effects(study: Study, fit: FinalFit) -> tuple[Floats, Floats]:
    """Each cell's linear and two-sided effect per standard deviation, on the link scale."""
    linear = fit.b.ravel() * study.cells.deviation / study.cells.scale
    curved = np.zeros(len(linear))
    curved[[term.cell for term in fit.two_sided]] = fit.two_sided_effects
    return linear * study.response.scale + 0.0, curved * study.response.scale


def _selections(
    names: tuple[str, ...], rates: Floats, crucial: Flags, importance: Floats
) -> list[Selection]:
    return [
        Selection(
            name=name, selection_rate=float(rate), crucial=bool(flag), importance=float(share)
        )
        for name, rate, flag, share in zip(names, rates, crucial, importance, strict=True)
    ]


def _look_alikes(study: Study, selected: Selected, crucial: Flags) -> list[LookAlikes]:
    return [
        LookAlikes(
            cells=[study.cell_name(cell) for cell in group.cells],
            correlation=group.correlation,
            selection_rate=group.rate,
            crucial=bool(crucial[group.cells].any()),
        )
        for group in selected.twins
    ]


def _data_summary(study: Study, plan: Plan) -> DataSummary:
    quality, found, n = study.products.quality, plan.adjustments, len(study.response.y)
    values, weights = observed(quality)
    changed = found.changes.quality_trend or found.changes.quality_step is not None
    inflation = variance_inflation(study.regression, study.lots) if study.safeguards else 1.0
    return DataSummary(
        quality=quality.name,
        higher_is=quality.higher_is,
        mean_quality=float(np.average(values, weights=weights)),
        n_products=n,
        effective_products=round(n / inflation, 1),
        order=study.order.kind,
        drift=changed or found.noise.drift_evidence > CLEAR,
        n_lots=None if study.lots is None else int(study.lots.max()) + 1,
    )


def _test(study: Study, plan: Plan, data: DataSummary) -> CauseTest | None:
    if plan.evidence is None:
        return None
    effect = plan.evidence.detectable * study.response.scale
    return CauseTest(
        p_value=plan.evidence.p_value,
        level=study.settings.level,
        method=f"score statistics against {plan.evidence.draws} rearrangements of the residuals",
        detectable_effect=effect,
        detectable_description=describe_detectable(study, effect, data.mean_quality),
    )

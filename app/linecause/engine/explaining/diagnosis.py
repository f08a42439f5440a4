"""The selected model, put together as a diagnosis."""

from dataclasses import replace

import numpy as np

from linecause.engine.explaining.covariates import covariate_words
from linecause.engine.explaining.data_cautions import data_cautions
from linecause.engine.explaining.derived import with_derived
from linecause.engine.explaining.effects import effects_of, group_effects
from linecause.engine.explaining.episodes import report_episodes
from linecause.engine.explaining.findings import Described, as_cause, describe, scatter_as_cause
from linecause.engine.explaining.fit_cautions import fit_cautions
from linecause.engine.explaining.golden_batch import with_golden_batch
from linecause.engine.explaining.groups import group_findings
from linecause.engine.explaining.leads import describe_leads, scatter_lead
from linecause.engine.explaining.model import describe_model
from linecause.engine.explaining.origins import with_origins
from linecause.engine.explaining.summary import describe_detectable, summarise
from linecause.engine.explaining.suspects import find_suspects
from linecause.engine.glm.regression import standardised
from linecause.engine.inference.anova import is_small_sample
from linecause.engine.inference.conclusion import Inference
from linecause.engine.inference.final_fit import FinalFit
from linecause.engine.inference.guessed_outcomes import associated_outcomes
from linecause.engine.inference.leads import MOST_LEADS, rank_leads
from linecause.engine.inference.look_alikes import LookAlikeSearch
from linecause.engine.inference.plan import Plan
from linecause.engine.inference.selection import Selected
from linecause.engine.noise.dependence import CLEAR, variance_inflation
from linecause.engine.preparing.response import observed
from linecause.engine.preparing.study import Study
from linecause.engine.schema.findings import Finding
from linecause.engine.schema.products import Flags, Floats
from linecause.engine.schema.result import (
    Cause,
    CauseTest,
    Caution,
    Cell,
    DataSummary,
    Diagnosis,
    LookAlikes,
    Selection,
)
from linecause.engine.terms.kinds.spread import Scatter, is_searched

_MOST_LEVELS = 100


def make_diagnosis(study: Study, plan: Plan, inferred: Inference) -> Diagnosis:
    selected, fit, crucial = inferred.selected, inferred.fit, inferred.crucial
    effects = effects_of(study, selected, fit, crucial)
    found = (
        [describe(study, group) for group in group_effects(study, fit, effects)] if effects else []
    )
    found.sort(key=lambda each: not each.is_plain)

    reported = report_episodes(study, plan.specification.changes, found)
    episodes = sorted((each.episode for each in reported), key=lambda episode: episode.start)
    taken = {name for each in found for name in (*each.finding.columns, *each.finding.look_alikes)}
    scatter = [each.finding for each in inferred.scatter]
    taken |= {name for finding in scatter for name in (*finding.columns, *finding.look_alikes)}
    suspects, groups = (
        find_suspects(study, reported, taken),
        group_findings(study, fit) if inferred.clusters_differ else [],
    )
    taken |= {name for finding, _ in suspects for name in finding.columns}
    data = _data_summary(study, plan)
    pushes = standardised(
        np.reshape([each.grouped.total for each in found], (-1, study.records.n))
    ).T
    named_columns = {name for each in found for name in each.finding.columns}
    if found and study.safeguards:
        search = LookAlikeSearch(study, plan, pushes, named_columns)
        found = [
            each.with_look_alikes(search.of(k, [e.push for e in own], own[0].kind))
            for k, each in enumerate(found)
            for own in [each.grouped.effects]
        ]
    leads = []
    if study.safeguards:
        taken |= {name for each in found for name in each.finding.look_alikes}
        ranked = rank_leads(study, plan, pushes, taken, inferred.unrepeated)
        leads = describe_leads(study, associated_outcomes(study), reported, ranked, taken)
        doubted = [scatter_lead(each) for each in inferred.unrepeated_scatter]
        doubted = [lead for lead in doubted if taken.isdisjoint(lead.columns)]
        others = [lead for lead in leads if all(lead.columns != own.columns for own in doubted)]
        leads = [*doubted, *others][:MOST_LEADS]
    findings = [*_in_order(found, scatter), *groups, *(finding for finding, _ in suspects)]

    importance = _with_scatter(study, _importance(study, selected, fit, found), found, scatter)
    causes: dict[int, Cause] = {}
    for each in found:
        for name in each.finding.columns:
            cell = study.arrangement.numbers[name]
            if cell not in causes:
                causes[cell] = as_cause(study, each, name, float(importance[cell]))
    for wider in inferred.scatter:
        cell = study.arrangement.numbers[wider.finding.columns[0]]
        cause = causes.get(cell) or scatter_as_cause(study, wider, float(importance[cell]))
        causes[cell] = replace(cause, spread_ratio=wider.ratio)
    named = np.isin(np.arange(len(importance)), list(causes))
    variables, stages = (_lines(study, selected, named, importance, axis) for axis in (0, 1))
    result = Diagnosis(
        verdict="causes_found" if causes else "no_cause_found",
        summary="",
        variables=variables,
        stages=stages,
        cells=_cells(study, selected, fit, causes),
        causes=sorted(causes.values(), key=lambda cause: -cause.importance),
        look_alikes=_look_alikes(study, findings),
        suspects=[suspect for _, suspect in suspects],
        test=_test(study, plan, data, [*inferred.scatter, *inferred.unrepeated_scatter]),
        validation=inferred.validation,
        data=data,
        model=describe_model(study, plan, fit, effects[int(crucial.sum()) :], inferred.unconverged),
        warnings=[],
        findings=[with_golden_batch(study, f) for f in with_origins(study, findings, episodes)],
        episodes=episodes,
        leads=leads,
    )
    warnings = [
        *fit_cautions(study, fit, result),
        *data_cautions(study, plan.specification, result),
    ]
    warnings += [
        Caution(code="groups", message=f"{each.description} {each.caution}", serious=not causes)
        for each in groups
    ]
    adjusted = covariate_words(study) if study.safeguards else None
    result = summarise(study, result, reported, plan.specification.changes.wanders, adjusted)
    if adjusted:
        warnings.append(Caution(code="covariate_explains", message=adjusted, serious=not causes))
    warnings.sort(key=lambda caution: not caution.serious)
    return with_derived(study, replace(result, warnings=warnings))


def _in_order(found: list[Described], scatter: list[Finding]) -> list[Finding]:
    """Each cause of scatter goes before the first that explains less."""
    findings = [each.finding for each in found]
    for finding in scatter:
        lesser = (k for k, other in enumerate(findings) if other.explained < finding.explained)
        findings.insert(next(lesser, len(findings)), finding)
    return findings


def _with_scatter(
    study: Study, importance: Floats, found: list[Described], scatter: list[Finding]
) -> Floats:
    """The causes of the mean and of scatter share the importance by what they explain."""
    if not scatter:
        return importance
    weight = importance * sum(each.finding.explained for each in found)
    for finding in scatter:
        weight[study.arrangement.numbers[finding.columns[0]]] += finding.explained
    return np.asarray(weight / weight.sum())


def _block_effects(study: Study, b: Floats) -> Floats:
    """Of every column, per standard deviation on the link scale; 0 outside the block."""
    effects, cells = np.zeros(len(study.arrangement.places)), slice(study.arrangement.n_cells)
    effects[cells] = b.ravel()[cells] * study.cells.deviation[cells] / study.cells.scale[cells]
    return effects * study.response.scale + 0.0


def _importance(study: Study, selected: Selected, fit: FinalFit, found: list[Described]) -> Floats:
    # With nothing named, the resamples still say which columns came nearest.
    weight = _block_effects(study, fit.b if found else selected.mean_cells) ** 2
    if selected.terms:
        weight[:] = 0
        for finding in (each.finding for each in found):
            own = [study.arrangement.numbers[name] for name in finding.columns]
            weight[own] += max(finding.explained, 1e-12) / len(own)
    elif not weight.any():
        weight = selected.cell_rates
    return weight / (weight.sum() or 1.0)


def _lines(
    study: Study, selected: Selected, named: Flags, importance: Floats, axis: int
) -> list[Selection]:
    """The variables, or the stages."""
    arrangement = study.arrangement
    names, line = (arrangement.variables, arrangement.stages)[axis], arrangement.positions[axis]
    rates = np.zeros((len(names), len(selected.chosen)), bool)
    for cell in np.flatnonzero(selected.chosen.any(axis=0)):
        rates[line[cell]] |= selected.chosen[:, cell]
    crucial = np.bincount(line, named, len(names)) > 0
    if not selected.terms:
        crucial[list(selected.unsure[axis])] = False
    shares = np.bincount(line, importance, len(names))
    return [
        Selection(name=name, selection_rate=float(rate), crucial=bool(on), importance=float(share))
        for name, rate, on, share in zip(names, rates.mean(axis=1), crucial, shares, strict=True)
    ]


def _cells(study: Study, selected: Selected, fit: FinalFit, causes: dict[int, Cause]) -> list[Cell]:
    linear, rates, cells = _block_effects(study, fit.b), selected.cell_rates, []
    for number, place in enumerate(study.arrangement.places):
        if number < study.arrangement.n_readings and not study.cells.present[number]:
            continue
        cause, category = causes.get(number), study.records.categories.get(place.name)
        effect, curved = float(linear[number]), 0.0
        if cause and cause.centre is not None:
            curved = cause.effect.value
        elif cause and selected.terms:
            effect = cause.effect.value
        is_reading = number < study.arrangement.n_readings
        levels, tames = None, is_reading and bool(np.isfinite(study.cells.reach[number]))
        if category:
            order = np.argsort(-category.counts, kind="stable")
            levels = [
                category.levels[code] for code in order[:_MOST_LEVELS] if category.levels[code]
            ]
        cells.append(
            Cell(
                variable=place.variable,
                stage=place.stage,
                selection_rate=float(rates[number]),
                effect=effect,
                two_sided_effect=curved,
                crucial=cause is not None,
                column=place.name,
                unit=place.unit,
                levels=levels,
                median=float(study.cells.median[number]) if tames else None,
                wild_beyond=float(study.cells.reach[number]) if tames else None,
            )
        )
    return cells


def _look_alikes(study: Study, findings: list[Finding]) -> list[LookAlikes]:
    """The findings' own lists, in the shape of the first release."""
    groups, arrangement = [], study.arrangement
    for finding in (finding for finding in findings if finding.look_alikes):
        cells = [arrangement.numbers[name] for name in (finding.columns[0], *finding.look_alikes)]
        readings = standardised(
            study.cells.x[:, [k for k in cells if k < arrangement.n_readings]].T
        )
        correlations = np.abs(readings[1:] @ readings[0]) / study.records.n if len(readings) else []
        groups.append(
            LookAlikes(
                cells=[study.cell_name(cell) for cell in cells],
                correlation=float(np.min(correlations, initial=1.0)),
                selection_rate=finding.selection_rate,
                crucial=True,
            )
        )
    return groups


def _data_summary(study: Study, plan: Plan) -> DataSummary:
    quality, found, n = study.products.quality, plan.specification, len(study.response.y)
    values, weights = observed(quality)
    inflation = 1.0
    if study.safeguards:
        inflation = variance_inflation(study.regression, study.lots, study.sample)
    return DataSummary(
        quality=quality.name,
        higher_is=quality.higher_is,
        mean_quality=float(np.average(values, weights=weights)),
        n_products=n,
        effective_products=round(n / inflation, 1),
        order=study.order.kind,
        row_order="time" if study.order.is_time else "none",
        drift=found.changes.in_quality or found.noise.drift_ratio > CLEAR,
        n_lots=None if study.lots is None else int(study.lots.max()) + 1,
    )


def _test(study: Study, plan: Plan, data: DataSummary, scatter: list[Scatter]) -> CauseTest | None:
    if plan.test is None:
        return None
    effect, method = plan.test.detectable * study.response.scale, "likelihood ratios of terms"
    if is_small_sample(study):
        method += ", and the F tests of an analysis of variance"
    elif plan.test.draws:
        method += f", and scores against {plan.test.draws} rearrangements of the residuals"
    if is_searched(study):
        method += "; Brown and Forsythe's test of scatter"
    return CauseTest(
        p_value=min([plan.test.p_value, *(each.evidence.p_value for each in scatter)]),
        level=study.settings.level,
        method=method,
        detectable_effect=effect,
        detectable_description=describe_detectable(study, effect, data.mean_quality),
    )

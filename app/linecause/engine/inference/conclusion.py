"""From the shards' choices to the model that is reported, and its validation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from linecause.engine.inference.anova import is_small_design
from linecause.engine.inference.cross_validation import HeldOut, joined, validation_of
from linecause.engine.inference.elimination import eliminate_backwards
from linecause.engine.inference.final_fit import FinalFit
from linecause.engine.inference.plan import Choices, Plan
from linecause.engine.inference.replication import replicated, scatter_repeats
from linecause.engine.inference.resampling import resampled_sums, resampling_units
from linecause.engine.inference.selection import Selected, select
from linecause.engine.inference.term_selection import chosen_terms
from linecause.engine.preparing.study import Study
from linecause.engine.schema.products import Flags
from linecause.engine.schema.result import Validation
from linecause.engine.terms.kind import Term
from linecause.engine.terms.kinds import spread


@dataclass(frozen=True)
class Inference:
    selected: Selected
    fit: FinalFit
    crucial: Flags
    """(s, t): the block's cells that are causes."""
    unrepeated: list[Term]
    """Those that passed the test, and did not help to predict held-out products."""
    clusters_differ: bool
    validation: Validation | None
    unconverged: int
    """How many resamples did not converge."""
    scatter: list[spread.Scatter]
    """The causes of more scatter."""
    unrepeated_scatter: list[spread.Scatter]
    """Those that a safeguard held back."""


def conclude(study: Study, plan: Plan, shards: Sequence[Choices | HeldOut]) -> Inference:
    """With no resamples, the fit on all products counts as the only one."""
    resampled = [shard for shard in shards if isinstance(shard, Choices)]
    folds = [shard for shard in shards if isinstance(shard, HeldOut)]
    whole = Choices.of(plan.tuned) if plan.tuned else Choices.no_block(study, 1)
    choices = Choices.joined(resampled or [replace(whole, terms=chosen_terms(plan))])
    selected, unrepeated, validation = select(study, plan, choices), list[Term](), None
    held_out = joined(folds) if folds else None
    # A fold of an experiment can lack a whole combination of levels, and so cannot refute it.
    if held_out and (held_out.beats_baseline or not _rests_on_exact_tests(study, selected)):
        selected, unrepeated = replicated(study, selected, held_out)
        validation = validation_of(study, held_out)
    selected, fit, crucial = eliminate_backwards(study, plan, selected)
    if validation and not (selected.terms or crucial.any()):
        # The reported model is then the baseline, whatever the folds' own terms explained.
        validation = replace(validation, explained=min(validation.explained, validation.baseline))
    unconverged = int((~choices.converged).sum()) * bool(resampled)
    differ = _clusters_differ(study, fit)
    found = _find_scatter(study, plan, selected, fit, crucial)
    selected, scatter, doubted = _steady_scatter(study, selected, found)
    if scatter and not (selected.terms or crucial.any()):
        # It judges predictions of the mean, of which nothing is claimed.
        validation = None
    return Inference(
        selected, fit, crucial, unrepeated, differ, validation, unconverged, scatter, doubted
    )


def _find_scatter(
    study: Study, plan: Plan, selected: Selected, fit: FinalFit, crucial: Flags
) -> list[spread.Scatter]:
    if not spread.is_searched(study):
        return []
    terms, whole = [each.term for each in selected.terms], fit.regression
    cells = [study.arrangement.places[cell].name for cell in np.flatnonzero(crucial)]
    own = slice(fit.n_adjusted, None)
    sizes = whole.z[:, own].var(axis=0) * fit.terms[own] ** 2 / max(fit.dispersion, 1e-300)
    shaped = [
        name
        for term, size in zip(terms, sizes, strict=True)
        if spread.may_misfit(term, size)
        for name in term.columns
    ]
    block = whole.x @ fit.b.ravel()
    mean = spread.MeanModel(
        fitted=whole.z @ fit.terms + block,
        design=np.column_stack([whole.z, block]),
        n_adjusted=fit.n_adjusted,
        noise=plan.specification.noise,
        named=list(dict.fromkeys([*(name for term in terms for name in term.columns), *cells])),
        shaped=frozenset([*shaped, *cells]),
    )
    return list(spread.find_scatter(study, mean))


def _steady_scatter(
    study: Study, selected: Selected, found: list[spread.Scatter]
) -> tuple[Selected, list[spread.Scatter], list[spread.Scatter]]:
    """The resamples' choices with those that are steady and repeat, these, and the others."""
    settings, steady, doubted = study.settings, [], []
    for each in found:
        evidence, chosen = each.evidence, selected.chosen.copy()
        own = np.ones(len(chosen), bool)
        if settings.resamples:
            units = resampling_units(study.records.n, study.lots, evidence.noise.drift_share > 0)
            own = resampled_sums(evidence.scores, units, len(chosen), settings) > 1
        unsteady = own.mean() <= settings.threshold
        if evidence.held_back or unsteady or not scatter_repeats(study, evidence):
            doubted.append(each)
            continue
        chosen[:, study.arrangement.numbers[each.finding.columns[0]]] |= own
        selected = replace(selected, chosen=chosen)
        steady.append(
            replace(each, finding=replace(each.finding, selection_rate=float(own.mean())))
        )
    return selected, steady, doubted


def _rests_on_exact_tests(study: Study, selected: Selected) -> bool:
    return any(each.term.exact for each in selected.terms) and is_small_design(study)


def _clusters_differ(study: Study, fit: FinalFit) -> bool:
    """Wald's test of each cluster against the largest, with Bonferroni's bound."""
    if study.clusters is None:
        return False
    own = study.cluster_columns
    largest = np.abs(fit.terms[own] / fit.term_errors[own]).max()
    return bool(chdtrc(1, largest**2) * (own.stop - own.start) <= study.settings.level)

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
from linecause.engine.inference.replication import replicated
from linecause.engine.inference.selection import Selected, select
from linecause.engine.inference.term_selection import chosen_terms
from linecause.engine.preparing.study import Study
from linecause.engine.schema.products import Flags
from linecause.engine.schema.result import Validation
from linecause.engine.terms.kind import Term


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
    return Inference(selected, fit, crucial, unrepeated, differ, validation, unconverged)


def _rests_on_exact_tests(study: Study, selected: Selected) -> bool:
    return any(each.term.exact for each in selected.terms) and is_small_design(study)


def _clusters_differ(study: Study, fit: FinalFit) -> bool:
    """Wald's test of each cluster against the largest, with Bonferroni's bound."""
    if study.clusters is None:
        return False
    own = study.cluster_columns
    largest = np.abs(fit.terms[own] / fit.term_errors[own]).max()
    return bool(chdtrc(1, largest**2) * (own.stop - own.start) <= study.settings.level)

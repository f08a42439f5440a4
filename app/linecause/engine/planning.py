"""The first step of a fit: the null model, the global test, and the model of all products."""

from dataclasses import replace

import numpy as np

from linecause.engine.episodes.detection import find_time_structure
from linecause.engine.inference.anova import is_small_sample
from linecause.engine.inference.cross_validation import has_early_folds, is_validated
from linecause.engine.inference.ends_of_runs import without_ends_of_runs
from linecause.engine.inference.global_test import GlobalTest, global_test
from linecause.engine.inference.leads import plain_associations
from linecause.engine.inference.model_choice import CandidateModel, choose_model, joins_block
from linecause.engine.inference.plan import Plan
from linecause.engine.inference.recurrence import (
    FEWEST_EPISODES,
    LEVEL_SHARE,
    Recurrence,
    find_recurrence,
    with_recurrence,
)
from linecause.engine.inference.resampling import FOLDS
from linecause.engine.inference.specification import Specification, with_noise
from linecause.engine.inference.term_resampling import alternatives_of
from linecause.engine.lowrank.shortcuts import contending_block
from linecause.engine.lowrank.tuning import full_grid, search_thoroughly
from linecause.engine.preparing.study import Study
from linecause.engine.terms.fitted import FittedModel
from linecause.engine.terms.kinds import spread
from linecause.engine.terms.search import proposals

# From this many readings in all, one fold's search for terms is worth a shard of its own.
_FOLD_A_SHARD = 2_000_000
_BLOCK_ALONE = CandidateModel(Specification(), ())


def make_plan(study: Study) -> Plan:
    """The `paper` preset has no test and no terms, and only tunes the block."""
    model, test = _test_and_choose(study) if study.safeguards else (_BLOCK_ALONE, None)
    plan, pool = Plan(model.specification, test, None, None, (), ()), model.pool
    # Where the test fails the block is still resampled, to show which cells came nearest.
    failed = test is None or test.p_value > study.settings.level
    if study.has_block and (model.block or (failed and not is_small_sample(study))):
        plan, pool = _with_tuned_block(study, plan), tuple(filter(joins_block(study), pool))
    if plan.specification.terms or pool:
        plan = replace(plan, alternatives=alternatives_of(plan.fitted(study), pool))
    if study.safeguards:
        plan = replace(plan, pool=(*model.pool, *plain_associations(study, plan.specification)))
    return replace(plan, shard_sizes=_shard_sizes(study, plan))


def plan_of_early_folds(study: Study) -> Plan:
    return Plan(_null_model(study), None, None, None, (), (0,) * FOLDS)


def _null_model(study: Study) -> Specification:
    """No cause: the covariates and episodes, with drift and lots in the noise."""
    changes = without_ends_of_runs(study, find_time_structure(study))
    return with_noise(study, Specification(changes=changes))


def _test_and_choose(study: Study) -> tuple[CandidateModel, GlobalTest]:
    level, null = study.settings.level, _null_model(study)
    fitted = FittedModel(null.nuisance(study), ())
    screened = proposals(fitted)
    test, anova = global_test(study, null, fitted, screened)
    if len(null.changes.stretches) >= FEWEST_EPISODES:
        test = replace(test, p_value=min(test.p_value / (1 - LEVEL_SHARE), 1.0))
    if spread.is_searched(study):
        test = replace(test, p_value=min(test.p_value / (1 - spread.LEVEL_SHARE), 1.0))
    passed = test.p_value <= level
    model = choose_model(study, null, screened, anova) if passed else CandidateModel(null, ())
    if recurrence := _new_recurrence(study, null, model):
        # With no substitutes: the reading less its neighbour would mark the episodes more sharply.
        model = CandidateModel(with_recurrence(study, model.specification, recurrence), ())
        return model, replace(test, p_value=min(test.p_value, recurrence.p_value))
    pool = (*screened, *(anova.others if anova else ()))
    return model if passed else CandidateModel(replace(null, lines=(1, 1)), pool), test


def _new_recurrence(study: Study, null: Specification, model: CandidateModel) -> Recurrence | None:
    """A column that changed in episode after episode, unless the model has it or a block."""
    if model.block or not study.terms_compete:
        return None
    recurrence = find_recurrence(study, null.changes)
    named = {name for term in model.specification.terms for name in term.columns}
    return recurrence if recurrence and named.isdisjoint(recurrence.term.columns) else None


def _with_tuned_block(study: Study, plan: Plan) -> Plan:
    """The whole grid of ranks and penalties, searched on all products."""
    settings, fitted = study.settings, plan.specification
    working = fitted.whitener(study).working_regression()
    tuned = search_thoroughly(working, settings, fitted.scorer(study), fitted.at)
    scores = plan.test.scores[: working.live.size] if plan.test else None
    if settings.search != "fast":
        scores = None
    block = contending_block(tuned, full_grid(settings).ranks, scores, working.live)
    return replace(plan, specification=fitted.after(tuned), tuned=tuned, block=block)


def _shard_sizes(study: Study, plan: Plan) -> tuple[int, ...]:
    """About a second of work each, whatever the number of workers."""
    settings, n = study.settings, study.records.n
    size = int(np.clip(4e7 / n, 5, 1000))
    if plan.block:
        p = len(plan.block.cells(study.regression.live))
        size = int(np.clip(4e10 / (p * p * (n + 10_000) + 4000 * n), 5, 50))
        if settings.search == "exhaustive" or settings.solver == "bcd":
            size = max(1, size // 5)
        if settings.solver == "bcpd_reference":
            size = 1
    whole, rest = divmod(settings.resamples, size)
    held_out = int(is_validated(study) and not has_early_folds(study))
    if plan.block is None and n * len(study.arrangement.places) >= _FOLD_A_SHARD:
        held_out *= FOLDS
    return (0,) * held_out + (size,) * whole + (rest,) * bool(rest)

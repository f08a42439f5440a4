"""The first step of a fit: the safeguards, the test, and the search on all products."""

from dataclasses import dataclass, replace

import numpy as np

from linecause.engine.episodes.detection import find_changes
from linecause.engine.inference.cross_validation import has_early_folds, is_validated
from linecause.engine.inference.global_test import Evidence, any_cause_test
from linecause.engine.inference.model_choice import Account, best_account, joins_block
from linecause.engine.inference.recurrence import find_repeat, with_repeat
from linecause.engine.inference.resampling import FOLDS
from linecause.engine.inference.specification import Adjustments, with_noise
from linecause.engine.inference.term_resampling import Contest, contests_of
from linecause.engine.lowrank.search import Tuned
from linecause.engine.lowrank.shortcuts import Block, contending_block
from linecause.engine.lowrank.tuning import full_grid, search_thoroughly
from linecause.engine.preparing.study import Study
from linecause.engine.terms.fitted import Ground, Standing
from linecause.engine.terms.search import Found, proposals

# From this many readings in all, one fold's search for terms is worth a shard of its own.
_FOLD_A_SHARD = 2_000_000


@dataclass(frozen=True)
class Plan:
    adjustments: Adjustments
    evidence: Evidence | None
    tuned: Tuned | None
    """The search of the block on all products; None where terms alone are the account."""
    block: Block | None
    contests: tuple[Contest, ...]
    shard_sizes: tuple[int, ...]
    """Resamples in each shard. Those of size 0 come first, and share the held-out folds."""

    def ground(self, study: Study) -> Ground:
        return self.adjustments.ground(study, self.tuned.cells[0] if self.tuned else None)


def make_plan(study: Study) -> Plan:
    settings, account, evidence, block = study.settings, Account(Adjustments(), ()), None, None
    with_block = study.has_block
    if study.safeguards:
        null = _with_no_cause(study)
        standing = Standing(null.ground(study), ())
        screened = proposals(study.field, standing)
        evidence = any_cause_test(
            null.whitener(study), study.field, standing, screened, settings.level, settings.seed
        )
        passed = evidence.p_value <= settings.level
        account = best_account(study, null, screened) if passed else Account(null, ())
        named = {name for term in account.adjustments.terms for name in term.columns}
        repeat = find_repeat(study, null.changes) if study.competes and not account.block else None
        if repeat and named.isdisjoint(repeat.term.columns):
            # With no rivals: the reading less its neighbour would mark the episodes more sharply.
            account = Account(with_repeat(study, account.adjustments, repeat), ())
            evidence = replace(evidence, p_value=min(evidence.p_value, repeat.p_value))
        if evidence.p_value <= settings.level:
            with_block &= account.block is not None
        else:
            account = Account(replace(null, lines=(1, 1)), tuple(screened))

    found, tuned, pool = account.adjustments, None, account.pool
    if with_block:
        working = found.whitener(study).working_regression()
        tuned = search_thoroughly(working, settings, found.scorer(study), found.at)
        fast = evidence and settings.search == "fast"
        scores = evidence.scores[: working.live.size] if evidence and fast else None
        block = contending_block(tuned, full_grid(settings).ranks, scores, working.live)
        found, pool = found.after(tuned), tuple(filter(joins_block(study), pool))
    plan = Plan(found, evidence, tuned, block, (), ())
    if found.terms or pool:
        standing = Standing(plan.ground(study), found.terms)
        plan = replace(plan, contests=contests_of(Found(standing, pool)))
    return replace(plan, shard_sizes=_shard_sizes(study, plan))


def plan_of_early_folds(study: Study) -> Plan:
    return Plan(_with_no_cause(study), None, None, None, (), (0,) * FOLDS)


def _with_no_cause(study: Study) -> Adjustments:
    return with_noise(study, Adjustments(changes=find_changes(study)))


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

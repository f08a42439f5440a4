"""The first step of a fit: the safeguards, and the search on all products."""

from dataclasses import dataclass, field, replace

import numpy as np

from linecause.engine.fitting.criterion import Scorer, least_dispersion
from linecause.engine.fitting.regression import Coefficients, Regression
from linecause.engine.fitting.samples import EXACT_LOSS, Expansion, Samples
from linecause.engine.fitting.search import Effort, Grid, Search, Tuned, tune
from linecause.engine.products import Floats
from linecause.engine.safeguards.cause_test import Evidence, any_cause_test
from linecause.engine.safeguards.changes import Changes, find_changes
from linecause.engine.safeguards.dependence import Noise, Whitener, estimate_noise
from linecause.engine.safeguards.two_sided import TwoSided, screen_two_sided, term_columns
from linecause.engine.settings import Settings
from linecause.engine.shortcuts import Block, contending_block
from linecause.engine.study import Study

_ROUGH = Effort(path=0, refit=6)
_FULL = Effort(path=12, refit=12, refit_all=True)
_MAX_ANCHORS = 4
_PLAIN_BIC_FROM, _LEAST_INFORMATION = 2000, 0.06


@dataclass(frozen=True)
class Adjustments:
    """What the safeguards found. The defaults adjust for nothing."""

    changes: Changes = field(default_factory=Changes)
    two_sided: tuple[TwoSided, ...] = ()
    noise: Noise = field(default_factory=Noise)
    at: Coefficients | None = None
    """Where the noise was estimated and, under dependence, the model is linearised."""
    lines: tuple[int, ...] = ()
    """How many rows and columns the latest fit on all products kept, at least one of each."""

    def after(self, tuned: Tuned) -> "Adjustments":
        support = tuned.of_best(tuned.support)[0]
        return replace(self, lines=tuple(max(int(support.any(axis=k).sum()), 1) for k in (1, 0)))

    def regression(self, study: Study) -> Regression:
        """Its terms are the intercept, covariates, steps and trend, then the two-sided terms."""
        x = study.cells.x
        columns = [self.changes.columns(len(x)), term_columns(self.two_sided, x)]
        return study.regression.with_terms(np.column_stack(columns))

    def whitener(self, study: Study) -> Whitener:
        regression = self.regression(study)
        return Whitener(regression, self.at or regression.empty, self.noise, study.lots)

    def scorer(self, study: Study) -> Scorer:
        settings, kind = study.settings, study.response.dispersion
        assert settings.criterion
        scorer = Scorer(settings.criterion, kind)
        if kind == "one" and self.noise.dependent:
            scorer = replace(scorer, dispersion="at_least_one")
        if settings.criterion == "bic" and settings.refine:
            # The log odds against a row, or a column, being a cause: the fewer there are among
            # many, the more evidence each needs. Before a first fit counts them, none is charged.
            prices = [
                2 * np.log(max((available - kept) / (kept + 1), 1))
                for available, kept in zip(study.regression.live.shape, self.lines, strict=False)
            ]
            scorer = replace(scorer, line_prices=tuple(prices) or (0.0, 0.0))
            if kind == "one":
                scorer = replace(scorer, information=_pass_fail_information(len(study.cells.x)))
        return scorer


@dataclass(frozen=True)
class Plan:
    adjustments: Adjustments
    evidence: Evidence | None
    tuned: Tuned
    """The search on all products."""
    block: Block
    shard_sizes: tuple[int, ...]
    """Resamples in each shard. A shard of size 0 fits the held-out folds."""


def make_plan(study: Study) -> Plan:
    settings, found, evidence = study.settings, Adjustments(), None
    if study.safeguards:
        found = _with_noise(study, Adjustments(changes=find_changes(study.regression)))
        evidence = any_cause_test(found.whitener(study), settings.level, settings.seed)
        if evidence.p_value <= settings.level:
            found = _given_a_cause(study, found)
        else:
            found = replace(found, lines=(1, 1))
    working = found.whitener(study).working_regression()
    tuned = search_thoroughly(working, settings, found.scorer(study), found.at)
    scores = evidence.scores if evidence and settings.search == "fast" else None
    block = contending_block(tuned, full_grid(settings).ranks, scores, working.live)
    sizes = _shard_sizes(study, len(block.cells(working.live)))
    return Plan(found.after(tuned), evidence, tuned, block, sizes)


def _pass_fail_information(n: int) -> float:
    """What one pass/fail product counts for in BIC's log n.

    It holds little information, μ(1 − μ), and plain BIC misses half the causes of a small dataset.
    Larger ones can afford plain BIC, and grow into it.
    """
    return float(np.clip(n / _PLAIN_BIC_FROM, _LEAST_INFORMATION, 1.0))


def _with_noise(study: Study, found: Adjustments) -> Adjustments:
    regression = found.regression(study)
    at = found.at or regression.empty
    if _fits_exactly(regression, at):
        return replace(found, noise=Noise())
    # Only counts and shares have a variance that depends on the mean in a way that can be wrong.
    counts = study.response.dispersion != "one" and study.settings.family in ("binomial", "poisson")
    return replace(found, noise=estimate_noise(regression, at, study.lots, counts))


def _given_a_cause(study: Study, found: Adjustments) -> Adjustments:
    """The noise under the null had to include any real effect; now it is what a fit leaves."""
    found = _refitted(study, found)
    assert found.at
    regression = found.regression(study)
    if _fits_exactly(regression, found.at):
        return found
    floor = least_dispersion(regression, study.response.dispersion)
    two_sided = screen_two_sided(found.whitener(study), floor)
    at = replace(found.at, terms=np.r_[found.at.terms, np.zeros(len(two_sided))])
    found = replace(found, two_sided=two_sided, at=at)
    for _ in range(2):
        if two_sided or found.noise.dependent or found.noise.evening:
            found, two_sided = _refitted(study, found), ()
    return found


def _refitted(study: Study, found: Adjustments) -> Adjustments:
    working = found.whitener(study).working_regression()
    tuned = _search(working, study.settings, found.scorer(study), found.at, _ROUGH)
    at = _no_worse_than_empty(found.regression(study), tuned.coefficients())
    return _with_noise(study, replace(found.after(tuned), at=at))


def _fits_exactly(regression: Regression, at: Coefficients) -> bool:
    return bool(regression.working(at)[0].mean() < 10 * EXACT_LOSS * regression.null_deviance)


def search_thoroughly(
    regression: Regression, settings: Settings, scorer: Scorer, anchor: Coefficients | None = None
) -> Tuned:
    """The whole grid on the exact loss, with the curvature taken near the answer."""
    if regression.family.quadratic:
        return _search(regression, settings, scorer, anchor, _FULL)
    anchor = anchor or _search(regression, settings, scorer, None, _ROUGH).coefficients()
    # Where the products pin the model down almost exactly, each search finds a much better
    # anchor than it was given, and is worth repeating from there.
    for _ in range(_MAX_ANCHORS):
        tuned = _search(regression, settings, scorer, anchor, _FULL)
        before, anchor = regression.working(anchor)[0].mean(), tuned.coefficients()
        if regression.working(anchor)[0].mean() > 0.6 * before or _fits_exactly(regression, anchor):
            break
    return tuned


def full_grid(settings: Settings) -> Grid:
    assert settings.ranks and settings.penalties
    ranks = settings.ranks if settings.method == "two_dimensional" else (1,)
    penalties: Floats = np.array(settings.penalties)
    return Grid(np.repeat(ranks, len(penalties)), np.tile(penalties, len(ranks)))


def search_for(settings: Settings, scorer: Scorer, effort: Effort) -> Search:
    solver, grid = settings.solver, full_grid(settings)
    if effort is _ROUGH:
        solver = "bcpd"
        if settings.refine and len(settings.penalties or ()) > 8:
            coarse = np.isin(grid.penalties, np.unique(grid.penalties)[1::2])
            grid = Grid(grid.ranks[coarse], grid.penalties[coarse])
    return Search(settings.method, solver, grid, scorer, effort, bool(settings.refine))


def _search(
    regression: Regression,
    settings: Settings,
    scorer: Scorer,
    anchor: Coefficients | None,
    effort: Effort,
) -> Tuned:
    anchor = anchor or regression.empty
    search = search_for(settings, scorer.near(regression, anchor), effort)
    return tune(Samples(Expansion(regression, anchor)), search)


def _no_worse_than_empty(regression: Regression, at: Coefficients) -> Coefficients:
    """A fit of the linearised model can overshoot on the real one; then it is pulled back."""
    empty = regression.empty
    for _ in range(10):
        if regression.working(at)[0].mean() <= 0.75 * regression.null_deviance:
            break
        at = Coefficients(at.cells / 2, (at.terms + empty.terms) / 2)
    return at


def _shard_sizes(study: Study, p: int) -> tuple[int, ...]:
    """About a second of work each, whatever the number of workers."""
    settings, n = study.settings, len(study.response.y)
    size = int(np.clip(4e10 / (p * p * (n + 10_000) + 4000 * n), 5, 50))
    if settings.search == "exhaustive" or settings.solver == "bcd":
        size = max(1, size // 5)
    if settings.solver == "bcpd_reference":
        size = 1
    whole, rest = divmod(settings.resamples, size)
    uncommon = int(study.response.uncommon.sum())
    held_out = study.safeguards and n >= 50 and not 0 < uncommon < 10
    return (0,) * held_out + (size,) * whole + (rest,) * bool(rest)

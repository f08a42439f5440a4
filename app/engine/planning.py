"""The first step of a fit: the safeguards, and the search on all products."""

from dataclasses import dataclass, replace

import numpy as np

from app.engine.fitting.criterion import KNOB, Dispersion, Scorer
from app.engine.fitting.regression import Coefficients, Regression
from app.engine.fitting.samples import EXACT_LOSS, Expansion, Samples
from app.engine.fitting.search import Effort, Grid, Search, Tuned, tune
from app.engine.products import Floats
from app.engine.safeguards.cause_test import Evidence, any_cause_test
from app.engine.safeguards.changes import Changes, find_changes
from app.engine.safeguards.dependence import Noise, Whitener, estimate_noise
from app.engine.safeguards.two_sided import TwoSided, screen_two_sided, term_columns
from app.engine.settings import Settings
from app.engine.study import Study

_ROUGH = Effort(path=0, refit=6)
_FULL = Effort(path=12, refit=12, refit_all=True)
_MAX_ANCHORS = 4


@dataclass(frozen=True)
class Adjustments:
    """What the safeguards found. The defaults adjust for nothing."""

    changes: Changes = Changes()
    two_sided: tuple[TwoSided, ...] = ()
    noise: Noise = Noise()
    at: Coefficients | None = None
    """Where the noise was estimated and, under dependence, the model is linearised."""

    def regression(self, study: Study) -> Regression:
        """Its terms are the intercept, covariates, steps and trend, then the two-sided terms."""
        x = study.cells.x
        columns = [self.changes.columns(len(x)), term_columns(self.two_sided, x)]
        return study.regression.with_terms(np.column_stack(columns))

    def whitener(self, study: Study) -> Whitener:
        regression = self.regression(study)
        return Whitener(regression, self.at or regression.empty, self.noise, study.lots)


@dataclass(frozen=True)
class Plan:
    adjustments: Adjustments
    evidence: Evidence | None
    tuned: Tuned
    """The search on all products."""
    shard_sizes: tuple[int, ...]
    """Resamples in each shard. A shard of size 0 fits the held-out folds."""


def make_plan(study: Study) -> Plan:
    settings = study.settings
    if not study.safeguards:
        tuned = search_thoroughly(study.regression, settings, study.dispersion(False))
        return Plan(Adjustments(), None, tuned, _shard_sizes(study))

    found = Adjustments(changes=find_changes(study.regression))
    regression = found.regression(study)
    # Only counts and shares have a variance that depends on the mean in a way that can be wrong.
    counts = study.response.dispersion != "one" and settings.family in ("binomial", "poisson")
    found = replace(found, noise=estimate_noise(regression, regression.empty, study.lots, counts))
    whitener = Whitener(regression, regression.empty, found.noise, study.lots)
    evidence = any_cause_test(whitener, settings.level, settings.seed)
    anchor = None
    if evidence.p_value <= settings.level:
        # The noise above had to include any real effect of the cells. Now that there is one,
        # it is estimated again from what a first fit leaves.
        kind = study.dispersion(found.noise.dependent)
        first = _search(whitener.working_regression(), settings, kind, None, _ROUGH)
        at = _no_worse_than_empty(regression, first.coefficients())
        found = replace(found, at=at)
        if (
            first.df.max()
            and regression.working(at)[0].mean() > 10 * EXACT_LOSS * regression.null_deviance
        ):
            found = replace(found, noise=estimate_noise(regression, at, study.lots, counts))
            floor = EXACT_LOSS * regression.null_deviance if kind == "free" else 1.0
            two_sided = screen_two_sided(Whitener(regression, at, found.noise, study.lots), floor)
            if two_sided:
                at = replace(at, terms=np.r_[at.terms, np.zeros(len(two_sided))])
                found = replace(found, two_sided=two_sided, at=at)
                regression = found.regression(study)
                second = _search(
                    found.whitener(study).working_regression(), settings, kind, at, _ROUGH
                )
                at = _no_worse_than_empty(regression, second.coefficients())
                noise = estimate_noise(regression, at, study.lots, counts)
                found = replace(found, at=at, noise=noise)
        anchor = at
    working = found.whitener(study).working_regression()
    tuned = search_thoroughly(working, settings, study.dispersion(found.noise.dependent), anchor)
    return Plan(found, evidence, tuned, _shard_sizes(study))


def search_thoroughly(
    regression: Regression, settings: Settings, kind: Dispersion, anchor: Coefficients | None = None
) -> Tuned:
    """The whole grid on the exact loss, with the curvature taken near the answer."""
    if not regression.family.quadratic:
        anchor = anchor or _search(regression, settings, kind, None, _ROUGH).coefficients()
    tuned = _search(regression, settings, kind, anchor, _FULL)
    # Where the products pin the model down almost exactly, each search finds a much better
    # anchor than it was given, and is worth repeating from there.
    for _ in range(_MAX_ANCHORS if anchor and not regression.family.quadratic else 0):
        assert anchor is not None
        before, after = (regression.working(at)[0].mean() for at in (anchor, tuned.coefficients()))
        if after > 0.6 * before or after < EXACT_LOSS * regression.null_deviance:
            break
        anchor = tuned.coefficients()
        tuned = _search(regression, settings, kind, anchor, _FULL)
    return tuned


def full_grid(settings: Settings) -> Grid:
    assert settings.ranks and settings.penalties
    ranks = settings.ranks if settings.method == "two_dimensional" else (1,)
    penalties: Floats = np.array(settings.penalties)
    return Grid(np.repeat(ranks, len(penalties)), np.tile(penalties, len(ranks)))


def search_for(
    settings: Settings, regression: Regression, at: Coefficients, kind: Dispersion, effort: Effort
) -> Search:
    assert settings.criterion
    scorer = Scorer.near(regression, at, kind, settings.criterion, bool(settings.refine))
    solver = settings.solver if effort is not _ROUGH else "bcpd"
    return Search(
        settings.method, solver, full_grid(settings), scorer, effort, bool(settings.refine)
    )


def _search(
    regression: Regression,
    settings: Settings,
    kind: Dispersion,
    anchor: Coefficients | None,
    effort: Effort,
) -> Tuned:
    anchor = anchor or regression.empty
    search = search_for(settings, regression, anchor, kind, effort)
    return tune(Samples(Expansion(regression, anchor)), search)


def _no_worse_than_empty(regression: Regression, at: Coefficients) -> Coefficients:
    """A fit of the linearised model can overshoot on the real one; then it is pulled back."""
    empty = regression.empty
    for _ in range(10):
        if regression.working(at)[0].mean() <= 0.75 * regression.null_deviance:
            break
        at = Coefficients(at.cells / 2, (at.terms + empty.terms) / 2)
    return at


def _shard_sizes(study: Study) -> tuple[int, ...]:
    """About a second of work each, whatever the number of workers."""
    settings, (n, p) = study.settings, study.cells.x.shape
    size = int(np.clip(4e10 / (p * p * (n + 10_000) + 4000 * n), 5, KNOB.get("shard", 50)))
    if settings.search == "exhaustive" or settings.solver == "bcd":
        size = max(1, size // 5)
    if settings.solver == "bcpd_reference":
        size = 1
    whole, rest = divmod(settings.resamples, size)
    uncommon = int(study.response.uncommon.sum())
    held_out = study.safeguards and n >= 50 and not 0 < uncommon < 10
    return (size,) * whole + (rest,) * bool(rest) + (0,) * held_out

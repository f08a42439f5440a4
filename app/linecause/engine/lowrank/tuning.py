"""The search of the block on all products, roughly or thoroughly."""

import numpy as np

from linecause.engine.glm.regression import Coefficients, Regression
from linecause.engine.lowrank.criterion import Scorer
from linecause.engine.lowrank.samples import EXACT_LOSS, Expansion, Samples
from linecause.engine.lowrank.search import Effort, Grid, Search, Tuned, tune
from linecause.engine.schema.products import Floats
from linecause.engine.schema.settings import Settings

ROUGH = Effort(path=0, refit=6)
_FULL = Effort(path=12, refit=12, refit_all=True)
_MAX_ANCHORS = 4


def fits_exactly(regression: Regression, at: Coefficients) -> bool:
    return bool(regression.working(at)[0].mean() < 10 * EXACT_LOSS * regression.null_deviance)


def search_thoroughly(
    regression: Regression, settings: Settings, scorer: Scorer, anchor: Coefficients | None = None
) -> Tuned:
    """The whole grid on the exact loss, with the curvature taken near the answer."""
    if regression.family.quadratic:
        return search_once(regression, settings, scorer, anchor, _FULL)
    anchor = anchor or search_once(regression, settings, scorer, None, ROUGH).coefficients()
    # Where the products pin the model down almost exactly, each search finds a much better
    # anchor than it was given, and is worth repeating from there.
    for _ in range(_MAX_ANCHORS):
        tuned = search_once(regression, settings, scorer, anchor, _FULL)
        before, anchor = regression.working(anchor)[0].mean(), tuned.coefficients()
        if regression.working(anchor)[0].mean() > 0.6 * before or fits_exactly(regression, anchor):
            break
    return tuned


def full_grid(settings: Settings) -> Grid:
    assert settings.ranks and settings.penalties
    ranks = settings.ranks if settings.method == "two_dimensional" else (1,)
    penalties: Floats = np.array(settings.penalties)
    return Grid(np.repeat(ranks, len(penalties)), np.tile(penalties, len(ranks)))


def search_for(settings: Settings, scorer: Scorer, effort: Effort) -> Search:
    solver, grid = settings.solver, full_grid(settings)
    if effort is ROUGH:
        solver = "bcpd"
        if settings.refine and len(settings.penalties or ()) > 8:
            coarse = np.isin(grid.penalties, np.unique(grid.penalties)[1::2])
            grid = Grid(grid.ranks[coarse], grid.penalties[coarse])
    return Search(settings.method, solver, grid, scorer, effort, bool(settings.refine))


def search_once(
    regression: Regression,
    settings: Settings,
    scorer: Scorer,
    anchor: Coefficients | None,
    effort: Effort,
) -> Tuned:
    anchor = anchor or regression.empty
    search = search_for(settings, scorer.near(regression, anchor), effort)
    return tune(Samples(Expansion(regression, anchor)), search)

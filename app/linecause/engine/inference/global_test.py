"""The global test of "nothing recorded is associated with quality".

Two statistics of the readings' score z values, for a block and for a single slope, are ranked among
those of block permutations of the residuals. The other kinds of term have too many candidates for
that, and get Bonferroni's bound on their likelihood ratios. The p-value is the least of
these, each divided by its share of the level.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import chdtrc

from linecause.engine.glm.regression import chunks, steadied
from linecause.engine.glm.significance import critical_value
from linecause.engine.inference.anova import (
    Anova,
    analyse_variance,
    is_small_design,
    is_small_sample,
)
from linecause.engine.inference.specification import Specification
from linecause.engine.noise.dependence import Whitener
from linecause.engine.preparing.study import Study
from linecause.engine.schema.products import Floats, Ints
from linecause.engine.terms.fitted import FittedModel
from linecause.engine.terms.kind import TERM_KINDS, Term, risk_share

# Of the level: for straight lines, against all other kinds; and within that, a block and one slope.
_STRAIGHT_SHARE = 0.72
_LEVEL_SHARES = np.array([0.75, 0.25])
_PIECES = 4
# Where Bonferroni's bound is this far below the level, permutations could add nothing.
_SETTLED = 1e-3
_RUN_LENGTH, _FEWEST_RUNS = 27, 14
_POWER_80 = 0.8416


@dataclass(frozen=True)
class GlobalTest:
    p_value: float
    draws: int
    detectable: float
    """The effect of a typical reading, per unit of x, that would be found four times in five."""
    scores: Floats
    """Each reading's z value on its own."""


def global_test(
    study: Study, null: Specification, model: FittedModel, screened: list[Term]
) -> tuple[GlobalTest, Anova | None]:
    """`model` is the fit of `null`, and `screened` what the kinds propose against it.

    In a small sample the analysis of variance takes the place of the permutations.
    """
    level, records, anova = study.settings.level, study.records, None
    bounded = [term for term in screened if not TERM_KINDS[term.kind].tested_by_permutation]
    others, share = _bonferroni(model, bounded), _STRAIGHT_SHARE
    if is_small_design(study):
        # An analysis of variance already has every shape that a few levels can take.
        others, share = np.inf, 1.0
    bound = np.inf if is_small_sample(study) else _bonferroni(model, screened)
    if records.cells.live.any() and not is_small_sample(study) and bound > _SETTLED * level:
        test = _straight_lines(null.whitener(study), records.cells.x, level, study.settings.seed)
    else:
        error = np.sqrt(model.dispersion / (model.root @ model.root))
        critical = np.sqrt(critical_value(level / len(records.arrangement.places)))
        test = GlobalTest(
            1.0,
            0,
            float((critical + _POWER_80) * error),
            _scores(model) if study.has_block else np.zeros(0),
        )
        if not is_small_sample(study):
            return replace(test, p_value=min(bound, 1.0)), None
        anova = analyse_variance(study, model.nuisance, level * share, simulate=share == 1)
        test = replace(test, p_value=anova.p_value)
    p_value = min(test.p_value / share, others / (1 - _STRAIGHT_SHARE), 1.0)
    return replace(test, p_value=p_value), anova


def _scores(model: FittedModel) -> Floats:
    """Each reading's z value, near enough to rank them."""
    x, (parts, variances) = model.nuisance.records.cells.x, model.score_contributions()
    return np.asarray(parts @ x / np.sqrt(variances.sum()))


def _bonferroni(model: FittedModel, screened: list[Term]) -> float:
    """The bound for the best of these terms, with the level shared among their kinds."""
    if not screened:
        return np.inf
    shares = sum(risk_share(kind) for kind in sorted({term.kind for term in screened}))
    tested = model.evaluate(screened)
    weights = np.array([each.term.comparisons / risk_share(each.term.kind) for each in tested])
    return float((chdtrc(1, model.robust_ratios(tested)) * weights).min() * shares)


def _straight_lines(whitener: Whitener, x: Floats, level: float, seed: int) -> GlobalTest:
    regression, (n, p) = whitener.regression, x.shape
    # With no grid, the readings are one row of a block: many weak slopes add up.
    shape = regression.live.shape if regression.live.any() else (1, p)
    columns, information = np.empty((n, p), np.float32), np.empty(p)
    terms = whitener(regression.z)
    for part in chunks(p, 2 * n):
        block = _remainder(whitener(x[:, part]), terms)
        squares = np.einsum("np,np->p", block, block)
        # What a covariate leaves of a cell that it copies is rounding, not evidence.
        information[part] = squares * (squares > 1e-9 * (whitener.root @ whitener.root))
        columns[:, part] = block / np.sqrt(np.where(information[part] > 0, squares, np.inf))
    residuals = _remainder(whitener.residuals, terms)
    size = float(np.sqrt(np.mean(residuals**2))) + 1e-150
    residuals = (residuals / size).astype(np.float32)
    shares = (whitener.root**2 / (whitener.root @ whitener.root)).astype(np.float32)
    order = np.arange(n) if whitener.lots is None else np.argsort(whitener.lots, kind="stable")

    draws = max(999 if n * p < 5e6 else 399, int(np.ceil(10 / level)) - 1)
    random = np.random.default_rng([seed, 1])

    def statistics(shuffle: Callable[[Floats, int, np.random.Generator], Floats]) -> Floats:
        """(1 + draws, 2), the observed first."""
        found = np.empty((draws + 1, 2))
        for part in chunks(draws + 1, max(n, 4 * p)):
            moved = shuffle(residuals[order], len(found[part]), random)
            if whitener.lots is not None:
                moved = moved[:, np.argsort(order)]
            if part.start == 0:
                moved[0] = residuals
            # Where quality is nearly certain, both the residual and the cell's weight are small.
            # The observed order keeps that alignment and others lose it, so each is rescaled.
            z = moved @ columns / np.sqrt(moved**2 @ shares + 1e-30)[:, None]
            # The observed residuals lie wholly outside the span of the terms; a draw does not.
            z[int(part.start == 0) :] *= np.sqrt(n / max(n - regression.z.shape[1] + 1, 1))
            found[part, 0] = _block_evidence(z[:, : shape[0] * shape[1]].reshape(-1, *shape))
            found[part, 1] = np.abs(z).max(axis=1)
        return found

    rearranged = statistics(_rearranged)
    p_value = _p_value(rearranged)
    runs = _runs(whitener, order)
    if runs is not None:
        # The edges of lots, labelled or not, fall at the same products in quality and in the
        # cells. Only draws that leave every product in its place respect that.
        p_value = max(p_value, _p_value(statistics(partial(_sign_flipped, runs))))
    critical = np.quantile(rearranged[1:, 1], 1 - level * _STRAIGHT_SHARE * _LEVEL_SHARES[1])
    informed = information[information > 0]
    error = size / np.sqrt(np.median(informed)) if len(informed) else 0.0
    scores = (residuals @ columns).astype(float)
    return GlobalTest(p_value, draws, float((critical + _POWER_80) * error), scores)


def _remainder(columns: Floats, terms: Floats) -> Floats:
    """What least squares on `terms` leaves of `columns`."""
    return np.asarray(
        columns - terms @ np.linalg.solve(steadied(terms.T @ terms), terms.T @ columns)
    )


def _p_value(statistics: Floats) -> float:
    # Rounding must not break ties, which pass/fail data and few cells make common.
    lowered = statistics - 1e-5 * np.abs(statistics)
    at_least = [
        len(column) - np.searchsorted(np.sort(column), own)
        for column, own in zip(statistics.T, lowered.T, strict=True)
    ]
    best = (np.column_stack(at_least) / _LEVEL_SHARES).min(axis=1)
    return float(np.mean(best <= best[0]))


def _runs(whitener: Whitener, order: Ints) -> Ints | None:
    """The products, in `order`, that change sign together; None if they are independent."""
    n = len(order)
    if whitener.lots is not None and whitener.lots.max() >= _FEWEST_RUNS:
        return whitener.lots[order]
    if not whitener.noise.dependent:
        return None
    return np.arange(n) * int(np.clip(n // _RUN_LENGTH, _FEWEST_RUNS, 64)) // n


def _sign_flipped(runs: Ints, values: Floats, count: int, random: np.random.Generator) -> Floats:
    signs = random.choice(np.array([-1, 1], values.dtype), (count, runs.max() + 1))
    return np.asarray(signs[:, runs] * values)


def _rearranged(values: Floats, count: int, random: np.random.Generator) -> Floats:
    """The series turned round a circle, cut in four, and the pieces shuffled and flipped.

    Long pieces keep whatever drift or lot structure the whitening missed. There are far more such
    arrangements than circular shifts, so small datasets can reach small p-values too.
    """
    n = len(values)
    length = -(-n // _PIECES)
    both_ways = np.r_[np.tile(values, 2), np.tile(values, 2)[::-1]]
    windows = np.lib.stride_tricks.sliding_window_view(both_ways, length)
    # The first piece is the short one where n does not divide, and stays last.
    places: Ints = random.permuted(np.tile(np.arange(_PIECES - 1), (count, 1)), axis=1)
    turn = random.integers(n, size=(count, 1))
    starts = (turn + np.column_stack([places, np.full(count, _PIECES - 1)]) * length) % n
    flipped = random.random(starts.shape) < 0.5
    flipped[:, -1] = False
    starts = np.where(flipped, 4 * n - starts - length, starts)
    arranged = windows[starts].reshape(count, -1)[:, :n]
    backwards = random.random(count) < 0.5
    arranged[backwards] = arranged[backwards, ::-1]
    return np.asarray(arranged)


def _block_evidence(z: Floats) -> Floats:
    """How much of z (draws, s, t) gathers in a few rows and columns, in a low-rank pattern.

    The trace of (AAᵀ)² for A = z with its small entries shrunk: the sum of A's singular values to
    the fourth power.
    """
    shrunk = z * np.minimum(np.abs(z), 2.0)
    if z.shape[1] > z.shape[2]:
        shrunk = shrunk.transpose(0, 2, 1)
    gram = (shrunk @ shrunk.transpose(0, 2, 1).copy()).astype(float)
    return np.asarray(np.einsum("dsk,dsk->d", gram, gram))

"""Analysis of variance for small samples, such as designed experiments, by exact F tests.

With few runs, each large effect inflates the variance against which the others are tested, so
adding one at a time stalls. Forward selection therefore looks ahead: each set on its path is tested
as a whole, F = (ΔRSS / Δdf) / (RSS / df), and that p-value is divided by the set's prior
probability (weighted Bonferroni). The best set enters if it is significant, and the search goes on.

Half of the prior prefers few effects, main effects, and interactions whose factors are in the
model, as in Chipman, "Bayesian variable selection with related predictors". The other half has
no preference, and counts aliased effects once.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import fdtrc

from linecause.engine.preparing.study import Study
from linecause.engine.schema.products import Floats, Ints
from linecause.engine.terms.candidates import candidates_of
from linecause.engine.terms.fitted import Nuisance, term_columns
from linecause.engine.terms.kind import TERM_KINDS, Term

MOST_PRODUCTS, _MOST_COLUMNS, _MOST_LEVELS = 128, 32, 6
# The prior of a set: that it has no main effect, when it is the first set and when a later one;
# that it has one more curvature or interaction; and that this is a curvature, or an interaction of
# which 0, 1 or 2 factors are in the model.
_NO_MAIN_EFFECT, _ONE_MORE = (0.1, 0.35), 0.4
_CURVATURE, _INTERACTION = 0.25, (0.1, 0.2, 0.45)
# The prior of each of the two usual models, which need no search.
_PLANNED = 0.2
_LOOK_AHEAD, _EXCEEDANCES = 8, 8
# One path follows the prior, and one uses it only to choose among aliases.
_PATHS = (0.5, 0.001)
# With fewer residual degrees of freedom the variance is all but unknown.
_FEWEST_DF = 2
# An effect that entered with a set needs a p-value of its own, given the rest, below this too.
_STAYS = 0.01
# A column whose mean square is below this, once others are projected out, is aliased with them.
_NOTHING = 1e-9

AnovaEffect = tuple[Term, ...]


@dataclass(frozen=True)
class Anova:
    p_value: float
    """Of "no effect at all", allowing for the search."""
    effects: tuple[AnovaEffect, ...]
    others: tuple[Term, ...]
    """The terms that were not chosen, among which are aliases and leads."""

    @property
    def terms(self) -> tuple[Term, ...]:
        return tuple(term for effect in self.effects for term in effect)


def is_small_sample(study: Study) -> bool:
    """A few measured products. Pass/fail has no variance to estimate, and so nothing to mask."""
    columns = int(study.cells.live.sum()) + len(study.records.categories)
    measured = study.response.dispersion != "one" and not study.response.uncommon.any()
    small = study.records.n <= MOST_PRODUCTS and columns <= min(_MOST_COLUMNS, study.records.n - 1)
    return small and measured and study.terms_compete


def is_small_design(study: Study) -> bool:
    """A small sample in which each reading takes a few set levels, and lacks none."""
    if not is_small_sample(study) or study.cells.missing.any():
        return False
    levels = (candidates_of(study.records).readings.counts > 0).sum(axis=1)
    return bool(levels.max(initial=0) <= _MOST_LEVELS)


def analyse_variance(
    study: Study, nuisance: Nuisance, level: float, simulate: bool = False
) -> Anova:
    """The first set of effects must reach `level`, and each further one the study's `risk`.

    Bonferroni's bound is loose. With `simulate`, a near miss gets its exact p-value instead.
    """
    effects = [e for kind in TERM_KINDS.values() for e in kind.anova_effects(study.records)]
    fit = _LeastSquares(study, nuisance, effects)
    prior = _Prior(effects, fit.n_distinct())
    chosen, risk = list[int](), nuisance.risk
    first, entering = _best_set(fit, prior, chosen)
    if simulate and level < first < 1:
        first = min(first, _simulated(fit, prior, first, level, study.settings.seed))
    p_value, needed = first, level
    for _ in effects:
        if p_value > needed:
            break
        entered = _eliminated(fit, chosen + entering, risk)
        if set(entered) <= set(chosen):
            break
        chosen = entered
        (p_value, entering), needed = _best_set(fit, prior, chosen), risk
    counts = Counter(effect[0].kind for effect in effects for _ in effect)
    others = tuple(
        replace(term, n_candidates=counts[term.kind])
        for k, effect in enumerate(effects)
        for term in effect
        if k not in chosen
    )
    return Anova(min(first, 1.0), tuple(effects[k] for k in chosen), others)


def still_significant(study: Study, nuisance: Nuisance, anova: Anova) -> Anova:
    """Without the effects that the columns of `nuisance`, which have joined since, account for."""
    kept = _eliminated(
        _LeastSquares(study, nuisance, anova.effects), [*range(len(anova.effects))], nuisance.risk
    )
    return replace(anova, effects=tuple(anova.effects[k] for k in kept))


class _Prior:
    """Over the sets of effects that could enter next. It adds up to at most 1."""

    def __init__(self, effects: Sequence[AnovaEffect], n_distinct: int) -> None:
        self._n_distinct = n_distinct
        self._main = np.array([TERM_KINDS[each[0].kind].is_main_effect for each in effects], bool)
        self._columns = [frozenset(effect[0].columns) for effect in effects]

    def usual_models(self, chosen: list[int]) -> list[list[int]]:
        """What they add to the `chosen`: all main effects, and the whole second-order model."""
        rest = [k for k in range(len(self._main)) if k not in chosen]
        return [each for each in ([k for k in rest if self._main[k]], rest) if each]

    def of_each(self, held: list[int]) -> Floats:
        """Of each effect within its class, beside the `held` ones."""
        named = {name for k in held if self._main[k] for name in self._columns[k]}
        others = [_INTERACTION[len(c & named)] if len(c) > 1 else _CURVATURE for c in self._columns]
        shares = np.where(self._main, 1.0, others)
        shares[held] = 0
        _, which, counts = np.unique(shares, return_inverse=True, return_counts=True)
        return np.asarray(shares / counts[which])

    def of_set(self, entering: list[int], chosen: list[int], df: int) -> float:
        """`df` are the residual degrees of freedom beside the `chosen` effects."""
        available = max(self._n_distinct - len(chosen), len(entering))
        sizes = min(_LOOK_AHEAD, df - _FEWEST_DF, available)
        uniform = 1 / (sizes * math.comb(available, len(entering)))
        return (self._by_heredity(entering, chosen) + uniform) * (1 - 2 * _PLANNED) / 2

    def _by_heredity(self, entering: list[int], chosen: list[int]) -> float:
        mains = [k for k in entering if self._main[k]]
        others, count = [k for k in entering if k not in mains], len(mains)
        left = int(self._main.sum() - self._main[chosen].sum())
        none = _NO_MAIN_EFFECT[bool(chosen)] if left else 1.0
        of_mains = (1 - none) / (count * (count + 1) * math.comb(left, count)) if mains else none
        of_count = (1 - _ONE_MORE) * _ONE_MORE ** (len(others) - (not mains))
        of_others = math.factorial(len(others)) * self.of_each(chosen + mains)[others].prod()
        return float(of_mains * of_count * of_others)


class _LeastSquares:
    """Quality on the link scale, and the effects' columns, all whitened."""

    def __init__(self, study: Study, nuisance: Nuisance, effects: Sequence[AnovaEffect]) -> None:
        y, self.n = study.response.on_link_scale(), study.records.n
        self._y = nuisance.whitened(y[:, None])[:, 0]
        self._adjusted = nuisance.whitened(nuisance.regression.z)
        terms = [term for effect in effects for term in effect]
        self._x = nuisance.whitened(term_columns(terms, study.records))
        self._ends = np.cumsum([0, *map(len, effects)])
        # Rounded values can fit exactly by luck, so the variance is at least that of rounding.
        self._least_variance = max(float(np.diff(np.unique(y)).min()) ** 2 / 12, 1e-12 * y.var())

    def residuals(self, effects: Sequence[int]) -> tuple[float, int]:
        """The sum of squares that they leave, and its degrees of freedom."""
        basis = self._basis(effects)
        left, df = self._y - basis @ (self._y @ basis), self.n - basis.shape[1]
        return max(float(left @ left), df * self._least_variance), df

    def additions(self, effects: Sequence[int]) -> tuple[Floats, Ints]:
        """For every effect, the sum of squares and the degrees of freedom that it adds to these."""
        basis = self._basis(effects)
        left, new = (each - basis @ (basis.T @ each) for each in (self._y, self._x))
        squares, starts = np.einsum("nk,nk->k", new, new), self._ends[:-1]
        free = squares > _NOTHING * self.n
        sums, df = ((left @ new) ** 2 / np.where(free, squares, np.inf))[starts], 1 * free[starts]
        for k in np.flatnonzero(np.diff(self._ends) > 1):
            own = _orthonormal(new[:, self._ends[k] : self._ends[k + 1]])
            sums[k], df[k] = np.sum((left @ own) ** 2), own.shape[1]
        return sums, df

    def of_noise(self, random: np.random.Generator) -> "_LeastSquares":
        other = copy(self)
        other._y, other._least_variance = random.normal(size=self.n), 0.0
        return other

    def n_distinct(self) -> int:
        """How many effects there are, if aliased ones count once."""
        probe = np.random.default_rng(0).normal(size=self.n)
        firsts = self._x[:, self._ends[:-1]]
        return len(
            np.unique(((probe @ firsts) ** 2 / (np.sum(firsts**2, axis=0) + 1e-100)).round(9))
        )

    def _basis(self, effects: Sequence[int]) -> Floats:
        own = (self._x[:, self._ends[k] : self._ends[k + 1]] for k in effects)
        return _orthonormal(np.column_stack([self._adjusted, *own]))


def _orthonormal(columns: Floats) -> Floats:
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(vectors[:, sizes**2 > _NOTHING * len(columns)])


def _f_test(smaller: tuple[float, int], larger: tuple[float, int]) -> float:
    (before, df_before), (after, df) = smaller, larger
    if df < _FEWEST_DF or df == df_before:
        return 1.0
    return float(
        fdtrc(df_before - df, df, max(before - after, 0) / (df_before - df) / (after / df))
    )


def _best_set(fit: _LeastSquares, prior: _Prior, chosen: list[int]) -> tuple[float, list[int]]:
    """The least adjusted p-value among the sets on the forward paths, and that set."""
    before = fit.residuals(chosen)
    sets = (each for weight in _PATHS for each in _forward_path(fit, prior, chosen, weight))
    adjusted = (
        (_f_test(before, after) / prior.of_set(path, chosen, before[1]), path)
        for path, after in sets
    )
    planned = [
        (_f_test(before, fit.residuals(chosen + rest)) / _PLANNED, rest)
        for rest in prior.usual_models(chosen)
    ]
    return min([*adjusted, *planned], default=(np.inf, []))


def _simulated(fit: _LeastSquares, prior: _Prior, bound: float, level: float, seed: int) -> float:
    """How often the same search of normal noise reaches this bound. It stops once that is plainly
    too often, as in Besag and Clifford, "Sequential Monte Carlo p-values"."""
    random, most, reached = np.random.default_rng([seed, 3]), math.ceil(_EXCEEDANCES / level), 0
    for draw in range(1, most):
        reached += _best_set(fit.of_noise(random), prior, [])[0] <= bound
        if reached == _EXCEEDANCES:
            return reached / draw
    return (reached + 1) / most


def _forward_path(
    fit: _LeastSquares, prior: _Prior, chosen: list[int], weight: float
) -> Iterator[tuple[list[int], tuple[float, int]]]:
    """Ever larger sets with their residuals. Each step has the least p-value ÷ prior^`weight`."""
    path, (left, df) = list[int](), fit.residuals(chosen)
    for _ in range(_LOOK_AHEAD):
        sums, added = fit.additions(chosen + path)
        usable = (added > 0) & (df - added >= _FEWEST_DF)
        if not usable.any():
            return
        added, remaining = np.maximum(added, 1), np.maximum(df - added, 1)
        ratios = sums / added / (np.maximum(left - sums, 1e-12 * left) / remaining)
        scores = fdtrc(added, remaining, ratios) / (prior.of_each(chosen + path) + 1e-300) ** weight
        path = [*path, int(np.where(usable, scores, np.inf).argmin())]
        left, df = fit.residuals(chosen + path)
        yield path, (left, df)


def _eliminated(fit: _LeastSquares, effects: list[int], risk: float) -> list[int]:
    """Backward elimination at `risk`, and then those that are significant among so many."""
    needed = min(_STAYS, risk / max(len(effects), 1))
    while effects:
        whole = fit.residuals(effects)
        p_values = [
            _f_test(fit.residuals([k for k in effects if k != own]), whole) for own in effects
        ]
        # Of two aliases neither adds to the other, and the later, which is the less plain, leaves.
        weakest = len(effects) - 1 - int(np.argmax(p_values[::-1]))
        if p_values[weakest] <= risk:
            return [k for k, p_value in zip(effects, p_values, strict=True) if p_value <= needed]
        effects = [k for k in effects if k != effects[weakest]]
    return []

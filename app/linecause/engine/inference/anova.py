"""Analysis of variance for small samples, such as designed experiments, by exact F tests.

With few runs, each large effect inflates the variance against which the others are tested, so
adding one at a time stalls. Forward selection therefore looks ahead: each set on its path is tested
as a whole, F = (ΔRSS / Δdf) / (RSS / df), and that p-value is divided by the set's prior
probability (weighted Bonferroni). The best set enters if it is significant, and the search goes on.

The prior prefers few effects, main effects, and interactions whose factors are in the model, as in
Chipman, "Bayesian variable selection with related predictors".
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import fdtrc

from linecause.engine.preparing.study import Study
from linecause.engine.schema.products import Floats, Ints
from linecause.engine.terms.fitted import Nuisance, term_columns
from linecause.engine.terms.kind import TERM_KINDS, Term

MOST_PRODUCTS, _MOST_COLUMNS = 128, 32
# The prior of a set: that it has no main effect, when it is the first set and when a later one;
# that it has one more curvature or interaction; and that this is a curvature, or an interaction of
# which 0, 1 or 2 factors are in the model.
_NO_MAIN_EFFECT, _ONE_MORE = (0.1, 0.35), 0.4
_CURVATURE, _INTERACTION = 0.25, (0.1, 0.2, 0.45)
_LOOK_AHEAD = 8
# With fewer residual degrees of freedom the variance is all but unknown.
_FEWEST_DF = 2
# An effect that entered with a set stays if its own p-value, given the rest, is below this.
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
    """The terms of one degree of freedom that were not chosen, among which are their aliases."""

    @property
    def terms(self) -> tuple[Term, ...]:
        return tuple(term for effect in self.effects for term in effect)


def is_small_sample(study: Study) -> bool:
    """A few measured products. Pass/fail has no variance to estimate, and so nothing to mask."""
    columns = int(study.cells.live.sum()) + len(study.records.categories)
    measured = study.response.dispersion != "one" and not study.response.uncommon.any()
    small = study.records.n <= MOST_PRODUCTS and columns <= min(_MOST_COLUMNS, study.records.n - 1)
    return small and measured and study.terms_compete


def analyse_variance(study: Study, nuisance: Nuisance, level: float, risk: float) -> Anova:
    """The first set of effects must reach `level`, and each further one `risk`."""
    effects = [e for kind in TERM_KINDS.values() for e in kind.anova_effects(study.records)]
    fit, prior = _LeastSquares(study, nuisance, effects), _Prior(effects)
    chosen: list[int] = []
    first, entering = _best_set(fit, prior, chosen)
    p_value, needed = first, level
    while p_value <= needed and entering:
        chosen += entering
        (p_value, entering), needed = _best_set(fit, prior, chosen), risk
    chosen = _eliminated(fit, chosen)
    others = tuple(e[0] for k, e in enumerate(effects) if k not in chosen and len(e) == 1)
    return Anova(min(first, 1.0), tuple(effects[k] for k in chosen), others)


def still_significant(study: Study, nuisance: Nuisance, anova: Anova) -> Anova:
    """Without the effects that the columns of `nuisance`, which have joined since, account for."""
    kept = _eliminated(_LeastSquares(study, nuisance, anova.effects), [*range(len(anova.effects))])
    return replace(anova, effects=tuple(anova.effects[k] for k in kept))


class _Prior:
    """Over the sets of effects that could enter next. It adds up to at most 1."""

    def __init__(self, effects: Sequence[AnovaEffect]) -> None:
        self._main = np.array([TERM_KINDS[each[0].kind].is_main_effect for each in effects], bool)
        self._columns = [frozenset(effect[0].columns) for effect in effects]

    def of_each(self, held: list[int]) -> Floats:
        """Of each effect within its class, beside the `held` ones."""
        named = {name for k in held if self._main[k] for name in self._columns[k]}
        others = [_INTERACTION[len(c & named)] if len(c) > 1 else _CURVATURE for c in self._columns]
        shares = np.where(self._main, 1.0, others)
        shares[held] = 0
        _, which, counts = np.unique(shares, return_inverse=True, return_counts=True)
        return np.asarray(shares / counts[which])

    def of_set(self, entering: list[int], chosen: list[int]) -> float:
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
        seen, y = nuisance.regression.weights[:, None] > 0, study.response.on_link_scale()
        self.n = nuisance.size
        self._y = nuisance.whitened(seen * y[:, None])[:, 0]
        self._adjusted = nuisance.whitened(seen * nuisance.regression.z)
        terms = [term for effect in effects for term in effect]
        self._x = nuisance.whitened(seen * term_columns(terms, study.records))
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
    """The least adjusted p-value among the sets on the forward path, and that set."""
    before = left, df = fit.residuals(chosen)
    path, best = list[int](), (np.inf, list[int]())
    for _ in range(_LOOK_AHEAD):
        sums, added = fit.additions(chosen + path)
        usable = (added > 0) & (df - added >= _FEWEST_DF)
        if not usable.any():
            break
        added, remaining = np.maximum(added, 1), np.maximum(df - added, 1)
        ratios = sums / added / (np.maximum(left - sums, 1e-12 * left) / remaining)
        # Under masking every p-value is large, and the whole prior would decide alone.
        scores = fdtrc(added, remaining, ratios) / np.sqrt(prior.of_each(chosen + path) + 1e-300)
        path.append(int(np.where(usable, scores, np.inf).argmin()))
        left, df = fit.residuals(chosen + path)
        best = min(best, (_f_test(before, (left, df)) / prior.of_set(path, chosen), list(path)))
    return best


def _eliminated(fit: _LeastSquares, chosen: list[int]) -> list[int]:
    """Backward elimination."""
    while chosen:
        whole = fit.residuals(chosen)
        p_values = [
            _f_test(fit.residuals([k for k in chosen if k != own]), whole) for own in chosen
        ]
        if max(p_values) <= _STAYS:
            break
        chosen = [k for k in chosen if k != chosen[int(np.argmax(p_values))]]
    return chosen

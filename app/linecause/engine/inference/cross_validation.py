"""Five-fold cross-validation: what the search explains of products that had no part in it.

Folds are runs of time or of lots where the products depend on one another, and else random. Each
fold estimates its own noise and searches for its own terms, on its training products alone. From
all products it takes the readings' scales, the block's penalties, and how far to search: it goes on
to as many terms as they chose, since a cause that only just passed on all products would fail on
four fifths of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from linecause.engine.glm.families import Bernoulli
from linecause.engine.glm.regression import Regression, fit_terms
from linecause.engine.inference.anova import analyse_variance, is_small_sample
from linecause.engine.inference.model_choice import (
    beside_anova,
    beside_block,
    fresh_nuisance,
    search_a_sample,
    search_afresh,
)
from linecause.engine.inference.resampling import FOLDS, Split, fold_numbers
from linecause.engine.inference.specification import Specification
from linecause.engine.preparing.study import Study
from linecause.engine.schema.products import Flags, Floats, Ints
from linecause.engine.schema.result import Validation
from linecause.engine.terms.fitted import FittedModel, term_columns
from linecause.engine.terms.kind import TERM_KINDS, Term
from linecause.engine.terms.search import (
    MOST_TERMS,
    SearchResult,
    with_cuts_moved,
    with_next_best,
)

# A category with no defects in the training folds must not make one held-out defect infinite.
_FARTHEST = 12.0
_FEWEST_VALIDATED = 30
_EARLY_FROM_VALUES = 10_000_000


@dataclass(frozen=True)
class HeldOut:
    """Of some folds."""

    losses: Floats
    """Of the mean, of the covariates, and of the whole model."""
    split: Split
    columns: Ints
    """Those of the folds' terms, once for each fold that has them."""
    gains: Floats
    """For each, how much more its fold would lose without the terms on that column."""

    @property
    def beats_baseline(self) -> bool:
        return bool(self.losses[2] < self.losses[1])


def is_validated(study: Study) -> bool:
    uncommon = int(study.response.uncommon.sum())
    return study.safeguards and study.records.n >= _FEWEST_VALIDATED and not 0 < uncommon < 10


def early_fold_count(products: int, columns: int) -> int:
    """How many folds of such a table may be worth starting beside the plan."""
    return FOLDS * (products * columns >= _EARLY_FROM_VALUES)


def has_early_folds(study: Study) -> bool:
    """With no block, a fold screens every column anew and needs nothing of the plan."""
    large = early_fold_count(study.records.n, len(study.arrangement.places))
    return bool(large) and is_validated(study) and not study.has_block


def held_out_split(study: Study, found: Specification) -> tuple[Split, Ints]:
    ordered = study.order.kind == "time" or found.noise.drift_share or found.changes.stretches
    # Only interleaved folds can confirm a term of one period, but they would flatter any other.
    if found.terms and not any(TERM_KINDS[term.kind].holds_throughout for term in found.terms):
        ordered = False
    split: Split = "lot" if study.lots is not None else "time" if ordered else "random"
    return split, fold_numbers(split, study.lots, study.response.uncommon, study.settings.seed)


def run_fold(
    study: Study, chosen: Sequence[Term], seen: Flags, cells: Floats | None, split: Split
) -> HeldOut:
    """`chosen` are the terms of all products, and `cells` the block of the `seen` ones, if any."""
    terms: tuple[Term, ...] = ()
    if chosen or cells is None:
        terms = _search(study.take(np.flatnonzero(seen)), chosen, cells)
    regression = study.regression
    offset = np.zeros(len(seen)) if cells is None else regression.x @ cells
    whole = regression.with_terms(term_columns(terms, study.records))
    mean = replace(regression, z=regression.z[:, :1])
    fits = [
        _Fit(mean, 0 * offset, seen),
        _Fit(regression, 0 * offset, seen),
        _Fit(whole, offset, seen),
    ]
    names = list(dict.fromkeys(name for term in terms for name in term.columns))
    first = regression.z.shape[1]
    dropped = [tuple(first + k for k, t in enumerate(terms) if name in t.columns) for name in names]
    gains = {columns: fits[2].gain_of(columns) for columns in dict.fromkeys(dropped)}
    return HeldOut(
        np.array([fit.held_out_loss() for fit in fits]),
        split,
        np.array([study.arrangement.numbers[name] for name in names], np.intp),
        np.array([gains[columns] for columns in dropped]),
    )


def _search(training: Study, chosen: Sequence[Term], cells: Floats | None) -> tuple[Term, ...]:
    """Among many products, a sample is searched first, and all only for what it may have missed."""
    wanted = {name for term in chosen for name in term.columns}

    def is_short(found: SearchResult) -> bool:
        terms = found.model.terms
        lacking = wanted.difference(*(term.columns for term in terms))
        return not wanted or (bool(lacking) and len(terms) < len(chosen))

    if is_small_sample(training):
        nuisance = fresh_nuisance(training, cells)
        anova = analyse_variance(training, nuisance, 1.0 if wanted else training.risk)
        if anova.effects:
            return beside_anova(training, nuisance, anova)[0]
    found = search_a_sample(training, cells)
    if found is None or not found.model.terms:
        found = search_afresh(training, cells)
    elif is_short(found):
        found = search_afresh(training, cells, found.model.terms, len(chosen) or MOST_TERMS)
    else:
        plain = (
            beside_block(training, Specification(), cells)
            if cells is not None
            else Specification().nuisance(training)
        )
        return with_cuts_moved(FittedModel(plain, found.model.terms)).terms
    return with_cuts_moved(
        with_next_best(found, len(chosen)) if is_short(found) else found.model
    ).terms


class _Fit:
    """A regression fitted on the `seen` products, and judged on the others."""

    def __init__(self, regression: Regression, offset: Floats, seen: Flags) -> None:
        self._regression, self._seen = regression, seen
        z, y, family = regression.z, regression.y, regression.family
        weights = regression.weights * seen
        self._coefficients = fit_terms(z, y, weights, family, offset, regression.prior)
        self._eta = z @ self._coefficients + offset

    def held_out_loss(self) -> float:
        return self._loss(self._eta[~self._seen])

    def gain_of(self, columns: Sequence[int]) -> float:
        """How much more is lost without these columns' part, when the held-out products may have a
        level of their own. A slow column so gains nothing by the mere level of a period."""
        eta, own = self._eta[~self._seen], list(columns)
        part = self._regression.z[~self._seen][:, own] @ self._coefficients[own]
        return self._loss(eta - part, own_level=True) - self._loss(eta, own_level=True)

    def _loss(self, eta: Floats, own_level: bool = False) -> float:
        regression = self._regression
        y, weights, family = (
            regression.y[~self._seen],
            regression.weights[~self._seen],
            regression.family,
        )
        if own_level:
            eta = eta - eta.mean()
            eta = eta + fit_terms(np.ones((len(y), 1)), y, weights, family, eta)[0]
        if isinstance(family, Bernoulli):
            eta = eta.clip(-_FARTHEST, _FARTHEST)
        return float(weights @ family.loss(y, eta)[0])


def joined(folds: Sequence[HeldOut]) -> HeldOut:
    return HeldOut(
        np.sum([fold.losses for fold in folds], axis=0),
        folds[0].split,
        np.concatenate([fold.columns for fold in folds]),
        np.concatenate([fold.gains for fold in folds]),
    )


def validation_of(study: Study, held_out: HeldOut) -> Validation:
    mean, baseline, model = held_out.losses.tolist()
    return Validation(
        split=held_out.split,
        n_products=study.records.n,
        explained=1 - model / mean,
        baseline=1 - baseline / mean,
    )

"""Five-fold cross-validation: the share of deviance explained on products that the fit did not see.

Folds are runs of time or of lots where the products depend on one another, and else random.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from linecause.engine.glm.regression import fit_terms
from linecause.engine.inference.resampling import FOLDS, Split, fold_numbers
from linecause.engine.inference.specification import Specification
from linecause.engine.preparing.study import Study
from linecause.engine.schema.products import Flags, Floats, Ints
from linecause.engine.schema.result import Validation
from linecause.engine.terms.fitted import term_columns
from linecause.engine.terms.kind import Term

# A category with no defects in the training folds must not make one held-out defect infinite.
_FARTHEST = 12.0
_FEWEST_VALIDATED = 30
_EARLY_FROM_VALUES = 10_000_000


@dataclass(frozen=True)
class HeldOut:
    losses: Floats
    """On some folds: of the mean, of the covariates, and of the whole model."""
    split: Split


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
    ordered = study.order.kind == "time" or found.noise.drift_share or found.changes.steps
    split: Split = "lot" if study.lots is not None else "time" if ordered else "random"
    return split, fold_numbers(split, study.lots, study.response.uncommon, study.settings.seed)


def held_out_losses(study: Study, seen: Flags, cells: Floats, terms: Sequence[Term]) -> Floats:
    """`cells` and `terms` were chosen on the `seen` products. Steps and trends are not used."""
    regression = study.regression
    y, weights, family = regression.y, regression.weights, regression.family
    nothing: Floats = np.zeros(len(y))
    models = [
        (replace(regression, z=regression.z[:, :1]), nothing),
        (regression, nothing),
        (regression.with_terms(term_columns(terms, study.records)), regression.x @ cells),
    ]
    losses = np.zeros(3)
    for place, (model, offset) in enumerate(models):
        fitted = fit_terms(model.z[seen], y[seen], weights[seen], family, offset[seen], model.prior)
        eta = model.z[~seen] @ fitted + offset[~seen]
        if study.response.dispersion == "one":
            eta = eta.clip(-_FARTHEST, _FARTHEST)
        losses[place] = weights[~seen] @ family.loss(y[~seen], eta)[0]
    return losses


def validate(study: Study, folds: Sequence[HeldOut]) -> Validation:
    losses = np.sum([fold.losses for fold in folds], axis=0)
    return Validation(
        split=folds[0].split,
        n_products=study.records.n,
        explained=float(1 - losses[2] / losses[0]),
        baseline=float(1 - losses[1] / losses[0]),
    )

"""How much of quality the method explains on products that it did not see."""

import numpy as np

from linecause.engine.fitting.regression import fit_terms
from linecause.engine.planning import Plan
from linecause.engine.products import Floats
from linecause.engine.result import Validation
from linecause.engine.safeguards.two_sided import term_columns
from linecause.engine.shards import Choices, held_out_split
from linecause.engine.study import Study

# A category with no defects in the training folds must not make one held-out defect infinite.
_FARTHEST = 12.0


def validate(study: Study, plan: Plan, choices: Choices) -> Validation:
    """Each fold's model was selected and fitted without it. Steps and trends are not used."""
    regression = study.regression
    y, weights, family = regression.y, regression.weights, regression.family
    split, folds = held_out_split(study, plan)
    curves = term_columns(plan.adjustments.two_sided, regression.x)
    patterns = choices.cells @ regression.x.T
    losses = np.zeros(3)
    for number, pattern, kept in zip(np.unique(folds), patterns, choices.two_sided, strict=True):
        seen, unseen = folds != number, folds == number
        nothing: Floats = np.zeros(len(y))
        models = [
            (regression.z[:, :1], nothing),
            (regression.z, nothing),
            (np.column_stack([regression.z, curves[:, kept]]), pattern),
        ]
        for place, (z, offset) in enumerate(models):
            terms = fit_terms(z[seen], y[seen], weights[seen], family, offset[seen])
            eta = z[unseen] @ terms + offset[unseen]
            if study.response.dispersion == "one":
                eta = eta.clip(-_FARTHEST, _FARTHEST)
            losses[place] += weights[unseen] @ family.loss(y[unseen], eta)[0]
    return Validation(
        split=split,
        n_products=len(y),
        explained=float(1 - losses[2] / losses[0]),
        baseline=float(1 - losses[1] / losses[0]),
    )

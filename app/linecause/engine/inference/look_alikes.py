"""Readings that fit nearly as well in a finding's place, as a weak cause's neighbours often do.

With the finding taken out of the model, each correlated reading's score statistic is set against
the finding's own.
"""

from collections.abc import Sequence, Set

import numpy as np

from linecause.engine.glm.regression import Coefficients
from linecause.engine.inference.final_fit import FinalFit
from linecause.engine.preparing.study import Study
from linecause.engine.schema.products import Floats

_RELATED = 0.3
# In twice the log-likelihood: odds of 100 to 1, as the finding was chosen for its lead.
_RULED_OUT = 9.2
_MOST = 5
_SAMPLE = 2000


def substitute_readings(
    study: Study, fit: FinalFit, pushes: Sequence[Floats], taken: Set[str], inflation: float
) -> list[list[str]]:
    """For each finding's push. `inflation` is what drift and lots do to a variance."""
    if not (pushes and study.terms_compete):
        return [[] for _ in pushes]
    residuals, root = fit.regression.pearson(Coefficients(fit.b.ravel(), fit.terms))
    adjusted = np.linalg.qr(fit.regression.z[:, : fit.n_adjusted] * root[:, None])[0]
    some = slice(None, None, 1 + len(root) // _SAMPLE)
    sample = study.cells.x[some] - study.cells.x[some].mean(axis=0)
    norms, margin = np.linalg.norm(sample, axis=0), _RULED_OUT * fit.dispersion * inflation

    def substitutes(total: Floats) -> list[str]:
        push = total / study.response.scale
        centred = push[some] - push[some].mean()
        related = np.abs(centred @ sample) > _RELATED * norms * np.linalg.norm(centred)
        places = {k: study.arrangement.places[k].name for k in np.flatnonzero(related).tolist()}
        rivals = [k for k, name in places.items() if name not in taken]
        columns = np.column_stack([push, study.cells.x[:, rivals]]) * root[:, None]
        columns -= adjusted @ (adjusted.T @ columns)
        # What each would gain, were the finding taken out of the model.
        gains = ((residuals + columns[:, 0]) @ columns) ** 2 / ((columns**2).sum(axis=0) + 1e-300)
        behind = gains[0] - gains[1:]
        closest = np.argsort(behind, kind="stable")[:_MOST]
        return [places[rivals[k]] for k in closest if behind[k] < margin]

    return [substitutes(total) for total in pushes]

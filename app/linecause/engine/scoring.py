"""Predictions for new products from a diagnosis alone."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from linecause.engine.errors import InputError
from linecause.engine.fitting.families import inverse_link
from linecause.engine.products import Flags, Floats, Texts
from linecause.engine.result import Diagnosis


@dataclass(frozen=True)
class Scores:
    quality: Floats
    """(m,): the expected quality."""
    contributions: Floats
    """(m, s, t): each cell's push on the link scale, against the average product."""
    outside: Flags
    """(m, s, t): readings outside the range that the fit saw."""


def score(
    diagnosis: Diagnosis,
    x: Floats,
    covariates: Mapping[str, Floats | Texts] | None = None,
    exposure: Floats | None = None,
) -> Scores:
    """A missing value counts as average, and a reading out of range as the nearest seen."""
    model = diagnosis.model
    variables = [variable.name for variable in diagnosis.variables]
    stages = [stage.name for stage in diagnosis.stages]
    if x.ndim != 3 or x.shape[1:] != (len(variables), len(stages)):
        raise InputError(
            "invalid_shape",
            f"x has shape {x.shape}; it must be products × {len(variables)} variables × "
            f"{len(stages)} stages.",
        )
    readings = np.clip(x, model.low, model.high)
    contributions = (readings - model.centre) * model.B_in_units
    for term in model.two_sided:
        j, k = variables.index(term.variable), stages.index(term.stage)
        distance = np.abs(readings[:, j, k] - term.centre)
        contributions[:, j, k] += term.coefficient * (distance - term.mean_distance)
    contributions = np.nan_to_num(contributions)

    eta = model.intercept + contributions.sum(axis=(1, 2))
    for covariate in model.covariates:
        given = (covariates or {}).get(covariate.name)
        if given is not None:
            values = given if covariate.level is None else given.astype(str) == covariate.level
            eta += covariate.coefficient * np.nan_to_num(values.astype(float) - covariate.centre)
    quality = inverse_link(model.link, eta)
    if exposure is not None:
        quality = quality * np.nan_to_num(exposure, nan=1.0)
    return Scores(quality, contributions, (x < model.low) | (x > model.high))

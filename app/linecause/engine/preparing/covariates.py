"""Covariates as standardised columns: numbers as they are, categories as indicators."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from linecause.engine.schema.errors import InputError
from linecause.engine.schema.products import Floats, Ints, Texts
from linecause.engine.schema.result import Caution

_MAX_LEVELS = 100
_PRODUCTS_A_LEVEL = 5


@dataclass(frozen=True)
class Covariate:
    """Holds (value − centre) / scale, where a category's value is 1 at `level`."""

    name: str
    level: str | None
    centre: float
    scale: float
    values: Floats


def encode_covariates(
    covariates: Mapping[str, Floats | Texts], rows: Ints
) -> tuple[list[Covariate], list[Caution]]:
    columns: list[Covariate] = []
    cautions: list[Caution] = []
    for name, given in covariates.items():
        values = np.asarray(given)[rows]
        if values.dtype.kind in "fiub":
            raw = _number(name, values.astype(float), cautions)
        else:
            raw = _categories(name, values.astype(str), cautions)
        varying = {level: v for level, v in raw.items() if v.max() > v.min()}
        if not varying:
            message = f"Covariate '{name}' does not vary, so it was left out."
            cautions.append(Caution(code="constant_covariate", message=message))
        for level, column in varying.items():
            centre, scale = float(column.mean()), float(column.std())
            columns.append(Covariate(name, level, centre, scale, (column - centre) / scale))
    if len(columns) > len(rows) / 2:
        raise InputError(
            "too_many_covariates",
            f"The covariates need {len(columns)} terms, too many for {len(rows)} products.",
        )
    return columns, cautions


def _number(name: str, values: Floats, cautions: list[Caution]) -> dict[str | None, Floats]:
    gaps = np.isnan(values)
    if (np.abs(values) > 1e100).any():
        raise InputError("invalid_reading", f"Covariate '{name}' has a value beyond 1e100.")
    if gaps.all():
        return {}
    if gaps.any():
        message = f"Covariate '{name}' is missing for {gaps.sum()} products, which took its mean."
        cautions.append(Caution(code="missing_covariate", message=message))
    return {None: np.where(gaps, values[~gaps].mean(), values)}


def _categories(name: str, values: Texts, cautions: list[Caution]) -> dict[str | None, Floats]:
    """The commonest category is the baseline; a missing one is a category of its own."""
    levels, counts = np.unique(values, return_counts=True)
    others = levels[np.argsort(-counts, kind="stable")[1:]]
    room = min(_MAX_LEVELS, len(values) // _PRODUCTS_A_LEVEL)
    if len(others) > room:
        message = (
            f"Covariate '{name}' has {len(levels)} categories, and only the {room + 1} commonest "
            "were told apart. If it is a lot number, give it as the group."
        )
        cautions.append(Caution(code="many_categories", message=message, serious=True))
    return {str(level): (values == level).astype(float) for level in others[:room]}

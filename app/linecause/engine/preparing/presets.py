"""Fills in the settings that a user left open, and refuses those that the data rule out."""

from dataclasses import replace

import numpy as np

from linecause.engine.preparing.response import choose_family
from linecause.engine.schema.errors import InputError
from linecause.engine.schema.products import Quality
from linecause.engine.schema.settings import Settings

_GRID_POINTS = 16
_SMALLEST_RESAMPLE = 6


def resolve_settings(
    settings: Settings, quality: Quality, n_variables: int, n_stages: int
) -> Settings:
    """The settings with every key filled in. Cheap: it fits nothing and needs no readings."""
    paper = settings.preset == "paper"
    family, _ = choose_family(quality, settings.family)
    n = int(np.count_nonzero(~np.isnan(quality.values)))
    _check_solver(settings, family)

    highest = 1 if settings.method == "structured_lasso" else max(min(n_variables, n_stages), 1)
    ranks = settings.ranks or tuple(range(1, min(3, highest) + 1))
    if max(ranks) > highest:
        limit = (
            "the structured lasso has rank 1"
            if settings.method == "structured_lasso"
            else f"{n_variables} variables × {n_stages} stages allow at most rank {highest}"
        )
        raise InputError("impossible_rank", f"Setting 'ranks' has {max(ranks)}, but {limit}.")

    fraction = settings.subsample_fraction or (400 / 490 if paper else 0.8)
    if (
        settings.resamples
        and settings.resampling == "subsample"
        and fraction * n < _SMALLEST_RESAMPLE
    ):
        raise InputError(
            "too_few_products",
            f"Setting 'subsample_fraction' of {fraction:g} leaves fewer than "
            f"{_SMALLEST_RESAMPLE} of the {n} products in a subsample.",
        )
    refinable = settings.method in ("two_dimensional", "structured_lasso")
    if settings.refine and not refinable:
        raise InputError(
            "invalid_setting", f"Setting 'refine' does not apply to {settings.method}."
        )
    refine = settings.refine
    if refine is None:
        refine = not paper and settings.method == "two_dimensional" and not settings.penalties
    return replace(
        settings,
        family=family,
        criterion=settings.criterion or ("aic" if paper else "bic"),
        ranks=ranks,
        penalties=settings.penalties or _automatic_grid(settings, n),
        subsample_fraction=fraction,
        refine=refine,
    )


def _automatic_grid(settings: Settings, n: int) -> tuple[float, ...]:
    """From a penalty that noise survives to one that empties the model.

    An adaptive penalty removes a group whose z² is below about nλ, a plain one a cell whose |z| is
    below λ√n.
    """
    plain = settings.method in ("lasso", "structured_lasso")
    low, high = (0.1 / np.sqrt(n), 0.7) if plain else (0.1 / n, 0.2)
    return tuple(float(f"{value:.3g}") for value in np.geomspace(low, high, _GRID_POINTS))


def _check_solver(settings: Settings, family: str) -> None:
    if settings.solver != "bcpd_reference":
        return
    if settings.method != "two_dimensional":
        raise InputError(
            "invalid_setting", "Solver 'bcpd_reference' serves the two_dimensional method only."
        )
    if family in ("poisson", "gamma", "exponential"):
        raise InputError(
            "invalid_setting",
            f"Solver 'bcpd_reference' needs a Lipschitz constant, which the {family} family lacks.",
        )

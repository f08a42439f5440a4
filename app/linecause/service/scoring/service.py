"""Scoring products against a stored fit."""

import numpy as np

from linecause import engine
from linecause.engine.products import Flags, Floats
from linecause.engine.result import Caution
from linecause.service.basis.problems import Problem
from linecause.service.scoring.schemas import Contribution, OutOfRange, ProductScore, ScoresReply
from linecause.service.scoring.scorers import Scorer
from linecause.tables import Table

MAX_PRODUCTS = 10_000
_MAX_EXPOSURE = 1e100


def score_table(scorer: Scorer, table: Table, top: int) -> ScoresReply:
    products, diagnosis = table.products, scorer.diagnosis
    if len(products.x) > MAX_PRODUCTS:
        raise Problem(
            413,
            "too_large",
            f"There are {len(products.x):,} products; score at most {MAX_PRODUCTS:,} a request.",
        )
    _check_exposure(products.quality.exposure)
    scores = engine.score(diagnosis, products.x, products.covariates, products.quality.exposure)
    missing = (np.isnan(products.x) & scorer.present).sum(axis=(1, 2))
    notices = (*table.warnings, *table.assumptions)
    return ScoresReply(
        fit_id=scorer.fit_id,
        verdict=diagnosis.verdict,
        mean_quality=diagnosis.data.mean_quality,
        products=[
            ProductScore(
                id=None if products.ids is None else str(products.ids[row]),
                predicted_quality=scores.quality[row],
                contributions=_contributions(scorer, readings, scores.contributions[row], top),
                out_of_range=_out_of_range(scorer, readings, scores.outside[row]),
                missing_readings=missing[row],
            )
            for row, readings in enumerate(products.x)
        ],
        warnings=[
            *(Caution(code=notice.code, message=notice.message) for notice in notices),
            *(caution for caution in diagnosis.warnings if caution.serious),
        ],
    )


def _check_exposure(exposure: Floats | None) -> None:
    if exposure is None:
        return
    for row in np.flatnonzero((exposure <= 0) | (exposure > _MAX_EXPOSURE))[:1]:
        raise Problem(
            422,
            "invalid_quality",
            f"The exposure of product {row + 1} is {exposure[row]:g}; it must be above 0 and at "
            f"most {_MAX_EXPOSURE:g}.",
        )


def _contributions(
    scorer: Scorer, readings: Floats, pushes: Floats, top: int
) -> list[Contribution]:
    # The tuned model may give weight to other cells too, but the fit does not stand by those.
    blamed = scorer.crucial & ~np.isnan(readings) & (pushes != 0)
    harm = {"worse": pushes, "better": -pushes, None: abs(pushes)}[scorer.diagnosis.data.higher_is]
    ranked = np.argwhere(blamed)[np.argsort(-harm[blamed], kind="stable")[:top]]
    return [
        Contribution(
            variable=scorer.known.variables[i],
            stage=scorer.known.stages[j],
            reading=readings[i, j],
            typical=scorer.diagnosis.model.centre[i][j],
            contribution=pushes[i, j],
        )
        for i, j in ranked
    ]


def _out_of_range(scorer: Scorer, readings: Floats, outside: Flags) -> list[OutOfRange]:
    return [
        OutOfRange(
            variable=scorer.known.variables[i],
            stage=scorer.known.stages[j],
            reading=readings[i, j],
            low=scorer.diagnosis.model.low[i][j],
            high=scorer.diagnosis.model.high[i][j],
        )
        for i, j in np.argwhere(outside & scorer.present)
    ]

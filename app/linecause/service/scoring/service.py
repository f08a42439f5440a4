"""Scoring products against a stored fit."""

import numpy as np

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
    scores = scorer.predictor.score(products)
    missing = scores.missing.sum(axis=1)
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
            for row, readings in enumerate(scores.readings)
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
    cells = scorer.diagnosis.cells
    return [
        Contribution(
            variable=cells[k].variable,
            stage=cells[k].stage,
            reading=readings[k],
            typical=scorer.predictor.centre[k],
            contribution=pushes[k],
        )
        for k in np.flatnonzero(blamed)[np.argsort(-harm[blamed], kind="stable")[:top]]
    ]


def _out_of_range(scorer: Scorer, readings: Floats, outside: Flags) -> list[OutOfRange]:
    cells = scorer.diagnosis.cells
    return [
        OutOfRange(
            variable=cells[k].variable,
            stage=cells[k].stage,
            reading=readings[k],
            low=scorer.predictor.low[k],
            high=scorer.predictor.high[k],
        )
        for k in np.flatnonzero(outside)
    ]

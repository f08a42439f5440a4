"""Scoring products against a stored fit."""

import threading
from dataclasses import dataclass, replace

import numpy as np
from sqlalchemy.orm import Session

from app import engine
from app.datasets.service import get_dataset
from app.engine.products import Flags, Floats
from app.engine.result import Caution, Diagnosis
from app.fits.models import Fit
from app.fits.service import diagnosis_of
from app.problems import Problem
from app.scoring.schemas import Contribution, OutOfRange, ProductScore, ScoresReply
from app.tables import Known, Table

MAX_PRODUCTS = 10_000
_MAX_EXPOSURE = 1e100
_KEPT_SCORERS = 256


@dataclass(frozen=True)
class Scorer:
    """What scoring needs of a fit that has succeeded. None of it ever changes."""

    fit_id: str
    diagnosis: Diagnosis
    known: Known
    present: Flags
    """Variables × stages."""
    crucial: Flags


_scorers: dict[str, Scorer] = {}
_scorers_lock = threading.Lock()


def scorer_of(session: Session, fit: Fit) -> Scorer:
    """The last few are kept, since reviving a large result takes longer than scoring with it."""
    with _scorers_lock:
        if fit.id in _scorers:
            _scorers[fit.id] = _scorers.pop(fit.id)
            return _scorers[fit.id]
    scorer = _load(session, fit)
    with _scorers_lock:
        _scorers[fit.id] = scorer
        if len(_scorers) > _KEPT_SCORERS:
            del _scorers[next(iter(_scorers))]
    return scorer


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


def _load(session: Session, fit: Fit) -> Scorer:
    diagnosis = diagnosis_of(fit)
    # A score depends on neither time nor lot, so their absence deserves no warning.
    known = replace(get_dataset(session, fit.dataset_id).known, time=None, has_groups=False)
    present = np.zeros((len(known.variables), len(known.stages)), dtype=bool)
    crucial = present.copy()
    for cell in diagnosis.cells:
        place = known.variables.index(cell.variable), known.stages.index(cell.stage)
        present[place], crucial[place] = True, cell.crucial
    return Scorer(fit.id, diagnosis, known, present, crucial)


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

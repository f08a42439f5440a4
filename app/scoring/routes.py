"""HTTP routes that score products. They store nothing."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request
from fastapi.concurrency import run_in_threadpool

from app.context import Context
from app.datasets import bodies, reading
from app.datasets.uploads import receive
from app.dependencies import CurrentContext
from app.fits.service import get_fit
from app.monitors.service import latest_fit
from app.problems import problem_responses
from app.scoring.schemas import ScoreOptions, ScoresReply
from app.scoring.service import Scorer, score_table, scorer_of

router = APIRouter(
    prefix="/v1", tags=["scores"], responses=problem_responses(400, 404, 409, 413, 415, 422)
)
Options = Annotated[ScoreOptions, Query()]


def _of_fit(fit_id: str, context: CurrentContext) -> Scorer:
    with context.database.read() as session:
        return scorer_of(session, get_fit(session, fit_id))


def _of_monitor(monitor_id: str, context: CurrentContext) -> Scorer:
    with context.database.read() as session:
        return scorer_of(session, latest_fit(session, monitor_id))


@router.post(
    "/fits/{fit_id}/scores",
    summary="Score products against a fit",
    openapi_extra=bodies.MORE_PRODUCTS,
)
async def score_against_fit(
    scorer: Annotated[Scorer, Depends(_of_fit)],
    options: Options,
    request: Request,
    context: CurrentContext,
) -> ScoresReply:
    """Takes what an append to the fit's dataset takes, with no need for quality."""
    return await _score(request, context, scorer, options)


@router.post(
    "/monitors/{monitor_id}/scores",
    summary="Score products against a monitor's latest fit",
    openapi_extra=bodies.MORE_PRODUCTS,
)
async def score_against_monitor(
    scorer: Annotated[Scorer, Depends(_of_monitor)],
    options: Options,
    request: Request,
    context: CurrentContext,
) -> ScoresReply:
    """Uses the last run that succeeded; `fit_id` in the reply says which."""
    return await _score(request, context, scorer, options)


async def _score(
    request: Request, context: Context, scorer: Scorer, options: ScoreOptions
) -> ScoresReply:
    async with receive(request, context.config) as upload:
        return await run_in_threadpool(
            lambda: score_table(
                scorer, reading.read_more(upload, scorer.known, context.config), options.top
            )
        )

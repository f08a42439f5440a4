"""HTTP routes that score products. They store nothing."""

from collections.abc import Callable
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Request
from fastapi.concurrency import run_in_threadpool
from sqlalchemy.orm import Session

from linecause import tables
from linecause.service.basis.context import Context
from linecause.service.basis.dependencies import CurrentContext
from linecause.service.basis.problems import problem_responses
from linecause.service.datasets import bodies, reading
from linecause.service.datasets.service import get_dataset
from linecause.service.datasets.stored_product import load_product
from linecause.service.datasets.uploads import is_small_json, receive
from linecause.service.scoring.derived import load_stored
from linecause.service.scoring.schemas import ScoreOptions, ScoresReply
from linecause.service.scoring.scorers import Scorer, scorer_of_fit, scorer_of_monitor
from linecause.service.scoring.service import score_products, score_table
from linecause.tables import Known, Table

router = APIRouter(
    prefix="/v1", tags=["scores"], responses=problem_responses(400, 404, 409, 413, 415, 422)
)
Options = Annotated[ScoreOptions, Query()]


@router.post(
    "/fits/{fit_id}/scores",
    summary="Score products against a fit",
    openapi_extra=bodies.MORE_PRODUCTS,
)
async def score_against_fit(
    fit_id: str,
    options: Options,
    request: Request,
    context: CurrentContext,
) -> ScoresReply:
    """Takes what an append to the fit's dataset takes, with no need for quality."""
    return await _score(request, context, partial(scorer_of_fit, fit_id=fit_id), options)


@router.post(
    "/monitors/{monitor_id}/scores",
    summary="Score products against a monitor's latest fit",
    openapi_extra=bodies.MORE_PRODUCTS,
)
async def score_against_monitor(
    monitor_id: str,
    options: Options,
    request: Request,
    context: CurrentContext,
) -> ScoresReply:
    """Uses the last run that succeeded; `fit_id` in the reply says which."""
    return await _score(
        request, context, partial(scorer_of_monitor, monitor_id=monitor_id), options
    )


@router.get("/fits/{fit_id}/scores/{product:path}", summary="Score a stored product against a fit")
def score_stored_product(
    fit_id: str, product: str, options: Options, context: CurrentContext
) -> ScoresReply:
    """The product as the fit's dataset holds it at present, however far it has come."""
    return _score_stored(context, partial(scorer_of_fit, fit_id=fit_id), product, options)


@router.get(
    "/monitors/{monitor_id}/scores/{product:path}",
    summary="Score a stored product against a monitor's latest fit",
)
def score_monitored_product(
    monitor_id: str, product: str, options: Options, context: CurrentContext
) -> ScoresReply:
    """The product as the monitor's dataset holds it at present, however far it has come."""
    find = partial(scorer_of_monitor, monitor_id=monitor_id)
    return _score_stored(context, find, product, options)


def _score_stored(
    context: Context, find: Callable[[Session], Scorer], product_id: str, options: ScoreOptions
) -> ScoresReply:
    with context.database.read() as session:
        scorer = find(session)
        product = load_product(session, get_dataset(session, scorer.dataset_id), product_id)
        stored = load_stored(session, scorer.dataset_id, scorer.derivations)
    return score_products(scorer, product, options, stored)


async def _score(
    request: Request, context: Context, find: Callable[[Session], Scorer], options: ScoreOptions
) -> ScoresReply:
    def score(read: Callable[[Known], Table]) -> ScoresReply:
        with context.database.read() as session:
            scorer = find(session)
            stored = load_stored(session, scorer.dataset_id, scorer.derivations)
        return score_table(scorer, read(scorer.known), options, stored)

    if is_small_json(request):
        read_body = partial(tables.read_more, await request.body(), limits=context.config.limits)
        return await run_in_threadpool(score, read_body)
    async with receive(request, context.config) as upload:
        read_upload = partial(reading.read_more, upload, config=context.config)
        return await run_in_threadpool(score, read_upload)

"""Fits over HTTP."""

import logging
import re
from collections.abc import AsyncIterator
from contextlib import aclosing
from typing import Annotated

from fastapi import APIRouter, Depends, Header, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.sse import EventSourceResponse, ServerSentEvent

from linecause.service.basis.context import Context
from linecause.service.basis.database import is_outage
from linecause.service.basis.dependencies import CurrentContext
from linecause.service.basis.problems import Problem, problem_responses
from linecause.service.basis.schemas import Page
from linecause.service.fits import service
from linecause.service.fits.models import UNFINISHED, Fit
from linecause.service.fits.schemas import FitFilter, FitReply, FitRequest, FitSummary
from linecause.service.fits.watching import Watcher
from linecause.service.idempotency.once import Once
from linecause.service.keys.caller import CurrentCaller

log = logging.getLogger(__name__)
router = APIRouter(prefix="/v1/fits", tags=["fits"])

_WAIT = re.compile(r'(?:^|,)\s*wait\s*=\s*"?([0-9]{1,9})', re.IGNORECASE)
_LOCATION = {"Location": {"description": "The fit's address.", "schema": {"type": "string"}}}
_EVENTS_EXAMPLE = (
    'event: progress\ndata: {"id":"fit_1","status":"running","progress":0.2}\n\n'
    'event: end\ndata: {"id":"fit_1","status":"succeeded","progress":1.0}\n\n'
)


async def _watcher(request: Request) -> Watcher:
    watcher: Watcher = request.app.state.watcher
    return watcher


async def _seconds_to_wait(
    context: CurrentContext,
    response: Response,
    prefer: Annotated[
        str | None,
        Header(
            alias="Prefer",
            description="`wait=SECONDS` holds the reply until the fit ends or the time is up.",
            examples=["wait=30"],
        ),
    ] = None,
) -> int:
    asked = _WAIT.search(prefer or "")
    if asked is None:
        return 0
    seconds = min(int(asked[1]), context.config.max_wait_seconds)
    response.headers["Preference-Applied"] = f"wait={seconds}"
    return seconds


def _existing_id(fit_id: str, context: CurrentContext) -> str:
    """A stream can no longer refuse once it has begun."""
    with context.database.read() as session:
        return service.get_fit(session, fit_id).id


CurrentWatcher = Annotated[Watcher, Depends(_watcher)]
Wait = Annotated[int, Depends(_seconds_to_wait)]


@router.post(
    "",
    summary="Start a fit",
    status_code=202,
    response_model=FitReply,
    responses={202: {"headers": _LOCATION}, **problem_responses(400, 404, 409, 413, 422)},
)
async def create_fit(
    body: FitRequest,
    response: Response,
    context: CurrentContext,
    caller: CurrentCaller,
    once: Once,
    watcher: CurrentWatcher,
    wait: Wait,
) -> Response:
    """The reply is 202 even if the fit ended within `Prefer: wait`; read its `status`."""

    def queue() -> FitSummary:
        with context.database.write() as session:
            return once(
                session,
                FitSummary,
                # As 0.1.0 remembered it, so that a retry across the upgrade is still one.
                asked=[body.model_dump(exclude=None if body.question else {"question"})],
                create=lambda: FitSummary.model_validate(
                    service.create_fit(context, session, body, key_id=caller.key_id)
                ),
            )

    fit = await run_in_threadpool(queue)
    log.info("fit queued", extra={"fit_id": fit.id, "dataset_id": fit.dataset_id})
    if wait:
        await watcher.wait(fit.id, wait)
    try:
        _, text = await _read(context, fit.id)
    except Exception as error:
        # The fit was accepted, and its id must reach the client whatever has happened since.
        if not (is_outage(error) or isinstance(error, Problem)):
            raise
        text = FitReply(**fit.model_dump(), result=None).model_dump_json()
    headers = {**response.headers, "Location": f"{router.prefix}/{fit.id}"}
    return Response(text, 202, headers, "application/json")


@router.get("", summary="List fits", responses=problem_responses(422))
def list_fits(context: CurrentContext, wanted: Annotated[FitFilter, Query()]) -> Page[FitSummary]:
    with context.database.read() as session:
        return Page[FitSummary].model_validate(service.list_fits(session, wanted))


@router.get(
    "/{fit_id}",
    summary="Read a fit and its result",
    response_model=FitReply,
    responses=problem_responses(404, 409),
)
async def read_fit(
    fit_id: str, response: Response, context: CurrentContext, watcher: CurrentWatcher, wait: Wait
) -> Response:
    fit, text = await _read(context, fit_id)
    if wait and not fit.ended:
        await watcher.wait(fit_id, wait)
        _, text = await _read(context, fit_id)
    return Response(text, headers=response.headers, media_type="application/json")


@router.get(
    "/{fit_id}/events",
    summary="Follow a fit's progress",
    response_class=EventSourceResponse,
    responses={
        200: {"content": {"text/event-stream": {"example": _EVENTS_EXAMPLE}}},
        **problem_responses(404),
    },
)
async def follow_fit(
    fit_id: Annotated[str, Depends(_existing_id)], watcher: CurrentWatcher
) -> AsyncIterator[ServerSentEvent]:
    """Server-sent events: `progress` at once and at each change, then one `end`.

    A stream that closes without `end` means that the server is stopping or the fit was deleted.
    Connect again to learn which.
    """
    async with aclosing(watcher.follow(fit_id)) as states:
        async for state in states:
            event = "progress" if state.status in UNFINISHED else "end"
            yield ServerSentEvent(event=event, data=state)


@router.post("/{fit_id}/cancel", summary="Cancel a fit", responses=problem_responses(404, 409))
def cancel_fit(fit_id: str, context: CurrentContext) -> FitSummary:
    with context.database.write() as session:
        return FitSummary.model_validate(service.cancel_fit(context, session, fit_id))


@router.delete(
    "/{fit_id}", summary="Delete a fit", status_code=204, responses=problem_responses(404)
)
def delete_fit(fit_id: str, context: CurrentContext) -> None:
    """An unfinished fit is cancelled first."""
    with context.database.write() as session:
        service.delete_fit(context, session, fit_id)


async def _read(context: Context, fit_id: str) -> tuple[Fit, str]:
    return await context.database.glance(lambda session: service.read_as_json(session, fit_id))

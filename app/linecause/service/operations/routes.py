"""Health, readiness and metrics."""

from typing import Literal

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import Field
from starlette.responses import PlainTextResponse

from linecause.service.basis.database import is_outage
from linecause.service.basis.dependencies import CurrentContext
from linecause.service.basis.problems import Problem, problem_responses
from linecause.service.basis.schemas import Reply
from linecause.service.jobs.sweeper import live_workers

router = APIRouter(tags=["operations"])


class Health(Reply):
    status: Literal["ok"] = "ok"


class Readiness(Health):
    database: Literal["up", "down"]
    broker: Literal["up", "down", "unused"]
    workers: int = Field(description="Worker processes that are alive.", examples=[2])


@router.get("/healthz", summary="Whether the process is alive")
async def read_health() -> Health:
    return Health()


@router.get("/readyz", summary="Whether fits can run", responses=problem_responses(503))
def read_readiness(context: CurrentContext) -> Readiness:
    """A 503 has the code `not_ready` and the same members, and says what is missing."""
    state = Readiness(database="up", broker=context.dispatcher.broker_state(), workers=0)
    read_only = False
    try:
        read_only = context.database.is_read_only()
        with context.database.read() as session:
            state.workers = live_workers(session)
    except Exception as error:
        if not is_outage(error):
            raise
        state.database = "down"
    if read_only:
        state.database = "down"
    faults = {
        "the database is read-only": read_only,
        "the database does not answer": state.database == "down" and not read_only,
        "the broker takes no messages (the log says why)": state.broker == "down",
        "no worker is alive": state.database == "up" and not state.workers,
    }
    if missing := [fault for fault, found in faults.items() if found]:
        detail = f"Not ready: {' and '.join(missing)}."
        members = state.model_dump(exclude={"status"})
        raise Problem(503, "not_ready", detail, headers={"Retry-After": "2"}, **members)
    return state


@router.get("/metrics", summary="Prometheus metrics", response_class=PlainTextResponse)
def read_metrics(request: Request) -> Response:
    """While the database is down no key can be checked, so only `database_up 0` is given."""
    metrics = request.app.state.metrics
    registry = metrics.outage_registry if request.state.caller is None else metrics.registry
    return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

"""HTTP routes for monitors."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from linecause.service.basis.dependencies import CurrentContext
from linecause.service.basis.problems import problem_responses
from linecause.service.basis.schemas import Page, Paging
from linecause.service.idempotency.once import Once
from linecause.service.keys.caller import CurrentCaller
from linecause.service.monitors import runs, service
from linecause.service.monitors.latest import line_of, list_replies, reply_of
from linecause.service.monitors.line_schemas import LineReply
from linecause.service.monitors.schemas import (
    AlertReply,
    EventReply,
    MonitorChanges,
    MonitorFilter,
    MonitorReply,
    MonitorRequest,
    RunReply,
)

router = APIRouter(prefix="/v1/monitors", tags=["monitors"])
_MAY_BE_MISSING = problem_responses(404)


@router.post("", status_code=201, responses=_MAY_BE_MISSING)
def create_monitor(
    request: MonitorRequest, context: CurrentContext, once: Once, response: Response
) -> MonitorReply:
    """Refit a growing dataset on a schedule, after new quality values, or on request."""
    with context.database.write() as session:
        monitor = once(
            session,
            MonitorReply,
            asked=[request],
            create=lambda: MonitorReply.model_validate(
                service.create_monitor(context, session, request)
            ),
        )
    response.headers["Location"] = f"{router.prefix}/{monitor.id}"
    return monitor


@router.get("")
def list_monitors(
    wanted: Annotated[MonitorFilter, Query()], context: CurrentContext
) -> Page[MonitorReply]:
    """The monitors, each with its health and its active causes."""
    with context.database.read() as session:
        return list_replies(session, wanted)


@router.get("/{monitor_id}", responses=_MAY_BE_MISSING)
def read_monitor(monitor_id: str, context: CurrentContext) -> MonitorReply:
    """One monitor with its active causes."""
    with context.database.read() as session:
        return reply_of(session, service.get_monitor(session, monitor_id))


@router.get("/{monitor_id}/line", responses=_MAY_BE_MISSING)
def read_monitor_line(monitor_id: str, context: CurrentContext) -> LineReply:
    """The line as the dataset has it: quality, causes against their limits, products at risk."""
    with context.database.read() as session:
        return line_of(session, service.get_monitor(session, monitor_id))


@router.patch("/{monitor_id}", responses=_MAY_BE_MISSING)
def update_monitor(
    monitor_id: str, changes: MonitorChanges, context: CurrentContext
) -> MonitorReply:
    """Pause, resume or change a monitor. Its history and its active causes stay."""
    with context.database.write() as session:
        service.update_monitor(context, session, monitor_id, changes)
    return read_monitor(monitor_id, context)


@router.delete("/{monitor_id}", status_code=204, responses=_MAY_BE_MISSING)
def delete_monitor(monitor_id: str, context: CurrentContext) -> None:
    """Its history and events go with it. Its fits stay."""
    with context.database.write() as session:
        service.delete_monitor(session, monitor_id)


@router.post("/{monitor_id}/runs", status_code=202, responses=problem_responses(404, 409))
def run_monitor(
    monitor_id: str, context: CurrentContext, caller: CurrentCaller, once: Once, response: Response
) -> RunReply:
    """Refit now. `Location` is the fit to wait for."""
    with context.database.write() as session:
        run = once(
            session,
            RunReply,
            asked=[],
            create=lambda: RunReply.model_validate(
                runs.run_now(context, session, monitor_id, caller.key_id)
            ),
        )
    response.headers["Location"] = f"/v1/fits/{run.fit_id}"
    return run


@router.get("/{monitor_id}/runs", responses=_MAY_BE_MISSING)
def list_monitor_runs(
    monitor_id: str, paging: Annotated[Paging, Query()], context: CurrentContext
) -> Page[RunReply]:
    """The history: each run's verdict and selection rates."""
    with context.database.read() as session:
        return Page[RunReply].model_validate(service.list_runs(session, monitor_id, paging))


@router.get("/{monitor_id}/events", responses=_MAY_BE_MISSING)
def list_monitor_events(
    monitor_id: str, paging: Annotated[Paging, Query()], context: CurrentContext
) -> Page[EventReply]:
    """The alerts about causes: when they appeared and when they cleared."""
    with context.database.read() as session:
        return Page[EventReply].model_validate(service.list_events(session, monitor_id, paging))


@router.get("/{monitor_id}/alerts", responses=_MAY_BE_MISSING)
def list_monitor_alerts(
    monitor_id: str, paging: Annotated[Paging, Query()], context: CurrentContext
) -> Page[AlertReply]:
    """Every alert: the events, and episodes of bad quality. Later releases may add types."""
    with context.database.read() as session:
        return Page[AlertReply].model_validate(service.list_alerts(session, monitor_id, paging))

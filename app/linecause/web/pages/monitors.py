"""The list of monitors, and one monitor with its line, its alerts and its history."""

from typing import Annotated

from fastapi import Query, Request, Response
from pydantic import ValidationError

from linecause.engine.schema.settings import Settings
from linecause.engine.schema.wording import listed
from linecause.service.basis.context import Context
from linecause.service.basis.database import now
from linecause.service.basis.dependencies import CurrentContext
from linecause.service.basis.problems import Problem
from linecause.service.basis.schemas import Page, Paging
from linecause.service.comparisons.naming import column_words
from linecause.service.datasets.service import get_dataset
from linecause.service.fits.questions import describe
from linecause.service.fits.schemas import Question
from linecause.service.fits.service import get_fit
from linecause.service.keys.caller import CurrentCaller
from linecause.service.monitors import service
from linecause.service.monitors.latest import line_of, list_replies, reply_of
from linecause.service.monitors.line_schemas import LineCause, QualityChart
from linecause.service.monitors.runs import run_now
from linecause.service.monitors.schemas import (
    AlertReply,
    MonitorChanges,
    MonitorFilter,
    MonitorReply,
    RunReply,
)
from linecause.web.charts import line_now
from linecause.web.charts.history import strips, time_axis
from linecause.web.forms.control import Form
from linecause.web.forms.monitor import monitor_changes, monitor_form, monitor_like, refused
from linecause.web.pages.datasets import dataset_names
from linecause.web.pages.routing import OwnForm, answers_in, go_to, page, page_router, text

RUNS_SHOWN = 200

router = page_router()


@router.get("/monitors")
def monitors_page(
    request: Request, context: CurrentContext, wanted: Annotated[MonitorFilter, Query()]
) -> Response:
    with context.database.read() as session:
        monitors = list_replies(session, wanted)
        names = dataset_names(session, [monitor.dataset_id for monitor in monitors.items])
    return page(
        request,
        "monitors.html",
        monitors=monitors,
        names=names,
        causes_in=_causes_in,
        listed=listed,
    )


@router.get("/monitors/{monitor_id}")
def monitor_page(request: Request, context: CurrentContext, monitor_id: str) -> Response:
    return _show(request, context, monitor_id)


@router.post("/fits/{fit_id}/monitor")
def monitor_question(context: CurrentContext, fit_id: str, _form: OwnForm) -> Response:
    with context.database.write() as session:
        monitor = service.create_monitor(context, session, monitor_like(get_fit(session, fit_id)))
    return go_to(f"/monitors/{monitor.id}")


@router.post("/monitors/{monitor_id}/run")
def run(
    request: Request,
    context: CurrentContext,
    caller: CurrentCaller,
    monitor_id: str,
    _form: OwnForm,
) -> Response:
    try:
        with context.database.write() as session:
            run_now(context, session, monitor_id, caller.key_id)
    except Problem as problem:
        return _show(request, context, monitor_id, problem)
    return go_to(f"/monitors/{monitor_id}#main")


@router.post("/monitors/{monitor_id}/pause")
def pause(context: CurrentContext, monitor_id: str, form: OwnForm) -> Response:
    changes = MonitorChanges.model_validate({"paused": text(form, "paused") == "true"})
    with context.database.write() as session:
        service.update_monitor(context, session, monitor_id, changes)
    return go_to(f"/monitors/{monitor_id}")


@router.post("/monitors/{monitor_id}/edit")
def edit(
    request: Request, context: CurrentContext, caller: CurrentCaller, monitor_id: str, form: OwnForm
) -> Response:
    answers = answers_in(form)
    with context.database.read() as session:
        monitor = MonitorReply.model_validate(service.get_monitor(session, monitor_id))
        has_dates = get_dataset(session, monitor.dataset_id).known.time == "date"
    try:
        changes = monitor_changes(monitor, answers)
        with context.database.write() as session:
            service.update_monitor(context, session, monitor_id, changes)
    except (Problem, ValidationError) as error:
        sent = refused(monitor_form(has_dates, monitor), answers, error)
        return _show(request, context, monitor_id, form=sent)
    if text(form, "then") == "run":
        return run(request, context, caller, monitor_id, form)
    return go_to(f"/monitors/{monitor_id}#main")


@router.post("/monitors/{monitor_id}/delete")
def delete(context: CurrentContext, monitor_id: str, _form: OwnForm) -> Response:
    with context.database.write() as session:
        service.delete_monitor(session, monitor_id)
    return go_to("/monitors")


def _show(
    request: Request,
    context: Context,
    monitor_id: str,
    refusal: Problem | None = None,
    form: Form | None = None,
) -> Response:
    paging = Paging(limit=RUNS_SHOWN, cursor=None)
    unread = None
    with context.database.read() as session:
        stored = service.get_monitor(session, monitor_id)
        monitor = reply_of(session, stored)
        try:
            line = line_of(session, stored)
        except Problem as problem:
            line, unread = None, problem.detail
        dataset = get_dataset(session, monitor.dataset_id)
        runs = Page[RunReply].model_validate(service.list_runs(session, monitor_id, paging)).items
        events = Page[AlertReply].model_validate(service.list_alerts(session, monitor_id, paging))
        running = next((r.fit_id for r in runs if r.status == "running"), None)
        fit = get_fit(session, running) if running else None
    charted = [run for run in reversed(runs) if run.status == "succeeded"]
    places = {run.number: index for index, run in enumerate(charted)}
    alerts = [
        (places[event.run_number], cell)
        for event in events.items
        if event.run_number in places
        for cell in event.cells
    ]
    threshold = Settings.from_dict(monitor.settings).threshold
    response = page(
        request,
        "monitor.html",
        refusal.status if refusal else 422 if form else 200,
        monitor=monitor,
        dataset=dataset,
        causes_in=_causes_in,
        listed=listed,
        line=line,
        unread=unread,
        charts=line_now,
        watched=_distinct(line.causes) if line else [],
        alarm=_alarm(line.quality) if line and line.quality else None,
        question=describe(Question(**vars(monitor.question))) if monitor.question else [],
        form=form or monitor_form(dataset.known.time == "date", monitor),
        runs=runs,
        latest=charted[-1] if charted else None,
        events=events.items,
        running_fit=fit,
        threshold=threshold,
        variables=strips(
            [run.variables for run in charted], threshold, {(k, c.variable) for k, c in alerts}
        ),
        stages=strips(
            [run.stages for run in charted], threshold, {(k, c.stage) for k, c in alerts}
        ),
        axis=time_axis([run.started_at for run in charted]) if charted else None,
        error=refusal and refusal.detail,
    )
    due = monitor.next_run_at is not None and monitor.next_run_at <= now()
    if due and not monitor.paused and not monitor.n_runs:
        # The first run starts at the next tick, and until then there is no fit to watch.
        response.headers["Refresh"] = f"1; url=/monitors/{monitor.id}"
    return response


def _causes_in(monitor: MonitorReply, state: str) -> list[str]:
    causes = (cause for cause in monitor.cause_states if cause.state == state)
    return [column_words((cause.variable, cause.stage), cause.column) for cause in causes]


def _distinct(causes: list[LineCause]) -> list[LineCause]:
    """The active ones first. The columns of one finding may share a limit."""
    by_limit: dict[str | None, LineCause] = {}
    for cause in sorted(causes, key=lambda cause: cause.state == "held"):
        words = cause.limit.description if cause.limit else cause.description
        by_limit.setdefault(words or cause.column, cause)
    return list(by_limit.values())


def _alarm(chart: QualityChart) -> str | None:
    """The side on which the latest subgroup is beyond its limits, unless that is the good one."""
    signal = chart.subgroups[-1].signal
    return None if signal == line_now.good_side(chart) else signal

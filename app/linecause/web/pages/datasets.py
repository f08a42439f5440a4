"""The list of datasets, and one dataset with the ways to add to it, fit it and monitor it."""

from typing import Annotated

from fastapi import Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import ValidationError
from sqlalchemy.orm import Session

from linecause import tables
from linecause.service.basis.context import Context
from linecause.service.basis.dependencies import CurrentContext
from linecause.service.basis.problems import Problem
from linecause.service.basis.refusals import as_problem
from linecause.service.basis.schemas import Paging
from linecause.service.datasets import growth, service, uploads
from linecause.service.datasets.batches import prepare
from linecause.service.datasets.models import Dataset
from linecause.service.datasets.schemas import ChangeReply
from linecause.service.fits.schemas import FitFilter
from linecause.service.fits.service import create_fit, list_fits
from linecause.service.keys.caller import CurrentCaller
from linecause.service.monitors.schemas import MonitorFilter
from linecause.service.monitors.service import create_monitor, list_monitors
from linecause.web.forms import monitor as monitoring
from linecause.web.forms import refit
from linecause.web.forms.control import Form
from linecause.web.pages.routing import (
    OwnForm,
    answers_in,
    check_csrf,
    go_to,
    own_form,
    page,
    page_router,
)

_USES = {
    "quality": "Quality",
    "reading": "Readings",
    "category": "Categories",
    "covariate": "Adjusted for",
    "outcome": "Other results",
    "guessed": "Held back",
    "product": "Product id",
    "time": "Time",
    "group": "Lot",
    "ignored": "Left out",
}

router = page_router()


@router.get("/datasets")
def datasets_page(
    request: Request, context: CurrentContext, paging: Annotated[Paging, Query()]
) -> Response:
    with context.database.read() as session:
        return page(request, "datasets.html", datasets=service.list_datasets(session, paging))


@router.get("/datasets/{dataset_id}")
def dataset_page(request: Request, context: CurrentContext, dataset_id: str) -> Response:
    return _show(request, context, dataset_id)


@router.post("/datasets/{dataset_id}/fits")
def fit_again(
    request: Request, context: CurrentContext, caller: CurrentCaller, dataset_id: str, form: OwnForm
) -> Response:
    answers = answers_in(form)
    try:
        wanted = refit.fit_request(dataset_id, answers)
        with context.database.write() as session:
            fit = create_fit(context, session, wanted, key_id=caller.key_id)
    except (Problem, ValidationError) as error:
        refused = refit.refused(refit.FIT_FORM, answers, error)
        return _show(request, context, dataset_id, fit_form=refused)
    return go_to(f"/fits/{fit.id}")


@router.post("/datasets/{dataset_id}/monitors")
def start_monitor(
    request: Request, context: CurrentContext, dataset_id: str, form: OwnForm
) -> Response:
    answers = answers_in(form)
    try:
        wanted = monitoring.monitor_request(dataset_id, answers)
        with context.database.write() as session:
            monitor = create_monitor(context, session, wanted)
    except (Problem, ValidationError) as error:
        with context.database.read() as session:
            has_dates = service.get_dataset(session, dataset_id).known.time == "date"
        refused = monitoring.refused(monitoring.monitor_form(has_dates), answers, error)
        return _show(request, context, dataset_id, monitor_form=refused)
    return go_to(f"/monitors/{monitor.id}")


@router.post("/datasets/{dataset_id}/products")
async def append(
    request: Request, context: CurrentContext, caller: CurrentCaller, dataset_id: str
) -> Response:
    """Answers with the page itself: sending the same file again changes nothing."""

    def take(upload: uploads.Upload) -> Response:
        fields = dict(upload.fields)
        check_csrf(caller, fields.get("csrf"))
        try:
            change = _append(context, dataset_id, upload)
        except (Problem, tables.TableError) as error:
            return _show(request, context, dataset_id, not_added=as_problem(error), sent=fields)
        return _show(request, context, dataset_id, added=change)

    if not request.headers.get("content-type", "").lower().startswith("multipart/"):
        await own_form(request, caller)  # A forged form is told so, whatever else is wrong with it.
    async with uploads.receive(request, context.config) as received:
        return await run_in_threadpool(take, received)


def _append(context: Context, dataset_id: str, upload: uploads.Upload) -> ChangeReply:
    if not upload.files:
        raise Problem(422, "file_missing", "Choose a file.")
    fields, limits = dict(upload.fields), context.config.limits
    known = service.surveyed(context, dataset_id)
    if fields.get("holds") == "quality":
        if len(upload.files) > 1:
            raise Problem(422, "several_files", "Send quality in one file at a time.")
        quality = tables.read_quality(upload.files[0].path, known, limits=limits)
        with context.database.write() as session:
            return service.set_quality(context, session, dataset_id, quality)
    apart = upload.quality_file
    batch = prepare(tables.read_more(upload.sources, known, quality_source=apart, limits=limits))
    with context.database.write() as session:
        return service.append_products(
            context, session, dataset_id, batch, replace="replace" in fields
        )


@router.post("/datasets/{dataset_id}/delete")
def delete(context: CurrentContext, dataset_id: str, _form: OwnForm) -> Response:
    with context.database.write() as session:
        service.delete_dataset(context, session, dataset_id)
    return go_to("/datasets")


def dataset_names(session: Session, dataset_ids: list[str]) -> dict[str, str]:
    return {key: service.get_dataset(session, key).name for key in set(dataset_ids)}


def _show(
    request: Request,
    context: Context,
    dataset_id: str,
    fit_form: Form = refit.FIT_FORM,
    monitor_form: Form | None = None,
    added: ChangeReply | None = None,
    not_added: Problem | None = None,
    sent: dict[str, str] | None = None,
) -> Response:
    status = not_added.status if not_added else 422 if fit_form.refused or monitor_form else 200
    with context.database.read() as session:
        dataset = service.get_dataset(session, dataset_id)
        return page(
            request,
            "dataset.html",
            status,
            dataset=dataset,
            fits=list_fits(session, FitFilter(dataset_id=dataset.id, limit=8)),
            monitors=list_monitors(session, MonitorFilter(dataset_id=dataset.id)).items,
            fit_form=fit_form,
            monitor_form=monitor_form or monitoring.monitor_form(dataset.known.time == "date"),
            contents=_contents(dataset),
            added=added,
            not_added=not_added and _in_page_words(not_added),
            sent=sent or {},
        )


def _contents(dataset: Dataset) -> dict[str, list[str]]:
    """The file's own names, by their use."""
    uses: dict[str, list[str]] = {label: [] for label in _USES.values()}
    guessed = dataset.layout.get("guessed_outcomes", {})
    for column in dataset.columns:
        use = column.kind if column.role == "candidate" else column.role
        use = "guessed" if column.name in guessed else use
        if use in _USES:
            uses[_USES[use]].append(column.name)
    return {label: names for label, names in uses.items() if names}


def _in_page_words(problem: Problem) -> str:
    return problem.detail.replace(
        growth.ADVICE,
        "To overwrite them, tick “Replace” and choose the file again.",
    )

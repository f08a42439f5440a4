"""The list of datasets, and one dataset with the ways to fit and monitor it."""

from typing import Annotated

from fastapi import Query, Request, Response
from pydantic import ValidationError
from sqlalchemy.orm import Session

from linecause.service.basis.context import Context
from linecause.service.basis.dependencies import CurrentContext
from linecause.service.basis.problems import Problem
from linecause.service.basis.schemas import Paging
from linecause.service.datasets import service
from linecause.service.fits.schemas import FitFilter
from linecause.service.fits.service import create_fit, list_fits
from linecause.service.keys.caller import CurrentCaller
from linecause.service.monitors.schemas import MonitorFilter
from linecause.service.monitors.service import create_monitor, list_monitors
from linecause.web.forms import refit
from linecause.web.forms.control import Form
from linecause.web.pages.routing import OwnForm, answers_in, go_to, page, page_router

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
        wanted = refit.monitor_request(dataset_id, answers)
        with context.database.write() as session:
            monitor = create_monitor(context, session, wanted)
    except (Problem, ValidationError) as error:
        refused = refit.refused(refit.MONITOR_FORM, answers, error)
        return _show(request, context, dataset_id, monitor_form=refused)
    return go_to(f"/monitors/{monitor.id}")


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
    monitor_form: Form = refit.MONITOR_FORM,
) -> Response:
    with context.database.read() as session:
        dataset = service.get_dataset(session, dataset_id)
        return page(
            request,
            "dataset.html",
            422 if fit_form.refused or monitor_form.refused else 200,
            dataset=dataset,
            fits=list_fits(session, FitFilter(dataset_id=dataset.id, limit=8)),
            monitors=list_monitors(session, MonitorFilter(dataset_id=dataset.id)).items,
            fit_form=fit_form,
            monitor_form=monitor_form,
        )

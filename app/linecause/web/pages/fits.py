"""The list of fits, and one fit from its progress to its result."""

from collections.abc import Sequence
from typing import Annotated

from fastapi import Query, Request, Response
from fastapi.responses import JSONResponse
from sqlalchemy.orm import Session

from linecause.engine.schema.products import Products
from linecause.engine.schema.result import Cell, Diagnosis
from linecause.engine.schema.settings import Settings
from linecause.service.basis.context import Context
from linecause.service.basis.dependencies import CurrentContext
from linecause.service.basis.problems import Problem
from linecause.service.datasets.service import get_dataset
from linecause.service.fits import service
from linecause.service.fits.models import Fit
from linecause.service.fits.questions import describe
from linecause.service.fits.schemas import FitFilter
from linecause.service.investigations.pareto import read_pareto
from linecause.web.evidence import column_evidence
from linecause.web.forms.control import Form
from linecause.web.forms.monitor import can_be_monitored
from linecause.web.forms.question import question_form
from linecause.web.forms.verification import verification_form
from linecause.web.pages.datasets import dataset_names
from linecause.web.pages.routing import OwnForm, go_to, page, page_router
from linecause.web.production import Production
from linecause.web.result import cell_addresses, drawn_cells, present
from linecause.web.what_if import what_if_panel
from linecause.web.wording import METHODS, progress_words

router = page_router()


@router.get("/fits")
def fits_page(
    request: Request, context: CurrentContext, wanted: Annotated[FitFilter, Query()]
) -> Response:
    return show_fits(request, context, wanted)


def show_fits(
    request: Request,
    context: Context,
    wanted: FitFilter,
    ticked: Sequence[str] = (),
    error: str = "",
) -> Response:
    """`ticked` and `error` belong to the form that compares fits."""
    with context.database.read() as session:
        fits = service.list_fits(session, wanted)
        names = dataset_names(session, [fit.dataset_id for fit in fits.items])
    return page(
        request,
        "fits.html",
        422 if error else 200,
        fits=fits,
        names=names,
        wanted=wanted,
        ticked=ticked,
        error=error,
    )


@router.get("/fits/{fit_id}")
def fit_page(
    request: Request, context: CurrentContext, fit_id: str, cell: str | None = None
) -> Response:
    return show_fit(request, context, fit_id, cell)


def show_fit(
    request: Request,
    context: Context,
    fit_id: str,
    address: str | None = None,
    *,
    ticked: Sequence[str] = tuple(METHODS),
    refusal: Problem | None = None,
    refit: Form | None = None,
) -> Response:
    """`ticked` and `refusal` belong to the form that runs the other methods.

    `refit` is that form as it was refused.
    """
    with context.database.read() as session:
        fit = service.get_fit(session, fit_id)
        dataset = get_dataset(session, fit.dataset_id)
        if fit.status != "succeeded":
            return page(request, "fit_pending.html", fit=fit, dataset=dataset)
        diagnosis = service.diagnosis_of(fit)
        asked = [_cell_at(diagnosis, address)] if address else []
        products = products_with(session, fit, [*asked, *drawn_cells(diagnosis)])
        panel, pareto = what_if_panel(session, fit.id, diagnosis, {}), read_pareto(session, fit.id)
    return page(
        request,
        "fit.html",
        refusal.status if refusal else 422 if refit else 200,
        fit=fit,
        dataset=dataset,
        result=present(diagnosis, products, Settings.from_dict(fit.settings)),
        chosen=column_evidence(Production(diagnosis, products), *asked) if asked else None,
        question=describe(service.question_of(fit)),
        can_be_monitored=can_be_monitored(fit),
        what_if=panel,
        pareto=pareto,
        refit=refit or question_form(dataset, service.request_of(fit), diagnosis),
        verification_form=verification_form(dataset),
        ticked=ticked,
        error=refusal and refusal.detail,
    )


@router.get("/fits/{fit_id}/cells/{address}")
def evidence_panel(
    request: Request, context: CurrentContext, fit_id: str, address: str
) -> Response:
    with context.database.read() as session:
        fit = service.get_fit(session, fit_id)
        diagnosis = service.diagnosis_of(fit)
        cell = _cell_at(diagnosis, address)
        products = products_with(session, fit, [cell])
    chosen = column_evidence(Production(diagnosis, products), cell)
    return page(request, "result/column.html", chosen=chosen)


@router.get("/fits/{fit_id}/progress")
def progress(context: CurrentContext, fit_id: str) -> Response:
    with context.database.read() as session:
        fit = service.get_fit(session, fit_id)
    words = progress_words(fit.status, fit.progress)
    return JSONResponse({"ended": fit.ended, "progress": fit.progress, "words": words})


@router.post("/fits/{fit_id}/cancel")
def cancel(context: CurrentContext, fit_id: str, _form: OwnForm) -> Response:
    try:
        with context.database.write() as session:
            service.cancel_fit(context, session, fit_id)
    except Problem as problem:
        # A fit that ended just before the click has a result to show.
        if problem.code != "fit_ended":
            raise
    return go_to(f"/fits/{fit_id}")


@router.post("/fits/{fit_id}/delete")
def delete(context: CurrentContext, fit_id: str, _form: OwnForm) -> Response:
    with context.database.write() as session:
        service.delete_fit(context, session, fit_id)
    return go_to("/fits")


def products_with(session: Session, fit: Fit, cells: Sequence[Cell]) -> Products:
    """The fit's products with these columns alone."""
    return service.products_of(session, fit, columns={cell.column for cell in cells})


def _cell_at(diagnosis: Diagnosis, address: str) -> Cell:
    addresses = cell_addresses(diagnosis)
    for cell in diagnosis.cells:
        if addresses[cell.column] == address:
            return cell
    raise Problem(404, "cell_not_found", "This fit has no such column.")

"""What follows from a result: what if, the products behind it, a refit, and whether it worked."""

from typing import Annotated

from fastapi import Query, Request, Response
from pydantic import ValidationError

from linecause.engine.schema.settings import Settings
from linecause.service.basis.dependencies import CurrentContext
from linecause.service.basis.problems import Problem
from linecause.service.datasets.service import get_dataset
from linecause.service.fits import service
from linecause.service.investigations.behind import list_behind
from linecause.service.investigations.pareto import start_pareto
from linecause.service.investigations.schemas import BehindQuery, VerificationQuery
from linecause.service.investigations.verification import verify
from linecause.service.keys.caller import CurrentCaller
from linecause.web.before_after import before_and_after
from linecause.web.forms.control import read_all
from linecause.web.forms.question import question_form, refit_request, trying, without
from linecause.web.forms.refit import refused
from linecause.web.forms.verification import verification_form
from linecause.web.leads import show_leads
from linecause.web.pages.fits import products_with, show_fit
from linecause.web.pages.routing import OwnForm, answers_in, go_to, page, page_router
from linecause.web.production import Production, computed_from
from linecause.web.result import cell_addresses, show
from linecause.web.what_if import what_if_panel

router = page_router()


@router.get("/fits/{fit_id}/what-if")
def what_if_fragment(request: Request, context: CurrentContext, fit_id: str) -> Response:
    with context.database.read() as session:
        fit = service.get_fit(session, fit_id)
        panel = what_if_panel(session, fit.id, service.diagnosis_of(fit), request.query_params)
    if panel is None:
        raise Problem(404, "cell_not_found", "This fit has no cause that could be moved.")
    return page(request, "loop/what_if.html", fit=fit, what_if=panel)


@router.get("/fits/{fit_id}/findings/{number}")
def behind_page(
    request: Request,
    context: CurrentContext,
    fit_id: str,
    number: int,
    query: Annotated[BehindQuery, Query()],
) -> Response:
    with context.database.read() as session:
        behind = list_behind(session, fit_id, number, query)
        fit = service.get_fit(session, fit_id)
        dataset, diagnosis = get_dataset(session, fit.dataset_id), service.diagnosis_of(fit)
        names = computed_from(diagnosis.findings[number])
        cells = [cell for cell in diagnosis.cells if cell.column in names]
        made = Production(diagnosis, products_with(session, fit, cells))
    return page(
        request,
        "loop/behind.html",
        fit=fit,
        dataset=dataset,
        shown=show(made, number),
        result={
            "made": made,
            "settings": Settings.from_dict(fit.settings),
            "addresses": cell_addresses(diagnosis),
        },
        behind=behind,
        version=query.dataset_version,
    )


@router.post("/fits/{fit_id}/refit")
def refit(
    request: Request, context: CurrentContext, caller: CurrentCaller, fit_id: str, sent: OwnForm
) -> Response:
    answers = answers_in(sent)
    with context.database.read() as session:
        fit = service.get_fit(session, fit_id)
        again = service.request_of(fit)
        form = question_form(get_dataset(session, fit.dataset_id), again, service.diagnosis_of(fit))
    try:
        wanted = refit_request(form, again, answers)
        with context.database.write() as session:
            queued = service.create_fit(context, session, wanted, key_id=caller.key_id)
    except (Problem, ValidationError) as error:
        return show_fit(request, context, fit_id, refit=refused(form, answers, error))
    return go_to(f"/fits/{queued.id}")


@router.post("/fits/{fit_id}/findings/{number}/without")
def refit_without(
    context: CurrentContext, caller: CurrentCaller, fit_id: str, number: int, _form: OwnForm
) -> Response:
    with context.database.write() as session:
        fit = service.get_fit(session, fit_id)
        findings = service.diagnosis_of(fit).findings
        if not 0 <= number < len(findings):
            raise Problem(404, "finding_not_found", "This fit has no such finding.")
        wanted = without(service.request_of(fit), findings[number].columns)
        queued = service.create_fit(context, session, wanted, key_id=caller.key_id)
    return go_to(f"/fits/{queued.id}")


@router.post("/fits/{fit_id}/leads/{number}/try")
def try_lead(
    context: CurrentContext, caller: CurrentCaller, fit_id: str, number: int, _form: OwnForm
) -> Response:
    with context.database.write() as session:
        fit = service.get_fit(session, fit_id)
        leads = show_leads(service.diagnosis_of(fit))
        if not 0 <= number < len(leads):
            raise Problem(404, "lead_not_found", "This fit has no such lead.")
        wanted = trying(service.request_of(fit), leads[number])
        queued = service.create_fit(context, session, wanted, key_id=caller.key_id)
    return go_to(f"/fits/{queued.id}")


@router.post("/fits/{fit_id}/kinds")
def fit_kinds(
    context: CurrentContext, caller: CurrentCaller, fit_id: str, _form: OwnForm
) -> Response:
    with context.database.write() as session:
        start_pareto(context, session, fit_id, key_id=caller.key_id)
    return go_to(f"/fits/{fit_id}#kinds")


@router.get("/fits/{fit_id}/verification")
def verification_page(request: Request, context: CurrentContext, fit_id: str) -> Response:
    answers = {key: request.query_params.getlist(key) for key in request.query_params}
    answer = figure = None
    with context.database.read() as session:
        fit = service.get_fit(session, fit_id)
        dataset, diagnosis = get_dataset(session, fit.dataset_id), service.diagnosis_of(fit)
        blank = verification_form(dataset)
        form = blank.refusing(answers, "", None)
        try:
            if answers:
                query = VerificationQuery.model_validate(read_all(form.controls, answers))
                answer = verify(session, fit_id, query)
                figure = before_and_after(session, fit, dataset, diagnosis, query)
        except (Problem, ValidationError) as error:
            form = refused(blank, answers, error)
    return page(
        request,
        "loop/verification.html",
        422 if form.refused else 200,
        fit=fit,
        dataset=dataset,
        diagnosis=diagnosis,
        verification_form=form,
        answer=answer,
        shown=figure,
    )

"""The report as a route of the API."""

import re
from urllib.parse import quote

from fastapi import APIRouter, Response
from fastapi.responses import HTMLResponse

from linecause.engine.schema.settings import Settings
from linecause.service.basis.dependencies import CurrentContext
from linecause.service.basis.problems import problem_responses
from linecause.service.datasets.service import get_dataset
from linecause.service.fits import service
from linecause.service.fits.questions import describe
from linecause.web.pages.fits import products_with
from linecause.web.report import render_report, report_policy
from linecause.web.result import drawn_cells

router = APIRouter(prefix="/v1/fits", tags=["fits"])


@router.get("/{fit_id}/report", response_class=HTMLResponse, responses=problem_responses(404, 409))
def get_fit_report(fit_id: str, context: CurrentContext) -> Response:
    """The result as one self-contained HTML file, laid out for printing."""
    with context.database.read() as session:
        fit = service.get_fit(session, fit_id)
        diagnosis = service.diagnosis_of(fit)
        dataset = get_dataset(session, fit.dataset_id)
        products = products_with(session, fit, drawn_cells(diagnosis))
    source = f"{fit.id} on version {fit.dataset_version} of {dataset.id}"
    settings, question = Settings.from_dict(fit.settings), describe(service.question_of(fit))
    report = render_report(diagnosis, products, dataset.name, settings, source, question)
    stem = re.sub(r"\W+", "-", dataset.name)[:60].strip("-") or fit.id
    headers = {
        "Content-Disposition": (
            f"inline; filename=\"{fit.id}.html\"; filename*=UTF-8''{quote(stem)}-report.html"
        ),
        "Content-Security-Policy": report_policy() + "; frame-ancestors 'none'",
        "X-Content-Type-Options": "nosniff",
    }
    return HTMLResponse(report, headers=headers)

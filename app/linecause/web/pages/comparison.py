"""Running the other methods on a fit's products, and any fits side by side."""

from dataclasses import dataclass
from typing import Annotated, Literal
from urllib.parse import urlencode

from fastapi import Query, Request, Response
from sqlalchemy.orm import Session

from linecause.engine.result import Diagnosis, Selection
from linecause.service.basis.context import Context
from linecause.service.basis.dependencies import CurrentContext
from linecause.service.basis.problems import Problem
from linecause.service.comparisons.compare import name_cells
from linecause.service.datasets.service import get_dataset
from linecause.service.fits import service
from linecause.service.fits.models import Fit
from linecause.service.fits.schemas import FitFilter, FitRequest
from linecause.service.keys.caller import CurrentCaller
from linecause.web.charts.line_map import thumbnail
from linecause.web.charts.plot import Plot
from linecause.web.numbers import count
from linecause.web.pages.fits import show_fit, show_fits
from linecause.web.pages.routing import OwnForm, go_to, page, page_router, texts

MOST_SIDES = 6

router = page_router()


@dataclass(frozen=True)
class Side:
    fit: Fit
    dataset_name: str
    diagnosis: Diagnosis | None
    thumbnail: Plot | None


@router.post("/fits/{fit_id}/methods")
def run_methods(
    request: Request, context: CurrentContext, caller: CurrentCaller, fit_id: str, form: OwnForm
) -> Response:
    methods = list(dict.fromkeys(texts(form, "method")))
    try:
        if not methods:
            raise Problem(422, "no_method", "Tick at least one method.")
        with context.database.write() as session:
            fit = service.get_fit(session, fit_id)
            others = [_by_method(context, session, fit, name, caller.key_id) for name in methods]
    except Problem as problem:
        return show_fit(request, context, fit_id, ticked=methods, refusal=problem)
    return go_to("/fits/comparison?" + urlencode([("fit", each.id) for each in [fit, *others]]))


@router.get("/fits/comparison")
def comparison_page(
    request: Request, context: CurrentContext, fit: Annotated[list[str] | None, Query()] = None
) -> Response:
    fit_ids = list(dict.fromkeys(fit or []))
    if not 2 <= len(fit_ids) <= MOST_SIDES:
        error = f"Tick from 2 to {MOST_SIDES} fits to compare."
        return show_fits(request, context, FitFilter(), fit_ids, error)
    with context.database.read() as session:
        sides = [_side(session, fit_id) for fit_id in fit_ids]
    by_method = len({side.fit.settings["method"] for side in sides}) == len(sides)
    return page(
        request,
        "comparison.html",
        sides=sides,
        by_method=by_method and len({side.fit.dataset_id for side in sides}) == 1,
        agreement=_agreement(sides),
        variables=_by_name(sides, "variables"),
        stages=_by_name(sides, "stages"),
    )


def _by_method(
    context: Context, session: Session, fit: Fit, method: str, key_id: str | None
) -> Fit:
    """The same fit by another method. Fits are repeatable, so an earlier one will do."""
    settings = fit.requested_settings | {"method": method}
    wanted = (fit.dataset_version, fit.window, settings)
    for other in service.list_fits(session, FitFilter(dataset_id=fit.dataset_id, limit=200)).items:
        usable = other.status not in ("failed", "cancelled")
        if usable and (other.dataset_version, other.window, other.requested_settings) == wanted:
            return other
    again = FitRequest.model_validate(
        {
            "dataset_id": fit.dataset_id,
            "dataset_version": fit.dataset_version,
            "window": fit.window,
            "settings": settings,
        }
    )
    return service.create_fit(context, session, again, key_id=key_id)


def _side(session: Session, fit_id: str) -> Side:
    fit = service.get_fit(session, fit_id)
    diagnosis = service.diagnosis_of(fit) if fit.status == "succeeded" else None
    name = get_dataset(session, fit.dataset_id).name
    return Side(fit, name, diagnosis, thumbnail(diagnosis) if diagnosis else None)


def _agreement(sides: list[Side]) -> str | None:
    """None until every fit has ended, and unless two have a result."""
    results = [side.diagnosis for side in sides if side.diagnosis]
    if len(results) < 2 or not all(side.fit.ended for side in sides):
        return None
    named = [[(cause.variable, cause.stage) for cause in result.causes] for result in results]
    shared = [cell for cell in named[0] if all(cell in cells for cells in named)]
    disputed = len({cell for cells in named for cell in cells}) - len(shared)
    if not shared and not disputed:
        return "None of these fits names a cause."
    everyone = "Both fits" if len(results) == 2 else f"All {len(results)} fits"
    agreed = f"{everyone} name {name_cells(shared)}." if shared else "No cell is named by all."
    return agreed + (f" They differ on {count(disputed, 'cell')}." if disputed else "")


def _by_name(
    sides: list[Side], axis: Literal["variables", "stages"]
) -> dict[str, list[Selection | None]]:
    rows: dict[str, list[Selection | None]] = {}
    for column, side in enumerate(sides):
        for selection in getattr(side.diagnosis, axis, ()):
            rows.setdefault(selection.name, [None] * len(sides))[column] = selection
    return rows

"""Running the other methods on a fit's products, and any fits side by side."""

from dataclasses import dataclass
from typing import Annotated, Literal
from urllib.parse import urlencode

from fastapi import Query, Request, Response
from sqlalchemy.orm import Session

from linecause.engine.schema.result import Diagnosis, Selection
from linecause.engine.schema.wording import listed
from linecause.service.basis.context import Context
from linecause.service.basis.dependencies import CurrentContext
from linecause.service.basis.problems import Problem
from linecause.service.comparisons.circumstances import Aspect, circumstances, leaves_out
from linecause.service.comparisons.matching import Match, match_findings
from linecause.service.datasets.service import get_dataset
from linecause.service.fits import service
from linecause.service.fits.models import Fit
from linecause.service.fits.schemas import FitFilter
from linecause.service.keys.caller import CurrentCaller
from linecause.web.charts.line_map import thumbnail
from linecause.web.charts.plot import Plot
from linecause.web.pages.fits import show_fit, show_fits
from linecause.web.pages.routing import OwnForm, go_to, page, page_router, texts
from linecause.web.wording import METHODS

MOST_SIDES = 6
_MOST_RATES = 20
_SOURCES = {"dataset": "dataset", "version": "version of the dataset"}
_LABELS = {
    "version": "Version of the dataset",
    "columns": "Columns analysed",
    "made": "Period",
    "quality": "Quality column",
    "mean_quality": "Average quality",
    "level": "Risk of a false cause",
    "family": "Distribution of quality",
}

router = page_router()


@dataclass(frozen=True)
class Side:
    fit: Fit
    dataset_name: str
    diagnosis: Diagnosis | None
    thumbnail: Plot | None
    circumstances: dict[Aspect, str]

    def why_absent(self, match: Match) -> str:
        return "Left out of this fit" if leaves_out(self.fit, match.columns) else "Not recorded"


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
    results = {side.fit.id: side.diagnosis for side in sides if side.diagnosis}
    matches = match_findings(list(results.values()))
    differing = _differing(sides)
    settled = len(results) > 1 and all(side.fit.ended for side in sides)
    return page(
        request,
        "comparison.html",
        sides=sides,
        by_method=by_method and len({side.fit.dataset_id for side in sides}) == 1,
        agreement=_agreement(matches, len(results)) if settled else None,
        contrast=_contrast(differing),
        differences=[(_label(aspect), _values(sides, aspect)) for aspect in differing],
        matches=matches,
        places={fit_id: place for place, fit_id in enumerate(results)},
        variables=_by_name(sides, "variables"),
        stages=_by_name(sides, "stages"),
    )


def _by_method(
    context: Context, session: Session, fit: Fit, method: str, key_id: str | None
) -> Fit:
    """The same fit by another method. Fits are repeatable, so an earlier one will do."""
    settings = fit.requested_settings | {"method": method}
    again = service.request_of(fit).model_copy(update={"settings": settings})
    for other in service.list_fits(session, FitFilter(dataset_id=fit.dataset_id, limit=200)).items:
        if other.status not in ("failed", "cancelled") and service.request_of(other) == again:
            return other
    return service.create_fit(context, session, again, key_id=key_id)


def _side(session: Session, fit_id: str) -> Side:
    fit = service.get_fit(session, fit_id)
    dataset = get_dataset(session, fit.dataset_id)
    if fit.status != "succeeded":
        return Side(fit, dataset.name, None, None, {})
    diagnosis = service.diagnosis_of(fit)
    has_map = sum(bool(stage.name) for stage in diagnosis.stages) > 1
    drawn = thumbnail(diagnosis) if has_map and diagnosis.causes else None
    return Side(fit, dataset.name, diagnosis, drawn, circumstances(session, fit, diagnosis))


def _differing(sides: list[Side]) -> list[Aspect]:
    known = [side.circumstances for side in sides if side.circumstances]
    return [a for a in next(iter(known), ()) if len({each[a] for each in known}) > 1]


def _label(aspect: Aspect) -> str:
    return _LABELS.get(aspect.name) or aspect.name.replace("_", " ").capitalize()


def _values(sides: list[Side], aspect: Aspect) -> list[str]:
    values = [side.circumstances.get(aspect, "") for side in sides]
    return [METHODS.get(value, value) for value in values] if aspect.name == "method" else values


def _contrast(differing: list[Aspect]) -> str:
    if not differing:
        return "Their products, period, question and settings are alike."
    # Another upload or version may hold the very same products.
    topics = [_SOURCES.get(aspect.name, aspect.topic) for aspect in differing]
    return f"What differs: {listed(list(dict.fromkeys(topics)))}."


def _agreement(matches: list[Match], n_fits: int) -> str:
    shared = [match.name for match in matches if all(match.is_cause)]
    disputed = [m.name for m in matches if any(m.is_cause) and not all(m.is_cause)]
    if not shared and not disputed:
        return "None of these fits names a cause."
    everyone = "Both fits" if n_fits == 2 else f"All {n_fits} fits"
    agreed = f"{everyone} name {listed(shared)}." if shared else "They have no cause in common."
    return agreed + (f" They differ on {listed(disputed)}." if disputed else "")


def _by_name(
    sides: list[Side], axis: Literal["variables", "stages"]
) -> dict[str, list[Selection | None]]:
    """Those picked most, in the order of the line."""
    rows: dict[str, list[Selection | None]] = {}
    peaks: dict[str, tuple[bool, float]] = {}
    for column, side in enumerate(sides):
        for each in getattr(side.diagnosis, axis, ()):
            rows.setdefault(each.name, [None] * len(sides))[column] = each
            if each.name and each.selection_rate:
                peak = peaks.get(each.name, (False, 0.0))
                peaks[each.name] = max(peak, (each.crucial, each.selection_rate))
    shown = sorted(peaks, key=peaks.__getitem__, reverse=True)[:_MOST_RATES]
    return {name: row for name, row in rows.items() if name in shown}

"""Following up a fit over HTTP."""

from typing import Annotated

from fastapi import APIRouter, Path, Query, Response

from linecause.service.basis.dependencies import CurrentContext
from linecause.service.basis.problems import problem_responses
from linecause.service.exports.formats import to_csv
from linecause.service.investigations import behind, pareto, verification
from linecause.service.investigations.schemas import (
    BehindQuery,
    BehindScope,
    Pareto,
    ProductsBehind,
    Verification,
    VerificationQuery,
    WhatIf,
    WhatIfRequest,
)
from linecause.service.investigations.what_if import what_if
from linecause.service.keys.caller import CurrentCaller

router = APIRouter(prefix="/v1/fits/{fit_id}", tags=["investigating"])
_REFUSALS = problem_responses(404, 409, 422)
FindingNumber = Annotated[int, Path(ge=0, description="Its place in `result.findings`, from 0.")]


@router.post(
    "/what-if",
    summary="Predict quality for chosen readings",
    responses=problem_responses(400, 404, 409, 413, 422),
)
def ask_what_if(fit_id: str, body: WhatIfRequest, context: CurrentContext) -> WhatIf:
    """Stores nothing. Readings must lie within the range that the fit saw."""
    with context.database.read() as session:
        return what_if(session, fit_id, body)


@router.get("/verification", summary="Check whether a change worked", responses=_REFUSALS)
def verify_change(
    fit_id: str, query: Annotated[VerificationQuery, Query()], context: CurrentContext
) -> Verification:
    """Compares the dataset's products before and after a change to the line."""
    with context.database.read() as session:
        return verification.verify(session, fit_id, query)


@router.get(
    "/findings/{number}/products", summary="List the products behind a finding", responses=_REFUSALS
)
def list_products_behind(
    fit_id: str,
    number: FindingNumber,
    query: Annotated[BehindQuery, Query()],
    context: CurrentContext,
) -> ProductsBehind:
    with context.database.read() as session:
        return behind.list_behind(session, fit_id, number, query)


@router.get(
    "/findings/{number}/products.csv",
    summary="Export the products behind a finding",
    response_class=Response,
    responses={200: {"description": "The file.", "content": {"text/csv": {}}}, **_REFUSALS},
)
def export_products_behind(
    fit_id: str,
    number: FindingNumber,
    scope: Annotated[BehindScope, Query()],
    context: CurrentContext,
) -> Response:
    """Text that a spreadsheet would run is given a leading apostrophe."""
    with context.database.read() as session:
        sheet = behind.sheet_behind(session, fit_id, number, scope)
    headers = {"Content-Disposition": f'attachment; filename="{fit_id}-finding-{number}.csv"'}
    return Response(to_csv(sheet), media_type="text/csv", headers=headers)


@router.get("/pareto", summary="Read the kinds of defect", responses=problem_responses(404, 409))
def read_pareto(fit_id: str, context: CurrentContext) -> Pareto:
    """The counts come at once; each kind's finding, once it has been fitted."""
    with context.database.read() as session:
        return pareto.read_pareto(session, fit_id)


@router.post("/pareto", summary="Fit each kind of defect", status_code=202, responses=_REFUSALS)
def start_pareto(fit_id: str, context: CurrentContext, caller: CurrentCaller) -> Pareto:
    """Safe to repeat: a kind whose fit is under way or has succeeded gets no other."""
    with context.database.write() as session:
        return pareto.start_pareto(context, session, fit_id, key_id=caller.key_id)

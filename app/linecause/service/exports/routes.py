"""HTTP routes for a result as a file."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from linecause.engine.schema.result import Diagnosis
from linecause.service.basis.context import Context
from linecause.service.basis.dependencies import CurrentContext
from linecause.service.basis.problems import problem_responses
from linecause.service.basis.schemas import RequestBody
from linecause.service.exports.formats import to_csv, to_excel
from linecause.service.exports.sheets import SheetName, sheets, statements_sheet
from linecause.service.fits.service import diagnosis_of, get_fit

router = APIRouter(prefix="/v1/fits/{fit_id}", tags=["fits"], default_response_class=Response)
_CSV = "text/csv"
_BYTES = "application/octet-stream"
_EXCEL = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"


class CsvQuery(RequestBody):
    table: Literal[SheetName, "statements"] = Field("cells", examples=["causes"])


def _responses(media_type: str) -> dict[int | str, dict[str, Any]]:
    return {200: {"description": "The file.", "content": {media_type: {}}}} | problem_responses(
        404, 409
    )


@router.get("/export.csv", responses=_responses(_CSV), summary="Export fit as CSV")
def export_fit_csv(
    fit_id: str, query: Annotated[CsvQuery, Query()], context: CurrentContext
) -> Response:
    """One table of the result. Text that a spreadsheet would run is given a leading apostrophe."""
    diagnosis, table = _diagnosis(context, fit_id), query.table
    sheet = statements_sheet(diagnosis) if table == "statements" else sheets(diagnosis)[table]
    return _download(to_csv(sheet), _CSV, f"{fit_id}-{table}.csv")


@router.get("/export.xlsx", responses=_responses(_EXCEL), summary="Export fit as Excel")
def export_fit_excel(fit_id: str, request: Request, context: CurrentContext) -> Response:
    """A page that says what to do, and then one sheet for each table of the result."""
    media_type = _BYTES if request.headers.get("accept") == _BYTES else _EXCEL
    diagnosis = _diagnosis(context, fit_id)
    return _download(to_excel(sheets(diagnosis), diagnosis), media_type, f"{fit_id}.xlsx")


def _diagnosis(context: Context, fit_id: str) -> Diagnosis:
    with context.database.read() as session:
        return diagnosis_of(get_fit(session, fit_id))


def _download(content: bytes, media_type: str, filename: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{filename}"'}
    return Response(content, media_type=media_type, headers=headers)

"""Filling the tables behind the views `selection_rates` and `fit_findings`."""

from typing import Any

import sqlalchemy as sa
from sqlalchemy.orm import Session

from linecause.service.basis.context import Context
from linecause.service.exports.models import FindingRow, Rate
from linecause.service.exports.sheets import findings_sheet
from linecause.service.fits.models import Fit
from linecause.service.fits.service import diagnosis_of
from linecause.service.monitors.models import Run


def record_rates(context: Context, session: Session, fit: Fit) -> None:
    """Cells that no resample selected are left out: on a large line that is nearly all."""
    if fit.result is None:
        return
    run_id = session.scalar(sa.select(Run.id).filter_by(fit_id=fit.id))
    owner = {"run_id": run_id} if run_id else {"fit_id": fit.id}

    def row(kind: str, item: dict[str, Any]) -> dict[str, Any]:
        columns = ("variable", "stage", "selection_rate", "crucial", "importance", "effect")
        return {**owner, "kind": kind} | {column: item.get(column) for column in columns}

    rows = [
        *(row("variable", item | {"variable": item["name"]}) for item in fit.result["variables"]),
        *(row("stage", item | {"stage": item["name"]}) for item in fit.result["stages"]),
        *(row("cell", item) for item in fit.result["cells"] if item["selection_rate"] > 0),
    ]
    session.execute(sa.insert(Rate).execution_options(render_nulls=True), rows)

    sheet, kept = findings_sheet(diagnosis_of(fit)), FindingRow.__table__.columns
    findings = [
        owner | {key: value for key, value in zip(sheet.columns, row, strict=True) if key in kept}
        for row in sheet.rows
    ]
    if findings:
        session.execute(sa.insert(FindingRow).execution_options(render_nulls=True), findings)

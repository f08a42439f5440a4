"""Filling the table behind the `selection_rates` view."""

from typing import Any

import sqlalchemy as sa
from sqlalchemy.orm import Session

from linecause.service.basis.context import Context
from linecause.service.exports.models import Rate
from linecause.service.fits.models import Fit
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

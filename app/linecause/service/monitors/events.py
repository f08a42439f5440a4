"""Applying the alert rule to a stored monitor, and reporting what it finds."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

from sqlalchemy.orm import Session

from linecause.engine.result import Diagnosis
from linecause.service.basis.database import new_id
from linecause.service.comparisons.compare import name_cells
from linecause.service.monitors.alerts import CellKey, Standing, Watch, advance, sightings
from linecause.service.monitors.models import Event, EventType, Monitor, Run
from linecause.service.monitors.schemas import MonitorReply
from linecause.service.webhooks.events import announce

_OPENINGS: dict[EventType, str] = {
    "cause.appeared": "Now associated with",
    "cause.cleared": "No longer associated with",
}


def raise_events(
    session: Session, monitor: Monitor, run: Run, diagnosis: Diagnosis, turnover: float
) -> None:
    active = {cell: Standing(**kept) for cell, kept in _by_cell(monitor.causes, "standing").items()}
    watch = Watch(active, _by_cell(monitor.candidates, "turnover"))
    change = advance(watch, sightings(diagnosis), turnover)
    since = _by_cell(monitor.causes, "since")
    monitor.causes = [
        _named(cell)
        | {"standing": asdict(standing), "since": since.get(cell, run.started_at.isoformat())}
        for cell, standing in change.watch.active.items()
    ]
    monitor.candidates = [
        _named(cell) | {"turnover": streak} for cell, streak in change.watch.pending.items()
    ]
    changed: dict[EventType, Sequence[CellKey]] = {
        "cause.cleared": change.cleared,
        "cause.appeared": change.appeared,
    }
    events = [
        Event(
            id=new_id("evt"),
            monitor_id=monitor.id,
            type=kind,
            cells=[_named(cell) for cell in cells],
            message=f"{_OPENINGS[kind]} {diagnosis.data.quality}: {name_cells(cells)}.",
            run_number=run.number,
            fit_id=run.fit_id,
            created_at=run.finished_at,
        )
        for kind, cells in changed.items()
        if cells
    ]
    if not events:
        return
    session.add_all(events)
    data = {
        "monitor": MonitorReply.model_validate(monitor).model_dump(mode="json"),
        "run_number": run.number,
        "appeared": [_named(cell) for cell in change.appeared],
        "cleared": [_named(cell) for cell in change.cleared],
        "message": " ".join(event.message for event in events),
    }
    announce(session, "monitor.causes_changed", data)


def _by_cell(stored: Iterable[dict[str, Any]], key: str) -> dict[CellKey, Any]:
    return {(item["variable"], item["stage"]): item[key] for item in stored}


def _named(cell: CellKey) -> dict[str, Any]:
    return {"variable": cell[0], "stage": cell[1]}

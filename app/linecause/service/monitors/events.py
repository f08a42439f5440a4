"""Applying the alert rules to a stored monitor, and reporting what they find."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

from sqlalchemy.orm import Session

from linecause.engine.schema.episode import Episode
from linecause.engine.schema.result import Diagnosis
from linecause.engine.schema.wording import listed
from linecause.service.basis.database import new_id
from linecause.service.comparisons.naming import (
    CellKey,
    column_words,
    findings_with_keys,
    keys_by_column,
)
from linecause.service.datasets import serious_warnings
from linecause.service.datasets.service import get_dataset
from linecause.service.fits.departures import is_suspect_in, ranking_caution
from linecause.service.fits.models import Fit
from linecause.service.monitors.alerts import Standing, Watch, advance, sightings, suspected
from linecause.service.monitors.episodes import Span, follow
from linecause.service.monitors.models import AlertType, Event, Monitor, Run
from linecause.service.monitors.remembering import with_limits
from linecause.service.monitors.schemas import ActiveCause, AlertReply, MonitorReply
from linecause.service.webhooks.events import announce

_MOST_SENTENCES = 3


def raise_events(
    session: Session, monitor: Monitor, run: Run, fit: Fit, diagnosis: Diagnosis, seen: int
) -> None:
    """`seen` is how many of the dataset's products had a quality value at the last result."""
    total, window = monitor.quality_at_last_result, diagnosis.data.n_products
    turnover = min(max((total - seen) / (run.n_products or window), 0.0), 1.0)
    dataset = get_dataset(session, monitor.dataset_id)
    is_whole = not serious_warnings.of_version(dataset, dataset.version)
    appeared, cleared = _follow_causes(monitor, run, diagnosis, turnover, is_whole)
    monitor.known_causes = with_limits(
        session, dataset, fit, diagnosis, monitor.known_causes, run.number, turnover
    )
    episodes = _follow_episodes(monitor, diagnosis, total - window, seen)
    if not (appeared or cleared or episodes):
        return

    def add(kind: AlertType, message: str, **parts: Any) -> Event:
        event = Event(
            id=new_id("evt"),
            monitor_id=monitor.id,
            type=kind,
            message=message,
            run_number=run.number,
            fit_id=run.fit_id,
            created_at=run.finished_at,
            **parts,
        )
        session.add(event)
        return event

    quality, changes = diagnosis.data.quality, []
    if cleared:
        message = f"No longer associated with {quality}: {_names(cleared)}."
        changes.append(add("cause.cleared", message, **_about_causes(cleared)))
    if appeared:
        about = _about_causes(appeared)
        sentences = [finding["description"] for finding in about["findings"][:_MOST_SENTENCES]]
        message = " ".join([f"Now associated with {quality}: {_names(appeared)}.", *sentences])
        changes.append(add("cause.appeared", message, **about))
    shared = {
        "monitor": MonitorReply.model_validate(monitor).model_dump(mode="json"),
        "run_number": run.number,
    }
    if changes:
        data = {
            "appeared": _about_causes(appeared)["cells"],
            "cleared": _about_causes(cleared)["cells"],
            "message": " ".join(event.message for event in changes),
            "alerts": [_as_json(event) for event in changes],
        }
        announce(session, "monitor.causes_changed", shared | data)
    for episode in episodes:
        event = add("episode.appeared", **_about_episode(episode, diagnosis))
        data = {"message": event.message, "alerts": [_as_json(event)]}
        announce(session, "monitor.episode_appeared", shared | data)


def _follow_causes(
    monitor: Monitor, run: Run, diagnosis: Diagnosis, turnover: float, is_whole: bool
) -> tuple[list[ActiveCause], list[ActiveCause]]:
    """Those that have appeared, and those that have cleared."""
    stored = {_key(item): item for item in monitor.causes}
    watch = Watch(
        {cell: Standing(**item["standing"]) for cell, item in stored.items()},
        {_key(item): item["turnover"] for item in monitor.candidates},
    )
    seen = sightings(diagnosis)
    named = {cell for sighting in seen for cell in (sighting.cell, *sighting.look_alikes)}
    # A cause is not cleared by a fit that may have lacked its table.
    change = advance(watch, seen, turnover, suspected(diagnosis) if is_whole else stored.keys())
    columns = {cell: column for column, cell in keys_by_column(diagnosis).items()}
    findings = {
        cell: finding
        for finding, cells in reversed(findings_with_keys(diagnosis, "cause"))
        for cell in cells
    }
    kept = {_key(item): item for item in monitor.known_causes if item.get("cleared")}
    active = {}
    for cell, standing in change.watch.active.items():
        item = stored.get(cell) or _named(cell) | {"since": run.started_at.isoformat()}
        if cell in kept:
            item |= {"limit": kept.pop(cell)["limit"]}
        active[cell] = item | {"standing": asdict(standing), "in_latest_run": cell in named}
        if cell in findings:
            active[cell] |= {"column": columns[cell], "finding": asdict(findings[cell])}
    kept |= {cell: stored[cell] | {"cleared": True} for cell in change.cleared}
    monitor.known_causes = [*active.values(), *kept.values()]
    monitor.candidates = [
        _named(cell) | {"turnover": streak} for cell, streak in change.watch.pending.items()
    ]
    return (
        [ActiveCause.model_validate(active[cell]) for cell in change.appeared],
        [ActiveCause.model_validate(stored[cell]) for cell in change.cleared],
    )


def _follow_episodes(
    monitor: Monitor, diagnosis: Diagnosis, before: int, seen: int
) -> list[Episode]:
    known = [Span(**span) for span in monitor.episodes or ()]
    spans, news = follow(known, diagnosis.episodes, before=before, seen=seen)
    if monitor.episodes is None:
        # An upgrade is no reason to alert on what was over before it.
        news = [episode for episode in news if episode.ongoing or before + episode.end > seen]
    monitor.episodes = [asdict(span) for span in spans]
    monitor.ongoing_episode = next((asdict(e) for e in diagnosis.episodes if e.ongoing), None)
    return news


def _about_causes(causes: Sequence[ActiveCause]) -> dict[str, Any]:
    findings: list[dict[str, Any]] = []
    for cause in causes:
        if cause.finding is not None and asdict(cause.finding) not in findings:
            findings.append(asdict(cause.finding))
    return {"cells": [_named((c.variable, c.stage)) for c in causes], "findings": findings}


def _about_episode(episode: Episode, diagnosis: Diagnosis) -> dict[str, Any]:
    """A column that is only ranked is in the `episode`, and not among the `cells`."""
    keys = keys_by_column(diagnosis)
    named = {
        name
        for finding in diagnosis.findings
        if finding.status == "cause" or is_suspect_in(finding, episode)
        for name in finding.columns
    }
    ranked = [departure.column for departure in episode.departures]
    columns = dict.fromkeys([*episode.explained_by, *(name for name in ranked if name in named)])
    findings = [f for f in diagnosis.findings if not columns.keys().isdisjoint(f.columns)]
    said = [f.description for f in findings if set(f.columns) & set(episode.explained_by)]
    said += [
        each.description
        if each.column in named
        else f"What differed most, though it is no suspect: {each.description}"
        for each in episode.departures
    ]
    return {
        "message": " ".join([episode.description, *said[:1], ranking_caution(episode)]).strip(),
        "cells": [_named(keys[column]) for column in columns if column in keys],
        "findings": [asdict(finding) for finding in findings],
        "episode": asdict(episode),
    }


def _names(causes: Iterable[ActiveCause]) -> str:
    return listed([column_words((c.variable, c.stage), c.column) for c in causes])


def _as_json(event: Event) -> dict[str, Any]:
    return AlertReply.model_validate(event).model_dump(mode="json")


def _key(item: dict[str, Any]) -> CellKey:
    return item["variable"], item["stage"]


def _named(cell: CellKey) -> dict[str, Any]:
    return {"variable": cell[0], "stage": cell[1]}

"""The form that starts a monitor, and changes one."""

import re
from dataclasses import replace
from typing import Any

from pydantic import ValidationError

from linecause.engine.schema.settings import Settings
from linecause.service.basis.problems import Problem
from linecause.service.fits.models import Fit
from linecause.service.fits.schemas import ColumnsQuestion
from linecause.service.monitors.schemas import MonitorChanges, MonitorReply, MonitorRequest
from linecause.web.forms.control import Answers, Control, Form, as_number
from linecause.web.wording import period

_SCHEDULES = {"86400": "day", "3600": "hour", "28800": "8 hours", "604800": "week"}
_PERCENTS = {"threshold": "from 0 to under 100", "level": "from 0.1 to 50"}
_DEFAULTS = Settings()


def monitor_form(has_dates: bool, monitor: MonitorReply | None = None) -> Form:
    """Filled in from the monitor, or else for a new one."""
    values: dict[str, Any] = {"last": 1000, "every_seconds": 86400}
    schedules = dict(_SCHEDULES)
    if monitor is not None:
        values = monitor.model_dump() | monitor.window.model_dump()
        values |= {key: _percent(monitor.settings.get(key)) for key in _PERCENTS}
        if monitor.every_seconds:
            schedules[str(monitor.every_seconds)] = period(monitor.every_seconds)
    controls = [
        Control("name", "Name", "text", blank="Unchanged" if monitor else "The dataset’s"),
        Control("every_seconds", "Refit every", "choice", options=schedules, blank="no schedule"),
        Control(
            "after_new_quality",
            "And after new quality values",
            "number",
            "Refit once so many have arrived.",
            blank="Never",
        ),
        Control("last", "Window", "number", "The latest so many products.", blank="All"),
        Control("days", "Days back", "number", "Only products made since then.", blank="Any"),
        Control(
            "threshold",
            "Threshold, %",
            "number",
            "A cause must be picked in more than this share of resamples.",
            blank=_percent(_DEFAULTS.threshold) or "",
        ),
        Control(
            "level",
            "Risk of a false cause, %",
            "number",
            "In one run on a line that has none.",
            blank=_percent(_DEFAULTS.level) or "",
        ),
    ]
    return Form(
        [
            replace(control, values=_shown(values.get(control.key)))
            for control in controls
            if has_dates or control.key != "days"
        ]
    )


def monitor_request(dataset_id: str, answers: Answers) -> MonitorRequest:
    return MonitorRequest.model_validate(_read(answers, {}) | {"dataset_id": dataset_id})


def can_be_monitored(fit: Fit) -> bool:
    """Whether it asks a question of its own, which a monitor could ask too."""
    keys = set(fit.question or ())
    return bool(keys) and keys <= ColumnsQuestion.model_fields.keys() and not fit.monitor_id


def monitor_like(fit: Fit) -> MonitorRequest:
    """A daily monitor with the fit's question and settings."""
    if not can_be_monitored(fit):
        raise Problem(422, "invalid_question", "A monitor cannot ask this fit's question.")
    same = {"question": fit.question, "settings": fit.requested_settings}
    return MonitorRequest.model_validate(
        {"dataset_id": fit.dataset_id, "every_seconds": 86400, **same}
    )


def monitor_changes(monitor: MonitorReply, answers: Answers) -> MonitorChanges:
    """The settings that the form does not show stay as they are."""
    return MonitorChanges.model_validate(_read(answers, monitor.settings))


def refused(form: Form, answers: Answers, error: Problem | ValidationError) -> Form:
    if isinstance(error, ValidationError):
        first = error.errors()[0]
        return form.refusing(answers, f"{first['msg']}.", str(first["loc"][-1]))
    named = re.match(r"Setting '(\w+)'", error.detail)
    if named and named[1] in _PERCENTS:
        return form.refusing(answers, f"Give a percentage {_PERCENTS[named[1]]}.", named[1])
    return form.refusing(answers, error.detail, None)


def _read(answers: Answers, settings: dict[str, Any]) -> dict[str, Any]:
    """An empty control means none, and one that was not sent means no change."""
    given = {c.key: c.read(answers) for c in monitor_form(True).controls if c.key in answers}
    if given.get("every_seconds"):
        given["every_seconds"] = as_number(given["every_seconds"])
    if not given.get("name"):
        given.pop("name", None)
    if window := {key: given.pop(key) for key in ("last", "days") if key in given}:
        given["window"] = window
    given["settings"] = {k: v for k, v in settings.items() if k not in _PERCENTS or k not in given}
    for key in _PERCENTS:
        if (typed := given.pop(key, None)) is not None:
            given["settings"][key] = typed if isinstance(typed, str) else round(typed / 100, 12)
    return given


def _percent(share: float | None) -> str | None:
    return None if share is None else f"{100 * share:.10g}"


def _shown(value: object) -> list[str]:
    if value is None:
        return []
    return [f"{value:.15g}" if isinstance(value, float) else str(value)]

"""The settings of a new fit, and how a form shows what the service refused."""

import re
from typing import Any, get_args

from pydantic import ValidationError

from linecause.engine.schema.settings import FamilyName, Settings
from linecause.service.basis.problems import Problem
from linecause.service.fits.schemas import FitRequest
from linecause.web.forms.control import Answers, Control, Form, choices, read_all
from linecause.web.wording import METHODS

_DEFAULTS = Settings()

SHARE_INSIDE = Control(
    "min_share_inside",
    "Production to keep inside",
    "percent",
    "The least share that the limits to hold must leave inside them.",
    blank=f"{100 * _DEFAULTS.min_share_inside:g}",
)
FIT_FORM = Form(
    [
        Control("last", "Latest products", "number", "Fit only so many.", blank="All"),
        Control("method", "Method", "choice", options=METHODS),
        Control(
            "family",
            "Family",
            "choice",
            "How quality is distributed.",
            choices(*get_args(FamilyName)),
        ),
        Control(
            "preset",
            "Preset",
            "choice",
            "The paper’s protocol often names a cause in pure noise.",
            {"default": "Default, with safeguards", "paper": "Paper, without safeguards"},
        ),
        Control(
            "level",
            "Level of the test",
            "number",
            "The accepted risk of naming a cause where there is none.",
            blank=str(_DEFAULTS.level),
        ),
        Control(
            "threshold",
            "Threshold",
            "percent",
            "The selection rate that a cause must pass.",
            blank=f"{100 * _DEFAULTS.threshold:g}",
        ),
        SHARE_INSIDE,
        Control("resamples", "Resamples", "number", blank=str(_DEFAULTS.resamples)),
        Control("seed", "Seed", "number", blank=str(_DEFAULTS.seed)),
    ]
)


def fit_request(dataset_id: str, answers: Answers) -> FitRequest:
    settings = read_all(FIT_FORM.controls, answers)
    window = _window(settings)
    return FitRequest.model_validate({"dataset_id": dataset_id, "settings": settings, **window})


def refused(form: Form, answers: Answers, error: Problem | ValidationError) -> Form:
    if isinstance(error, ValidationError):
        first = error.errors()[0]
        keys = (control.key for control in form.controls if control.key in first["loc"])
        words = "Fill this in." if first["type"] == "missing" else f"{first['msg']}."
        return form.refusing(answers, words, next(keys, None))
    named = re.match(r"Setting '(\w+)'", error.detail)
    key, message = named[1] if named else None, error.detail
    if any(control.key == key and control.kind == "percent" for control in form.controls):
        # The engine's own words speak of a share from 0 to 1.
        message = "Give a percentage between 0 and 100."
    return form.refusing(answers, message, key)


def _window(values: dict[str, Any]) -> dict[str, Any]:
    """Takes `last` out of the values."""
    return {"window": {"last": values.pop("last")}} if "last" in values else {}

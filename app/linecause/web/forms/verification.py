"""The form that asks whether a change to the line worked."""

from dataclasses import replace

from linecause.service.datasets.models import Dataset
from linecause.web.forms.control import Control, Form
from linecause.web.forms.question import moment_control


def verification_form(dataset: Dataset) -> Form:
    if not dataset.known.time:
        hint = "The dataset has no time column, so count its rows."
        return Form([Control("changed_at", "Products made before the change", "number", hint)])
    until = moment_control(dataset, "until", "Compare up to")
    return Form(
        [
            moment_control(dataset, "changed_at", "The change took effect at"),
            replace(until, hint="By default the latest product."),
        ]
    )

"""The form that asks another question of a fit's dataset.

Each choice carries a part of a question as JSON, and the parts that were chosen are joined.
"""

import json
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from linecause.engine.schema.result import Diagnosis
from linecause.service.basis.problems import Problem
from linecause.service.datasets.models import Dataset
from linecause.service.datasets.windows import Window
from linecause.service.fits.questions import describe
from linecause.service.fits.schemas import FitRequest, Question
from linecause.web.forms.control import Answers, Control, Form, as_number, read_all
from linecause.web.forms.refit import SHARE_INSIDE
from linecause.web.leads import ShownLead

_OF_QUALITY = ("quality", "defects", "good", "higher_is", "target")
_OF_COLUMNS = ("try_as_cause", "leave_out", "adjust_for")
_PARTS = ("so_far", *_OF_COLUMNS, "keep", "quality", "higher_is", "row_order")
# A column with more levels is a code, and keeping one of them would leave too few products.
_MOST_LEVELS = 50


def _part(**question: Any) -> str:
    return json.dumps(question)


def question_form(dataset: Dataset, request: FitRequest, diagnosis: Diagnosis) -> Form:
    """`request` repeats the fit, and the form starts from it."""
    question, window = request.question or Question(), request.window or Window()
    gone = {*question.leave_out, *question.adjust_for}
    named = [name for finding in diagnosis.findings for name in finding.columns]
    ranks = {name: rank for rank, name in enumerate(dict.fromkeys(named))}
    own = [
        replace(column, role="candidate") if column.name in question.try_as_cause else column
        for column in dataset.columns
    ]
    columns = sorted(own, key=lambda column: ranks.get(column.name, len(ranks)))
    inputs = [c for c in columns if c.role in ("candidate", "covariate")]
    used = [column for column in inputs if column.name not in gone]
    results = [c for c in own if c.role == "outcome"]
    qualities = (dataset.known.quality_name, question.quality)
    so_far = _so_far(question)
    controls = [
        Control("so_far", "As in this fit", "ticks", options=so_far, values=list(so_far)),
        _choice("leave_out", "Leave out", "Nothing", ((c.name, [c.name]) for c in used)),
        _choice(
            "adjust_for",
            "Adjust for",
            "Nothing",
            ((column.name, [column.name]) for column in used if column.role == "candidate"),
            "It is allowed for, and never named as a cause.",
        ),
        _choice(
            "try_as_cause",
            "Try as a cause",
            "Nothing",
            ((c.name, [c.name]) for c in results if c.name not in (*qualities, *gone)),
            "A column that was taken for a result.",
        ),
        _choice(
            "keep",
            "Keep only",
            "All products",
            (
                (f"{column.name} is {level}", {column.name: [level]})
                for column in inputs
                for level in sorted(column.levels) * (2 <= len(column.levels) <= _MOST_LEVELS)
            ),
        ),
        Control(
            "quality",
            "Quality",
            "choice",
            options={_part(quality=c.name): c.name for c in results if not c.levels}
            | {
                _part(quality=column.name, defects=[level]): f"{column.name} is {level}"
                for column in results
                for level in sorted(column.levels)[:_MOST_LEVELS]
            },
            blank=diagnosis.data.quality,
        ),
    ]
    counted = diagnosis.model.family in ("bernoulli", "binomial") and diagnosis.data.higher_is
    if not counted or any(not column.levels for column in results):
        blank = "As it is" if diagnosis.data.higher_is else "Not known"
        sides = ((side.capitalize(), side) for side in ("worse", "better"))
        controls.append(_choice("higher_is", "A higher value is", blank, sides))
    if not dataset.known.time:
        orders = [("Production order", "time"), ("No order", "none")]
        controls.append(_choice("row_order", "Order of the rows", "As it is", orders))
    controls = [control for control in controls if control.options]
    if not counted or dataset.known.has_measurements or any(not c.levels for c in results):
        hint = "The best value of a measurement: a number or a column."
        controls.append(Control("target", "Target", "text", hint, blank="As it is"))
    if dataset.known.time:
        controls += [
            moment_control(dataset, "since", "Made from", window.since),
            moment_control(dataset, "until", "Made before", window.until),
        ]
    latest = [str(window.last)] if window.last else []
    controls.append(Control("last", "Latest products", "number", blank="All", values=latest))
    if diagnosis.data.higher_is or diagnosis.data.target is not None:
        share = request.settings.get(SHARE_INSIDE.key)
        controls.append(SHARE_INSIDE.holding(f"{100 * share:g}") if share else SHARE_INSIDE)
    if request.dataset_version != dataset.version:
        added = {"yes": "Include what was added since this fit"}
        controls.append(Control("newest", "Products", "ticks", options=added))
    return Form(controls)


def moment_control(
    dataset: Dataset, key: str, label: str, value: float | datetime | None = None
) -> Control:
    if dataset.known.time != "date":
        hint = "A value of the time column."
        return Control(key, label, "number", hint, values=[] if value is None else [f"{value}"])
    if isinstance(value, datetime):
        plain = value.astimezone(UTC).replace(tzinfo=None) if value.tzinfo else value
        whole = not (plain.second or plain.microsecond)
        written = plain.isoformat(timespec="minutes" if whole else "milliseconds")
        return Control(key, label, "moment", values=[written])
    return Control(key, label, "moment")


def refit_request(form: Form, request: FitRequest, answers: Answers) -> FitRequest:
    """`request` with what the answers change. Raises a Problem or a ValidationError."""
    values = read_all(form.controls, answers)
    question = _joined([text for key in _PARTS for text in answers.get(key, ()) if text])
    if "target" in values:
        aimed = {"target": as_number(values["target"]), "higher_is": None}
        question = Question.model_validate(question.model_dump() | aimed)
    settings = dict(request.settings)
    if SHARE_INSIDE.key in values:
        settings[SHARE_INSIDE.key] = values[SHARE_INSIDE.key]
    before = request.question or Question()
    if any(getattr(question, key) != getattr(before, key) for key in _OF_QUALITY[:3]) or (
        (question.target is None) != (before.target is None)
    ):
        # A family that was chosen for one quality need not suit another.
        settings.pop("family", None)
    window = {key: values[key] for key in ("since", "until", "last") if key in values}
    return FitRequest.model_validate(
        {
            "dataset_id": request.dataset_id,
            "dataset_version": None if values.get("newest") else request.dataset_version,
            "window": window or None,
            "question": question,
            "settings": settings,
        }
    )


def without(request: FitRequest, columns: Sequence[str]) -> FitRequest:
    question = request.question or Question()
    fewer = question.model_copy(update={"leave_out": [*question.leave_out, *columns]})
    return request.model_copy(update={"question": fewer})


def trying(request: FitRequest, shown: ShownLead) -> FitRequest:
    """`request` without the safeguard that held a lead back."""
    question = request.question or Question()
    if shown.retry is None:
        raise Problem(409, "lead_cannot_be_tried", "No refit can settle this lead: a trial can.")
    lifted = {"try_as_cause": [*question.try_as_cause, *shown.lead.columns], "row_order": "none"}
    changed = question.model_copy(update={shown.retry: lifted[shown.retry]})
    return request.model_copy(update={"question": changed})


def _choice(
    key: str, label: str, blank: str, options: Iterable[tuple[str, Any]], hint: str = ""
) -> Control:
    """`options` are labels, each with its value for the question's `key`."""
    parts = {_part(**{key: value}): words for words, value in options}
    return Control(key, label, "choice", hint, parts, blank)


def _so_far(question: Question) -> dict[str, str]:
    quality = question.model_dump(include=set(_OF_QUALITY), exclude_defaults=True)
    parts: list[dict[str, Any]] = [quality] if quality else []
    parts += [{"keep": {name: levels}} for name, levels in question.keep.items()]
    parts += [{"row_order": question.row_order}] if question.row_order else []
    parts += [{key: [name]} for key in _OF_COLUMNS for name in getattr(question, key)]
    return {_part(**each): ", ".join(describe(Question(**each))) for each in parts}


def _joined(texts: Sequence[str]) -> Question:
    """Lists add up, and otherwise a later part replaces an earlier one."""
    joined = Question()
    for text in texts:
        try:
            more = Question.model_validate_json(text)
        except ValueError as error:
            raise Problem(422, "invalid_question", "Reload the page and choose again.") from error
        changes: dict[str, Any] = {
            key: list(dict.fromkeys([*getattr(joined, key), *getattr(more, key)]))
            for key in _OF_COLUMNS
        }
        changes["keep"] = joined.keep | more.keep
        changes["row_order"] = more.row_order or joined.row_order
        if more.quality or more.defects or more.good or more.target is not None:
            changes |= more.model_dump(include=set(_OF_QUALITY))
        elif more.higher_is:
            changes |= {"higher_is": more.higher_is, "target": None}
        joined = joined.model_copy(update=changes)
    return joined

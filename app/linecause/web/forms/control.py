"""One control of a form. `parts/control.html` draws it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

Answers = Mapping[str, Sequence[str]]
"""What was entered, by key."""


@dataclass(frozen=True)
class Control:
    key: str
    label: str
    kind: Literal["choice", "ticks", "text", "lines", "number", "percent", "moment"]
    hint: str = ""
    options: Mapping[str, str] = field(default_factory=dict)
    """Labels by value. For `text` they are suggestions."""
    blank: str = ""
    """What leaving it empty means."""
    values: Sequence[str] = ()
    error: str = ""

    def holding(self, value: str) -> "Control":
        return replace(self, values=[value])

    def read(self, answers: Answers) -> Any:
        """The answer as JSON would give it, or None. Whoever takes the value judges it."""
        given = answers.get(self.key, ())
        if self.kind == "ticks":
            return list(given)
        first = given[0] if given else ""
        if self.kind == "lines":
            return [line.strip() for line in first.splitlines() if line.strip()] or None
        if self.kind == "number" and first.strip():
            return as_number(first)
        if self.kind == "percent" and first.strip():
            amount = as_number(first)
            return amount if isinstance(amount, str) else round(amount / 100, 12)
        return (first if self.kind == "choice" else first.strip()) or None


def choices(*values: str) -> dict[str, str]:
    return {value: value for value in values}


def as_number(text: str) -> int | float | str:
    """The text itself where it is no number, so that a refusal can quote it."""
    try:
        value = float(text)
    except ValueError:
        return text
    if not math.isfinite(value):
        return text
    return int(value) if value.is_integer() else value


def read_all(controls: Sequence[Control], answers: Answers) -> dict[str, Any]:
    values = {control.key: control.read(answers) for control in controls}
    return {key: value for key, value in values.items() if value is not None}


@dataclass(frozen=True)
class Form:
    """Controls with what was entered in them."""

    controls: Sequence[Control]
    error: str = ""
    """A refusal that concerns no one control."""

    @property
    def refused(self) -> bool:
        return bool(self.error) or any(control.error for control in self.controls)

    def refusing(self, answers: Answers, message: str, key: str | None) -> "Form":
        """The form as it was sent, with the message beside the control that it concerns."""
        controls = [
            replace(c, values=answers.get(c.key, ()), error=message if c.key == key else "")
            for c in self.controls
        ]
        return Form(controls, "" if any(control.error for control in controls) else message)

"""The words that pages put around a diagnosis."""

import math
import re
from dataclasses import dataclass

from app.engine.result import Cause, Diagnosis
from app.web.numbers import count, number, percent, signed

METHODS = {
    "two_dimensional": "Two-dimensional",
    "row_column": "Variables, then stages",
    "column_row": "Stages, then variables",
    "structured_lasso": "Structured lasso",
    "lasso": "Lasso",
}


@dataclass(frozen=True)
class QualityWords:
    """How to name and write the response."""

    name: str
    is_share: bool

    def value(self, quality: float, resolution: float | None = None) -> str:
        return (percent if self.is_share else number)(quality, resolution)


def quality_words(diagnosis: Diagnosis) -> QualityWords:
    is_share = diagnosis.model.link == "logit"
    defects = is_share and diagnosis.data.higher_is == "worse"
    return QualityWords("defect rate" if defects else diagnosis.data.quality, is_share)


def split_summary(diagnosis: Diagnosis) -> tuple[str, str]:
    """The first sentence and the rest. A full stop in a name ("Temp. Zone") ends nothing."""
    summary = masked = diagnosis.summary
    names = [item.name for item in diagnosis.variables + diagnosis.stages]
    for name in sorted([*names, diagnosis.data.quality], key=len, reverse=True):
        masked = masked.replace(name, "N" * len(name))
    end = re.search(r"\.\s", masked)
    return (summary[: end.start() + 1], summary[end.end() :]) if end else (summary, "")


@dataclass(frozen=True)
class EffectSize:
    """Reads "odds ×2.1", "per 14 °C", "1.6 to 2.8"."""

    value: str
    step: str
    interval: str


def effect_size(cause: Cause, link: str) -> EffectSize:
    """The effect of one standard deviation, with that step given in the reading's own unit."""
    effect = cause.effect
    ends = (effect.value, effect.low, effect.high)
    if link == "identity":
        resolution = max(abs(end) for end in ends) / 20
        value, low, high = (signed(end, resolution) for end in ends)
    else:
        value, low, high = (number(math.exp(min(end, 700))) for end in ends)
        value = f"odds ×{value}" if link == "logit" else f"×{value}"
    step = "1 SD"
    if cause.effect_per_unit.value:
        step = f"{number(effect.value / cause.effect_per_unit.value)} {cause.unit or ''}".strip()
    step = f"per {step} off centre" if cause.direction == "two_sided" else f"per +{step}"
    return EffectSize(value, step, f"{low} to {high}")


def sentence(text: str) -> str:
    """Closes a phrase. The case is left alone: the first word may be a name such as pH."""
    return text if text.endswith(".") else text + "."


def progress_words(status: str, progress: float) -> str:
    return "Waiting for a worker" if status == "queued" else f"Analysing: {progress:.0%}"


def period(seconds: int) -> str:
    """Reads after "every": "day", "8 hours"."""
    units = {"week": 604_800, "day": 86_400, "hour": 3600, "minute": 60, "second": 1}
    unit, size = next((unit, size) for unit, size in units.items() if seconds % size == 0)
    return unit if seconds == size else count(seconds // size, unit)

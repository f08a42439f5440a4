"""The words that pages put around a diagnosis."""

import math
import re
from dataclasses import dataclass

import numpy as np

from linecause.engine.schema.products import Products, Quality, cell_name
from linecause.engine.schema.result import Cause, Cell, Diagnosis
from linecause.engine.schema.wording import cell_words, named
from linecause.web.numbers import count, number, percent, signed

METHODS = {
    "two_dimensional": "Two-dimensional",
    "row_column": "Variables, then stages",
    "column_row": "Stages, then variables",
    "structured_lasso": "Structured lasso",
    "lasso": "Lasso",
}
ORDERS = {
    "time": "Production order",
    "file": "Order in the file",
}
_SHORTEST_SENTENCE = 5


@dataclass(frozen=True)
class QualityWords:
    """How to name and write the response."""

    name: str
    is_share: bool

    def value(self, quality: float, resolution: float | None = None) -> str:
        if not self.is_share:
            return number(quality, resolution)
        if resolution is None and 0 < quality < 0.095:
            resolution = max(quality / 10, 1e-7)
        return percent(quality, resolution)


def quality_words(diagnosis: Diagnosis, quality: Quality) -> QualityWords:
    """Only what was counted reads as a percentage: 0.19 may as well be millimetres."""
    known = quality.values[~np.isnan(quality.values)]
    pass_or_fail = diagnosis.model.link == "logit" and bool(np.isin(known, (0, 1)).all())
    is_share = pass_or_fail or quality.trials is not None
    defects = is_share and quality.higher_is != "better"
    return QualityWords("defect rate" if defects else quality.name, is_share)


def extent(diagnosis: Diagnosis) -> str:
    """Such as "63 columns at 7 stages"."""
    stages = {cell.stage for cell in diagnosis.cells if cell.stage}
    columns = count(len(diagnosis.cells), "column")
    return f"{columns} at {count(len(stages), 'stage')}" if len(stages) > 1 else columns


def column_words(cell: Cell) -> str:
    """The file's own header, if the column has one."""
    return cell_words(cell) if cell.column == cell_name(cell.variable, cell.stage) else cell.column


def scope(diagnosis: Diagnosis, products: Products) -> str:
    """What was set against what, and when those products were made."""
    words = f"{products.quality.name} against {extent(diagnosis)}"
    if products.time is None or products.time.dtype.kind != "M":
        return words
    made = products.time[~np.isnan(products.time) & ~np.isnan(products.quality.values)]
    if not len(made):
        return words
    first, last = np.datetime_as_string(np.array([made.min(), made.max()]), unit="D")
    return f"{words} · made {first}" + (f" to {last}" if last != first else "")


def answer(diagnosis: Diagnosis) -> tuple[str, str]:
    """The action and what it is worth. A result from before 0.3.0 has only its summary."""
    action = diagnosis.action
    return (action.instruction, action.worth) if action else split_summary(diagnosis)


def unsaid(text: str, said: str) -> str:
    """`text` without its sentences that are in `said`. Shorter pieces may be parts of names."""
    pieces = re.split(r"(?<=\.) (?=[^a-z])", text)
    new = (p for p in pieces if len(p.split()) < _SHORTEST_SENTENCE or p.rstrip(".") not in said)
    return " ".join(new)


def has_all_words(text: str, phrase: str) -> bool:
    """As "Keep a and b below 1 and 2." has those of "keep b below 2"."""
    whole, part = ({word.rstrip(".,") for word in t.casefold().split()} for t in (text, phrase))
    return part <= whole


def split_summary(diagnosis: Diagnosis) -> tuple[str, str]:
    """The first sentence and the rest. A full stop in a name ("Temp. Zone") ends nothing."""
    summary = masked = diagnosis.summary
    names = [item.name for item in diagnosis.variables + diagnosis.stages]
    names += [cell.column for cell in diagnosis.cells]
    names += [name for lead in diagnosis.leads for name in lead.columns]
    names += [level for cell in diagnosis.cells for level in cell.levels or ()]
    dotted = [name for name in (*names, diagnosis.data.quality) if ". " in f"{name} "]
    for name in sorted(dotted, key=len, reverse=True):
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
        resolution = max(abs(end) for end in ends) / 50
        value, low, high = (signed(end, resolution) for end in ends)
    else:
        factors = [math.exp(min(end, 700)) for end in ends]
        resolution = max(min(0.01, abs(factors[0] - 1) / 5), 1e-4)
        value, low, high = (number(f, resolution if 0.1 < f < 10 else None) for f in factors)
        value = f"odds ×{value}" if link == "logit" else f"×{value}"
    step = "1 SD"
    if cause.effect_per_unit.value:
        step = f"{number(effect.value / cause.effect_per_unit.value)} {cause.unit or ''}".strip()
    step = f"per {step} off centre" if cause.direction == "two_sided" else f"per +{step}"
    return EffectSize(value, step, f"{low} to {high}")


def called(name: str, kind: str) -> str:
    """A bare number gets its noun, as in the engine's sentences: "stage 3", but "F3"."""
    return named(kind, [name])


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

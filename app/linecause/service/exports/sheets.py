"""A diagnosis as flat tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from linecause.engine.result import Diagnosis

Value = str | float | bool | None
SheetName = Literal["summary", "causes", "variables", "stages", "cells", "suspects", "warnings"]


@dataclass(frozen=True)
class Sheet:
    columns: Sequence[str]
    rows: Sequence[Sequence[Value]]


def sheets(diagnosis: Diagnosis) -> dict[SheetName, Sheet]:
    selection = "name selection_rate crucial importance"
    return {
        "summary": _summary(diagnosis),
        "causes": _causes(diagnosis),
        "variables": _attributes(diagnosis.variables, selection),
        "stages": _attributes(diagnosis.stages, selection),
        "cells": _attributes(
            diagnosis.cells, "variable stage selection_rate crucial effect two_sided_effect"
        ),
        "suspects": _attributes(
            diagnosis.suspects, "variable stage before after shift position time reason"
        ),
        "warnings": _attributes(diagnosis.warnings, "code serious message"),
    }


def _attributes(items: Sequence[object], names: str) -> Sheet:
    columns = names.split()
    return Sheet(columns, [[getattr(item, column) for column in columns] for item in items])


def _summary(diagnosis: Diagnosis) -> Sheet:
    test, validation = diagnosis.test, diagnosis.validation
    rows: list[tuple[str, Value]] = [
        ("verdict", diagnosis.verdict),
        ("summary", diagnosis.summary),
        *(("warning", caution.message) for caution in diagnosis.warnings if caution.serious),
        ("quality", diagnosis.data.quality),
        ("mean_quality", diagnosis.data.mean_quality),
        ("n_products", diagnosis.data.n_products),
        ("effective_products", diagnosis.data.effective_products),
        ("p_value", test.p_value if test else None),
        ("detectable_effect", test.detectable_description if test else None),
        ("explained_on_unseen_products", validation.explained if validation else None),
        ("family", diagnosis.model.family),
        ("link", diagnosis.model.link),
    ]
    return Sheet(("item", "value"), rows)


def _causes(diagnosis: Diagnosis) -> Sheet:
    rates = {(cell.variable, cell.stage): cell.selection_rate for cell in diagnosis.cells}
    columns = (
        *("variable", "stage", "direction", "description", "selection_rate", "importance"),
        *("effect", "effect_low", "effect_high"),
        *("effect_per_unit", "effect_per_unit_low", "effect_per_unit_high"),
        *("unit", "centre", "look_alikes"),
    )
    rows: list[Sequence[Value]] = [
        (
            *(cause.variable, cause.stage, cause.direction, cause.description),
            *(rates[cause.variable, cause.stage], cause.importance),
            *(cause.effect.value, cause.effect.low, cause.effect.high),
            *(cause.effect_per_unit.value, cause.effect_per_unit.low, cause.effect_per_unit.high),
            *(cause.unit, cause.centre),
            ", ".join(f"{twin.variable} at {twin.stage}" for twin in cause.look_alikes),
        )
        for cause in diagnosis.causes
    ]
    return Sheet(columns, rows)

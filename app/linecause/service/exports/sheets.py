"""A diagnosis as flat tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from linecause.engine.schema.result import Diagnosis
from linecause.service.exports import overview

Value = str | float | bool | None
SheetName = Literal[
    "summary", "causes", "variables", "stages", "cells", "suspects", "warnings",
    "findings", "evidence", "episodes", "operating_window", "leads",
]  # fmt: skip


@dataclass(frozen=True)
class Sheet:
    columns: Sequence[str]
    rows: Sequence[Sequence[Value]]


def sheets(diagnosis: Diagnosis) -> dict[SheetName, Sheet]:
    """Programs may read sheets and columns by their place, so new ones go last."""
    selection = "name selection_rate crucial importance"
    return {
        "summary": _summary(diagnosis),
        "causes": _causes(diagnosis),
        "variables": _attributes(diagnosis.variables, selection),
        "stages": _attributes(diagnosis.stages, selection),
        "cells": _attributes(
            diagnosis.cells, "variable stage selection_rate crucial effect two_sided_effect column"
        ),
        "suspects": _attributes(
            diagnosis.suspects, "variable stage before after shift position time reason"
        ),
        "warnings": _attributes(diagnosis.warnings, "code serious message"),
        "findings": findings_sheet(diagnosis),
        "evidence": _evidence(diagnosis),
        "episodes": _episodes(diagnosis),
        "operating_window": _operating_window(diagnosis),
        "leads": _leads(diagnosis),
    }


def statements_sheet(diagnosis: Diagnosis) -> Sheet:
    """All that was found, for a person to read: in words, rounded, and never without a row."""
    opening, rest = overview.headline(diagnosis)
    rows: list[Sequence[Value]] = [("What to do", None, f"{opening} {rest}".strip(), None, None)]
    rows += [("Take care", None, w.message, None, None) for w in diagnosis.warnings if w.serious]
    rows += [("Limit", None, limit, None, None) for limit in overview.limits(diagnosis)]
    if worth := overview.worth(diagnosis):
        rows.append(("Worth", None, worth, None, None))
    rows += [
        (
            *("Smaller cause" if each.is_minor else "Likely cause", each.title, each.description),
            *(overview.share_words(each.explained), _joined(each.columns)),
        )
        for each in overview.statements(diagnosis)
    ]
    rows += [
        ("Episode", None, each.description, None, _joined(each.explained_by))
        for each in diagnosis.episodes
    ]
    for kind, items in (("Suspect", overview.suspects(diagnosis)), ("Lead", diagnosis.leads)):
        rows += [
            (kind, _joined(each.columns[:2]), each.description, None, _joined(each.columns))
            for each in items
        ]
    return Sheet(("Kind", "Name", "Finding", "Explains", "Columns"), rows)


def findings_sheet(diagnosis: Diagnosis) -> Sheet:
    columns = (
        *("number", "kind", "status", "first_column", "other_columns", "description"),
        *("selection_rate", "explained", "lag", "origin", "origin_share"),
        *("variable", "stage", "look_alikes", "caution"),
    )
    places = {cell.column: (cell.variable, cell.stage or None) for cell in diagnosis.cells}
    rows: list[Sequence[Value]] = []
    for number, finding in enumerate(diagnosis.findings):
        first, origin = _joined(finding.columns[:1]), finding.origin
        rows.append(
            (
                *(number, finding.kind, finding.status, first, _joined(finding.columns[1:])),
                *(finding.description, finding.selection_rate, finding.explained, finding.lag),
                *((_joined(origin.columns), origin.share) if origin else (None, None)),
                *places.get(first or "", (None, None)),
                *(_joined(finding.look_alikes), finding.caution),
            )
        )
    return Sheet(columns, rows)


def _evidence(diagnosis: Diagnosis) -> Sheet:
    columns = ("finding", "divided_by", "part", "low", "high", "n_products", "quality", "flagged")
    # Only a cause of scatter has it.
    wide = any(p.standard_deviation is not None for f in diagnosis.findings for p in f.slices)
    rows: list[Sequence[Value]] = [
        (
            *(number, _joined(finding.axes), _joined(part.labels)),
            *(part.low, part.high, part.n_products, part.quality, part.flagged),
            *[part.standard_deviation] * wide,
        )
        for number, finding in enumerate(diagnosis.findings)
        for part in finding.slices
    ]
    return Sheet(columns + ("standard_deviation",) * wide, rows)


def _episodes(diagnosis: Diagnosis) -> Sheet:
    plain = _attributes(
        diagnosis.episodes,
        "start_time end_time first_product last_product n_products ongoing quality "
        "quality_outside description",
    )
    rows = [
        (
            *row,
            _joined(episode.explained_by),
            _joined([d.column for d in episode.departures]),
            _joined(episode.changed_together),
        )
        for row, episode in zip(plain.rows, diagnosis.episodes, strict=True)
    ]
    return Sheet((*plain.columns, "explained_by", "departures", "changed_together"), rows)


def _operating_window(diagnosis: Diagnosis) -> Sheet:
    limits = diagnosis.operating_window.limits if diagnosis.operating_window else []
    rows = [(limit.column, limit.low, limit.high, _joined(limit.avoid)) for limit in limits]
    return Sheet(("column", "low", "high", "avoid"), rows)


def _leads(diagnosis: Diagnosis) -> Sheet:
    plain = _attributes(diagnosis.leads, "reason chance description")
    rows = [
        (_joined(lead.columns[:1]), _joined(lead.columns[1:]), *row)
        for row, lead in zip(plain.rows, diagnosis.leads, strict=True)
    ]
    return Sheet(("first_column", "other_columns", *plain.columns), rows)


def _joined(names: Sequence[str]) -> str | None:
    return "; ".join(names) or None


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
    window = diagnosis.operating_window
    specified = {
        "target": diagnosis.data.target,
        "ppk": diagnosis.data.ppk,
        "ppk_inside": window.ppk_inside if window else None,
    }
    rows += [(name, value) for name, value in specified.items() if value is not None]
    if window:
        figures = ("share_inside", "quality_inside", "quality_outside")
        rows += [(name, getattr(window, name)) for name in figures]
    rows += [(finding.status, finding.description) for finding in diagnosis.findings]
    return Sheet(("item", "value"), rows)


def _causes(diagnosis: Diagnosis) -> Sheet:
    cells = {(cell.variable, cell.stage): cell for cell in diagnosis.cells}
    columns = (
        *("variable", "stage", "direction", "description", "selection_rate", "importance"),
        *("effect", "effect_low", "effect_high"),
        *("effect_per_unit", "effect_per_unit_low", "effect_per_unit_high"),
        *("unit", "centre", "look_alikes", "column"),
    )
    rows: list[Sequence[Value]] = [
        (
            *(cause.variable, cause.stage, cause.direction, cause.description),
            *(cells[cause.variable, cause.stage].selection_rate, cause.importance),
            *(cause.effect.value, cause.effect.low, cause.effect.high),
            *(cause.effect_per_unit.value, cause.effect_per_unit.low, cause.effect_per_unit.high),
            *(cause.unit, cause.centre),
            ", ".join(" at ".join(filter(None, (t.variable, t.stage))) for t in cause.look_alikes),
            cells[cause.variable, cause.stage].column,
        )
        for cause in diagnosis.causes
    ]
    return Sheet(columns, rows)

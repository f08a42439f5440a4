"""The layout of a file, as controls.

Every control shows what was used, whether chosen or detected, but only those that the user has
touched are sent to the reader. So one correction lets everything else be detected afresh.
"""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, get_args

from linecause.tables import Column, Table, TableError
from linecause.tables.assembly.direction import is_binary
from linecause.tables.basis.errors import Contents
from linecause.tables.basis.layout_keys import (
    COLUMN_KEYS,
    SPECIFICATION_KEYS,
    DefectsAs,
    Summary,
    stages_of_columns,
)
from linecause.tables.basis.outcome import Role
from linecause.web.forms import joins
from linecause.web.forms.control import Answers, Control, as_number, choices

DETECT = "Automatic"
COLUMN_LISTS = ("covariates", "candidates", "outcomes", "categorical", "ignore")
"""Set by ticks in the table of columns."""


def _column(key: str, label: str, hint: str = "") -> Control:
    return Control(key, label, "choice", hint, blank=DETECT)


def _choice(key: str, label: str, options: dict[str, str]) -> Control:
    return Control(key, label, "choice", options=options, blank=DETECT)


GROUPS = {
    "Quality": [
        _column("sheet", "Sheet"),
        _column("quality_sheet", "Sheet with quality"),
        _column("quality", "Quality column"),
        Control("good", "Values that mean good", "ticks", "Every other value is a defect."),
    ],
    "Products": [
        _column("product", "Product id"),
        _column("time", "Production time"),
        _choice(
            "row_order",
            "Order of the rows",
            {"time": "that of production", "none": "says nothing of time"},
        ),
        _column("group", "Lot or heat", "To use none, leave its column out under “Columns”."),
    ],
    "More about quality": [
        _choice("higher_is", "A higher value is", choices("worse", "better")),
        _column("trials", "Number inspected", "For defects out of so many."),
        _choice("defects_as", "Defects are given as", choices(*get_args(DefectsAs))),
        _column("exposure", "Length, area or time", "Over which defects were counted."),
        Control("target", "Target", "text", "The best value: a number or a column."),
        Control("lower_limit", "Lower specification limit", "text", "A number or a column."),
        Control("upper_limit", "Upper specification limit", "text", "A number or a column."),
        Control(
            "quality_stage",
            "Measured at stage",
            "text",
            "Later stages are never blamed.",
            blank=DETECT,
        ),
        _choice(
            "repeated_quality",
            "Rows that repeat one lab value",
            {"merge": "are one observation", "keep": "are a product each"},
        ),
        Control("readings", "Quality in many columns", "text", "Such as width_*"),
    ],
    "Stages and traces": [
        Control(
            "pattern",
            "Header pattern",
            "text",
            "For one row a product, such as {stage}.{variable}",
            blank=DETECT,
        ),
        _column("stage", "Stage column", "For a row per product and stage."),
        _column("time_out", "Time of leaving a stage", "In a lot history."),
        _column("variable", "Variable or tag column", "For a row per reading."),
        _column("value", "Reading column"),
        Control(
            "summaries",
            "Reduce traces to their",
            "ticks",
            "For many rows per product and stage.",
            choices(*get_args(Summary)),
        ),
        _choice("trace_shapes", "Shapes of traces", {"True": "try them too", "False": "leave out"}),
        Control("stages", "Stages in process order", "lines", "One a line.", blank=DETECT),
        _choice("ordered", "That order is", {"True": "that of the process", "False": "not known"}),
        Control(
            "at_stage",
            "Put columns at stages",
            "lines",
            "One a line, such as Oven = Belt speed, or Oven = Zone *",
        ),
    ],
    "File format": [
        Control("header_row", "Row of the header", "number", blank=DETECT),
        _choice("header_rows", "Rows in the header", {"0": "none", "1": "1", "2": "2"}),
        _choice(
            "delimiter",
            "Separator",
            {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar", " ": "spaces"},
        ),
        _choice("decimal", "Decimal mark", {".": "point: 1.5", ",": "comma: 1,5"}),
        _choice("date_order", "Dates", {"dmy": "day first", "mdy": "month first"}),
        _column("product_prefix", "Ids start again in each", "Where ids repeat from lot to lot."),
        _column("time_of_day", "Clock time", "Where the time column holds only the date."),
        Control("encoding", "Code page", "text", "Such as cp1250", blank=DETECT),
        Control("missing", "Also means “no reading”", "lines", "One a line, such as -9999"),
    ],
}
_MOST_IN_VIEW = 40
_ALWAYS_OPEN = ("Quality", "Products")
_CONTROLS = {control.key: control for group in GROUPS.values() for control in group}
_LABELS = {key: control.label for key, control in _CONTROLS.items()} | {
    "covariates": "Adjust for",
    "candidates": "Always try",
    "outcomes": "Another result",
    "categorical": "Categories",
    "ignore": "Leave out",
    "joins": "Tables",
}


def chosen_layout(answers: Answers) -> dict[str, Any]:
    """The layout keys that the user has set, with a suggestion that they accepted on top."""
    touched = answers.get("touched", ())
    layout = {key: _CONTROLS[key].read(answers) for key in touched if key in _CONTROLS}
    layout |= {key: list(answers.get(key, ())) for key in touched if key in COLUMN_LISTS}
    for key in (*SPECIFICATION_KEYS, "header_rows"):
        if layout.get(key) is not None:
            layout[key] = as_number(layout[key])
    if layout.get("at_stage"):
        layout["at_stage"] = stages_of_columns(layout["at_stage"])
    # Whatever else is touched here, the columns that were not ticked stay in the running.
    if "covariates" in layout:
        layout.setdefault("candidates", [])
    for key in ("good", "summaries"):
        layout[key] = layout.get(key) or None
    layout["quality"] = layout.pop("readings", None) or layout.get("quality")
    layout["joins"] = joins.chosen_joins(answers) or None
    suggestion = _suggestion(answers)
    layout |= suggestion
    # A column has one use. Ticks may be left over from before it was picked for another.
    picked = [layout.get(key) for key in COLUMN_KEYS]
    picked += [name for key in COLUMN_LISTS for name in _texts(suggestion.get(key))]
    for key in COLUMN_LISTS:
        if key in layout and key not in suggestion:
            layout[key] = [name for name in layout[key] if name not in picked]
    return {key: value for key, value in layout.items() if value is not None}


@dataclass(frozen=True)
class Group:
    name: str
    controls: list[Control]
    folded: bool


@dataclass(frozen=True)
class DirectionQuestion:
    """Whether a measured quality should be higher, lower or on target."""

    quality: str
    higher_is: str | None
    target: Control

    @property
    def is_answered(self) -> bool:
        return bool(self.higher_is or self.target.values)


@dataclass(frozen=True)
class LayoutForm:
    groups: list[Group]
    shown: Mapping[str, Any]
    columns: list[Column]
    touched: list[str]
    error: str = ""
    suggestion: Mapping[str, Any] | None = None
    has_grid: bool = False
    join_controls: Mapping[str, list[Control]] = field(default_factory=dict)
    """By table."""
    chosen_joins: Any = None
    direction: DirectionQuestion | None = None

    @property
    def listed(self) -> list[Column]:
        """Those in view: all but the cells of a grid, or but the candidates where they are many."""
        beside = [
            c for c in self.columns if not self.has_grid or (c.role, c.kind) != ("cell", "reading")
        ]
        if len(beside) > _MOST_IN_VIEW:
            beside = [c for c in beside if c.role not in ("cell", "variable")]
        return [] if self.error else beside

    @property
    def folded(self) -> list[Column]:
        in_view = {column.name for column in self.listed}
        return [column for column in self.columns if column.name not in in_view]

    @property
    def faulty(self) -> Control | None:
        """The control that the error stands beside."""
        return next((c for group in self.groups for c in group.controls if c.error), None)


def form_for_table(chosen: Mapping[str, Any], table: Table, has_grid: bool) -> LayoutForm:
    shown = table.layout.to_dict() | dict(chosen)
    shown["candidates"] = chosen.get("candidates", [])
    ticked = {
        "covariates": [c.name for c in table.columns if c.role == "covariate"],
        # A tick is the user's own word, so a guess has none.
        "outcomes": [c.name for c in table.columns if c.is_outcome and not c.held_back],
        "ignore": [c.name for c in table.columns if c.role == "ignored" and not c.is_outcome],
    }
    for key, names in ticked.items():
        shown[key] = list(dict.fromkeys([*chosen.get(key, ()), *names]))
    # What was chosen needs a row, or the next request would lack it: a tag, or `Etch | tool`.
    rows = {column.name: column for column in table.columns}
    for key in ("candidates", "outcomes", "ignore"):
        role: Role = "variable" if key == "candidates" else "ignored"
        for name in chosen.get(key, ()):
            rows.setdefault(name, Column(name, role, [], is_outcome=key == "outcomes"))
    direction, groups = _direction_question(chosen, table), _groups(shown, table.contents)
    if direction:
        groups = [
            replace(group, controls=[c for c in group.controls if c.key != "target"])
            for group in groups
        ]
    return LayoutForm(
        groups,
        shown,
        list(rows.values()),
        _touched(chosen),
        has_grid=has_grid,
        join_controls=joins.controls_for_reports(table.joins),
        chosen_joins=chosen.get("joins"),
        direction=direction,
    )


def _direction_question(chosen: Mapping[str, Any], table: Table) -> DirectionQuestion | None:
    """Asked where the name does not tell. It stays once answered, so that it can be changed."""
    layout, quality = table.layout, table.products.quality
    is_judged = layout.good or layout.trials or layout.exposure or layout.has_limits
    if is_judged or is_binary(quality.values) or (quality.higher_is and not layout.higher_is):
        return None
    values = _texts(chosen.get("target"))
    target = replace(_CONTROLS["target"], label="Or on target, at", values=values)
    return DirectionQuestion(layout.quality or quality.name, quality.higher_is, target)


def form_for_refusal(chosen: Mapping[str, Any], error: TableError) -> LayoutForm:
    suggestion = {key: value for key, value in error.layout.items() if chosen.get(key) != value}
    names = [*error.contents.columns, *error.contents.quality_columns]
    names += [name for key in COLUMN_LISTS for name in _texts(chosen.get(key))]
    return LayoutForm(
        groups=_groups(chosen, error.contents, error),
        shown=chosen,
        columns=[Column(name, "ignored", []) for name in dict.fromkeys(names)],
        touched=_touched(chosen),
        error=in_controls(error.message),
        suggestion=suggestion,
        join_controls=joins.controls_for_refusal(chosen.get("joins")),
        chosen_joins=chosen.get("joins"),
    )


def describe(layout: Mapping[str, Any]) -> str:
    """Layout keys in the words of their controls."""
    parts = []
    for key, value in layout.items():
        options = _CONTROLS[key].options if key in _CONTROLS else {}
        words = ", ".join(options.get(text, text) for text in _texts(value)) or "none"
        words = joins.describe(value) if key == "joins" else words
        parts.append(f"{_LABELS.get(key, key).lower()}: {words}")
    return "; ".join(parts)


def in_controls(message: str) -> str:
    """A message that names `layout_keys`, naming their controls instead."""
    return re.sub(r"`(\w+)`", lambda m: f"“{_LABELS[m[1]]}”" if m[1] in _LABELS else m[0], message)


def _groups(
    shown: Mapping[str, Any], contents: Contents, error: TableError | None = None
) -> list[Group]:
    offers = dict.fromkeys(COLUMN_KEYS, (*contents.columns, *contents.quality_columns)) | {
        "sheet": tuple(contents.sheets),
        "quality_sheet": tuple(contents.sheets),
        "good": tuple(contents.quality_values),
    }
    groups = []
    for name, blanks in GROUPS.items():
        controls = []
        for blank in blanks:
            values = _texts(shown.get(blank.key))
            offered = [*offers.get(blank.key, ())]
            message = ""
            if error and error.key == blank.key:
                message, offered = in_controls(error.message), offered + error.choices
            if blank.kind in ("choice", "ticks"):
                offered += values
            # There is no sheet to choose in a CSV file, and no good class of a number.
            if offered or message or blank.key not in ("sheet", "quality_sheet", "good"):
                options = blank.options or choices(*offered)
                control = replace(blank, values=values, options=options, error=message)
                unused = blank.key in COLUMN_KEYS and blank.blank and not values and not error
                controls.append(replace(control, blank="None found") if unused else control)
        folded = name not in _ALWAYS_OPEN and not any(control.error for control in controls)
        groups.append(Group(name, controls, folded))
    return groups


def _touched(chosen: Mapping[str, Any]) -> list[str]:
    return [key for key in chosen if key in _LABELS]


def _texts(value: Any) -> list[str]:
    if isinstance(value, dict):
        return [f"{stage} = {name}" for stage, names in value.items() for name in _texts(names)]
    values = value if isinstance(value, list) else [] if value is None else [value]
    return [f"{item:.15g}" if isinstance(item, float) else str(item) for item in values]


def _suggestion(answers: Answers) -> dict[str, Any]:
    try:
        suggestion = json.loads(next(iter(answers.get("suggestion", ())), "{}"))
    except (ValueError, RecursionError):
        return {}
    return suggestion if isinstance(suggestion, dict) else {}

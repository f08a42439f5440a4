"""Matches the names in a layout with the columns of a file."""

from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any

from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.column_lists import ColumnList
from linecause.tables.basis.errors import TableError, listed, quoted
from linecause.tables.basis.layout_keys import COLUMN_KEYS, QUALITY_KEYS, Layout
from linecause.tables.formats.sheet import Sheet

_LIST_KEYS = ("covariates", "candidates", "outcomes", "categorical", "ignore")
_DERIVED = ("wait", "duration", "interval")
# A batch may be both the product and its lot, and a time may be all that tells products apart.
_MAY_SHARE = (
    {"product", "time"},
    {"product", "group"},
    {"product_prefix", "group"},
    {"time", "group"},
)


def bind(
    layout: Layout, sheets: Sequence[Sheet], keys: Sequence[str], required: bool = True
) -> Layout:
    """The layout in the file's own spelling. Unless `required`, what is not there is unset."""

    def find(name: str, key: str) -> str | None:
        among = sheets[::-1] if key in QUALITY_KEYS else sheets
        if key in ("stage", "variable", "value", "product"):
            among = sheets[:1]
        if found := next(filter(None, (sheet.find(name) for sheet in among)), None):
            return found
        if key == "quality" and any(quality_columns(sheet, name) for sheet in among):
            return name
        derived = " | " in name or name in _DERIVED or bool(layout.variable)
        if key in (*_LIST_KEYS[1:], "at_stage") and (derived or not required):
            return name  # It may be a tag, or a variable at one stage.
        if required:
            raise missing_column(name, key, among)
        return None

    def find_all(names: list[str], key: str) -> list[str]:
        found: list[str | None] = []
        for name in names:
            starred = "*" in name and not any(name in sheet.columns for sheet in sheets)
            fitting = [c for sheet in sheets for c in _starred(sheet, name)] if starred else []
            if key == "candidates" or (layout.variable and key != "covariates"):
                # Spelled out, a star would claim the columns that are yet to get a role.
                fitting = [name] if fitting else []
            found += fitting or [find(name, key)]
        return list(dict.fromkeys(filter(None, found)))

    changes: dict[str, Any] = {}
    for key in keys:
        named = getattr(layout, key)
        if isinstance(named, str):
            changes[key] = find(named, key)
        elif isinstance(named, list):
            changes[key] = find_all(named, key)
        elif isinstance(named, dict):
            changes[key] = {stage: find_all(names, key) for stage, names in named.items()}
    return layout.but(**changes)


def bind_all(layout: Layout, sheets: Sequence[Sheet], required: bool = True) -> Layout:
    """Every key bound, and each column left with one role."""
    by_name = set(layout.covariates or ())
    kept = {sheet.find(name) for sheet in sheets for name in layout.candidates or ()}
    kept |= {sheet.find(name) for sheet in sheets for name in layout.covariates or ()}
    left = {sheet.find(name) for sheet in sheets for name in layout.ignore or ()}
    layout = bind(layout, sheets, (*COLUMN_KEYS, *_LIST_KEYS, "at_stage"), required)
    roles: dict[str, str] = {}
    for key in COLUMN_KEYS:
        name = getattr(layout, key)
        if isinstance(name, str):
            if name in roles and {key, roles[name]} not in _MAY_SHARE:
                message = f"Column {quoted(name)} cannot be both `{roles[name]}` and `{key}`."
                raise TableError("invalid_layout", message, column=name, key=key)
            roles[name] = key
    # A reply lists every other column, so a column given a new role may still be in a list.
    # And a column that is named outright is an exception to a star.
    ignore = [name for name in layout.ignore or () if name not in roles and name not in kept - left]
    covariates = layout.covariates
    if covariates is not None:
        own = {layout.quality, layout.product, layout.stage, layout.variable, layout.value}
        own.update(*(quality_columns(sheet, layout.quality) for sheet in sheets))
        if layout.ignore is None and (
            clash := [name for name in covariates if name in own & by_name]
        ):
            message = f"Column {quoted(clash[0])} is in use already, and cannot be a covariate."
            raise TableError("invalid_layout", message, column=clash[0], key="covariates")
        covariates = [name for name in covariates if name not in own and name not in ignore]
    return layout.but(ignore=ignore, covariates=covariates)


def quality_columns(sheet: Sheet, quality: str | None) -> list[str]:
    """The quality column, or those that a name with a star stands for."""
    if quality is None or quality in sheet.columns:
        return [quality] if quality else []
    return _starred(sheet, quality) if "*" in quality else []


def _starred(sheet: Sheet, name: str) -> list[str]:
    return list(filter(ColumnList([name]).has, sheet.columns))


def recorded_columns(sheet: Sheet, layout: Layout) -> list[str]:
    """Those that may hold readings or categories."""
    taken = {*layout.columns(), *quality_columns(sheet, layout.quality)}
    # A time or a lot may be adjusted for, or blamed, besides.
    shared = {layout.time, layout.group, layout.product_prefix} & {*(layout.candidates or ())}
    taken -= {*(layout.covariates or ()), *shared}
    return [name for name in sheet.columns if name not in taken]


def unassigned(sheet: Sheet, layout: Layout) -> list[str]:
    """Those that the layout says nothing of."""
    taken = {*layout.columns(), *quality_columns(sheet, layout.quality)}
    taken.update(layout.candidates or (), layout.outcomes or (), layout.categorical or ())
    taken.update(*(layout.at_stage or {}).values())
    return [name for name in sheet.columns if name not in taken]


def missing_column(name: str, key: str, sheets: Sequence[Sheet]) -> TableError:
    columns = [column for sheet in sheets for column in sheet.columns]
    folded = {vocab.fold(column): column for column in columns}
    near = [folded[match] for match in get_close_matches(vocab.fold(name), folded, n=1)]
    hint = f"Did you mean {quoted(near[0])}?" if near else f"The columns are {listed(columns, 12)}."
    return TableError(
        "missing_column",
        f"There is no column {quoted(name)} for `{key}` in "
        f"{' or '.join(sheet.called for sheet in sheets)}. {hint}",
        column=name,
        key=key,
        layout={key: near[0]} if near and key in COLUMN_KEYS else None,
        choices=columns,
    )

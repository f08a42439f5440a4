"""Which tables are more rows of one table."""

from collections.abc import Mapping
from dataclasses import replace
from difflib import SequenceMatcher
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import TableError, listed, quoted
from linecause.tables.basis.layout_keys import Join, Layout
from linecause.tables.basis.number_forms import marks_shown
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats.sheet import Sheet
from linecause.tables.joining import clocks
from linecause.tables.joining.keys import holds_labels, holds_words, is_unique, match
from linecause.tables.joining.sheets import TABLE, stack, with_columns
from linecause.tables.values.numbers import Numbers

_ALIKE = 0.6
"""The share of their headers that two exports of one table have in common, at the least."""


def _likeness(first: list[str], second: list[str]) -> float:
    ours, theirs = set(map(vocab.fold, first)), set(map(vocab.fold, second))
    return len(ours & theirs) / len(ours | theirs)


def recorded_as(name: str, sheet: Sheet, joins: list[Join]) -> Join | None:
    """The join of this name or else, as next month's file has another, of these headers."""
    own = next((join for join in joins if vocab.fold(join.table) == vocab.fold(name)), None)
    likeness = {
        place: (
            _likeness(list(sheet.columns), join.columns or [""]),
            SequenceMatcher(None, name, join.table).ratio(),
        )
        for place, join in enumerate(joins)
    }
    best = max(likeness, key=lambda place: likeness[place], default=None)
    if own and (not own.columns or likeness[joins.index(own)][0] >= _ALIKE / 2):
        return own
    return joins[best] if best is not None and likeness[best][0] >= _ALIKE else None


def station_of(sheet: Sheet, joins: list[Join]) -> Join | None:
    """The one station whose table has all these headers, if they include its key."""
    headers = set(map(vocab.fold, sheet.columns))
    found = [
        join
        for join in joins
        if join.how in ("products", "id")
        and join.key
        and set(map(vocab.fold, join.key)) <= headers <= set(map(vocab.fold, join.columns or ()))
    ]
    return found[0] if len(found) == 1 else None


def with_one_decimal_mark(
    sheets: dict[str, Sheet], layout: Layout, notes: Notes
) -> dict[str, Sheet]:
    """Where the tables write fractions differently, each is read by its own mark first."""

    def mark(sheet: Sheet) -> tuple[bool, bool]:
        heads = [column.head(200) for column in sheet.columns.values() if column.dtype == pl.String]
        return sheet.point_is_decimal, bool(heads) and "," in marks_shown(pl.concat(heads))

    if len({mark(sheet) for sheet in sheets.values()}) == 1:
        return sheets
    found = {}
    for table, sheet in sheets.items():
        numbers, read = Numbers(sheet, layout), {}
        for name in sheet.columns:
            coded = holds_labels(sheet, name) or name in layout.label_columns()
            if not coded and numbers.is_numeric(name):
                parsed = numbers.parse(name)
                if not len(parsed.strays):
                    read[name] = pl.Series(parsed.values, nan_to_null=True)
        numbers.report(notes)
        found[table] = replace(with_columns(sheet, read), units=sheet.units | numbers.units)
    return found


def find_stacks(
    sheets: Mapping[str, Sheet], given: Mapping[str, Join], layout: Layout
) -> dict[str, list[str]]:
    """The tables of each stack, under the name that it goes by."""
    stacks: dict[str, list[str]] = {}
    for name, sheet in sheets.items():
        join = given[name]
        under = join.table
        if join.how == "stack" and join.to:
            under = join.to
        elif join.how in (None, "stack", "unmatched"):
            for top, (first, *_) in stacks.items():
                alike = _likeness(list(sheet.columns), list(sheets[first].columns)) >= _ALIKE
                if (join.how == "stack" and alike) or (
                    alike and _are_more_rows(first, name, sheets, layout)
                ):
                    under = top
                    break
        stacks.setdefault(under, []).append(name)
    return stacks


def _are_more_rows(first: str, second: str, sheets: Mapping[str, Sheet], layout: Layout) -> bool:
    """Stations with the same sensors have the same headers too, but share products or times."""
    ours, theirs = sheets[first], sheets[second]
    quality = layout.quality and ours.find(layout.quality) and theirs.find(layout.quality)
    if _named_by_id([first, second], sheets):
        return True
    if shared := _shared_ids(ours, theirs):
        # Ids may start again in each table, but then with other times and another quality.
        telling = [quality, *clocks.time_columns(ours)[:1]] if quality else []
        anew = bool(telling) and not any(_agree(ours, theirs, shared[0], n) for n in telling)
        return shared[1] < 0.5 or anew
    if quality:
        return True
    tagged = any(holds_words(ours, name) for name in ours.columns)
    return tagged or not _overlap_in_time([ours, theirs], layout)


def _shared_ids(ours: Sheet, theirs: Sheet) -> tuple[str, float] | None:
    """The likeliest column of ids, and the share of the shorter table's that both have."""
    times = clocks.time_columns(ours)
    for name in ours.columns:
        other = theirs.find(name)
        if other and name not in times and holds_labels(ours, name) and not vocab.is_index(name):
            named = vocab.is_id(name) or vocab.is_lot(name)
            ids = ours.labels(name) if named or holds_words(ours, name) else None
            if ids and (named or is_unique(ids)):
                others = theirs.labels(other).names
                common = np.count_nonzero(match(ids.names, others) >= 0)
                return name, common / max(min(len(ids.names), len(others)), 1)
    return None


def _agree(ours: Sheet, theirs: Sheet, key: str, name: str) -> bool:
    """Whether the ids that both have go with the same values of a column."""
    pairs = [
        pl.DataFrame({"id": sheet.text(own), "value": sheet.text(column)}).unique("id")
        for sheet in (ours, theirs)
        if (own := sheet.find(key)) and (column := sheet.find(name))
    ]
    both = pairs[0].join(pairs[-1], on="id").drop_nulls()
    return len(pairs) == 2 and bool((both["value"] == both["value_right"]).all())


def contradicts(ours: Sheet, theirs: Sheet, quality: str) -> bool:
    """Whether two like tables give the same products another quality."""
    alike = _likeness(list(ours.columns), list(theirs.columns)) >= _ALIKE
    shared = _shared_ids(ours, theirs) if alike else None
    return shared is not None and not _agree(ours, theirs, shared[0], quality)


def _named_by_id(names: list[str], sheets: Mapping[str, Sheet]) -> bool:
    """Whether each table is one product's, and named by the id that another table gives it."""
    headers = list(sheets[names[0]].columns)
    return any(
        (match(names[:2], sheet.labels(column).names) >= 0).all()
        for sheet in sheets.values()
        if _likeness(headers, list(sheet.columns)) < _ALIKE
        for column in list(sheet.columns)[:3]
        if holds_labels(sheet, column)
    )


def _overlap_in_time(sheets: list[Sheet], layout: Layout) -> bool:
    spans = [clocks.span(sheet, layout) for sheet in sheets[:2]]
    if not (spans[0] and spans[1]):
        return False
    return spans[0][0] < spans[1][1] < spans[0][2] or spans[1][0] < spans[0][1] < spans[1][2]


def stacked(
    names: list[str], sheets: Mapping[str, Sheet], layout: Layout
) -> tuple[Sheet, str | None]:
    """One table, and its column of ids if these start again in each part.

    Unless each part goes on where the last one ended, it matters which a row came from, as when
    each machine has a sheet, and a column says so.
    """
    parts = [sheets[name] for name in names]
    if len(parts) == 1:
        return parts[0], None
    for name in parts[0].columns:
        _check_units(name, parts)
    shared = _shared_ids(parts[0], parts[1])
    restarting = shared[0] if shared and shared[1] >= 0.5 else None
    spans: list[Any] = [clocks.span(part, layout) for part in parts]
    if not all(spans) and shared:
        spans = [_span_of_ids(part, shared[0]) for part in parts]
    in_turn = False
    if all(spans):
        order = sorted(range(len(parts)), key=lambda place: spans[place][1])
        in_turn = all(spans[a][2] < spans[b][1] for a, b in pairwise(order))
        if in_turn:
            names, parts = [names[k] for k in order], [parts[k] for k in order]
    whole = stack(parts)
    if whole.find(TABLE) or (in_turn and not restarting and not _named_by_id(names, sheets)):
        return whole, None
    source = pl.Series(names).gather(np.repeat(np.arange(len(parts)), list(map(len, parts))))
    return with_columns(whole, {TABLE: source}), restarting


def _span_of_ids(sheet: Sheet, name: str) -> tuple[tuple[int, str], ...]:
    """The lowest, the median and the highest, with 9 before 10."""
    ids = sheet.labels(found).names if (found := sheet.find(name)) else []
    ranked = sorted((len(label), label) for label in ids)
    return (ranked[0], ranked[len(ranked) // 2], ranked[-1]) if ranked else ()


def _check_units(name: str, parts: list[Sheet]) -> None:
    units = {part.units[name] for part in parts if name in part.units}
    if len(set(map(vocab.fold, units))) > 1:
        raise TableError(
            "unit_mismatch",
            f"Column {quoted(name)} is in {listed(sorted(units))} in the tables to be stacked "
            f"under {parts[0].called}. Convert it to one unit.",
            column=name,
        )

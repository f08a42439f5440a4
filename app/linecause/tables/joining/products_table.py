"""Chooses the table whose rows are the products, to which the others are joined."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import counted, listed
from linecause.tables.basis.layout_keys import Join, Layout
from linecause.tables.formats.sheet import Sheet, as_text
from linecause.tables.joining import clocks
from linecause.tables.joining.keys import Link, find_link, holds_labels, ids_of, is_unique
from linecause.tables.joining.logs import has_only_times, is_log, start_from_log
from linecause.tables.joining.reducing import is_steady, last_rows, one_row_each, stage_column
from linecause.tables.joining.sheets import take, with_columns
from linecause.tables.joining.stacking import contradicts
from linecause.tables.joining.state import Input, Joining

_SUMMARY = 5
"""A table with quality and so many times fewer rows than another sums that one up."""
_PROCESS = frozenset({"tag", "tagname", "sensor", "signal", "channel"})
"""What a long table's column of names is called where they are no tests."""


@dataclass(frozen=True)
class _Station:
    """A table of the same products as the one with quality."""

    table: Input
    link: Link


def find_quality_table(tables: list[Input], layout: Layout) -> Input | None:
    named = [table for table in tables if table.is_quality_file]
    if layout.quality:
        found = [table for table in tables if table.holds(layout.quality)]
    else:
        found = [t for t in tables if not t.long and any(map(vocab.is_quality, t.sheet.columns))]
    return max(named or found, key=lambda t: (len(t.sheet), t.is_lab), default=None)


def is_rival(table: Input, quality: Input | None, layout: Layout) -> bool:
    """Whether it has a quality of its own: as a summary, or as another version of the table."""
    if table.join.how not in (None, "unmatched") or quality in (None, table) or not layout.quality:
        return False
    assert quality
    return table.holds(layout.quality) and (
        _SUMMARY * len(table.sheet) < len(quality.sheet)
        or contradicts(quality.sheet, table.sheet, layout.quality)
    )


def is_only_results(table: Input, layout: Layout) -> bool:
    """Whether all that it holds beside quality was measured with it, after the process."""
    if table.long:
        return table.is_lab or not vocab.mentions(table.long.variable, _PROCESS)
    sheet, times = table.sheet, clocks.time_columns(table.sheet)
    quality = layout.quality and sheet.find(layout.quality)
    others = [name for name in sheet.columns if name != quality and name not in times]
    return table.is_lab or (len(others) < 3 and all(holds_labels(sheet, name) for name in others))


def start(tables: list[Input], quality: Input | None, joining: Joining) -> Input:
    """Makes the first part of the join, and returns its table."""
    layout = joining.layout
    given = next((table for table in tables if table.join.how == "products"), None)
    anchor = quality or given or max(tables, key=_looks_like_products)
    stations = _stations(tables, anchor, quality is not None, layout)
    own = [s for s in stations if s.table is given] if given else stations
    windowed = [t for t in tables if not t.long and clocks.find_windows(t.sheet, layout)]
    keeps_rows = given is anchor or not (given or is_only_results(anchor, layout))
    best = max(own, key=lambda station: _fitness(station, layout), default=None)
    key: list[str] | None
    if best and (not keeps_rows or (not given and _has_stages(best, layout))):
        table, key = best.table, best.link.key
    elif given and given is not anchor:
        table, key = given, given.join.key
    elif not stations and windowed and anchor not in windowed and _is_timed_only(anchor, tables):
        table, key = windowed[0], None
    elif is_log(anchor, layout) and (anchor.join.how or _is_largest(anchor, tables)):
        start_from_log(anchor, joining)
        return anchor
    else:
        table, key = anchor, stations[0].link.to_key if stations else anchor.join.key
    sheet = table.sheet
    grouped = key or (clocks.time_columns(sheet)[:1] if has_only_times(table) else None)
    if grouped and table.long and not stage_column(sheet, ids_of(sheet, grouped), layout):
        ids = ids_of(sheet, grouped)
        sheet = one_row_each(sheet, ids, table.long, layout, joining.limits, joining.notes)
    elif table.long:
        joining.roles |= {"variable": table.long.variable, "value": table.long.value}
    if key and is_unique(ids_of(sheet, key)):
        if best and table is best.table:
            sheet = _with_products_of_others(sheet, best, stations, anchor)
        sheet = _in_production_order(sheet, key, stations)
    joining.parts[table.name], joining.key = sheet, key
    on = f", known by {listed(key)}" if key else ""
    joining.report(
        table,
        "products",
        f"The products{on}: {counted(len(table.sheet), 'row')}.",
        len(table.sheet),
        key=key,
    )
    return table


def _looks_like_products(table: Input) -> tuple[bool, bool, int]:
    ids = [n for n in list(table.sheet.columns)[:5] if vocab.is_id(n) or vocab.is_lot(n)]
    unique = any(is_unique(table.sheet.labels(name)) for name in ids)
    return unique, not table.long, len(table.sheet)


def _is_largest(table: Input, tables: list[Input]) -> bool:
    return len(table.sheet) == max(len(other.sheet) for other in tables)


def _is_timed_only(table: Input, tables: list[Input]) -> bool:
    others = {other.name: other.sheet for other in tables if other is not table}
    unlinked = find_link(table.sheet, others, table.join, table.no_keys) is None
    return unlinked and bool(clocks.time_columns(table.sheet))


def _stations(
    tables: list[Input], anchor: Input, has_quality: bool, layout: Layout
) -> list[_Station]:
    found = []
    for table in tables:
        join = _towards(table.join, anchor.join)
        if table is not anchor and join.how in (None, "id", "products", "unmatched"):
            apart = [*table.no_keys, *anchor.no_keys, layout.quality]
            if link := find_link(table.sheet, {anchor.name: anchor.sheet}, join, apart):
                found.append(_Station(table, link))
    finest = max((len(station.link.to_ids.names) for station in found), default=0)
    found = [station for station in found if len(station.link.to_ids.names) == finest]
    if not found:
        return []
    ids, sheet = found[0].link.to_ids, anchor.sheet
    quality = has_quality and layout.quality and sheet.find(layout.quality)
    named = layout.product and sheet.find(layout.product)
    finer = any(
        vocab.is_product(name) and len(sheet.labels(name).names) > 1.5 * finest
        for name in sheet.columns
        if name not in anchor.no_keys
    )
    if named and named not in found[0].link.to_key:
        return []
    if is_unique(ids) or named or anchor.is_quality_file:
        return found
    # The key repeats: down the tests or the trace of one product, or over a parent's children.
    repeats = anchor.long or is_only_results(anchor, layout) or stage_column(sheet, ids, layout)
    return found if not finer and (repeats or (quality and is_steady(sheet, quality, ids))) else []


def _towards(join: Join, anchor: Join) -> Join:
    """A table's join as seen from the anchor, though it may have been given the other way round."""
    if anchor.to == join.table and anchor.key:
        return join.but(key=anchor.to_key or join.key, to_key=anchor.key)
    return join if join.to in (None, anchor.table) else join.but(to=None, to_key=None)


def _has_stages(station: _Station, layout: Layout) -> bool:
    return stage_column(station.table.sheet, station.link.ids, layout) is not None


def _fitness(station: _Station, layout: Layout) -> tuple[bool, bool, int, float]:
    """A table with stages keeps its rows. Otherwise the fullest wins, and then the earliest."""
    times = clocks.span(station.table.sheet, layout)
    single = station.link.ids.counts().max() == 1
    return (
        _has_stages(station, layout),
        single,
        station.link.matched,
        -times[1] if times else -np.inf,
    )


def _with_products_of_others(
    sheet: Sheet, own: _Station, stations: list[_Station], anchor: Input
) -> Sheet:
    """With a row for each product that has quality and readings, though none in this table."""
    link = own.link
    same = [station.link for station in stations if station.link.to_key == link.to_key]
    absent = np.flatnonzero(
        np.any([other.places >= 0 for other in same], axis=0) & (link.places < 0)
    )
    if not len(absent):
        return sheet
    named = np.flatnonzero(link.to_ids.codes >= 0)
    rows = last_rows(named, link.to_ids.codes[named], len(link.to_ids.names))[absent]
    ids = {
        name: pl.concat([as_text(sheet.columns[name]), anchor.sheet.text(theirs, rows)])
        for name, theirs in zip(link.key, link.to_key, strict=True)
    }
    places = np.append(np.arange(len(sheet)), np.full(len(absent), -1))
    return with_columns(take(sheet, places), ids)


def _in_production_order(sheet: Sheet, key: list[str], stations: list[_Station]) -> Sheet:
    """Sorted by id if another table is, since a station may export its rows in any order."""

    def ascending(names: list[str]) -> list[int]:
        return sorted(range(len(names)), key=lambda place: (len(names[place]), names[place]))

    others = [ids.names for s in stations for ids in (s.link.ids, s.link.to_ids)]
    if len(key) > 1 or not any(ascending(names) == list(range(len(names))) for names in others):
        return sheet
    ids = sheet.labels(key[0])
    ranks = np.append(np.argsort(ascending(ids.names)), len(ids.names))
    return take(sheet, np.argsort(ranks[ids.codes], kind="stable"))

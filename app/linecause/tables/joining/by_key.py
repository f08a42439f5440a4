"""Joins a table on its ids: another station of the same products, or their parents."""

import numpy as np

from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import counted, listed, quoted
from linecause.tables.basis.layout_keys import How
from linecause.tables.formats.sheet import Sheet
from linecause.tables.joining import clocks
from linecause.tables.joining.keys import (
    MOST_LOST,
    Link,
    counts_rows,
    find_link,
    is_unique,
    note_respelled,
)
from linecause.tables.joining.reducing import is_steady, one_row_each, stage_column
from linecause.tables.joining.sheets import select, take, without
from linecause.tables.joining.state import Input, Joining


def link_to_products(table: Input, joining: Joining) -> Link | None:
    if table.join.how in ("window", "before", "held"):
        return None
    link = find_link(table.sheet, joining.parts, table.join, table.no_keys)
    if link and link.is_many_to_many and not (table.join.key or _is_product_key(link, joining)):
        # A historian may mention the recipe, and is still to be read by its times.
        return None if clocks.time_columns(table.sheet) else link
    return link


def _is_product_key(link: Link, joining: Joining) -> bool:
    if link.to == joining.products and link.to_key == joining.key:
        return True
    return is_unique(link.to_ids)


def join_by_key(table: Input, link: Link, has_quality: bool, joining: Joining) -> None:
    how: How = "id" if _is_product_key(link, joining) else "parent"
    how = table.join.how if table.join.how in ("id", "parent") else how
    sheet = one_row_each(
        table.sheet, link.ids, table.long, joining.layout, joining.limits, joining.notes
    )
    places = link.row_places
    joining.limits.check_table(len(places), len(sheet.columns))
    numbering = [
        name
        for name in table.sheet.columns
        if (vocab.words(name) == ("id",) or vocab.is_index(name)) and counts_rows(table.sheet, name)
    ]
    joining.parts[table.name] = take(without(sheet, [*link.key, *numbering]), places)
    places_of_ids = link.places.tolist()
    note_respelled(link.to_ids.names, link.ids.names, places_of_ids, sheet.called, joining.notes)
    serious = _warn_of_repeats(table, link, how, joining)
    serious |= _warn_of_losses(table, link, how, has_quality, joining)
    report(table, link, how, serious, joining)


def _left_over(link: Link) -> list[str]:
    unused = np.setdiff1d(np.arange(len(link.ids.names)), link.places)
    return [link.ids.names[code] for code in unused]


def _without_row(link: Link, how: How) -> tuple[int, int]:
    """How many products the table has no row for, and of how many."""
    if how == "parent":
        places = link.row_places
        return int(np.count_nonzero(places < 0)), len(places)
    unnamed = int(np.count_nonzero(link.to_ids.codes < 0))
    return len(link.places) - link.matched + unnamed, len(link.places) + unnamed


def report(table: Input, link: Link, how: How, serious: bool, joining: Joining) -> None:
    matched = int(np.isin(link.ids.codes, link.places[link.places >= 0]).sum())
    key = " and ".join(map(quoted, link.key))
    if link.key != link.to_key:
        key += " = " + " and ".join(map(quoted, link.to_key))
    start = {"parent": "The parent of", "quality": "Quality for"}.get(how, "Joined to")
    each = f", with a column for each {quoted(table.long.variable)}" if table.long else ""
    left_over = _left_over(link)
    joining.report(
        table,
        how,
        f"{start} {quoted(link.to)} on {key}{each}: {matched:,} of "
        f"{counted(len(table.sheet), 'row')} matched.",
        matched,
        to=link.to,
        key=link.key,
        to_key=link.to_key,
        left_over=left_over[:5],
        products_without=_without_row(link, how)[0],
        serious=serious or (how == "quality" and len(left_over) > MOST_LOST * len(link.ids.names)),
    )


def _warn_of_repeats(table: Input, link: Link, how: How, joining: Joining) -> bool:
    """Several rows for one id would multiply its product, unless they are a trace of it."""
    sheet, counts = table.sheet, link.ids.counts()
    if table.long or counts.max() == 1 or stage_column(sheet, link.ids, joining.layout):
        return False
    if all(is_steady(sheet, name, link.ids) for name in sheet.columns):
        return False
    reduced = "Each has the mean of its readings, and the last of its labels"
    if np.median(counts) > 2 and how == "id":
        message = f"Table {quoted(table.name)} has several rows for each product. {reduced}."
        joining.notes.assume("joins", message)
        return False
    repeated = [name for name, count in zip(link.ids.names, counts, strict=True) if count > 1]
    joining.notes.warn_seriously(
        "repeated_ids",
        f"Table {quoted(table.name)} has different rows for {counted(len(repeated), 'value')} of "
        f"{listed(link.key)} ({listed(repeated, 3)}), which would multiply products. {reduced}. "
        "Check that this is the key.",
    )
    return True


def _warn_of_losses(
    table: Input, link: Link, how: How, has_quality: bool, joining: Joining
) -> bool:
    notes, name, left_over = joining.notes, quoted(table.name), _left_over(link)
    if link.counts_rows and not table.join.key:
        notes.assume(
            "joins",
            f"Table {name} is matched on {listed(link.key)}, which counts 1, 2, 3 in both tables. "
            "Check that the same number means the same product.",
        )
    if has_quality:
        lost = len(left_over) + int(np.count_nonzero(link.ids.codes < 0))
        total, code = len(link.ids.names), "unknown_products"
        message = (
            f"Left out {counted(lost, 'product')} of table {name} with no readings: "
            f"{listed(left_over, 5) or 'they have no id'}."
        )
    else:
        (lost, total), code = _without_row(link, how), "products_not_in_table"
        absent = [link.to_ids.names[code] for code in np.flatnonzero(link.places < 0)[:3]]
        message = (
            f"Table {name} has no row for {lost:,} of {counted(total, 'product')}"
            + (f", such as {listed(absent)}" if absent else "")
            + ", so its columns are missing there."
        )
        if left_over:
            message += f" Its own {listed(left_over, 3)} matched none."
    if lost > MOST_LOST * total:
        notes.warn_seriously(code, message)
    elif lost:
        notes.warn(code, message, "joins")
    return lost > MOST_LOST * total


def with_key_of(sheet: Sheet, link: Link) -> Sheet:
    """The table with its key under the headers that the products have it by."""
    names = {name: name for name in sheet.columns if name not in link.to_key}
    return select(sheet, names | dict(zip(link.key, link.to_key, strict=True)))

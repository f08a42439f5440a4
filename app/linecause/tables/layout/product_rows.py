"""Which product each row of a sheet belongs to."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from linecause.engine.schema.products import Floats, Ints, Texts
from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import TableError, counted, listed, quoted
from linecause.tables.basis.layout_keys import Layout
from linecause.tables.basis.outcome import Notes, Notice
from linecause.tables.formats.sheet import Codes, Labels, Sheet
from linecause.tables.joining.keys import MOST_LOST, match, note_respelled
from linecause.tables.values.numbers import Numbers

MAX_LABEL = 200
"""Ids and categories are stored at the width of the longest, so one essay would fill memory."""


@dataclass(frozen=True)
class Rows:
    """A sheet, seen product by product."""

    numbers: Numbers
    product: Codes
    """One a row."""
    n: int
    ids: list[str] | None
    merged: bool = False
    """Whether a product is a run of rows that repeat one lab value."""

    @cached_property
    def in_order(self) -> bool:
        """Whether each row is the product of its own number."""
        return np.array_equal(self.product, np.arange(self.n))

    @property
    def sheet(self) -> Sheet:
        return self.numbers.sheet

    def one_each(self, values: Floats, name: str, advice: str = "", **layout: object) -> Floats:
        """A column's value for each product; its rows must agree."""
        each, clash = collapse(values, self.product, self.n)
        if clash is not None:
            product = self.product[clash]
            other = np.argmax((self.product == product) & (values == each[product]))
            raise self.sheet.refuse(
                "conflicting_values",
                clash,
                name,
                f"differs from row {self.sheet.rows[other]}, which is also product "
                f"{quoted(self.ids[product] if self.ids else product + 1)}. "
                + (advice or "A product can have only one value there."),
                **layout,
            )
        return each

    def categories(self, name: str) -> Texts:
        """A text column's value for each product; empty where it has none."""
        labels = categories(self.sheet, name)
        check_lengths(self.sheet, name, labels)
        each = self.one_each(as_numbers(labels), name)
        return np.array([*labels.names, ""])[np.nan_to_num(each, nan=-1).astype(np.intp)]

    def total(self, values: Floats) -> Floats:
        return np.bincount(self.product, np.nan_to_num(values), self.n).astype(float)


def holder(sources: list[Rows], name: str) -> Rows:
    """The first of the sheets that has a column."""
    return next(source for source in sources if name in source.sheet.columns)


def collapse(values: Floats, groups: Codes | Ints, n: int) -> tuple[Floats, int | None]:
    """Each group's first value, and the first row that differs from it."""
    known = ~np.isnan(values)
    each = np.full(n, np.nan)
    each[groups[known][::-1]] = values[known][::-1]
    differs = known & (values != each[groups])
    return each, int(differs.argmax()) if differs.any() else None


def is_constant(values: Floats, groups: Labels) -> bool:
    """Whether no group holds two values. Rows with no group are left out."""
    values = np.where(groups.codes < 0, np.nan, values)
    return collapse(values, groups.codes, len(groups.names) + 1)[1] is None


def categories(sheet: Sheet, name: str) -> Labels:
    return without_blanks(sheet.labels(name))


def without_blanks(labels: Labels) -> Labels:
    known = [None if label.casefold() in vocab.BLANKS else label for label in labels.names]
    return labels.renamed(known).folded()


def as_numbers(labels: Labels) -> Floats:
    return np.where(labels.codes < 0, np.nan, labels.codes)


def check_lengths(sheet: Sheet, name: str, labels: Labels) -> None:
    for code, label in enumerate(labels.names):
        if len(label) > MAX_LABEL:
            row = int(np.argmax(labels.codes == code))
            raise sheet.refuse("invalid_label", row, name, f"is over {MAX_LABEL} letters long.")


def filled_down(labels: Labels) -> Labels:
    """Reports and merged cells give a value once, for the rows below it too."""
    blank = labels.codes < 0
    if blank[0] or blank.mean() < 0.3:
        return labels
    source = np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank))))
    return Labels(labels.codes[source], labels.names)


def key_labels(sheet: Sheet, name: str, key: str, notes: Notes) -> Labels:
    """A column that every row of a long file needs."""
    written = sheet.labels(name)
    check_lengths(sheet, name, written)
    labels = filled_down(written)
    if labels is not written:
        notes.assume(key, f"A blank in column {quoted(name)} repeats the value above it.")
    if (labels.codes < 0).any():
        row = int(np.argmax(labels.codes < 0))
        raise sheet.refuse("missing_label", row, name, f"leaves the row without a {key}.")
    return labels


def product_ids(sheet: Sheet, layout: Layout, labels: Labels) -> Labels:
    """With the prefix that makes them distinct, such as the lot of a numbered wafer."""
    if layout.product_prefix is None or layout.product_prefix not in sheet.columns:
        return labels
    prefixes = filled_down(sheet.labels(layout.product_prefix))
    check_lengths(sheet, layout.product_prefix, prefixes)
    size = len(labels.names) + 1
    pairs = (prefixes.codes.astype(np.int64) + 1) * size + labels.codes + 1
    distinct, first, codes = np.unique(pairs, return_index=True, return_inverse=True)
    order = np.argsort(first)
    starts, ends = ["", *prefixes.names], ["", *labels.names]
    names = [ends[p % size] and f"{starts[p // size]}/{ends[p % size]}" for p in distinct[order]]
    return Labels(np.argsort(order).astype(np.int32)[codes], names).renamed(names)


def long_rows(sheet: Sheet, layout: Layout, notes: Notes) -> Rows:
    assert layout.product
    labels = product_ids(sheet, layout, key_labels(sheet, layout.product, "product", notes))
    folded = labels.folded()
    if len(folded.names) < len(labels.names):
        # a7 and A7 are two products if each is whole, and one if they share the rows of one.
        usual = np.median(labels.counts())
        if folded.counts().max() < max(1.5 * usual, labels.counts().max() + 1):
            notes.assume("product", "Ids that differ only in letter case are the same product.")
            labels = folded
    return Rows(Numbers(sheet, layout), labels.codes, len(labels.names), labels.names)


def wide_rows(sheet: Sheet, layout: Layout, notes: Notes) -> Rows:
    """A row is a product, unless the layout asks for summaries of several."""
    if layout.product is None:
        return Rows(Numbers(sheet, layout), np.arange(len(sheet), dtype=np.int32), len(sheet), None)
    if layout.summaries:
        return long_rows(sheet, layout, notes)
    check_lengths(sheet, layout.product, sheet.labels(layout.product))
    labels = product_ids(sheet, layout, sheet.labels(layout.product))
    ids = [labels.names[code] if code >= 0 else "" for code in labels.codes.tolist()]
    if len(blank := np.flatnonzero(labels.codes < 0)):
        # Named after its values, so that sending the row again is still harmless.
        for index, values in zip(blank, _row_texts(sheet, blank), strict=True):
            ids[index] = "unnamed-" + hashlib.sha256(repr(values).encode()).hexdigest()[:12]
        notes.warn(
            "products_without_id",
            f"Kept {counted(len(blank), 'product')} with no id, under ids that start with "
            f"'unnamed-': {sheet.row_list(blank)}.",
            "product",
        )
    if len(set(ids)) < len(ids):
        sheet, ids = _without_repeats(sheet, ids, layout.product, notes)
    return Rows(Numbers(sheet, layout), np.arange(len(ids), dtype=np.int32), len(ids), ids)


def _row_texts(sheet: Sheet, rows: NDArray[np.intp]) -> list[tuple[str | None, ...]]:
    names = [name for name in sheet.columns if not vocab.is_index(name)]
    return pl.DataFrame({str(i): sheet.text(name, rows) for i, name in enumerate(names)}).rows()


def _without_repeats(
    sheet: Sheet, ids: list[str], name: str, notes: Notes
) -> tuple[Sheet, list[str]]:
    first: dict[str, int] = {}
    origins = np.array([first.setdefault(label, index) for index, label in enumerate(ids)])
    keep = origins == np.arange(len(ids))
    again = np.flatnonzero(~keep)
    for column in sheet.columns:
        differs = sheet.text(column, again).ne_missing(sheet.text(column, origins[again]))
        if differs.any() and not vocab.is_index(column):
            index = int(again[int(differs.arg_true()[0])])
            raise sheet.refuse(
                "repeated_product",
                index,
                name,
                f"is also the id in row {sheet.rows[origins[index]]}, with another value of "
                f"{quoted(column)}. Correct the id, set `summaries` to average such rows or, if "
                "the column holds lots, name it as `group`.",
                summaries=["mean"],
            )
    notes.warn(
        "rows_skipped",
        f"Skipped {counted(len(again), 'row')} given before: {sheet.row_list(again)}.",
    )
    return sheet.keep(keep), list(first)


def id_column(sheet: Sheet, name: str | None, ids: list[str]) -> str | None:
    """The column of a quality file that holds the product ids, under whatever name."""
    if name and (found := sheet.find(name)):
        return found
    named = [c for c in sheet.columns if vocab.is_id(c) or vocab.is_lot(c)]
    others = [column for column in sheet.columns if not vocab.is_index(column)]
    for candidates in (named, others[:1]):
        shared = {c: int((match(sheet.labels(c).names, ids) >= 0).sum()) for c in candidates}
        if shared and (max(shared.values()) or (not ids and len(shared) == 1)):
            return max(shared, key=lambda column: shared[column])
    return None


def joined_rows(sheet: Sheet, column: str, layout: Layout, ids: list[str], notes: Notes) -> Rows:
    """The rows of a quality file, matched with the products of the main one."""
    labels = product_ids(sheet, layout, key_labels(sheet, column, "product", notes))
    found = match(labels.names, ids).tolist()
    note_respelled(labels.names, ids, found, sheet.called, notes)
    unmatched = [label for label, place in zip(labels.names, found, strict=True) if place < 0]
    if len(unmatched) == len(found):
        raise TableError(
            "no_matching_products",
            f"No id in column {quoted(column)} of {sheet.called} ({listed(unmatched, 3)}) is "
            f"one of the products ({listed(ids, 3)}).",
            column=column,
            key="product",
        )
    product = np.array(found, np.int32)[labels.codes]
    if unmatched:
        message = (
            f"Left out {counted(len(unmatched), 'product')} of {sheet.called} with no readings: "
            f"{listed(unmatched, 5)}."
        )
        serious = len(unmatched) > MOST_LOST * len(found)
        notes.warnings.append(Notice("unknown_products", message, serious=serious))
        sheet, product = sheet.keep(product >= 0), product[product >= 0]
    return Rows(Numbers(sheet, layout), product, len(ids), ids)

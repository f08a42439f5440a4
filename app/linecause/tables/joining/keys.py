"""Finds the columns of ids that two tables share, and matches their values."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import polars as pl

from linecause.engine.schema.products import Ints
from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import TableError, counted, listed, quoted
from linecause.tables.basis.layout_keys import Join
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats.sheet import Labels, Sheet
from linecause.tables.values.dates import holds_dates

MOST_LOST = 0.05
"""A join that loses more than this share of the products may have lost the bad ones."""
FEWEST_LOTS = 8
"""Fewer values are the levels of a category, such as a shift or a recipe."""
_NEARLY_UNIQUE = 0.7
"""The share of rows with an id of their own. Rework and re-tests repeat a few."""
_MOST_TRIED = 12
"""Columns of each table whose values are compared although their headers differ."""
_MOST_PRODUCTS = 1_000_000
"""In a longer table, a column that counts the rows numbers readings and not products."""


def holds_labels(sheet: Sheet, name: str) -> bool:
    """Whether a column could hold ids or stages: it is filled, and not with fractions."""
    sample = [value.removesuffix(".0") for value in sheet.sample(name, 50)]
    fractions = [
        v for v in sample if v.lstrip("-").replace(",", ".").replace(".", "0", 1).isdigit()
    ]
    return bool(sample) and all(value.isdigit() for value in fractions)


def holds_words(sheet: Sheet, name: str) -> bool:
    """Whether most of its values have a letter, and are no dates."""
    sample = [value for value in sheet.sample(name, 50) if value.casefold() not in vocab.BLANKS]
    wordy = sum(any(map(str.isalpha, value)) for value in sample)
    return 2 * wordy > len(sample) and not holds_dates(sheet, name)


def is_unique(ids: Labels) -> bool:
    """Whether nearly every row has an id of its own."""
    return len(ids.names) >= _NEARLY_UNIQUE * int(np.count_nonzero(ids.codes >= 0))


def counts_rows(sheet: Sheet, name: str) -> bool:
    """Whether it goes 1, 2, 3, as the row number of a database or of an export does."""
    head = sheet.head(name, 200)
    numbers = [int(value) for value in head if value.isdecimal() and len(value) < 15]
    return len(numbers) == len(head) and bool((np.diff(numbers) == 1).all())


def ids_of(sheet: Sheet, key: Sequence[str]) -> Labels:
    """The values of one column, or the pairs of two."""
    first = sheet.labels(key[0])
    if len(key) == 1:
        return first
    second = sheet.labels(key[1])
    size = len(second.names)
    pairs = first.codes.astype(np.int64) * size + second.codes
    pairs[(first.codes < 0) | (second.codes < 0)] = -1
    distinct, codes = np.unique(pairs, return_inverse=True)
    names = [
        f"{first.names[p // size]}/{second.names[p % size]}" if p >= 0 else "" for p in distinct
    ]
    return Labels(codes.astype(np.int32), names).renamed(names)


def match(ids: Sequence[str], among: Sequence[str]) -> Ints:
    """Each id's place among the others, or -1.

    What does not match exactly may do so but for letter case and leading zeros, which Excel drops
    from one file and not from another, as long as that leaves no doubt.
    """
    ours, theirs = (
        pl.DataFrame({"id": names}, schema={"id": pl.String}).with_row_index(index)
        for names, index in ((ids, "own"), (among, "place"))
    )
    exact = ours.join(theirs, on="id")
    loose = pl.col("id").str.to_lowercase().str.replace_all(r"(^|/)0+(\w)", "${1}${2}")
    spare = theirs.with_columns(loose).filter(pl.col("id").is_unique())
    alike = (
        ours.join(exact, on="own", how="anti")
        .with_columns(loose)
        .join(spare.join(exact, on="place", how="anti"), on="id")
    )
    places = np.full(len(ids), -1, np.intp)
    for found in (exact, alike):
        places[found["own"].to_numpy()] = found["place"].to_numpy()
    return places


def note_respelled(
    ids: Sequence[str], among: Sequence[str], places: Sequence[int], called: str, notes: Notes
) -> None:
    pairs = [(a, among[p]) for a, p in zip(ids, places, strict=True) if p >= 0 and a != among[p]]
    if pairs:
        notes.assume(
            "product",
            f"Matched {counted(len(pairs), 'id')} of {called} regardless of letter case and "
            f"leading zeros, such as {quoted(pairs[0][0])} with {quoted(pairs[0][1])}.",
        )


@dataclass(frozen=True)
class Link:
    """A table's key, and the key of the table `to` that it matches."""

    key: list[str]
    to: str
    to_key: list[str]
    ids: Labels
    to_ids: Labels
    places: Ints
    """For each of `to_ids`, its place among `ids`, or -1."""
    counts_rows: bool
    """Whether both keys only number their rows, and so would match whatever the rows are."""

    @classmethod
    def of(cls, sheet: Sheet, key: list[str], to: str, other: Sheet, to_key: list[str]) -> "Link":
        ids, to_ids = ids_of(sheet, key), ids_of(other, to_key)
        numbered = counts_rows(sheet, key[0]) and counts_rows(other, to_key[0])
        return cls(key, to, to_key, ids, to_ids, match(to_ids.names, ids.names), numbered)

    @property
    def matched(self) -> int:
        return int(np.count_nonzero(self.places >= 0))

    @property
    def row_places(self) -> Ints:
        """For each row of the table `to`, its id's place among `ids`, or -1."""
        return np.append(self.places, -1)[self.to_ids.codes]

    @property
    def is_many_to_many(self) -> bool:
        return not (is_unique(self.ids) or is_unique(self.to_ids))

    @property
    def rank(self) -> tuple[bool, float, bool]:
        """Best: a key that tells rows apart, with many ids in common and few left over."""
        either = len(self.ids.names) + len(self.to_ids.names) - self.matched
        return not self.counts_rows, self.matched**2 / either, _same(self.key[0], self.to_key[0])


def find_link(
    sheet: Sheet, others: Mapping[str, Sheet], given: Join, apart: Sequence[str | None] = ()
) -> Link | None:
    """The best key from a table to any of the others. `apart`: columns that are no keys."""
    own = _key_columns(sheet, apart)
    if given.key:
        own = [column_of(sheet, name, given) for name in given.key]
    if given.to and given.to in others:
        others = {given.to: others[given.to]}
    links = []
    for to, other in others.items():
        if given.to_key:
            theirs = [found for name in given.to_key if (found := other.find(name))]
        else:
            theirs = _key_columns(other, apart)
        if given.key and given.to_key and len(own) == len(theirs):
            links.append(Link.of(sheet, own, to, other, theirs))
        else:
            links += _links(sheet, own, to, other, theirs, bool(given.key or given.to_key))
    links = [link for link in links if link.matched]
    # Row numbers are a poor key, but a better one than a lot that both tables mention.
    sharp = [link for link in links if not link.is_many_to_many]
    finest = max((link.matched for link in sharp if not link.counts_rows), default=0)
    fine = sharp + [link for link in links if link.is_many_to_many and 0 < finest < link.matched]
    return max(fine or links, key=lambda link: link.rank, default=None)


def column_of(sheet: Sheet, name: str, given: Join) -> str:
    """A column that a join names."""
    if found := sheet.find(name):
        return found
    raise TableError(
        "missing_column",
        f"The join of table {quoted(given.table)} names a column {quoted(name)}, which "
        f"{sheet.called} lacks. The columns are {listed(list(sheet.columns), 12)}.",
        column=name,
        key="joins",
        choices=list(sheet.columns),
    )


def _key_columns(sheet: Sheet, apart: Sequence[str | None]) -> list[str]:
    names = [name for name in sheet.columns if name not in apart and holds_labels(sheet, name)]
    return [name for name in names if len(sheet) <= _MOST_PRODUCTS or not counts_rows(sheet, name)]


def _same(first: str, second: str) -> bool:
    return "".join(vocab.words(first)) == "".join(vocab.words(second))


def _links(
    sheet: Sheet, own: list[str], to: str, other: Sheet, theirs: list[str], given: bool
) -> Iterator[Link]:
    def link(*pairs: tuple[str, str]) -> Link:
        return Link.of(sheet, [a for a, _ in pairs], to, other, [b for _, b in pairs])

    by_words = {"".join(vocab.words(name)): name for name in reversed(theirs)}
    named = [(a, by_words[key]) for a in own if (key := "".join(vocab.words(a))) in by_words]
    named = named[:_MOST_TRIED]
    likely = [
        (a, b)
        for a in (own if given else _likely_ids(sheet, own))
        for b in _likely_ids(other, theirs)
        if (a, b) not in named
    ]
    # Times are ids only in two tables that have about the same rows.
    alike = 0.9 <= len(sheet) / len(other) <= 1 / 0.9
    dated = [
        {n for n in names if holds_dates(s, n)} for s, names in ((sheet, own), (other, theirs))
    ]
    named, likely = (
        [(a, b) for a, b in pairs if given or (a in dated[0]) + (b in dated[1]) in (0, 2 * alike)]
        for pairs in (named, likely)
    )
    links = {pair: link(pair) for pair in (*named, *likely)}
    yield from (found for found in links.values() if given or _is_plausible(found, sheet, other))
    # Wafers are numbered from 1 again in each lot, so it takes two columns to name one.
    parts = [
        pair
        for pair in named
        if links[pair].is_many_to_many and not holds_dates(sheet, pair[0]) and links[pair].matched
    ]
    for first, second in combinations(parts[:4], 2):
        both = link(*sorted((first, second), key=lambda pair: not vocab.is_lot(pair[0])))
        if both.matched > 1.5 * max(links[first].matched, links[second].matched) and (
            not both.is_many_to_many
        ):
            yield both


def _likely_ids(sheet: Sheet, names: list[str]) -> list[str]:
    """Those that are named as ids, are written with letters, or come first."""
    first = list(sheet.columns)[:2]
    return [
        name
        for name in names
        if vocab.is_id(name) or vocab.is_lot(name) or name in first or holds_words(sheet, name)
    ][:_MOST_TRIED]


def _is_plausible(link: Link, sheet: Sheet, other: Sheet) -> bool:
    """Whether so many ids in common are no accident."""
    fewer, more = sorted((len(link.ids.names), len(link.to_ids.names)))
    key, to_key = link.key[0], link.to_key[0]
    if holds_dates(sheet, key) or vocab.is_time(key):
        return link.matched >= 0.9 * more and is_unique(link.ids)
    if link.is_many_to_many and link.matched < FEWEST_LOTS:
        return False
    if link.counts_rows and not (vocab.is_product(key) or vocab.is_lot(key)):
        return fewer >= 0.8 * more and not vocab.is_index(key)
    if _same(key, to_key):
        return is_unique(link.ids) or is_unique(link.to_ids) or 2 * link.matched >= fewer
    if holds_words(sheet, key):
        return 2 * link.matched >= fewer > 1
    # Small whole numbers are in every table, so under two headers they must nearly all match.
    named = all(vocab.is_id(name) or vocab.is_lot(name) for name in (key, to_key))
    return link.matched >= 0.8 * fewer and (named or 2 * link.matched >= max(more, 40))

"""CSV, TSV and columns between spaces, read in blocks."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
import polars as pl
from numpy.typing import NDArray

from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import TableError, counted
from linecause.tables.basis.layout_keys import Layout
from linecause.tables.basis.limits import Limits
from linecause.tables.basis.number_forms import marks_shown
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats.decoding import CHUNK, Text
from linecause.tables.formats.header import HEAD_ROWS, Header, Row, find_header
from linecause.tables.formats.sheet import Sheet, joined, name_columns
from linecause.tables.formats.spaced import find_gap, is_spaced, tabbed, with_tabs, without_notes

BLOCK = 4 * CHUNK
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]*)?([eE][-+]?[0-9]+)?")
_QUOTE, _NEWLINE = ord('"'), ord("\n")


class _LooseQuotes(Exception):
    """Quotes that are not where the standard puts them, as in `12" pipe`."""


def read_delimited(text: Text, layout: Layout, limits: Limits, notes: Notes, called: str) -> Sheet:
    start = next(text.chunks()).decode(errors="ignore")
    lines = [line + "\n" for line in start.split("\n", HEAD_ROWS * 4)]
    large = len(start) > CHUNK // 4
    lines = lines[:-1] if len(lines) > HEAD_ROWS * 4 or large else lines
    if not lines:
        raise TableError("unreadable_file", f"Row 1 of {called} is over a megabyte long.", row=1)
    stated = re.fullmatch(r'"?sep=([,;\t|])"?\s*', lines[0], re.I)
    delimiter = stated[1] if stated else layout.delimiter or _find_delimiter(lines)
    gap = find_gap(lines[:HEAD_ROWS]) if delimiter == " " else None
    if gap:
        lines, delimiter = [with_tabs(line.encode(), gap).decode() for line in lines], "\t"

    def chunks() -> Iterator[bytes]:
        return tabbed(text.chunks(), gap, BLOCK) if gap else text.chunks()

    limits.check_table(1, max(line.count(delimiter) for line in lines[:HEAD_ROWS]) // 2)
    head = _head(lines, delimiter)
    limits.check_table(1, max(map(len, head)))
    if stated:
        head[0] = []
    header = _with_row_names(find_header(head, layout, notes), head, notes)
    if len(header.names) == 1:
        raise TableError(
            "unreadable_file",
            f"There is only one column in {called}. Its values must be separated by commas, "
            "semicolons, tabs, bars or spaces; if they are, name the mark as `delimiter`.",
            key="delimiter",
        )
    if large:
        limits.check_table(sum(chunk.count(b"\n") for chunk in text.chunks()), len(header.names))
    names = name_columns(header.names, notes)
    sizes = Counter(len(row) for row in head[header.end :] if len(row) > 1)
    usual = sizes.most_common(1)[0][0] if sizes else 1
    named = max((place for place, name in enumerate(header.names, 1) if name), default=usual)
    fields = max(named, usual)
    first = [[*row, *[""] * fields][:fields] for row in head[header.end :] if len(row) > 1]
    samples = list(zip(*first, strict=True)) or [()] * fields
    marks = marks_shown(
        pl.Series(
            [value for row in first[: 20 + 50_000 // fields] for value in row], dtype=pl.String
        )
    )
    points = marks == {"."} or (not marks and delimiter != ";")
    labels = {vocab.bare(name) for name in layout.label_columns()} | {vocab.bare(names[0])}
    types = [
        _storage(name, sample, labels, points, large)
        for name, sample in zip(names, samples, strict=False)
    ]
    reader = _Body(names[:fields], types, named, delimiter, header.end, limits, called)
    try:
        columns, uneven = reader.read(chunks())
    except _LooseQuotes:
        columns, uneven = reader.read(_requoted(chunks(), delimiter))
    rows = np.arange(len(columns[names[0]]), dtype=np.uint32) + header.end + 1
    units = {name: unit for name, unit in zip(names, header.units, strict=True) if unit}
    sheet = Sheet(
        columns, rows, units, point_is_decimal=delimiter != ";", marks=marks, called=called
    )
    if gap and len(uneven):
        return without_notes(sheet, uneven, notes)
    if len(uneven):
        notes.warn(
            "uneven_rows",
            f"{counted(len(uneven), 'row')} did not have the {fields} fields of the others: "
            f"{sheet.row_list(uneven)}. They were read from the left; check that no value is out "
            "of place or cut short.",
        )
    return sheet


def _records(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """Forgives loose quotes within a line, but not those that would swallow the next lines."""
    taken: list[str] = []

    def noted() -> Iterator[str]:
        for line in lines:
            taken.append(line)
            yield line

    count = 0
    try:
        for record in csv.reader(noted(), delimiter=delimiter, skipinitialspace=True):
            if len(taken) > 1 or (record and "\n" in record[-1]):
                next(csv.reader(taken, delimiter=delimiter, skipinitialspace=True, strict=True))
            taken.clear()
            count += 1
            yield record
    except csv.Error:
        raise _open_quote(count + 1) from None


def _head(lines: list[str], delimiter: str) -> list[Row]:
    head: list[Row] = []
    try:
        for record in islice(_records(lines, delimiter), HEAD_ROWS):
            head.append(record)
    except TableError:
        # The lines may end within a value. If it is a real fault, the body will meet it again.
        if len(head) < 5:
            raise
    return head


def _open_quote(row: int) -> TableError:
    return TableError(
        "unreadable_file",
        f"Row {row} has a quotation mark that is never closed, or a value that is far too long.",
        row=row,
    )


def _find_delimiter(lines: list[str]) -> str:
    bare = [re.sub(r'"[^"]*"', "", line) for line in lines[:HEAD_ROWS] if line.strip()]
    bare = bare[len(bare) // 2 :] or [""]
    usual = {mark: sorted(line.count(mark) for line in bare)[len(bare) // 2] for mark in "\t;|,"}
    if not any(usual[mark] for mark in "\t;|") and is_spaced(lines[:HEAD_ROWS], usual[","] > 0):
        return " "
    # Decimal commas can put a comma in every field, but not many more.
    return next((m for m in "\t;|" if usual[m] and usual[","] <= 2 * usual[m] + 1), ",")


def _with_row_names(header: Header, head: list[Row], notes: Notes) -> Header:
    """R and pandas write the row's number first, with no heading over it."""
    data = [row for row in head[header.end :] if len(row) > 1]
    size = len(head[header.end - 1]) + 1
    numbered = any(
        [row[0] for row in data] == [str(n + k) for n in range(len(data))] for k in (0, 1)
    )
    shifted = all(len(row) == size and row[-1] for row in data)
    if len(data) > 2 and numbered and shifted and not vocab.is_id(header.names[0]):
        notes.assume("header_row", "The rows start with a number that has no heading.")
        return Header(["", *header.names[:-1]], ["", *header.units[:-1]], header.end)
    return header


def _requoted(chunks: Iterable[bytes], delimiter: str) -> Iterator[bytes]:
    """The file with its quotes put right, by the slower and more forgiving parser."""

    def lines() -> Iterator[str]:
        rest = b""
        for chunk in chunks:
            *whole, rest = (rest + chunk).split(b"\n")
            yield from (line.decode() + "\n" for line in whole)
            if len(rest) > BLOCK:
                break
        yield rest.decode(errors="ignore")

    records = _records(lines(), delimiter)
    while batch := list(islice(records, 1000)):
        out = io.StringIO()
        csv.writer(out, delimiter=delimiter, lineterminator="\n").writerows(batch)
        yield out.getvalue().encode()


def _storage(
    name: str, values: Sequence[str], labels: set[str], points: bool, large: bool
) -> pl.DataType:
    """How to hold a column. Numbers take half the memory of their text, and labels a quarter."""
    some = [value for value in values[:: len(values) // 40 | 1] if value]
    plain = [value for value in some if _PLAIN.fullmatch(value)]
    label = (
        vocab.bare(name) in labels
        or any(named(name) for named in (vocab.is_id, vocab.is_lot, vocab.is_stage))
        or any(re.match(r"0\d|\d{16}", value) for value in plain)
    )
    numeric = len(plain) >= len(some) / 2
    if points and numeric and not label and (large or any("." in value for value in plain)):
        return pl.Float64()
    if large and (label or not numeric) and len(set(values)) < len(values) / 4:
        return pl.Categorical(pl.Categories.random())
    return pl.String()


@dataclass(frozen=True)
class _Body:
    """Reads the rows below the header, checking that each has the right number of fields."""

    names: list[str]
    types: list[pl.DataType]
    named: int
    """The number of fields up to the last that has a heading."""
    delimiter: str
    skip: int
    limits: Limits
    called: str

    def read(self, chunks: Iterable[bytes]) -> tuple[dict[str, pl.Series], NDArray[np.intp]]:
        """The columns, and the rows that were too short or too long."""
        heading = (self.delimiter.join(map(str, range(len(self.names)))) + "\n").encode()
        parts: list[list[pl.Series]] = [[] for _ in self.names]
        uneven = [np.array([], np.intp)]
        count = 0
        for block, ends, fields in self._blocks(chunks):
            self.limits.check_table(count + len(ends), len(self.names))
            uneven.append(count + self._uneven(block, ends, fields, count))
            frame = pl.read_csv(
                heading + block,
                separator=self.delimiter,
                infer_schema=False,
                truncate_ragged_lines=True,
            )
            self._check_unheaded(frame, count)
            columns = _compacted(frame, self.types)
            for part, column in zip(parts, columns, strict=True):
                part.append(column)
            count += len(ends)
        return {name: joined(parts.pop(0)) for name in self.names}, np.concatenate(uneven)

    def _blocks(
        self, chunks: Iterable[bytes]
    ) -> Iterator[tuple[bytes, NDArray[np.intp], NDArray[np.intp]]]:
        """Whole rows, with where each ends and how many fields it has."""
        pending = b""
        skip, count = self.skip, 0
        for chunk in chain(chunks, [None]):
            if chunk is not None:
                pending += chunk
                if len(pending) < BLOCK:
                    continue
            elif not pending.endswith(b"\n"):
                pending += b"\n"
            ends, fields = _row_ends(pending, ord(self.delimiter))
            if not len(ends) or (chunk is None and ends[-1] < len(pending)):
                if b'"' in pending:
                    raise _LooseQuotes
                raise _open_quote(count + 1)
            count += len(ends)
            first = ends[min(skip, len(ends)) - 1] if skip else 0
            if skip < len(ends):
                yield pending[first : ends[-1]], ends[skip:] - first, fields[skip:]
            skip = max(0, skip - len(ends))
            pending = pending[ends[-1] :]

    def _uneven(
        self, block: bytes, ends: NDArray[np.intp], fields: NDArray[np.intp], before: int
    ) -> NDArray[np.intp]:
        odd = np.flatnonzero((fields > len(self.names)) | ((fields < self.named) & (fields > 1)))
        for index in odd[fields[odd] > len(self.names)]:
            line = block[ends[index - 1] if index else 0 : ends[index]]
            kept = line.rstrip(b" \n" + self.delimiter.encode())
            if fields[index] - line[len(kept) :].count(self.delimiter.encode()) > len(self.names):
                raise self._too_many(before + int(index), int(fields[index]))
        return odd

    def _check_unheaded(self, frame: pl.DataFrame, before: int) -> None:
        """Numbers beyond the last heading are what unquoted decimal commas leave."""
        for column in frame.get_columns()[self.named :]:
            numbers = column.str.strip_chars().cast(pl.Float64, strict=False).is_not_null()
            if numbers.any():
                raise self._too_many(before + int(numbers.arg_true()[0]), len(self.names))

    def _too_many(self, index: int, fields: int) -> TableError:
        row = self.skip + index + 1
        return TableError(
            "too_many_fields",
            f"Row {row} of {self.called} has {fields} fields, but the table has {self.named} "
            "columns. A value that holds the delimiter must stand in double quotes.",
            row=row,
        )


def _row_ends(data: bytes, delimiter: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Where each row ends, and its number of fields. Polars pads short rows without a word."""
    codes = np.frombuffer(data, np.uint8)
    newlines, separators = codes == _NEWLINE, codes == delimiter
    if b'"' in data:
        quotes = codes == _QUOTE
        places = np.flatnonzero(quotes)
        opening, closing = places[0::2], places[1::2]
        beside = np.r_[
            codes[opening[opening > 0] - 1], codes[closing[closing < len(codes) - 1] + 1]
        ]
        if not np.isin(beside, (delimiter, _NEWLINE, _QUOTE)).all():
            raise _LooseQuotes
        outside = ~np.logical_xor.accumulate(quotes)
        newlines &= outside
        separators &= outside
    ends = np.flatnonzero(newlines) + 1
    return ends, np.diff(np.searchsorted(np.flatnonzero(separators), ends), prepend=0) + 1


def _compacted(frame: pl.DataFrame, types: list[pl.DataType]) -> list[pl.Series]:
    cast = frame.select(pl.nth(place).cast(kind, strict=False) for place, kind in enumerate(types))
    return [
        new if new.null_count() == old.null_count() else old
        for old, new in zip(frame, cast, strict=True)
    ]

"""CSV, TSV and columns between spaces, read in blocks."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np
import polars as pl
from numpy.typing import NDArray

from linecause.engine.schema.products import Flags
from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import TableError, counted, listed
from linecause.tables.basis.layout_keys import Layout
from linecause.tables.basis.limits import Limits
from linecause.tables.basis.number_forms import lose_identity, marks_shown
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats.decoding import CHUNK, Text
from linecause.tables.formats.header import HEAD_ROWS, Header, Row
from linecause.tables.formats.quotes import open_quote, records, requoted
from linecause.tables.formats.sheet import Sheet, as_text, name_columns
from linecause.tables.formats.spaced import find_gap, is_spaced, tabbed, with_tabs, without_notes
from linecause.tables.formats.stacked import Headers, Stack, first_header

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
    header, head = first_header(head, layout, notes)
    header = _with_row_names(header, head, notes)
    if len(header.names) == 1:
        raise TableError(
            "unreadable_file",
            f"There is only one column in {called}. Its values must be separated by commas, "
            "semicolons, tabs, bars or spaces; if they are, name the mark as `delimiter`.",
            key="delimiter",
        )
    if large:
        limits.check_table(text.lines, len(header.names))
        limits.check_repeats(text.lines, text.distinct_share)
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
    headers = Headers(header, names[:fields], head)
    try:
        columns, uneven = reader.read(chunks(), headers)
    except _LooseQuotes:
        headers = Headers(header, names[:fields], head)
        mended = requoted(chunks(), delimiter, BLOCK)
        columns, uneven = replace(reader, is_requoted=True).read(mended, headers)
        _report_dittos(columns, notes)
    rows = np.arange(len(columns[names[0]]), dtype=np.uint32) + header.end + 1
    units = {name: unit for name, unit in zip(names, header.units, strict=True) if unit}
    sheet = Sheet(
        columns, rows, units, point_is_decimal=delimiter != ";", marks=marks, called=called
    )
    headers.report(sheet, notes)
    if gap and len(uneven):
        sheet = without_notes(sheet, uneven, notes)
    elif len(uneven):
        notes.warn(
            "uneven_rows",
            f"{counted(len(uneven), 'row')} did not have the {fields} fields of the others: "
            f"{sheet.row_list(uneven)}. They were read from the left; check that no value is out "
            "of place or cut short.",
        )
    return headers.without_repeats(sheet, header.end + 1)


def _report_dittos(columns: dict[str, pl.Series], notes: Notes) -> None:
    """A lone mark may mean "as above" or "inches", so it is not filled in."""
    if marked := [name for name, column in columns.items() if (as_text(column) == '"').any()]:
        notes.warn(
            "ditto_marks",
            f'A lone " in {listed(marked)} was read as it stands. If it means "as above", write '
            "the value in its place.",
        )


def _head(lines: list[str], delimiter: str) -> list[Row]:
    head: list[Row] = []
    try:
        for record in islice(records(lines, delimiter), HEAD_ROWS):
            head.append(record)
    except TableError:
        # The lines may end within a value. If it is a real fault, the body will meet it again.
        if len(head) < 5:
            raise
    return head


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
        or lose_identity(filter(None, values))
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
    is_requoted: bool = False

    def read(
        self, chunks: Iterable[bytes], headers: Headers
    ) -> tuple[dict[str, pl.Series], NDArray[np.intp]]:
        """The columns, and the rows that were too short or too long. A later header is blank."""
        stack = Stack()
        stack.add(((name, pl.Series(dtype=pl.String)) for name in self.names), 0)
        types = dict(zip(self.names, self.types, strict=True))
        uneven = [np.array([], np.intp)]
        body = self
        for block, ends, fields in self._blocks(chunks):
            self.limits.check_table(stack.count + len(ends), len(stack.parts))
            columns = body._parsed(block)
            before, start = stack.count, 0
            starts = np.r_[0, ends]
            for end, names in chain(
                self._headers_in(block, starts, columns, headers), [(None, [])]
            ):
                if end is not None and not headers.change(names, before + end, self.limits):
                    continue
                stop = len(ends) if end is None else end
                run = block[starts[start] : starts[stop]]
                odd = body._uneven(
                    run, ends[start:stop] - starts[start], fields[start:stop], stack.count
                )
                uneven.append(stack.count + odd)
                part = columns if stop - start == len(ends) else body._parsed(run)
                body._check_unheaded(part, stack.count)
                stack.add(zip(body.names, part, strict=True), stop - start)
                if end is not None:
                    kinds = [types.get(name, pl.String()) for name in names]
                    body = replace(self, names=names, types=kinds, named=len(names))
                    stack.add([], 1)
                    start = end + 1
        return stack.columns(), np.concatenate(uneven)

    def _parsed(self, rows: bytes) -> list[pl.Series]:
        heading = (self.delimiter.join(map(str, range(len(self.names)))) + "\n").encode()
        frame = pl.read_csv(
            heading + rows, separator=self.delimiter, infer_schema=False, truncate_ragged_lines=True
        )
        return _compacted(frame, self.types)

    def _headers_in(
        self, block: bytes, starts: NDArray[np.intp], columns: list[pl.Series], headers: Headers
    ) -> Iterator[tuple[int, list[str]]]:
        seen: dict[bytes, list[str] | None] = {}
        for index in headers.candidates(columns):
            line = block[starts[index] : starts[index + 1]]
            if line not in seen:
                seen[line] = headers.names_in(next(records([line.decode()], self.delimiter)))
            if names := seen[line]:
                yield index, names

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
            ends, fields = _row_ends(pending, ord(self.delimiter), self.is_requoted)
            if not len(ends) or (chunk is None and ends[-1] < len(pending)):
                if b'"' in pending:
                    raise _LooseQuotes
                raise open_quote(count + 1)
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

    def _check_unheaded(self, columns: list[pl.Series], before: int) -> None:
        """Numbers beyond the last heading are what unquoted decimal commas leave."""
        for column in columns[self.named :]:
            numbers = as_text(column).str.strip_chars().cast(pl.Float64, strict=False).is_not_null()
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


def _row_ends(
    data: bytes, delimiter: int, is_requoted: bool
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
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
        if not is_requoted and _may_swallow(newlines, separators, outside, opening):
            raise _LooseQuotes
        newlines &= outside
        separators &= outside
    ends = np.flatnonzero(newlines) + 1
    return ends, np.diff(np.searchsorted(np.flatnonzero(separators), ends), prepend=0) + 1


def _may_swallow(
    newlines: Flags, separators: Flags, outside: Flags, opening: NDArray[np.intp]
) -> bool:
    """Whether a quoted value starts as a lone mark does, or has a line as full as a row."""
    following = opening[opening < len(newlines) - 1] + 1
    if (newlines[following] | separators[following]).any():
        return True
    breaks = np.flatnonzero(newlines)
    continues = ~outside[breaks[:-1]]
    if not continues.any():
        return False
    marks = np.diff(np.searchsorted(np.flatnonzero(separators), breaks), prepend=0)
    return bool((marks[1:] >= np.maximum(marks[:-1], 1))[continues].any())


def _compacted(frame: pl.DataFrame, types: list[pl.DataType]) -> list[pl.Series]:
    cast = frame.select(pl.nth(place).cast(kind, strict=False) for place, kind in enumerate(types))
    return [
        new if new.null_count() == old.null_count() else old
        for old, new in zip(frame, cast, strict=True)
    ]

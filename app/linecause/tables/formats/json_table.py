"""JSON and JSON Lines that hold a table."""

import json
import re
from array import array
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

import numpy as np
import polars as pl

from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import TableError, listed, quoted
from linecause.tables.basis.limits import Limits
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats.decoding import CHUNK, Text
from linecause.tables.formats.sheet import Sheet, name_columns
from linecause.tables.formats.stacked import Stack
from linecause.tables.formats.strict_json import check_nesting, distinct_keys

Record = dict[str, Any]

# Numbers stay as they were written, so that a long id loses no digit.
_DECODER = json.JSONDecoder(
    parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=distinct_keys
)
_BETWEEN = re.compile(r"[\s,]*")
_ROW_A_LINE = re.compile(rb"\},?\n *\{.*\},?\n")
_SAMPLE_BYTES = 20_000
_FLAT = {str, type(None)}
_BATCH_VALUES = 500_000


def looks_like_json(start: bytes) -> bool:
    """Also behind a comment, which is then refused as such and not misread as a table."""
    return re.match(rb'\s*(?:(?://|```).*\s*)?(\{\s*["\'}]|\[\s*[\[{\]])', start) is not None


def read_records(text: Text, limits: Limits, notes: Notes, called: str) -> Sheet:
    if _ROW_A_LINE.search(next(text.chunks())[:_SAMPLE_BYTES]):
        limits.check_repeats(text.lines, text.distinct_share)
    check_nesting(text.chunks(), limits)
    values = _Values(text.chunks(), limits)
    first = list(islice(values, 2))
    records: Iterable[Any] = chain(first, values)
    if len(first) == 1 and isinstance(first[0], dict) and not values.in_list:
        records = _unwrapped(first[0], notes)
    elif first and isinstance(first[0], list):
        records = _zipped(first[0], chain(first[1:], values))
    stack = Stack()
    numbers = array("I")
    for batch, keys in _batches(_rows(records)):
        limits.check_table(stack.count + len(batch), len(stack.parts.keys() | keys))
        stack.add(((key, _series([row.get(key) for _, row in batch])) for key in keys), len(batch))
        numbers.extend(number for number, _ in batch)
    columns = _merged(stack.columns())
    names = name_columns([key.encode(errors="replace").decode() for key in columns], notes)
    named = dict(zip(names, columns.values(), strict=True))
    return Sheet(named, np.array(numbers, np.uint32), typed=True, called=called)


def _batches(
    rows: Iterable[tuple[int, Record]],
) -> Iterator[tuple[list[tuple[int, Record]], list[str]]]:
    """Runs of rows with their keys, short enough that a value for each key and row is cheap."""
    batch: list[tuple[int, Record]] = []
    keys: Record = {}
    for row in rows:
        batch.append(row)
        keys.update(row[1])
        if len(batch) * (len(keys) + 1) >= _BATCH_VALUES:
            yield batch, list(keys)
            batch, keys = [], {}
    if batch:
        yield batch, list(keys)


class _Values:
    """The items of a top-level list, or the lines of JSON Lines, decoded one at a time."""

    def __init__(self, chunks: Iterator[bytes], limits: Limits) -> None:
        self._chunks, self._limits = chunks, limits
        self._text = next(chunks).decode()
        self._place = len(self._text) - len(self._text.lstrip())
        self._lines = 0
        self.in_list = self._text.startswith("[", self._place)
        self._open = self.in_list
        self._place += self.in_list

    def __iter__(self) -> Iterator[Any]:
        while True:
            between = _BETWEEN.match(self._text, self._place)
            self._place = between.end() if between else self._place
            if self._place == len(self._text):
                if self._refill():
                    continue
                if self._open:
                    raise self._invalid("the list is never closed", self._place)
                return
            if self._open and self._text[self._place] == "]":
                self._open = False
                self._place += 1
                continue
            try:
                value, self._place = _DECODER.raw_decode(self._text, self._place)
            except json.JSONDecodeError as error:
                cut = error.pos > len(self._text) - 20 or error.msg.startswith("Unterminated")
                if not (cut and self._refill()):
                    raise self._invalid(error.msg.lower(), error.pos) from None
            else:
                yield value

    def _refill(self) -> bool:
        """Doubles the undecoded text, so that one huge value still takes linear time."""
        more: list[bytes] = []
        for chunk in self._chunks:
            more.append(chunk)
            if sum(map(len, more)) > len(self._text) - self._place:
                break
        if not any(more):
            return False
        self._lines += self._text.count("\n", 0, self._place)
        self._text = self._text[self._place :] + b"".join(more).decode()
        self._place = 0
        if len(self._text) > 2 * CHUNK:
            self._limits.check_json(self._text)
        return True

    def _invalid(self, cause: str, place: int) -> TableError:
        line = self._lines + self._text.count("\n", 0, place) + 1
        near = quoted(self._text[max(0, place - 15) : place + 15])
        message = f"The JSON is not valid at line {line}, near {near}: {cause}."
        return TableError("invalid_json", message, row=line)


def _unwrapped(document: Record, notes: Notes) -> Iterable[Any]:
    """The records of a lone object: wrapped in it, held as columns, or the object itself."""
    values = list(document.values())
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        return _zipped(document["columns"], document["data"])
    if values and all(isinstance(v, list) and not _holds_records(v) for v in values):
        if len({len(value) for value in values}) > 1:
            raise TableError("invalid_json", "The JSON holds columns of different lengths.")
        return _zipped(list(document), map(list, zip(*values, strict=True)))
    if len(values) > 1 and all(isinstance(value, dict) for value in values):
        if all(key.isdigit() for key in values[0]):
            places = dict.fromkeys(chain.from_iterable(values))
            return ({key: column.get(p) for key, column in document.items()} for p in places)
        if values[0].keys() == values[-1].keys():
            heading = "" if all(key.isdigit() for key in document) else "id"
            return ({heading: key} | record for key, record in document.items())
    if len(values) == 1 and isinstance(values[0], dict):
        return _unwrapped(values[0], notes)
    lists = [key for key, value in document.items() if _holds_records(value)]
    if not lists or any(
        vocab.is_product(k) or vocab.is_quality(k) for k in document.keys() - lists
    ):
        return [document]
    chosen = max(lists, key=lambda key: len(document[key]))
    if others := [key for key in document if key != chosen]:
        notes.warn("keys_skipped", f"Read the rows under {quoted(chosen)}, not {listed(others)}.")
    return list(document[chosen])


def _zipped(names: list[Any], rows: Iterable[Any]) -> Iterator[Record]:
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) != len(names):
            message = f"Row {number} of the JSON is not a list of {len(names)} values."
            raise TableError("invalid_json", message, row=number)
        yield distinct_keys(list(zip(map(str, names), row, strict=True)))


def _holds_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(v, dict) for v in value)


def _rows(records: Iterable[Any]) -> Iterator[tuple[int, Record]]:
    for number, record in enumerate(records, 1):
        if not isinstance(record, dict):
            message = f"Row {number} of the JSON is {quoted(record)}, not an object."
            raise TableError("invalid_json", message, row=number)
        if set(map(type, record.values())) <= _FLAT:
            yield number, record
        else:
            yield from ((number, row) for row in _flattened(record))


def _flattened(record: Record) -> Iterator[Record]:
    """{"F3": {"force": 1}} has the column F3.force; a list of objects gives a row each."""
    row: Record = {}
    inner_key = ""
    inner: list[Record] = []
    stack = [("", iter(record.items()))]
    while stack:
        prefix, items = stack[-1]
        for key, value in items:
            if isinstance(value, dict):
                stack.append((f"{prefix}{key}.", iter(value.items())))
                break
            if _holds_records(value) and not inner:
                inner_key, inner = key, value
            elif isinstance(value, list):
                row[prefix + key] = "(a list)" if value else None
            else:
                row[prefix + key] = str(value).lower() if isinstance(value, bool) else value
        else:
            stack.pop()
    if not inner:
        yield row
    for item in inner:
        for part in _flattened(item):
            yield row | {f"{inner_key}.{k}" if k in row else k: value for k, value in part.items()}


def _series(values: list[str | None]) -> pl.Series:
    try:
        return pl.Series(values, dtype=pl.String)
    except (UnicodeError, TypeError):
        raise TableError("invalid_json", "The JSON holds half of a surrogate pair.") from None


def _merged(columns: dict[str, pl.Series]) -> dict[str, pl.Series]:
    """Joins keys that some records spell in another way."""
    merged: dict[str, pl.Series] = {}
    spelling: dict[str, str] = {}
    for key, column in columns.items():
        first = spelling.setdefault(vocab.fold(key), key)
        if first == key or (merged[first].is_not_null() & column.is_not_null()).any():
            merged[key] = column
        else:
            merged[first] = merged[first].fill_null(column)
    return merged

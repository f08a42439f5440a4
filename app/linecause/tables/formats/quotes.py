"""Quotation marks that are not where the CSV standard puts them: inches and ditto marks."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice

from linecause.tables.basis.errors import TableError
from linecause.tables.formats.header import Row, is_number


def records(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """Forgives loose quotes within a line, but not those that would swallow the next lines."""
    mark = re.escape(delimiter)
    ditto = re.compile(rf'(?<![^{mark}]) *" *(?![^{mark}\n])')
    rest = iter(lines)
    ahead: list[str] = []
    taken: list[str] = []
    width = count = 0

    def without_ditto(line: str) -> str:
        """The line with each lone mark quoted, if it then has the fields of the row above."""
        literal = ditto.sub('""""', line)
        row, written = _parsed(literal, delimiter), _parsed(line, delimiter)
        if len(row) != width or _is_open(row):
            return line
        if not _is_open(written):
            return line if len(written) == width else literal
        ahead.extend(islice(rest, 1))
        if ahead and not _alike(row, _parsed(ditto.sub('""""', ahead[0]), delimiter)):
            return line
        return literal

    def noted() -> Iterator[str]:
        while (line := ahead.pop() if ahead else next(rest, None)) is not None:
            if not taken and '"' in line and ditto.search(line):
                line = without_ditto(line)
            taken.append(line)
            yield line

    try:
        for record in csv.reader(noted(), delimiter=delimiter, skipinitialspace=True):
            if len(taken) > 1 or _is_open(record):
                next(csv.reader(taken, delimiter=delimiter, skipinitialspace=True, strict=True))
                if _are_rows(taken, delimiter, width or len(record)):
                    raise _swallowed(count + 1, len(taken))
            taken.clear()
            count += 1
            width = len(record) if len(record) > 1 else width
            yield record
    except csv.Error:
        raise open_quote(count + 1) from None


def requoted(chunks: Iterable[bytes], delimiter: str, longest: int) -> Iterator[bytes]:
    """The file with its quotes put right, by the slower and more forgiving parser."""

    def lines() -> Iterator[str]:
        rest = b""
        for chunk in chunks:
            *whole, rest = (rest + chunk).split(b"\n")
            yield from (line.decode() + "\n" for line in whole)
            if len(rest) > longest:
                break
        if rest:
            yield rest.decode(errors="ignore") + "\n"

    rows = records(lines(), delimiter)
    while batch := list(islice(rows, 1000)):
        out = io.StringIO()
        csv.writer(out, delimiter=delimiter, lineterminator="\n").writerows(batch)
        yield out.getvalue().encode()


def open_quote(row: int) -> TableError:
    return TableError(
        "unreadable_file",
        f"Row {row} has a quotation mark that is never closed, or a value that is far too long.",
        row=row,
    )


def _swallowed(row: int, lines: int) -> TableError:
    return TableError(
        "unreadable_file",
        f"Row {row} has a quotation mark that is not closed until row {row + lines - 1}, so the "
        "rows up to there would become one value. Remove it, or close it in its own row.",
        row=row,
    )


def _parsed(line: str, delimiter: str) -> Row:
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def _is_open(row: Row) -> bool:
    return bool(row) and "\n" in row[-1]


def _alike(row: Row, other: Row) -> bool:
    """Whether they have numbers, or ids with digits, in the same places. Prose has not."""
    if len(row) != len(other):
        return False
    pairs = [(a.strip(), b.strip()) for a, b in zip(row, other, strict=True) if re.search(r"\d", a)]
    same = sum(
        (is_number(a) and is_number(b)) or re.sub(r"\d+", "0", a) == re.sub(r"\d+", "0", b)
        for a, b in pairs
    )
    return same > 0 and same >= len(pairs) / 2


def _are_rows(lines: list[str], delimiter: str, width: int) -> bool:
    """Whether the lines of one quoted value are mostly rows of the table."""
    first, *others = [line.replace('"', "").split(delimiter) for line in lines if line.strip()]
    if not re.search(r"\d", lines[0]):
        full = sum(len(row) == len(first) == width for row in others)
        return full > 2 and full >= len(others) / 2
    return sum(_alike(first, row) for row in others) >= max(len(others) / 2, 1)

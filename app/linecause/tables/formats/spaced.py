"""Columns that are separated by runs of spaces, turned into columns between tabs."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from linecause.tables.basis.errors import TableError, counted
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats.sheet import Sheet, as_text

Gap = re.Pattern[bytes]

_QUOTED = rb'("[^"\n]*")|'
_ALIGNED = re.compile(_QUOTED + rb"()(?:[ \t]{2,}|\t)")
"""Names and values may hold single spaces."""
_BUT_IN_TIMES = re.compile(
    _QUOTED + rb"(?:(?<=[-/.]\d\d)|(?<=[-/.]\d{4}))( \d\d?:[\d:.]+(?: [AP]M)?)|[ \t]+"
)
"""A date keeps its time, and a time its AM."""
_ANY = re.compile(_QUOTED + rb"()[ \t]+")
_TWO_NUMBERS = re.compile(r"(?<!\S)[-+]?[\d.,]+ [-+]?[\d.,]+(?!\S)")


def is_spaced(lines: list[str], commas: bool) -> bool:
    """Whether the rows hold numbers between spaces, and no commas but decimal ones."""
    rows = [re.sub(r'"[^"]*"', "0", line).split() for line in lines if line.strip()]
    if commas and not all(
        re.fullmatch(r"[-+]?[\d.]+,\d+", word) for row in rows for word in row if "," in word
    ):
        return False
    numbered = [row for row in rows if len(row) > 1 and any(w[-1].isdigit() for w in row)]
    return len(numbered) >= max(len(rows) / 2, 1)


def find_gap(lines: list[str]) -> Gap:
    """That by which most rows, the header among them, have one number of fields."""

    def even_rows(gap: Gap) -> int:
        sizes = Counter(with_tabs(line.encode(), gap).count(b"\t") for line in lines)
        return max((count for size, count in sizes.items() if size), default=0)

    tight = any(map(_TWO_NUMBERS.search, lines[len(lines) // 2 :]))
    return max([_BUT_IN_TIMES, _ANY] if tight else [_ALIGNED, _BUT_IN_TIMES, _ANY], key=even_rows)


def tabbed(chunks: Iterable[bytes], gap: Gap, longest: int) -> Iterator[bytes]:
    """A line of over `longest` bytes is passed on in parts, to be refused."""
    rest = b""
    for chunk in chunks:
        rest += chunk
        end = rest.rfind(b"\n") + 1 or (len(rest) if len(rest) > longest else 0)
        yield with_tabs(rest[:end], gap)
        rest = rest[end:]
    yield with_tabs(rest, gap)


def without_notes(sheet: Sheet, short: NDArray[np.intp], notes: Notes) -> Sheet:
    """A row of too few fields is a note, or else a product whose values have lost their places."""
    cells = sheet.columns.values()
    numbers = [as_text(c[short]).str.contains(r"^[-+.,]*[0-9]").fill_null(False) for c in cells]
    shifted = short[np.sum(numbers, axis=0) >= min(len(cells) - 1, max(2, len(cells) / 4))]
    if len(shifted):
        raise TableError(
            "unreadable_file",
            f"A value is left out in {sheet.row_list(shifted)}, and spaces do not show which. "
            "Write a mark such as NA for it, or save the file as CSV.",
            row=int(sheet.rows[shifted[0]]),
        )
    notes.warn(
        "rows_skipped",
        f"Skipped {counted(len(short), 'row')} with too few fields: {sheet.row_list(short)}.",
    )
    return sheet.keep(~np.isin(np.arange(len(sheet)), short))


def with_tabs(data: bytes, gap: Gap) -> bytes:
    """Whole lines. NumPy writes a `#` before its header."""
    data = data.replace("\u00a0".encode(), b" ")
    lines = [line.strip().removeprefix(b"# ").lstrip() for line in data.split(b"\n")]
    if gap is not _ALIGNED and b'"' not in data and b":" not in data:
        return b"\n".join(b"\t".join(line.split()) for line in lines)
    return gap.sub(lambda found: found[1] or found[2] or b"\t", b"\n".join(lines))

"""Finds the header among the first rows of a text file or a worksheet."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import TableError, counted, quoted
from linecause.tables.basis.layout_keys import Layout
from linecause.tables.basis.name_pattern import guess_pattern
from linecause.tables.basis.outcome import Notes

HEAD_ROWS = 260
"""Enough for the latest `header_row` and some data below it."""

Row = list[str]

_LONGEST = 500
_NUMBER = re.compile(r"[-+−(]?[.,]?\d[\d.,'\s:/-]*(e[-+]?\d+)?\)?\s*%?|\d{4}-\d\d-\d\dt\d.*", re.I)


@dataclass(frozen=True)
class Header:
    names: list[str]
    units: list[str]
    """One for each name; empty where there is none."""
    end: int
    """The number of rows before the data."""


def find_header(head: list[Row], layout: Layout, notes: Notes) -> Header:
    width = max(map(len, head), default=0)
    rows = [_tidied(row) + [""] * (width - len(row)) for row in head]
    filled = [place for place, row in enumerate(rows) if any(row)]
    if not filled:
        raise TableError("empty_file", "The file is empty.")
    body = _Body([rows[place] for place in filled[len(filled) // 2 :]])
    start = layout.header_row - 1 if layout.header_row else None
    if start is not None and start not in filled:
        raise TableError("no_header", f"Row {start + 1} is empty.", key="header_row")
    if start is None and layout.header_rows != 0:
        start = _header_start(rows, filled, body)
        if start is None and layout.quality:
            start = next((place for place in filled[:5] if layout.quality in rows[place]), None)
    if start is None or layout.header_rows == 0:
        return _headless(rows, filled, body, start, layout, notes)
    block = [start]
    for place in filled[filled.index(start) + 1 :][:4]:
        if body.holds(rows[place]) and not _numbers_variables(rows[block[-1]], rows[place]):
            break
        block.append(place)
    else:
        # Nothing tells a header from the data, as in a file of ids and OK/NOK.
        block = [start]
    if layout.header_rows == 2 and len(block) == 1:
        block = filled[filled.index(start) :][:2]
    units = next((place for place in block[1:] if _is_units(rows[place])), None)
    naming = [place for place in block if place != units]
    if not layout.header_row and start > 0 and start - 1 in filled and len(naming) == 1:
        naming.insert(0, start - 1)
    used = _naming_rows(rows, naming, start, layout)
    names = rows[used[0]] if len(used) == 1 else _join(rows[used[0]], rows[used[1]])
    if units is None and len(block) > 1 and block[-1] > used[-1]:
        units = next((p for p in block if p > used[-1] and max(map(len, rows[p])) <= 12), None)
    if skipped := [p for p in filled if p <= block[-1] and p not in used and p != units]:
        notes.assume(
            "header_row",
            f"The header is in row {used[0] + 1}. Skipped {counted(len(skipped), 'row')} beside "
            f"it, starting with {quoted(next(cell for cell in rows[skipped[0]] if cell))}.",
        )
    if units is None:
        return Header(names, [""] * width, block[-1] + 1)
    notes.assume("header_row", f"Row {units + 1} holds units, not a product.")
    return Header(names, [cell.strip("[]() -") for cell in rows[units]], block[-1] + 1)


def _headless(
    rows: list[Row],
    filled: list[int],
    body: "_Body",
    first: int | None,
    layout: Layout,
    notes: Notes,
) -> Header:
    if first is None:
        full = [place for place in filled if _fills(rows[place], body)] or filled
        data = (p for p in full if _is_product(rows[p], body) or body.holds(rows[p]))
        first = full[0] if layout.header_rows == 0 else next(data, full[0])
    if layout.header_rows != 0 or first != filled[0]:
        notes.assume(
            "header_rows",
            f"The file has no header, and its products start in row {first + 1}. The columns are "
            "called 'column 1', 'column 2' and so on.",
        )
    blank = [""] * len(rows[first])
    return Header(blank, blank, first)


def _tidied(row: Row) -> Row:
    if re.fullmatch(r"[!-~]*", "".join(row)) and max(map(len, row), default=0) <= _LONGEST:
        return row
    return [vocab.tidy(cell[:_LONGEST]) for cell in row]


class _Body:
    """What the data looks like, judged from rows well below any header."""

    def __init__(self, rows: list[Row]) -> None:
        rows = rows[-30:]
        self.used: list[int] = []
        self.numeric: list[int] = []
        self.seen: list[Counter[str]] = []
        for place, column in enumerate(zip(*rows, strict=True)):
            cells = [cell for cell in column if cell.casefold() not in vocab.MARKERS]
            self.seen.append(Counter(cells))
            if len(cells) > len(rows) / 4:
                self.used.append(place)
                if sum(map(is_number, cells)) >= len(cells) / 2:
                    self.numeric.append(place)

    def holds(self, row: Row) -> bool:
        """Whether a row looks like the data."""
        cells = [row[place] for place in self.numeric if row[place]]
        if cells and sum(map(is_number, cells)) >= len(cells) / 2:
            return True
        if _is_units(row):
            return False
        words = [cell for cell in cells if cell.casefold() not in vocab.MARKERS]
        texts = [p for p in self.used if p not in self.numeric]
        recurs = any(self.seen[p][row[p]] > 1 for p in texts)
        return not words or recurs or (len(words) == 1 and any(_like(row, p, self) for p in texts))


def _like(row: Row, place: int, body: _Body) -> bool:
    """Whether a value has the form of those below it, as the ids C001 and C417 have."""
    form = re.sub(r"\d+", "0", row[place])
    return "0" in form and any(re.sub(r"\d+", "0", cell) == form for cell in body.seen[place])


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _header_start(rows: list[Row], filled: list[int], body: _Body) -> int | None:
    """None where the data starts with no header above it."""
    products = [place for place in filled if _is_product(rows[place], body)]
    for place in filled:
        row = rows[place]
        cells = [row[column] for column in body.used if row[column]]
        named = [row[column] for column in body.numeric if row[column]]
        wide_enough = len(cells) >= max(0.6 * len(body.used), min(2, len(body.used)))
        # Below a product, a row with no readings is no header.
        unread = bool(products) and products[0] <= place and not any(map(_is_word, named))
        if wide_enough and not unread and sum(map(is_number, named)) <= len(named) / 2:
            below = [rows[p] for p in filled[filled.index(place) + 1 :][:4]]
            # A line of export details can be as wide as a narrow table; the header comes later.
            later = any(_fills(other, body) and not body.holds(other) for other in below)
            gap = place + 1 < len(rows) and not any(rows[place + 1])
            if not (later and (gap or row[0].endswith(":") or row[0].startswith("#"))):
                return None if _recurs(row, rows[place + 1 :], body) else place
    full = [place for place in filled if _fills(rows[place], body)]
    if not full or not (full[0] in products or body.holds(rows[full[0]])):
        return filled[0]
    above = [place for place in filled if place < full[0]][-1:]
    if above and sum(map(_is_word, rows[above[0]])) > 2:
        return above[0]  # Too short for its rows, which is a fault to report.
    return full[0] if _names_by_number([rows[place] for place in full[:3]], body) else None


def _is_word(cell: str) -> bool:
    return not is_number(cell) and cell.casefold() not in vocab.MARKERS


def _is_product(row: Row, body: _Body) -> bool:
    """Whether a row has only readings and gaps over the numbers. `error, fault` may be names."""
    cells = [row[place] for place in body.numeric if row[place]]
    plain = any(is_number(cell) or cell.casefold() in vocab.BLANKS for cell in cells)
    return _fills(row, body) and not any(map(_is_word, cells)) and (plain or _repeats(cells) > 0)


def _recurs(row: Row, below: list[Row], body: _Body) -> bool:
    """In a table of text alone, a row whose values come again further down is no header."""
    again = any(body.seen[place][row[place]] > 1 for place in body.used)
    return not body.numeric and again and row not in below


def _names_by_number(rows: list[Row], body: _Body) -> bool:
    """Whether the first row is a header such as `id,400,402,404,quality` or `0,1,2,3`."""

    def counts(row: Row) -> bool:
        numbers = [int(row[p]) for p in body.numeric if re.fullmatch(r"[0-9]{1,9}", row[p])]
        steps = {b - a for a, b in pairwise(numbers)}
        return len(numbers) >= max(3, len(body.numeric) - 2) and len(steps) == 1 and steps != {0}

    first, *below = rows
    named = [first[place] for place in body.numeric]
    numbers = [float(cell) for cell in named if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", cell)]
    in_order = numbers in (sorted(numbers), sorted(numbers, reverse=True))
    worded = in_order and any(_is_word(cell) and cell[0].isalpha() for cell in named)
    return (
        bool(below)
        and not _repeats(first)
        and (worded or (counts(first) and not any(map(counts, below))))
    )


def _fills(row: Row, body: _Body) -> bool:
    return sum(bool(row[column]) for column in body.used) >= 0.6 * len(body.used)


def _is_units(row: Row) -> bool:
    cells = [cell for cell in row if cell]
    units = [
        cell
        for cell in cells
        if (vocab.is_unit(cell) and cell not in ("-", "1")) or re.fullmatch(r"\[.*\]|\(.*\)", cell)
    ]
    ruled = all(re.fullmatch(r"[-=_]+", cell) for cell in cells)
    return ruled or (bool(units) and len(units) + cells.count("-") >= 0.6 * len(cells))


def _repeats(row: Row) -> int:
    cells = [cell for cell in row if cell]
    return len(cells) - len(set(cells))


def _numbers_variables(upper: Row, lower: Row) -> bool:
    """Whether a row of 1, 2, 3, 1, 2, 3 is the second row of a header."""
    counts = Counter(cell for cell in upper if cell)
    below = [(a, b) for a, b in zip(upper, lower, strict=True) if counts[a] > 1]
    return (
        len(set(below)) == len(below) >= 4
        and all(b.isdigit() and len(b) < 3 for _, b in below)
        and len({b for _, b in below}) <= len(below) / 2
    )


def _naming_rows(rows: list[Row], naming: list[int], start: int, layout: Layout) -> list[int]:
    """Of the rows above the data, the one or two that name the columns."""
    if len(naming) == 1 or layout.header_rows == 1:
        return [start]
    upper, lower = rows[naming[0]], rows[naming[1]]
    spans = len({cell for cell in upper if cell}) > 1
    if layout.header_rows == 2:
        return naming[:2]
    if (
        naming[0] == start
        and not _repeats(upper)
        and sum(map(bool, upper)) >= sum(map(bool, lower))
    ):
        return [start]
    if spans and _repeats(lower) and _repeats(_join(upper, lower)) < _repeats(lower) / 2:
        return naming[:2]
    if spans and not layout.stage and not layout.value:
        # Every stage may have variables of its own, but a row of group names is no stages.
        plain = guess_pattern(lower) or any(vocab.is_stage(n) or vocab.is_tag(n) for n in lower)
        wanted = " | " in layout.pattern if layout.pattern else not plain
        if wanted and not any(cell.endswith(":") for cell in upper):
            return naming[:2]
    return [naming[1]]


def _join(upper: Row, lower: Row) -> Row:
    """Names such as `F3 | force`. A merged cell leaves blanks to its right, which it covers."""
    counts = Counter(lower)
    last = max(place for place, cell in enumerate(upper) if cell) if any(upper) else 0
    # Nothing marks where the last merged cell ends: quality often follows under a blank.
    end = max([last, *(p for p, cell in enumerate(lower) if cell and counts[cell] > 1)])
    merged = not _repeats(upper)
    names = []
    over = ""
    for place, (top, bottom) in enumerate(zip(upper, lower, strict=True)):
        over = top or (over if merged and place <= end and bottom else "")
        names.append(f"{over} | {bottom}" if over and bottom and over != bottom else over or bottom)
        if not bottom:
            over = ""
    return names

"""The tables to be joined, and what has been joined so far."""

import re
from dataclasses import dataclass, field
from typing import Any

from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.column_lists import ColumnList
from linecause.tables.basis.layout_keys import How, Join, Layout
from linecause.tables.basis.limits import Limits
from linecause.tables.basis.outcome import JoinReport, Notes
from linecause.tables.formats.sheet import Sheet
from linecause.tables.joining.long_tables import Long, tag_named

_LAB = re.compile(r"^(lab|lims|q[acms]$|quali|calidad|insp|pr[üu]e?f|result|ergebnis|test|ensayo)")
_REPORTED = ("left_over", "products_without", "serious")


@dataclass(frozen=True, eq=False)
class Input:
    """One table, or a stack of like ones."""

    sheet: Sheet
    join: Join
    """What the layout says of it, which may be only its name."""
    long: Long | None
    is_quality_file: bool = False

    @property
    def name(self) -> str:
        return self.join.table

    @property
    def is_lab(self) -> bool:
        """Whether it is named as a table of results is."""
        return self.is_quality_file or any(map(_LAB.search, vocab.words(self.name)))

    @property
    def no_keys(self) -> list[str]:
        return self.long.columns if self.long else []

    def holds(self, quality: str) -> bool:
        if self.long and tag_named(self.sheet, self.long.variable, quality):
            return True
        starred = "*" in quality and ColumnList([quality]).has(*self.sheet.columns)
        return starred or self.sheet.find(quality) is not None


@dataclass
class Joining:
    layout: Layout
    limits: Limits
    notes: Notes
    parts: dict[str, Sheet] = field(default_factory=dict)
    """Each table's columns, all with the same rows. The first table is that of the products."""
    key: list[str] | None = None
    """Its columns of product ids, where a join has shown them."""
    reports: dict[str, JoinReport] = field(default_factory=dict)
    results: set[str] = field(default_factory=set)
    """The tables whose columns were measured together with quality."""
    roles: dict[str, Any] = field(default_factory=dict)
    """The layout keys that the joins settle."""

    @property
    def products(self) -> str:
        return next(iter(self.parts))

    @property
    def size(self) -> int:
        return len(self.parts[self.products])

    def report(self, table: Input, how: How, description: str, matched: int, **found: Any) -> None:
        """`found`: further fields of the report, and of the join."""
        shown = {key: found.pop(key) for key in _REPORTED if key in found}
        if table.long and how not in ("ignore", "unmatched"):
            found = {"variable": table.long.variable, "value": table.long.value} | found
        self.reports[table.name] = JoinReport(
            join=table.join.but(how=how, columns=list(table.sheet.columns), **found),
            description=description,
            rows=len(table.sheet),
            matched=matched,
            **shown,
        )

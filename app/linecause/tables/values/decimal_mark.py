"""Whether the numbers of a column have a decimal point or a decimal comma."""

from functools import cached_property
from typing import Literal

import numpy as np
import polars as pl

from linecause.tables.basis.errors import quoted
from linecause.tables.basis.number_forms import EITHER, OTHER, marks_shown
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats.sheet import Sheet

_SAMPLE = 500


class DecimalMark:
    """A column's own values decide; then the rest of the file; then the layout."""

    def __init__(self, sheet: Sheet, given: Literal[".", ","] | None) -> None:
        self.kept = given
        self._sheet, self._given = sheet, given
        self._assumed: str | None = None

    def of(self, name: str, text: pl.Series) -> str:
        head = text.head(_SAMPLE)
        points = self._shown == {"."} or (not self._shown and self._plain_points)
        if points and self._given != "," and not head.str.contains(",", literal=True).any():
            return "."
        if self._shown == {","} and not text.str.contains(".", literal=True).any():
            if not self._assumed and head.str.contains(EITHER).mean() == 1:
                self._assume(name, head.drop_nulls()[0], ",")
            self.kept = self.kept or ","
            return ","
        shown = marks_shown(text.drop_nulls().head(_SAMPLE))
        if len(shown) != 1:
            either = text.str.strip_chars().str.contains(EITHER).fill_null(False)
            if not either.any():
                return "," if "," in self._shown | shown else "."
            shown = marks_shown(text)
            if len(shown) != 1:
                return self._settle(name, text, int(either.arg_true()[0]), shown)
        mark = shown.pop()
        if self._shown == {OTHER[mark]} and self._given != mark:
            # Millions alone, in a file that writes its fractions with their separator.
            mark = mark if text.str.contains(mark, literal=True).any() else OTHER[mark]
        if mark == ",":
            self.kept = self.kept or ","
        return mark

    def report(self, notes: Notes) -> None:
        if self._assumed and not self._given:
            notes.assume("decimal", self._assumed)

    def _assume(self, name: str, value: str, mark: str) -> None:
        self._assumed = self._assumed or (
            f"{quoted(value)} in column {quoted(name)} was read with a decimal "
            f"{'point' if mark == '.' else 'comma'}, which other columns have."
        )

    def _settle(self, name: str, text: pl.Series, index: int, shown: set[str]) -> str:
        points = "." in text[index] and not text.str.contains(",", literal=True).any()
        # A real number in a workbook or in JSON has a point, whatever the plant's custom.
        if points and (self._sheet.typed or (self._plain_points and not self._shown)):
            return "."
        if not shown and len(self._shown) == 1:
            mark = next(iter(self._shown))
            self._assume(name, text[index], mark)
        elif self._given:
            mark = self._given
        else:
            raise self._sheet.refuse(
                "ambiguous_number",
                index,
                name,
                "may have a decimal mark or a thousands separator, and the file does not show "
                "which. Give the decimal mark as `decimal`.",
                decimal=_likelier(text, text[index]),
            )
        self.kept = self.kept or ("," if mark == "," else ".")
        return mark

    @property
    def _plain_points(self) -> bool:
        return self._sheet.point_is_decimal and self._given != ","

    @cached_property
    def _shown(self) -> set[str]:
        if self._sheet.marks is not None:
            return set(self._sheet.marks)
        columns = [column for column in self._sheet.columns.values() if column.dtype == pl.String]
        heads = [column.head(20 + 50_000 // len(columns)) for column in columns]
        return marks_shown(pl.concat(heads)) if heads else set()


def _likelier(text: pl.Series, example: str) -> str:
    """The mark in 1,234 is decimal, unless the column's bare numbers are nearer to 1234."""
    mark = "." if "." in example else ","
    bare = text.str.strip_chars().cast(pl.Int64, strict=False).drop_nulls().abs().to_numpy()
    fraction = abs(float(example.replace(",", ".")))
    return OTHER[mark] if len(bare) and np.median(bare) > fraction * 1000**0.5 else mark

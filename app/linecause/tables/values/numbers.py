"""Numbers as people write them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from linecause.engine.products import Floats, Ints
from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import quoted
from linecause.tables.basis.layout_keys import Layout
from linecause.tables.basis.number_forms import FORMS, GAPS, marks_shown
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats.sheet import FEW_ROWS, Sheet, tidy_label

SENTINELS = (-9999.0, -99999.0, -999.0, -999.25, -999.9, -32768.0, 9999.0, 99999.0, 999999.0)
_SAMPLE = 500
_USUAL = re.compile(r"-?[0-9]+([.,][0-9]+)?")


_EITHER = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"


@dataclass(frozen=True)
class Parsed:
    values: Floats
    """NaN where there is no number."""
    strays: Ints
    """The rows that hold neither a number nor a known marker."""
    markers: Counter[str]
    unit: str | None = None


class Numbers:
    """Reads the numeric columns of one sheet, which share its decimal mark."""

    def __init__(self, sheet: Sheet, layout: Layout) -> None:
        self.sheet = sheet
        self.decimal = layout.decimal
        """The mark to keep in the layout, for later files too small to show it."""
        self.units: dict[str, str] = {}
        self._given = layout.decimal
        self._missing = list(layout.missing or ())
        self._markers = vocab.MARKERS | {vocab.fold(word) for word in self._missing}
        codes = (_one(word, ".")[0] for word in self._missing)
        self._codes = [code for code in codes if code is not None]
        self._seen: dict[str, Counter[str]] = {}
        self._sentinels: dict[float, str] = {}

    def is_numeric(self, name: str) -> bool:
        """Whether most of a column is numbers, or all of it on and off. An empty column is."""
        if self.sheet.columns[name].dtype.is_float():
            return True
        values = [v for v in self.sheet.sample(name, 60) if v.casefold() not in self._markers]
        numbers = sum(bool(_USUAL.fullmatch(v)) or _one(v, ".")[0] is not None for v in values)
        return numbers >= len(values) / 2 or _is_switch(values)

    def read(self, name: str) -> Floats:
        """A column that must be numbers."""
        parsed = self.parse(name)
        self.refuse_strays(name, parsed.strays)
        return parsed.values

    def refuse_strays(self, name: str, strays: Ints) -> None:
        if len(strays):
            found = self.sheet.text(name, strays[:1000]).unique(maintain_order=True).to_list()
            others = f" ({len(strays) - 1:,} more in the column)" if len(strays) > 1 else ""
            raise self.sheet.refuse(
                "not_a_number",
                int(strays[0]),
                name,
                f"is not a number{others}. Correct it or, if it means that there is no reading, "
                "list it under `missing`.",
                missing=[*self._missing, *(word[:500] for word in found[:20])],
            )

    def parse(self, name: str) -> Parsed:
        column = self.sheet.columns[name]
        if column.dtype.is_float():
            parsed = Parsed(column.to_numpy(writable=True), np.array([], np.intp), Counter())
        else:
            parsed = self._parse_text(name, column.cast(pl.String))
        values = parsed.values
        infinite = np.isinf(values)
        parsed.markers["inf"] += int(infinite.sum())
        values[infinite] = np.nan
        for code in self._codes:
            parsed.markers[f"{code:g}"] += int((values == code).sum())
            values[values == code] = np.nan
        self._note_sentinels(name, values)
        self._seen[name] = parsed.markers
        if parsed.unit:
            self.units[name] = parsed.unit
        return parsed

    def report(self, notes: Notes) -> None:
        markers = sum(self._seen.values(), Counter())
        if markers:
            shown = ", ".join(f"{quoted(word)} ({n:,})" for word, n in markers.most_common(8))
            notes.warn("missing_markers", f"Taken as no value in {self.sheet.called}: {shown}.")
        for code, name in self._sentinels.items():
            notes.warn(
                "possible_marker",
                f"Column {quoted(name)} holds {code:g}, far from its other values. It was kept; if "
                "it means that there is no reading, list it under `missing`.",
                missing=[*self._missing, f"{code:g}"],
            )

    def _note_sentinels(self, name: str, values: Floats) -> None:
        for end in (np.fmin.reduce(values), np.fmax.reduce(values)) if len(values) else ():
            if end in SENTINELS:
                rest = np.abs(values[(values != end) & ~np.isnan(values)])
                if len(rest) and rest.max() < 0.9 * abs(end):
                    self._sentinels.setdefault(float(end), name)

    def _parse_text(self, name: str, text: pl.Series) -> Parsed:
        if (
            len(text) <= FEW_ROWS
            and (words := text.to_list())
            and all(map(_is_unmistakable, words))
        ):
            return Parsed(np.array(words, float), np.array([], np.intp), Counter())
        mark = self._mark(name, text)
        plain = text
        if mark == ",":
            plain = text.str.replace(".", "x", literal=True).str.replace(",", ".", literal=True)
        cast = plain.cast(pl.Float64, strict=False)
        values = cast.to_numpy(writable=True)
        if cast.null_count() == text.null_count():
            return Parsed(values, np.array([], np.intp), Counter())
        left = np.flatnonzero((cast.is_null() & text.is_not_null()).to_numpy())
        rest = text[left].str.strip_chars()
        grouped = rest.str.contains(FORMS[mark]).to_numpy()
        bare = rest.filter(grouped).str.replace_all(f"{GAPS}|[{'.' if mark == ',' else ','}]", "")
        numbers = bare.str.replace(",", ".", literal=True).cast(pl.Float64).to_numpy()
        self._check_thousands(name, values, left[grouped], numbers)
        values[left[grouped]] = numbers
        return self._parse_rest(name, values, left[~grouped], rest.filter(~grouped), mark)

    def _check_thousands(self, name: str, plain: Floats, rows: Ints, numbers: Floats) -> None:
        """Refuses the odd 1,234 that was typed among values such as 1.231 and 1.240."""
        sizes = np.abs(plain[np.isfinite(plain)])
        if len(rows) and len(sizes) > 10 * len(rows) and not self._given:
            either = self.sheet.text(name, rows).str.contains(_EITHER).to_numpy()
            wild = rows[either & (np.abs(numbers) > 100 * sizes.max())]
            if len(wild):
                cause = (
                    "would be a thousand times the rest of its column. Correct its decimal mark."
                )
                raise self.sheet.refuse("ambiguous_number", int(wild[0]), name, cause)

    def _parse_rest(
        self, name: str, values: Floats, rows: Ints, text: pl.Series, mark: str
    ) -> Parsed:
        """The few values that need looking at one by one."""
        counts = Counter(text.to_list())
        markers = Counter({w: n for w, n in counts.items() if vocab.fold(w) in self._markers})
        found = {word: _one(word, mark) for word in counts if word not in markers}
        numbers = int(np.isfinite(values).sum())
        if not numbers and _is_switch(found):
            found = {word: (float(word.casefold() in vocab.TRUE), "") for word in found}
        suffixes: Counter[str] = Counter({"": numbers})
        for word, (number, suffix) in found.items():
            suffixes[suffix] += counts[word] * (number is not None)
        # A unit counts only where the column agrees on it: 1.2 m among millimetres is a stray.
        unit = suffixes.most_common(1)[0][0]
        allowed = {unit, "", self.sheet.unit(name)} if unit != "%" else {unit}
        strays = np.flatnonzero(np.isfinite(values) & (values != 0) & (unit == "%"))
        scale = 100 if unit == "%" and self.sheet.unit(name) != "%" else 1
        good = {w: n / scale for w, (n, s) in found.items() if n is not None and s in allowed}
        words = text.to_list()
        values[rows] = [good.get(word, np.nan) for word in words]
        stray = np.array([word not in good and word not in markers for word in words], bool)
        del markers[""]
        return Parsed(values, np.union1d(strays, rows[stray]), markers, unit.strip("%") or None)

    def _mark(self, name: str, text: pl.Series) -> str:
        """A column's own values decide; then the rest of the file; then the layout."""
        points = self._shown == {"."} or (not self._shown and self._plain_points)
        if points and not text.head(_SAMPLE).str.contains(",", literal=True).any():
            return "."
        if self._shown == {","} and not text.str.contains(".", literal=True).any():
            self.decimal = self.decimal or ","
            return ","
        shown = marks_shown(text.drop_nulls().head(_SAMPLE))
        if len(shown) != 1:
            either = text.str.strip_chars().str.contains(_EITHER).fill_null(False)
            if not either.any():
                return "," if "," in self._shown | shown else "."
            shown = marks_shown(text)
            if len(shown) != 1:
                return self._settle(name, text, int(either.arg_true()[0]), shown)
        if shown == {","}:
            self.decimal = self.decimal or ","
        return shown.pop()

    def _settle(self, name: str, text: pl.Series, index: int, shown: set[str]) -> str:
        points = "." in text[index] and not text.str.contains(",", literal=True).any()
        if points and self.sheet.typed and not self._given:
            return "."
        if not shown and len(self._shown) == 1 and not (points and self.sheet.typed):
            mark = next(iter(self._shown))
        elif points and self._plain_points and not self._shown:
            return "."
        elif self._given:
            # A real number in a workbook or in JSON has a point, whatever the plant's custom.
            mark = "." if points and self.sheet.typed else self._given
        else:
            raise self.sheet.refuse(
                "ambiguous_number",
                index,
                name,
                "may have a decimal mark or a thousands separator, and the file does not show "
                "which. Give the decimal mark as `decimal`.",
                decimal="." if self.sheet.point_is_decimal else ",",
            )
        self.decimal = self.decimal or ("," if mark == "," else ".")
        return mark

    @property
    def _plain_points(self) -> bool:
        return self.sheet.point_is_decimal and self._given != ","

    @cached_property
    def _shown(self) -> set[str]:
        if self.sheet.marks is not None:
            return set(self.sheet.marks)
        columns = [column for column in self.sheet.columns.values() if column.dtype == pl.String]
        heads = [column.head(20 + 50_000 // len(columns)) for column in columns]
        return marks_shown(pl.concat(heads)) if heads else set()


def _is_unmistakable(text: str | None) -> bool:
    """A number that reads the same whichever the decimal mark."""
    return text is None or re.fullmatch(r"-?[0-9]+(\.([0-9]{1,2}|[0-9]{4,}))?", text) is not None


def _is_switch(values: Iterable[str]) -> bool:
    return all(value.casefold() in vocab.TRUE | vocab.FALSE for value in values)


def _one(text: str, mark: str) -> tuple[float | None, str]:
    """One value and the unit after it, trying the column's decimal mark first."""
    text = unicodedata.normalize("NFKC", tidy_label(text)).replace("−", "-").replace("–", "-")
    text = text.removeprefix("'")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    unit = ""
    suffixed = re.fullmatch(r"(.*\d) ?([^\d\s.,][^\d]{0,8}[23]?)", text[:80])
    if suffixed and vocab.is_unit(suffixed[2]) and len(text) < 80:
        text, unit = suffixed[1], suffixed[2]
    for decimal in (mark, "," if mark == "." else "."):
        if re.match(FORMS[decimal], text):
            return float(re.sub(f"[^0-9eE+{decimal}-]", "", text).replace(",", ".")), unit
    return None, ""

"""Numbers as people write them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import polars as pl

from linecause.engine.schema.products import Floats, Ints
from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import listed, quoted
from linecause.tables.basis.layout_keys import Layout
from linecause.tables.basis.number_forms import EITHER, FORMS, GAPS, MILLIONS, OTHER
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats.sheet import FEW_ROWS, Sheet, as_text, tidy_label
from linecause.tables.values.censored import at_limits, bound_of
from linecause.tables.values.decimal_mark import DecimalMark
from linecause.tables.values.durations import holds_clock, is_duration, seconds
from linecause.tables.values.no_value_codes import describe_codes, find_codes, may_be_code

MOST_MISSING = 20
_FEW_WORDS = 3
_MANY_NUMBERS = 10
"""So many different numbers beside so few words are readings, however often the words come."""
_SIGNS = {"+": 1.0, "0": 0.0, "-": -1.0, "−": -1.0, "–": -1.0}
_USUAL = re.compile(r"-?[0-9]+([.,][0-9]+)?")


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
        self.units: dict[str, str] = {}
        self.seen_range: Callable[[str], tuple[float, float] | None] = lambda name: None
        """For a dataset's later files: the range that a column or a tag has had so far."""
        self._layout, self._roles = layout, layout.columns()
        self._mark = DecimalMark(sheet, layout.decimal)
        self._missing = list(layout.missing or ())
        self._markers = vocab.MARKERS | {vocab.fold(word) for word in self._missing}
        codes = (_one(word, ".")[0] for word in self._missing)
        self._codes = [code for code in codes if code is not None]
        self._seen: dict[str, Counter[str]] = {}
        self._doubtful: dict[float, str] = {}
        self._blanked: dict[str, Floats] = {}
        self._censored: dict[str, Ints] = {}
        self._mangled: dict[str, Ints] = {}
        self._short_durations: dict[str, str] = {}

    @property
    def decimal(self) -> Literal[".", ","] | None:
        """The mark to keep in the layout, for later files too small to show it."""
        return self._mark.kept

    def is_numeric(self, name: str) -> bool:
        """Whether most of a column is numbers, or all of it on and off. An empty column is."""
        if self.sheet.columns[name].dtype.is_float():
            return True
        values = [v for v in self.sheet.sample(name, 60) if v.casefold() not in self._markers]
        others = [v for v in values if not _USUAL.fullmatch(v)]
        numbers = len(values) - len(others) + _amounts(others)
        if numbers >= len(values) / 2 or _is_switch(values) or _are_signs(values):
            return True
        lengths = sum(seconds(v) is not None for v in others) * any(map(is_duration, others))
        if numbers + lengths >= len(values) / 2:
            return not holds_clock(self.sheet, name)
        few = len({v for v in others if not bound_of(v)}) <= _FEW_WORDS + numbers
        return few and _are_readings_among_words(
            {v for v in self.sheet.sample(name, 2000) if v.casefold() not in self._markers}
        )

    def read(self, name: str) -> Floats:
        """A column that must be numbers."""
        parsed = self.parse(name)
        self.refuse_strays(name, parsed.strays)
        mangled = self._mangled.get(name, parsed.strays)
        if name == self._layout.quality and len(mangled) > np.isfinite(parsed.values).sum():
            cause = "has lost its decimal mark, as most of the column has. Export the file again."
            raise self.sheet.refuse("not_a_number", int(mangled[0]), name, cause)
        return parsed.values

    def refuse_strays(self, name: str, strays: Ints) -> None:
        if not len(strays):
            return
        found = self.sheet.text(name, strays).unique(maintain_order=True)
        others = f" ({len(strays) - 1:,} more in the column)" if len(strays) > 1 else ""
        words = found.head(MOST_MISSING + 1).to_list()
        hint: dict[str, list[str]] = {}
        if could_be_markers(words):
            advice = "or, if it means that there is no reading, list it under `missing`"
            hint["missing"] = [*self._missing, *words]
        elif self._roles.get(name, "covariates") == "covariates":
            advice = "or leave the column out with `ignore`"
            hint["ignore"] = [name]
        else:
            advice = "or name another column"
        cause = f"is not a number{others}. Correct it {advice}."
        raise self.sheet.refuse("not_a_number", int(strays[0]), name, cause, **hint)

    def parse(self, name: str) -> Parsed:
        """In the layout's `value` column, each tag of its `variable` column is judged apart."""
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
        role = self._roles.get(name)
        if role in (None, "quality", "value", "covariates", "ignore"):
            self._blank_codes(name, values)
            # Taken at its limit, a reading could fall on the wrong side of a specification.
            specified = (self._layout.lower_limit, self._layout.upper_limit) != (None, None)
            if len(parsed.strays) and not (role == "quality" and specified):
                parsed = self._with_censored(name, parsed)
        self._seen[name] = parsed.markers
        if parsed.unit:
            self.units[name] = parsed.unit
        return parsed

    def report(self, notes: Notes) -> None:
        self._mark.report(notes)
        if self._mangled:
            name = max(self._mangled, key=lambda name: name == self._layout.quality)
            rows = self._mangled[name]
            counts = ", ".join(f"{quoted(n)} ({len(r):,})" for n, r in [*self._mangled.items()][:8])
            notes.warn(
                "mangled_numbers",
                f"Values such as {quoted(self.sheet.text(name, rows[:1])[0])} (column "
                f"{quoted(name)}, {self.sheet.row_list(rows[:1])}) look like fractions whose "
                f"decimal mark a spreadsheet has lost. They were taken as no value in {counts}. "
                "Export the file again to use them.",
            )
        if self._short_durations:
            notes.assume(
                "durations",
                f"In {listed(list(self._short_durations))}, "
                f"{quoted(next(iter(self._short_durations.values())))} is hours and minutes. For "
                "minutes and seconds, end the heading with [mm:ss].",
            )
        markers = sum(self._seen.values(), Counter())
        if markers:
            shown = ", ".join(f"{quoted(word)} ({n:,})" for word, n in markers.most_common(8))
            notes.warn("missing_markers", f"Taken as no value in {self.sheet.called}: {shown}.")
        if self._blanked:
            notes.warn("no_value_codes", describe_codes(self._blanked))
        if self._censored:
            name, rows = next(iter(self._censored.items()))
            counts = ", ".join(
                f"{quoted(n)} ({len(r):,})" for n, r in [*self._censored.items()][:8]
            )
            notes.warn(
                "censored_readings",
                f"Values such as {quoted(word := self.sheet.text(name, rows[:1])[0])} in {counts} "
                "were taken to lie at their limit or, where it is not given, at the lowest or "
                "highest reading. If they mean that there is no reading, list them under "
                "`missing`.",
                missing=[*self._missing, word],
            )
        for code, name in self._doubtful.items():
            notes.warn(
                "possible_marker",
                f"Column {quoted(name)} holds {code:.12g}, beyond its other values. It was kept; "
                "if it means that there is no reading, list it under `missing`.",
                missing=[*self._missing, f"{code:.12g}"],
            )

    def _variables(self, name: str, rows: Ints) -> Iterator[tuple[str, Ints | slice]]:
        """The name and all the rows of each variable that has some of these rows of a column."""
        if name != self._layout.value or self._layout.variable not in self.sheet.columns:
            yield name, slice(None)
            return
        tags = self.sheet.labels(self._layout.variable)
        # A report names a tag once, for the rows below it too.
        named = tags.codes
        if (named < 0).any():
            named = named[np.maximum.accumulate(np.where(named < 0, 0, np.arange(len(named))))]
        # NumPy sorts narrow integers in linear time.
        codes = (named + 1).astype(np.min_scalar_type(len(tags.names)))
        order, ends = np.argsort(codes, kind="stable"), np.r_[0, np.cumsum(np.bincount(codes))]
        for code in np.unique(codes[rows]).tolist():
            yield tags.names[code - 1] if code else name, order[ends[code] : ends[code + 1]]

    def _blank_codes(self, name: str, values: Floats) -> None:
        suspects = np.flatnonzero(may_be_code(values))
        for variable, rows in self._variables(name, suspects) if len(suspects) else ():
            own = values[rows]
            found, doubtful = find_codes(own, self.seen_range(variable))
            self._doubtful = dict.fromkeys(doubtful.tolist(), variable) | self._doubtful
            if found.any():
                self._blanked[variable] = own[found]
                values[rows] = np.where(found, np.nan, own)

    def _with_censored(self, name: str, parsed: Parsed) -> Parsed:
        """Reads those of the strays that say which limit a reading lies beyond."""
        strays = {name: self.sheet.columns[name][parsed.strays]}
        words = Sheet(strays, self.sheet.rows[parsed.strays]).labels(name)
        mark = self._mark.of(name, as_text(self.sheet.columns[name]))
        sides, limits = np.zeros(len(words.names) + 1, np.int8), np.full(len(words.names), np.nan)
        for k, bound in enumerate(map(bound_of, words.names)):
            limit, unit = _one(bound.limit, mark) if bound and bound.limit else (np.nan, "")
            if bound and limit is not None and unit in ("", parsed.unit, self.sheet.unit(name)):
                sides[k], limits[k] = 1 if bound.is_above else -1, limit
        if not sides.any():
            return parsed
        values, word = parsed.values, np.full(len(parsed.values), -1, np.int32)
        word[parsed.strays] = np.where(sides[words.codes], words.codes, -1)
        for variable, rows in self._variables(name, np.flatnonzero(word >= 0)):
            own, at = values[rows], word[rows] >= 0
            codes, readings = word[rows][at], np.array(self.seen_range(variable) or own)
            filled = at_limits(limits[codes], sides[codes] > 0, readings)
            if filled is None:
                word[rows] = -1
            else:
                own[at] = filled
                values[rows] = own
        if len(read := np.flatnonzero(word >= 0)):
            self._censored[name] = read
        return replace(parsed, strays=parsed.strays[word[parsed.strays] < 0])

    def _parse_text(self, name: str, text: pl.Series) -> Parsed:
        if (
            len(text) <= FEW_ROWS
            and (words := text.to_list())
            and all(map(_is_unmistakable, words))
        ):
            return Parsed(np.array(words, float), np.array([], np.intp), Counter())
        mark = self._mark.of(name, text)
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
        bare = rest.filter(grouped).str.replace_all(f"{GAPS}|[{OTHER[mark]}]", "")
        values[left[grouped]] = bare.str.replace(",", ".", literal=True).cast(pl.Float64).to_numpy()
        mangled = rest.str.contains(MILLIONS[mark]).to_numpy()
        lost = np.union1d(left[mangled], self._out_of_scale(name, values, left[grouped], mark))
        if len(lost):
            self._mangled[name], values[lost] = lost, np.nan
        unread = ~grouped & ~mangled
        return self._parse_rest(name, values, left[unread], rest.filter(unread), mark)

    def _out_of_scale(self, name: str, values: Floats, grouped: Ints, mark: str) -> Ints:
        """The few grouped values that dwarf their column, as 9.333.333.333 does among 91,5."""
        if not len(grouped):
            return grouped
        text, sizes = self.sheet.text(name, grouped), np.abs(values)
        plain = np.delete(sizes, grouped)
        plain = plain[np.isfinite(plain)]
        if len(plain) > 10 * len(grouped) and not self._layout.decimal:
            typed = text.str.contains(EITHER).to_numpy() & (sizes[grouped] > 100 * plain.max())
            if typed.any():
                cause = "would be a thousand times the rest of its column. Correct its mark."
                raise self.sheet.refuse("ambiguous_number", int(grouped[typed][0]), name, cause)
        millions = grouped[np.flatnonzero(text.str.contains(MILLIONS[OTHER[mark]]))]
        others = np.delete(sizes, millions)
        others = others[others > 0]
        # The value column of a fully long file holds readings of every size.
        if len(others) <= len(millions) or name == self._layout.value:
            return grouped[:0]
        # Two groups in place of a decimal mark multiply a value by a thousand at the least.
        return millions[np.flatnonzero(sizes[millions] > 500 * others.max())]

    def _parse_rest(
        self, name: str, values: Floats, rows: Ints, text: pl.Series, mark: str
    ) -> Parsed:
        """The few values that need looking at one by one."""
        counts = Counter(text.to_list())
        if _are_signs(counts.keys() - {""}) and not np.nan_to_num(values).any():
            values[rows] = [_SIGNS.get(word, np.nan) for word in text.to_list()]
            return Parsed(values, np.array([], np.intp), Counter())
        markers = Counter({w: n for w, n in counts.items() if vocab.fold(w) in self._markers})
        found = {word: _one(word, mark) for word in counts if word not in markers}
        numbers = int(np.isfinite(values).sum())
        if not numbers and _is_switch(found):
            found = {word: (float(word.casefold() in vocab.TRUE), "") for word in found}
        lengths = self._durations(name, found)
        timed = sum(counts[word] for word in lengths) > numbers - (values == 0).sum()
        timed = timed and name != self._layout.value
        if timed or name == self._layout.value:
            found |= {word: (length, "s" if timed else "") for word, length in lengths.items()}
        suffixes: Counter[str] = Counter({"": 0 if timed else numbers})
        for word, (number, suffix) in found.items():
            suffixes[suffix] += counts[word] * (number is not None)
        # A unit counts only where the column agrees on it: 1.2 m among millimetres is a stray.
        unit = suffixes.most_common(1)[0][0]
        allowed = {unit, "", self.sheet.unit(name)} if unit != "%" and not timed else {unit}
        bare = np.isfinite(values) & ~np.isin(values, [0, *self._codes])
        strays = np.flatnonzero(bare & (timed or unit == "%"))
        scale = 100 if unit == "%" and self.sheet.unit(name) != "%" else 1
        good = {w: n / scale for w, (n, s) in found.items() if n is not None and s in allowed}
        words = text.to_list()
        values[rows] = [good.get(word, np.nan) for word in words]
        stray = np.array([word not in good and word not in markers for word in words], bool)
        del markers[""]
        return Parsed(values, np.union1d(strays, rows[stray]), markers, unit.strip("%") or None)

    def _durations(self, name: str, words: Iterable[str]) -> dict[str, float]:
        """In seconds. Beside `1m 5s`, `2m` is a duration too."""
        if not any(map(is_duration, words)):
            return {}
        unit = vocab.fold(self.sheet.unit(name) or "")
        minutes_first = unit.startswith("m")
        short = next((word for word in words if re.fullmatch(r"\d+:\d\d", word)), None)
        if short and not unit.startswith(("m", "h")):
            self._short_durations[name] = short
        if name == self._layout.value:
            words = filter(is_duration, words)
        return {w: length for w in words if (length := seconds(w, minutes_first)) is not None}


def _is_unmistakable(text: str | None) -> bool:
    """A number that reads the same whichever the decimal mark."""
    return text is None or re.fullmatch(r"-?[0-9]+(\.([0-9]{1,2}|[0-9]{4,}))?", text) is not None


def could_be_markers(words: list[str]) -> bool:
    """Whether they are few enough, and of a kind that `missing` takes."""
    return len(words) <= MOST_MISSING and all(0 < len(w) <= 500 and "\0" not in w for w in words)


def _amounts(texts: list[str]) -> int:
    """How many are numbers. With a few codes such as 5MG and 10M, or no one unit, none is."""
    if len(set(texts)) < len(texts) / 3 and all(re.fullmatch(r"\d+[A-Z]+", t) for t in texts):
        return 0
    found = (_one(text, ".") for text in texts)
    units = Counter(unit for number, unit in found if number is not None)
    bare = units.pop("", 0)
    usual = max(units.values(), default=0)
    return bare + (units.total() if usual >= 0.8 * units.total() else 0)


def _are_readings_among_words(distinct: set[str]) -> bool:
    """Whether the different values of a column are numbers, but for a few such as `<LOD`."""
    bounds = {text for text in distinct if bound_of(text)}
    words = {text for text in distinct - bounds if _one(text, ".")[0] is None}
    numbers = distinct - bounds - words
    if not words:
        undetected = len(distinct) == 1 and min(distinct).startswith("<")
        return bool(bounds) and (_amounts([*numbers]) > 2 or undetected)
    # Some whole numbers beside a word may be the numbers of tools, and one called `spare`.
    fewest = _MANY_NUMBERS * (5 if all(map(str.isdigit, numbers)) else 1)
    return len(words) <= _FEW_WORDS and _amounts([*numbers]) >= fewest


def _are_signs(values: Collection[str]) -> bool:
    """The levels of a design, written as + and -. Anywhere else a dash is a blank."""
    return "+" in values and all(value in _SIGNS for value in values)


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

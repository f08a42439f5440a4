"""Dates and times as people write them."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal

import numpy as np
import polars as pl

from linecause.engine.schema.products import Floats
from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import quoted
from linecause.tables.basis.layout_keys import Layout
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats.sheet import FEW_ROWS, Sheet
from linecause.tables.values.durations import CLOCK, holds_clock
from linecause.tables.values.numbers import MOST_MISSING, Numbers, could_be_markers
from linecause.tables.values.zones import ZONE, to_utc

__all__ = ["Times", "holds_clock", "holds_dates", "read_times"]

DateOrder = Literal["dmy", "mdy"]

_MONTH_NAMES = (
    "jan ene gen jän,feb fév fev,mar mär mrz,apr avr abr,may mai maj mag mei,jun juin giu,"
    "jul juil lug,aug aoû aou ago,sep set,oct okt ott out,nov,dec dez déc dic"
)
_MONTHS = {
    name: str(number)
    for number, names in enumerate(_MONTH_NAMES.split(","), 1)
    for name in names.split()
}
_STAMP = (
    r"^(?:[a-z]{3,9}\.?,? )??(?P<a>[0-9]{1,4}|[^\W\d_]{3,10})(?:st|nd|rd|th)?[-/., 年]+"
    r"(?P<b>[0-9]{1,2}|[^\W\d_]{3,10})(?:st|nd|rd|th)?[-/., 月]+(?P<c>[0-9]{1,4})[.日]?"
    rf"(?:(?:[t\s,_:-]+|\s+at\s+){CLOCK})?\s*(?P<zone>{ZONE})?\s*"
    r"(?:(?P<sign>[-+])(?P<hours>[0-9]{1,2}?):?(?P<minutes>[0-9]{2})?(?:\s*[a-z\[(][^0-9]*)?)?$"
)
_COMPACT = r"^((?:19|20)[0-9]{2})([01][0-9])([0-3][0-9])"
_RESPELLED = (
    # SAS: 03JAN2023:07:07:53.
    (r"^([0-9]{1,2})([a-z]{3})([0-9]{4}|[0-9]{2})\b", r"\1 \2 \3"),
    # Unix and Java: Tue Jan 3 07:07:53 GMT 2023.
    (r"^(?:[a-z]{3} )?([a-z]{3} [0-9]{1,2}) ([0-9]+:.*) ([0-9]{4})$", r"\1 \3 \2"),
    (r"([0-9m] ?)[(\[]([a-z/_]+)[)\]]$", r"\1 \2"),
)
"""Other spellings, brought to that of `_STAMP`."""
_NO_DATE = ("0000-00-00", "0000-00-00 00:00:00", "00.00.0000", "00/00/0000", "00000000")
_DAY = 86_400_000
_PLAIN = re.compile(
    r"\d{4}-\d\d-\d\d(?P<gap>[T ])\d\d:\d\d:\d\d(\.\d+)?(?P<zone>Z|[-+]\d\d:?\d\d)?"
)
_PIECE = 1_000_000


@dataclass(frozen=True)
class Times:
    values: Floats
    """One a row: milliseconds since 1970 in UTC for dates, and otherwise as written."""
    dated: bool
    date_order: DateOrder | None = None


def holds_dates(sheet: Sheet, name: str) -> bool:
    return _mostly(sheet, name, _STAMP) and not holds_clock(sheet, name)


def _mostly(sheet: Sheet, name: str, form: str) -> bool:
    if sheet.columns[name].dtype.is_float():
        return False
    values = [v[:80].lower() for v in sheet.sample(name, 20) if v.lower() not in vocab.MARKERS]
    for spelling, usual in _RESPELLED:
        values = [re.sub(spelling, usual, value) for value in values]
    found = [re.match(form, value) for value in values]
    return sum(match is not None and _is_plausible(match) for match in found) >= max(
        len(values) / 2, 1
    )


def _is_plausible(match: re.Match[str]) -> bool:
    """Keeps ids such as LOT-24-001 and 2024-17-003 from passing for dates."""
    if "a" not in match.groupdict():
        return True
    a, b, c = match["a"], match["b"], match["c"]
    named = all(part.isdigit() or part[:3] in _MONTHS or part[:4] in _MONTHS for part in (a, b))
    if len(a) == 4 and a.isdigit():
        return named and len(c) < 3 and (not b.isdigit() or int(b) <= 12)
    return named and len(c) in (2, 4) and (len(a) < 3 or not a.isdigit())


def read_times(numbers: Numbers, name: str, layout: Layout, notes: Notes) -> Times:
    sheet = numbers.sheet
    read = _few_iso_dates if len(sheet) <= FEW_ROWS else _many_plain_dates
    if (iso := read(sheet, name)) is not None:
        times = Times(iso, dated=True)
    elif holds_clock(sheet, name):
        return Times(_clock(sheet, name, layout) / 1000, dated=False)
    elif holds_dates(sheet, name) or _mostly(sheet, name, _COMPACT + r"(t?\d{6}z?)?$"):
        times = _dates(sheet, name, layout, notes)
    elif numbers.is_numeric(name):
        times = _counted_from_epoch(numbers.read(name), name, notes)
    else:
        times = _dates(sheet, name, layout, notes)
    if layout.time_of_day in sheet.columns and times.dated:
        clock = np.nan_to_num(_clock(sheet, layout.time_of_day, layout))
        return Times(times.values // _DAY * _DAY + clock, True, times.date_order)
    return times


def _few_iso_dates(sheet: Sheet, name: str) -> Floats | None:
    texts = sheet.head(name, FEW_ROWS)
    if not texts or not all(
        re.match(r"(19|20)\d\d-\d\d-\d\d($|[T ]\d\d:)", text) for text in texts
    ):
        return None
    try:
        moments = [datetime.fromisoformat(text) for text in texts]
    except ValueError:
        return None
    return np.round([1000 * m.replace(tzinfo=m.tzinfo or UTC).timestamp() for m in moments])


def _many_plain_dates(sheet: Sheet, name: str) -> Floats | None:
    """A column that keeps to one form that leaves no doubt, as a historian's millions do."""
    text, first = sheet.columns[name], sheet.head(name, 1)[0]
    found = _PLAIN.fullmatch(first)
    if not found or text.dtype != pl.String:
        return None
    zone = {None: "", "Z": "Z"}.get(found["zone"], "%#z")
    form = f"%Y-%m-%d{found['gap']}%H:%M:%S%.f{zone}"
    values = np.empty(len(text))
    for start in range(0, len(text), _PIECE):
        piece = text.slice(start, _PIECE)
        moments = piece.str.to_datetime(form, time_unit="us", strict=False, cache=False)
        if (
            moments.null_count() > piece.null_count()
            or not moments.dt.year().is_between(1900, 2199).all()
        ):
            return None
        values[start : start + _PIECE] = np.round(moments.dt.epoch("us").to_numpy() / 1000)
    return values


def _counted_from_epoch(values: Floats, name: str, notes: Notes) -> Times:
    """Numbers that can only be dates of this age: Excel's days, or Unix time."""
    known = values[~np.isnan(values)]
    for low, high, zero, step, what in (
        (32_874, 55_000, 25_569, _DAY, "Excel's day numbers"),
        (6.3e8, 2.6e9, 0, 1000, "seconds since 1970"),
        (6.3e11, 2.6e12, 0, 1, "milliseconds since 1970"),
    ):
        if len(known) and vocab.is_time(name) and low < known.min() and known.max() < high:
            notes.assume("time", f"The numbers in the time column are {what}.")
            return Times(np.round((values - zero) * step), dated=True)
    return Times(values, dated=False)


def _distinct(sheet: Sheet, name: str, layout: Layout) -> pl.Series:
    text = pl.Series(sheet.labels(name).names, dtype=pl.String).str.to_lowercase()
    blanks = [*vocab.MARKERS, *_NO_DATE, *(vocab.tidy(w).lower() for w in layout.missing or ())]
    return text.set(text.is_in(blanks), None)


def _spread(
    sheet: Sheet, name: str, layout: Layout, text: pl.Series, values: Floats, what: str
) -> Floats:
    """From one value for each distinct text to one for each row."""
    labels = sheet.labels(name)
    unread = np.flatnonzero(np.isnan(values) & text.is_not_null().to_numpy())
    if not len(unread):
        return np.append(values, np.nan)[labels.codes]
    words = [labels.names[place] for place in unread[: MOST_MISSING + 1]]
    row = int(np.argmax(labels.codes == unread[0]))
    if len(words) > np.isfinite(values).sum() or not could_be_markers(words):
        advice = "Write the column in that form, or go on without it."
        raise sheet.refuse("not_a_date", row, name, f"is not {what}. {advice}")
    cause = f"is not {what}. Correct it or, if the time is not known, list it under `missing`."
    raise sheet.refuse("not_a_date", row, name, cause, missing=[*(layout.missing or ()), *words])


def _clock(sheet: Sheet, name: str, layout: Layout) -> Floats:
    text = _distinct(sheet, name, layout)
    parts = text.str.extract_groups(rf"^(?:[0-9-]{{10}} )?{CLOCK}$").struct.unnest()
    values = np.where(parts["hour"].is_null().to_numpy(), np.nan, _milliseconds(parts))
    return _spread(sheet, name, layout, text, values, "a time of day such as 14:05")


def _number(part: pl.Series) -> Floats:
    return part.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False).to_numpy()


def _milliseconds(parts: pl.DataFrame) -> Floats:
    hour, minute, second = (np.nan_to_num(_number(parts[p])) for p in ("hour", "minute", "second"))
    half = parts["half"].fill_null("").to_numpy()
    valid = (hour <= 24) & (minute < 60) & (second < 61)
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "p"))
    return np.where(valid, np.round(((hour * 60 + minute) * 60 + second) * 1000), np.nan)


def _dates(sheet: Sheet, name: str, layout: Layout, notes: Notes) -> Times:
    text = _distinct(sheet, name, layout)
    spaced = text.str.replace(_COMPACT + r"t?([0-9]{2})([0-9]{2})([0-9]{2})", "$1-$2-$3 $4:$5:$6")
    spaced = spaced.str.replace(_COMPACT + "$", "$1-$2-$3")
    for spelling, usual in _RESPELLED:
        spaced = spaced.str.replace(spelling, usual.replace("\\", "$"))
    parts = spaced.str.extract_groups(_STAMP).struct.unnest()
    a, b, c = (_number(parts[part]) for part in "abc")
    month_a, month_b = (_month(parts[part]) for part in "ab")
    year_first = a > 31
    named = ~np.isnan(month_a) | ~np.isnan(month_b)
    open_ended = ~year_first & ~named & ~np.isnan(a)
    offset = np.nan_to_num(_number(parts["hours"])) * 60 + np.nan_to_num(_number(parts["minutes"]))
    offset *= np.where(parts["sign"].fill_null("+").to_numpy() == "-", -1, 1)
    clock = _milliseconds(parts) - offset * 60_000
    a, b = np.fmax(a, month_a), np.fmax(b, month_b)

    def read_as(order: DateOrder) -> Floats:
        month_first = ~np.isnan(month_a) | (open_ended & (order == "mdy"))
        day = np.where(year_first, c, np.where(month_first, b, a))
        return _days(np.where(year_first, a, c), np.where(month_first, a, b), day) * _DAY + clock

    readings: dict[DateOrder, Floats] = {"dmy": read_as("dmy"), "mdy": read_as("mdy")}
    order = _date_order(sheet, name, readings, layout, notes) if open_ended.any() else None
    values = readings[order or "dmy"]
    if parts["zone"].is_not_null().any():
        values = to_utc(values, _as_written(parts["zone"], sheet.labels(name).names), notes)
    values = _spread(sheet, name, layout, text, values, "a date such as 2026-03-14 08:05")
    return Times(values, True, order)


def _as_written(zones: pl.Series, texts: list[str]) -> pl.Series:
    """With their capitals back, which Europe/London needs."""
    first = {zones[place]: texts[place] for place in zones.arg_unique()[:1000] if zones[place]}
    found = {zone: re.search(re.escape(zone), text, re.I) for zone, text in first.items()}
    return zones.replace({zone: match[0] for zone, match in found.items() if match})


def _month(part: pl.Series) -> Floats:
    short, long = (part.str.head(n).replace_strict(_MONTHS, default=None) for n in (3, 4))
    return _number(long.fill_null(short))


def _days(year: Floats, month: Floats, day: Floats) -> Floats:
    """Since 1970; NaN where there is no such date."""
    year = np.where(year < 70, year + 2000, np.where(year < 100, year + 1900, year))
    valid = (year >= 1900) & (year < 2200) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype("datetime64[M]")
    first, following = ((months + k).astype("datetime64[D]").astype(float) for k in (0, 1))
    return np.where(valid & (first + day <= following), first + day - 1, np.nan)


def _date_order(
    sheet: Sheet, name: str, readings: dict[DateOrder, Floats], layout: Layout, notes: Notes
) -> DateOrder | None:
    day_first, month_first = readings["dmy"], readings["mdy"]
    unread = int(np.isnan(day_first).sum() - np.isnan(month_first).sum())
    if unread:
        possible: DateOrder = "dmy" if unread < 0 else "mdy"
        if layout.date_order not in (None, possible):
            notes.warn(
                "date_order_differs",
                f"The dates in {quoted(name)} can only be {possible}, and were read so, but "
                f"`date_order` is {layout.date_order}. Check the times of any earlier products.",
                date_order=possible,
            )
        return possible
    differ = np.flatnonzero(np.nan_to_num(day_first - month_first))
    if layout.date_order or not len(differ):
        return layout.date_order
    labels = sheet.labels(name)
    example = labels.names[differ[0]]
    known = ~np.isnan(day_first + month_first)
    times = {order: values[known] for order, values in readings.items()}
    spans = {order: np.ptp(values) for order, values in times.items()}
    # On one day nothing but the twelve-hour clock speaks for the month first.
    usual: DateOrder = "mdy" if re.search(r"/.*[ap]m", example, re.I) else "dmy"
    order = min(spans, key=lambda order: (spans[order], order != usual))
    if shown := _order_of_other_columns(sheet, name):
        order, reason = shown, "as in the file's other dates"
    elif re.match(r"\d+\.", example):
        order, reason = "dmy", "as is usual with points between the parts"
    elif max(spans.values()) > 10 * spans[order] and spans[order] > 2 * _DAY:
        reason = "which puts the products days apart and not months"
    elif (np.argsort(times["dmy"], stable=True) == np.argsort(times["mdy"], stable=True)).all():
        reason = "though either order puts the products in the same sequence"
    else:
        in_turn = [order for order, values in times.items() if (np.diff(values) >= 0).all()]
        raise sheet.refuse(
            "ambiguous_date",
            int(np.argmax(labels.codes == differ[0])),
            name,
            "may have the day or the month first, which changes the sequence of the products. "
            "Give `date_order` as dmy or mdy.",
            date_order=next(iter(in_turn), order),
        )
    first, other = ("day", "mdy") if order == "dmy" else ("month", "dmy")
    message = f"Dates such as {quoted(example)} have the {first} first, {reason}."
    notes.assume("date_order", message, date_order=other)
    return order


def _order_of_other_columns(sheet: Sheet, name: str) -> DateOrder | None:
    shown: set[DateOrder] = set()
    for other, column in sheet.columns.items():
        if other != name and not column.dtype.is_float() and holds_dates(sheet, other):
            parts = sheet.text(other).str.extract_groups(r"^([0-9]{1,2})[-/.]([0-9]{1,2})[-/.]")
            first, second = (_number(part) for part in parts.struct.unnest())
            shown |= {"dmy"} if (first > 12).any() else set()
            shown |= {"mdy"} if (second > 12).any() else set()
    return shown.pop() if len(shown) == 1 else None

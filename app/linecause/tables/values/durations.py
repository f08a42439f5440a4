"""Lengths of time, and how they differ from times of day."""

import re

import numpy as np

from linecause.tables.basis import vocabulary as vocab
from linecause.tables.formats.sheet import Sheet

CLOCK = (
    r"(?P<hour>[0-9]{1,2})[:.h](?P<minute>[0-9]{2})(?:[:.](?P<second>[0-9]{2}(?:[.,][0-9]+)?))?"
    r"\s*(?:(?P<half>[ap])(?:\.?m\b\.?|\b)|uhr)?"
)
"""A time of day in lower case, for Python and for Polars."""
_DAY_ZERO = r"(?:(?:1899-12-3[01]|1900-01-01|1904-01-01) )?"
"""What spreadsheets and databases write before a time that has no date."""

_HOUR, _DAY = 3600, 86_400
_AMOUNT = r"([0-9]{1,12}(?:\.[0-9]+)?)"
# Days come first as pandas, Python, Postgres or .NET write them.
_COLONS = re.compile(
    r"(?:([0-9]{1,6})(?: ?d(?:ays?)?,? \+?|[. ](?=[0-9]+:[0-9]+:)))?"
    r"([0-9]{1,7}):([0-5][0-9])(?::([0-5][0-9]))?(\.[0-9]+)?"
)
# ISO 8601 is this too, once its P and T are gone.
_WORDS = re.compile(
    "".join(
        f"(?:{_AMOUNT} ?(?:{unit})[ .]{{0,2}})?"
        for unit in ("days?|d", "hours?|hrs?|h", "minutes?|mins?|m", "seconds?|secs?|s")
    )
)
_LENGTHS = frozenset({"duration", "dwell", "wait", "delay", "cycle", "takt", "dauer"})


def seconds(text: str, minutes_first: bool = False) -> float | None:
    """`minutes_first`: whether 12:02 is minutes and seconds, and not hours and minutes."""
    if len(text) > 60:
        return None
    text = re.sub(r"(?<=\d),(?=\d)", ".", text.lower())
    sign, text = (-1, text[1:]) if text.startswith("-") else (1, text)
    if found := _COLONS.fullmatch(text):
        days, first, second, third, fraction = (float(part or 0) for part in found.groups())
        if found[4] is None and not found[1] and (minutes_first or found[5]):
            first, second, third = 0, first, second
        clock = first * _HOUR + second * 60 + third + fraction
        # In "-1 days +23:50:00" the sign is that of the days alone.
        return clock + sign * days * _DAY if "day" in text else sign * (days * _DAY + clock)
    if re.match(r"p(\d+d)?t\d|p\d+d$", text):
        text = text[1:].replace("t", "")
    if text and (found := _WORDS.fullmatch(text)):
        days, hours, minutes, rest = (float(part or 0) for part in found.groups())
        return sign * (days * _DAY + hours * _HOUR + minutes * 60 + rest)
    return None


def is_duration(text: str) -> bool:
    """In a form that is nothing else: a lone `5M` may be a code or a length."""
    form = re.search(r":|^-?P[T\d]|\d ?[a-z]+[ .]*\d| (day|hour|minute|second)s?$", text, re.I)
    return form is not None and seconds(text) is not None


def holds_clock(sheet: Sheet, name: str) -> bool:
    """Whether a column holds times of day, which are written just as durations are."""
    if sheet.columns[name].dtype.is_float():
        return False
    texts = [v[:80].lower() for v in sheet.sample(name, 20) if v.lower() not in vocab.MARKERS]
    clocks = [text for text in texts if re.match(rf"{_DAY_ZERO}(?=\d+:){CLOCK}$", text)]
    if len(clocks) < max(len(texts) / 2, 1):
        return False
    lengths = [seconds(text) for text in clocks]
    if None in lengths:
        return True
    values = np.array(lengths)
    if values.max() > _DAY or vocab.mentions(name, _LENGTHS):
        return False
    # A clock goes one way from row to row, but for midnight. Shuffled, it covers much of the day.
    run = [value for text in sheet.head(name, 200) if (value := seconds(text)) is not None]
    steps = np.diff(run)
    steps = steps[steps != 0]
    one_way = max((steps > 0).sum(), (steps < 0).sum()) >= 0.9 * len(steps)
    if vocab.is_time(name):
        return bool(one_way or values.max() > 5 * _HOUR)
    low, middle, high = np.percentile(values, [25, 50, 75])
    return bool((one_way and len(steps) >= 8) or (high - low > 6 * _HOUR and middle > 8 * _HOUR))

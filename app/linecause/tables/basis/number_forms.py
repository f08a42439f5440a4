"""What a number looks like under each decimal mark."""

import re
from collections.abc import Iterable

import polars as pl

GAPS = "[ \u00a0\u202f\u2009'’]"


def _form(mark: str) -> str:
    """A number with this decimal mark; the other mark, or a gap, may group its thousands."""
    point, group = re.escape(mark), "," if mark == "." else r"\."
    grouped = rf"[1-9][0-9]{{0,2}}(?:(?:{group}|{GAPS})[0-9]{{3}})+"
    if mark == ".":
        grouped += "|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"  # Lakhs and crores.
    digits = rf"(?:(?:{grouped}|[0-9]+)(?:{point}[0-9]*)?|{point}[0-9]+)"
    return rf"^[-+]?{digits}(?:[eE][-+]?[0-9]+)?$"


FORMS = {mark: _form(mark) for mark in ".,"}
OTHER = {".": ",", ",": "."}
EITHER = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
MILLIONS = {mark: rf"^[-+]?[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}}){{2,}}$" for mark in ".,"}
"""Grouped by this mark: also what a spreadsheet makes of a long fraction with the wrong mark."""
_CODE = re.compile(r"[0-9]+([.Ee][0-9]+)?")
_MOST_DIGITS = 15
"""A float holds no more."""
_MOST_CODES = 30
"""With more different values, two spellings of one number are an accident of formatting."""


def marks_shown(text: pl.Series) -> set[str]:
    """The decimal marks that some value can only be read with."""
    text = text.str.strip_chars().str.strip_chars_end("% ")
    point, comma = (text.str.contains(FORMS[mark]) for mark in ".,")
    only = {".": point & ~comma, ",": comma & ~point}
    shown = {mark for mark, values in only.items() if values.any()}
    if len(shown) < 2:
        return shown
    # 9.333.333 holds no decimal comma, and is no proof against the values that hold a point.
    return {m for m in shown if (only[m] & text.str.contains(m, literal=True)).any()} or shown


def lose_identity(texts: Iterable[str]) -> bool:
    """Whether as numbers some would become one: 007 and 7, 1.10 and 1.1, or long serial numbers."""
    distinct = set(texts)
    if not all(map(_CODE.fullmatch, distinct)):
        return False
    if any(text.isdigit() and len(text.strip("0")) > _MOST_DIGITS for text in distinct):
        return True
    if any("." in text for text in distinct):
        # Readings from two exports differ in their decimals throughout. Versions do so at a tenth.
        tenth = any(text.endswith(".10") and text[:-1] in distinct for text in distinct)
        others = any(re.search(r"\.(?!10).*0$(?<!\.0)", text) for text in distinct)
        return tenth and not others and len(distinct) <= _MOST_CODES
    return len(set(map(float, distinct))) < len(distinct) <= _MOST_CODES

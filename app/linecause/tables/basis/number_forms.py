"""What a number looks like under each decimal mark."""

import re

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


def marks_shown(text: pl.Series) -> set[str]:
    """The decimal marks that some value can only be read with."""
    text = text.str.strip_chars().str.strip_chars_end("% ")
    point, comma = (text.str.contains(FORMS[mark]) for mark in ".,")
    only = {".": point & ~comma, ",": comma & ~point}
    return {mark for mark, values in only.items() if values.any()}

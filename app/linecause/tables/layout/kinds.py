"""Whether a column holds readings, categories, or something that is neither."""

import re
from collections.abc import Sequence

from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.number_forms import lose_identity
from linecause.tables.formats.sheet import Sheet, is_repeat
from linecause.tables.joining.keys import holds_labels
from linecause.tables.values.dates import holds_clock, holds_dates
from linecause.tables.values.numbers import Numbers

_FEW_CODES = 10
_WHOLE = re.compile(r"[-+]?\d+(\.0+|[eE]\d+)?")
_CODE = re.compile(r"(?=.*[^\W\d_])(?!\d+[eE][-+]?\d+$)[\w/-]+")
"""Letters, and perhaps digits, in one word: `5MG`, `A7`, `left`."""


def fault(numbers: Numbers, name: str, wide: bool) -> str | None:
    """Why a column is neither a reading nor a category, whatever quality is.

    `wide`: whether each row is a product, so that an index cannot start again.
    """
    sheet = numbers.sheet
    if is_repeat(name):
        return "it has the name of an earlier column"
    headless = name == "column 1" and "column 2" in sheet.columns
    if vocab.is_index(name) and holds_labels(sheet, name) and not headless:
        sample = sheet.sample(name)
        if not wide or 2 * len(set(sample)) > len(sample):
            return "it is a row index"
    if vocab.is_standard_order(name):
        return "it is the place of a run in its design"
    if holds_dates(sheet, name) or holds_clock(sheet, name) or "date" in vocab.words(name):
        return "it holds times"
    return None


def holds_codes(numbers: Numbers, name: str, staged: bool) -> bool:
    """Whether what could be read as numbers, such as `5MG` or `on`, names categories."""
    if numbers.sheet.columns[name].dtype.is_float():
        return False
    sample = numbers.sheet.sample(name, 60)
    # At a stage a switch is a reading of 1 or 0, as a historian has it, and so joins the grid.
    switch = all(value.casefold() in vocab.TRUE | vocab.FALSE | vocab.MARKERS for value in sample)
    return are_codes(sample) and not (switch and staged)


def is_spelled_as_code(sheet: Sheet, name: str, staged: bool) -> bool:
    """Whether the way its numbers are written shows that they are names, whatever its heading."""
    if sheet.columns[name].dtype.is_float() or sheet.unit(name):
        return False
    sample = [value for value in sheet.sample(name) if value.casefold() not in vocab.MARKERS]
    distinct = set(sample)
    if lose_identity(distinct):
        return True
    # A logger may pad its readings with zeros too, but they are many, or stand in the grid.
    few = len(distinct) <= min(_FEW_CODES, len(sample) / 4) and all(map(str.isdigit, distinct))
    padded = few and any(re.match(r"0\d", value) for value in distinct)
    return padded and not staged and not vocab.mentions(name, vocab.AMOUNTS)


def are_codes(sample: Sequence[str]) -> bool:
    if all(value[-1:].isdigit() and "." in value for value in sample[:5]):
        return False
    values = [value for value in sample if value.casefold() not in vocab.MARKERS]
    codes = [value for value in values if _CODE.fullmatch(value)]
    whole = sum(_WHOLE.fullmatch(value) is not None for value in values)
    if len(codes) <= len(values) / 10 or len(codes) + whole < len(values):
        return False
    few = len(set(values)) <= _FEW_CODES
    endings = {code.lstrip("-0123456789") for code in codes}
    if len(endings) == 1 and vocab.is_unit(ending := endings.pop()):
        return few and ending.isupper()
    return few or all(any(map(str.isdigit, code)) for code in codes)


def is_numbered(name: str, sample: Sequence[str]) -> bool:
    """Whole numbers that name something, as the shifts 1, 2 and 3 do."""
    values = [value for value in sample if value.casefold() not in vocab.MARKERS]
    return bool(values) and vocab.names_a_code(name) and all(map(_WHOLE.fullmatch, values))

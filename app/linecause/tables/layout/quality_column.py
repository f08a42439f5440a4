"""Finds the quality column, and the trials or limits that go with it."""

import re
from collections.abc import Callable

import numpy as np

from linecause.engine.schema.products import Floats
from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import TableError, listed, quoted
from linecause.tables.basis.layout_keys import Layout
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats.sheet import Sheet
from linecause.tables.layout.matching import unassigned
from linecause.tables.values.numbers import Numbers

_MOST_CLASSES = 20
"""Text with more values than this is an id or a comment, and no verdict."""
_LIMIT_NAMES = {
    "lower_limit": r"lsl|lower (spec(ification)? )?limit|spec min",
    "upper_limit": r"usl|upper (spec(ification)? )?limit|spec max",
}


def find_quality(sheet: Sheet, layout: Layout, notes: Notes, alone: bool) -> Layout:
    """`alone`: the sheet is a quality file, so any one column of values will do."""
    if layout.quality is None:
        layout = layout.but(quality=quality_column(sheet, layout, notes, alone))
    given = (layout.good, layout.trials, layout.exposure, layout.lower_limit, layout.upper_limit)
    numbers = Numbers(sheet, layout)
    name = layout.quality
    if any(key is not None for key in given) or name not in sheet.columns:
        return layout
    free = [column for column in unassigned(sheet, layout) if _key_for(column)]
    found = {}
    for column in filter(numbers.is_numeric, free if numbers.is_numeric(name) else ()):
        values, beside = (numbers.parse(c).values for c in (name, column))
        key = _key_for(column)
        if key and key not in found and _goes_with(key, values, beside):
            found[key] = column
    if "trials" in found:
        found = {"trials": found["trials"]}
    for key, column in found.items():
        notes.assume(key, f"Column {quoted(column)} is the `{key}` of quality.", ignore=[column])
    return layout.but(**found)


def _key_for(name: str) -> str | None:
    spoken = " ".join(vocab.words(name))
    limits = (key for key, form in _LIMIT_NAMES.items() if re.fullmatch(form, spoken))
    return "trials" if vocab.is_trials(name) else next(limits, None)


def _goes_with(key: str, values: Floats, beside: Floats) -> bool:
    """A file may hold the limits or the sample size of some other measurement."""
    both = ~np.isnan(values) & ~np.isnan(beside)
    values, beside = values[both], beside[both]
    if not len(values):
        return False
    if key == "trials":
        countable = (values == np.round(values)).all() or values.max() <= 1
        return bool(
            countable and (beside == np.round(beside)).all() and (values <= beside).mean() > 0.9
        )
    beyond = values < beside if key == "lower_limit" else values > beside
    near = abs(np.median(values - beside)) <= 20 * np.std(values - beside)
    return bool(beyond.mean() < 0.5 and (beyond.any() or near))


def quality_column(sheet: Sheet, layout: Layout, notes: Notes, alone: bool) -> str:
    free = [name for name in unassigned(sheet, layout) if not vocab.is_index(name)]
    rest = [
        n
        for n in free
        if not (vocab.is_id(n) or vocab.is_lot(n) or vocab.is_time(n) or _key_for(n))
    ]
    classes = vocab.GOOD | {vocab.fold(value) for value in layout.good or ()}
    # Beside a reading, a historian's "quality" says whether the sensor worked.
    flags = [
        n for n in rest if layout.variable and n not in sheet.lifted and _flags_readings(sheet, n)
    ]
    rest = [name for name in rest if name not in flags]
    signs: list[Callable[[str], object]] = [
        lambda name: vocab.words(name) == ("quality",),
        vocab.is_quality,
        lambda name: vocab.words(name)[-1:] in (("defects",), ("rejects",)) and _is_actual(name),
        lambda name: classes & {value.casefold() for value in sheet.sample(name, 50)},
        lambda _: alone,
    ]
    for sign in signs:
        found = list(filter(sign, rest))
        if len(found) == 1:
            notes.assume("quality", f"Column {quoted(found[0])} is the quality.")
            return found[0]
        if found:
            break
    likely = _likeliest_result(sheet, layout, found or rest)
    raise TableError(
        "layout_needed",
        f"Nothing shows which column of {sheet.called} is the quality"
        + (f": it may be {listed(found)}" if found else "")
        + ". Name it as `quality`"
        + ("." if alone else ", or send it in a second file."),
        key="quality",
        layout={"quality": likely} if likely else None,
        choices=free,
    )


def _likeliest_result(sheet: Sheet, layout: Layout, names: list[str]) -> str | None:
    """The last that is named like a result, or else the last: files put their results there."""
    numbers = Numbers(sheet, layout)
    for name in sorted(names, key=lambda name: vocab.mentions(name, vocab.OUTCOMES))[::-1]:
        # Data prepared for machine learning call their pass/fail label the target.
        is_label = vocab.words(name) == ("target",) and set(sheet.labels(name).names) == {"0", "1"}
        if is_label or (_is_actual(name) and _varies_like_result(sheet, numbers, name)):
            return name
    return None


def _is_actual(name: str) -> bool:
    return not vocab.mentions(name, vocab.SET_POINTS | vocab.PREDICTIONS)


def _varies_like_result(sheet: Sheet, numbers: Numbers, name: str) -> bool:
    """Neither a constant, nor a serial number or free text."""
    if not numbers.is_numeric(name):
        return 1 < len(sheet.labels(name).names) <= _MOST_CLASSES
    values = numbers.parse(name).values
    steps = np.diff(values[~np.isnan(values)])
    return bool(steps.any() and not (steps == 1).all())


def _flags_readings(sheet: Sheet, name: str) -> bool:
    values = [value.casefold() for value in sheet.sample(name)]
    return sum(value in ("good", "192") for value in values) > 0.97 * len(values)

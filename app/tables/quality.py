"""The response: a number, a class, defects out of trials, or readings against limits."""

import re
from typing import Any, Literal

import numpy as np

from app.engine.products import Floats, Quality
from app.tables import vocabulary as vocab
from app.tables.binding import quality_columns, unassigned
from app.tables.errors import TableError, counted, listed, quoted
from app.tables.layout import Layout
from app.tables.rows import Rows, as_numbers, categories, collapse
from app.tables.sheet import Labels, Sheet, tidy_label
from app.tables.table import Known, Notes

Direction = Literal["worse", "better"] | None

_GOOD_NAMES = frozenset({"ok", "good", "pass", "passed", "accepted", "conforming", "yield"})
_BAD_NAMES = vocab.BAD | {"defects", "rejects", "not", "fault", "flaw", "crack", "rework"}
_LIMIT_NAMES = {
    "lower_limit": r"lsl|lower (spec(ification)? )?limit|spec min",
    "upper_limit": r"usl|upper (spec(ification)? )?limit|spec max",
}


def find_quality(sheet: Sheet, layout: Layout, notes: Notes, alone: bool = False) -> Layout:
    """Sets `quality` and the columns that go with it. `alone`: the sheet holds nothing else."""
    changes: dict[str, Any] = {}
    free = unassigned(sheet, layout)
    if layout.good is None and layout.covariates is None:
        for key, form in _LIMIT_NAMES.items():
            named = [name for name in free if re.fullmatch(form, " ".join(vocab.words(name)))]
            if named and getattr(layout, key) is None:
                changes[key] = named[0]
        if (
            layout.trials is None
            and layout.exposure is None
            and not changes
            and not has_limits(layout)
        ):
            trials = [n for n in free if vocab.is_trials(n) and "".join(sheet.sample(n)).isdigit()]
            changes["trials"] = next(iter(trials), None)
            changes["exposure"] = None if trials else sheet.find("exposure") if alone else None
    for key, name in changes.items():
        if name:
            notes.assume(key, f"Column {quoted(name)} is the `{key}` of quality.", ignore=[name])
    layout = layout.but(**changes)
    return (
        layout
        if layout.quality
        else layout.but(quality=_quality_column(sheet, layout, notes, alone))
    )


def _quality_column(sheet: Sheet, layout: Layout, notes: Notes, alone: bool) -> str:
    free = [name for name in unassigned(sheet, layout) if not vocab.is_index(name)]
    rest = [n for n in free if not (vocab.is_id(n) or vocab.is_lot(n) or vocab.is_time(n))]
    classes = vocab.GOOD | {vocab.fold(value) for value in layout.good or ()}
    # Beside a reading, a historian's "quality" says whether the sensor worked.
    flags = [
        n for n in rest if layout.variable and n not in sheet.lifted and _flags_readings(sheet, n)
    ]
    rest = [name for name in rest if name not in flags]
    for found in (
        [name for name in rest if vocab.words(name) == ("quality",)],
        [name for name in rest if vocab.is_quality(name)],
        [name for name in rest if vocab.words(name)[-1:] in (("defects",), ("rejects",))],
        [name for name in rest if classes & {value.casefold() for value in sheet.sample(name, 50)}],
        rest if alone else [],
    ):
        if len(found) == 1:
            notes.assume("quality", f"Column {quoted(found[0])} is the quality.")
            return found[0]
        if found:
            break
    raise TableError(
        "layout_needed",
        f"Nothing shows which column of {sheet.called} is the quality"
        + (f": it may be {listed(found)}" if found else "")
        + ". Name it as `quality`"
        + ("." if alone else ", or send it in a second file."),
        key="quality",
        layout={"quality": (found or rest)[-1]} if rest else None,
        choices=free,
    )


def _flags_readings(sheet: Sheet, name: str) -> bool:
    values = [value.casefold() for value in sheet.sample(name)]
    return sum(value in ("good", "192") for value in values) > 0.97 * len(values)


def has_limits(layout: Layout) -> bool:
    return layout.lower_limit is not None or layout.upper_limit is not None


def direction(values: Floats, name: str) -> Direction:
    """What a higher number means, where the name or the values say."""
    if vocab.mentions(name, _BAD_NAMES):
        return "worse"
    if vocab.mentions(name, _GOOD_NAMES):
        return "better"
    return "worse" if _is_binary(values) else None


def _is_binary(values: Floats) -> bool:
    return np.array_equal(np.unique(values[~np.isnan(values)]), [0, 1])


def read_quality_values(
    rows: Rows, others: Rows, layout: Layout, known: Known | None, notes: Notes
) -> tuple[Quality, Layout]:
    """From the sheet of `rows`; trials, exposure and limits may be in that of `others`."""
    assert layout.quality
    name = layout.quality
    columns = quality_columns(rows.sheet, name)
    trials = None
    if has_limits(layout):
        for key in ("good", "trials", "exposure"):
            if getattr(layout, key):
                message = f"`{key}` cannot be used with specification limits."
                raise TableError("invalid_layout", message, key=key)
        values, trials = _beyond_limits(rows, others, columns, layout, known, notes)
        return Quality(values, name, trials, higher_is="worse"), layout
    settled = known is not None and known.has_quality
    if layout.good or (not settled and len(columns) == 1 and _is_text(rows, name)):
        if layout.trials or len(columns) > 1:
            raise TableError(
                "invalid_layout",
                "`good` goes with one column of classes, and no `trials`.",
                key="good",
            )
        defects, layout = _defects(rows, name, layout, known, notes)
        if layout.defects_as == "share":
            values, trials = _share(rows.total(defects), rows.total(1.0 - np.isnan(defects)))
        else:
            advice = "If each row is one inspected piece, set `defects_as` to share."
            values = rows.one_each(defects, name, advice, defects_as="share")
        return Quality(values, name, trials, higher_is="worse"), layout

    readings = [rows.numbers.read(column) for column in columns]
    higher_is = layout.higher_is or (known.higher_is if known else direction(readings[0], name))
    if layout.trials and layout.exposure:
        raise TableError("invalid_layout", "Give `trials` or `exposure`, not both.", key="exposure")
    if size := layout.trials or layout.exposure:
        counts, amounts, layout = _counts(rows, others, readings[0], size, layout, notes)
        if layout.exposure:
            return Quality(counts, name, exposure=amounts, higher_is=higher_is or "worse"), layout
        values, trials = _share(counts, amounts)
        return Quality(values, name, trials, higher_is=higher_is or "worse"), layout
    values = _one_number(rows, others, readings, layout, notes)
    if not known and _is_binary(values) and layout.higher_is is None:
        if higher_is == "better":
            notes.assume("good", f"In {quoted(name)}, 1 is good and 0 a defect.", good=["0"])
            return Quality(1 - values, name, higher_is="worse"), layout.but(good=["1"])
        notes.assume("good", f"In {quoted(name)}, 1 is a defect and 0 is good.", good=["1"])
        notes.contents.quality_values = ["0", "1"]
    return Quality(values, name, higher_is=higher_is), layout


def _is_text(rows: Rows, name: str) -> bool:
    sample = {value.casefold() for value in rows.sheet.sample(name)} - vocab.BLANKS
    wordy = bool(sample) and not any(c.isdigit() for value in sample for c in value)
    return wordy or not rows.numbers.is_numeric(name)


def _one_number(
    rows: Rows, others: Rows, readings: list[Floats], layout: Layout, notes: Notes
) -> Floats:
    assert layout.quality
    each, clash = collapse(readings[0], rows.product, rows.n)
    if clash is None and len(readings) == 1:
        return each
    if len(readings) == 1 and rows is others and not layout.summaries:
        # In the main file this is the sign of a wrong product column, so it is not guessed at.
        advice = (
            "Check the `product` column. If these are repeated readings, give `lower_limit` or "
            "`upper_limit` for the share beyond a limit, or `summaries` for their mean."
        )
        rows.one_each(readings[0], layout.quality, advice, summaries=["mean"])
    notes.assume(
        "quality",
        f"A product has several readings of {quoted(layout.quality)}; its quality is their mean. "
        "Give `lower_limit` or `upper_limit` for the share beyond a limit.",
    )
    total = np.sum([rows.total(values) for values in readings], axis=0)
    return _share(total, np.sum([rows.total(1.0 - np.isnan(v)) for v in readings], axis=0))[0]


def _share(part: Floats, whole: Floats) -> tuple[Floats, Floats]:
    whole = np.where(whole > 0, whole, np.nan)
    return part / whole, whole


def _beside(rows: Rows, others: Rows, name: str) -> Floats:
    """A column's value for each row of `rows`, from whichever sheet has it."""
    if name not in rows.sheet.columns:
        return others.one_each(others.numbers.read(name), name)[rows.product]
    values = rows.numbers.read(name)
    each, clash = collapse(values, rows.product, rows.n)
    return each[rows.product] if clash is None else values


def _beyond_limits(
    rows: Rows, others: Rows, columns: list[str], layout: Layout, known: Known | None, notes: Notes
) -> tuple[Floats, Floats | None]:
    low, high = (
        _beside(rows, others, limit)
        if isinstance(limit, str)
        else np.full(len(rows.sheet), np.nan if limit is None else limit)
        for limit in (layout.lower_limit, layout.upper_limit)
    )
    if (low > high).any():
        raise TableError(
            "invalid_layout", "`lower_limit` is above `upper_limit`.", key="lower_limit"
        )
    beyond, count = np.zeros(rows.n), np.zeros(rows.n)
    copied = len(columns) == 1 and rows is others
    for column in columns:
        values = rows.numbers.read(column)
        read = ~np.isnan(values)
        if (unjudged := read & np.isnan(low) & np.isnan(high)).any():
            cause = "has no limit to be judged by."
            raise rows.sheet.refuse("invalid_quality", int(unjudged.argmax()), column, cause)
        copied = copied and collapse(values, rows.product, rows.n)[1] is None
        beyond += rows.total(((values < low) | (values > high)).astype(float))
        count += rows.total(read.astype(float))
    share, trials = _share(beyond, count)
    # One reading written on each of a product's rows is still one reading.
    single = copied or count.max() <= 1
    if known and not known.has_trials and not single:
        message = "The dataset has one quality reading for each product, but this file has several."
        raise TableError("invalid_quality", message, column=layout.quality, key="quality")
    if not single:
        notes.assume(
            "quality",
            f"Quality is the share of a product's readings that are beyond a limit: "
            f"{int(beyond.sum()):,} of {int(count.sum()):,} in all.",
        )
    return share, trials if not single or (known and known.has_trials) else None


def _counts(
    rows: Rows, others: Rows, values: Floats, size: str, layout: Layout, notes: Notes
) -> tuple[Floats, Floats, Layout]:
    """Each product's number of defects, and the trials or exposure that it is out of."""
    assert layout.quality
    name, sheet = layout.quality, rows.sheet
    amounts = _beside(rows, others, size)
    if layout.trials:
        form = layout.defects_as
        if form is None and not np.isnan(values).all():
            whole = not (np.abs(values - np.round(values)) > 0).any()
            form = "percent" if sheet.unit(name) == "%" else "count" if whole else "share"
            notes.assume("defects_as", f"{quoted(name)} is a {form} out of {quoted(size)}.")
            layout = layout.but(defects_as=form)
        values = values * {"share": amounts, "percent": amounts / 100}.get(form or "", 1)
        amounts = np.where(np.isnan(values), np.nan, amounts)
    read = ~np.isnan(rows.numbers.read(name))
    faults = [
        (values < 0, "is negative."),
        (read & ~(amounts >= 0), f"has no valid {quoted(size)} beside it."),
    ]
    if layout.trials:
        faults += [
            (
                read & (amounts != np.round(amounts)),
                f"is out of a {quoted(size)} that is not whole.",
            ),
            (
                values > amounts,
                f"is too large for a {layout.defects_as} out of {quoted(size)}; see `defects_as`.",
            ),
        ]
    else:
        faults += [(read & (amounts == 0), f"was counted over a {quoted(size)} of zero.")]
    for fault, cause in faults:
        if fault.any():
            raise sheet.refuse("invalid_quality", int(fault.argmax()), name, cause)
    (counts, clash), (sizes, other) = (collapse(v, rows.product, rows.n) for v in (values, amounts))
    repeated = rows is not others and rows.total(read.astype(float)).max() > 1
    if clash is None and other is None and not repeated:
        return counts, sizes, layout
    if rows is others or size not in sheet.columns:
        rows.one_each(values, name)
        return counts, rows.one_each(amounts, size), layout
    notes.assume("quality", "Where a product has several rows of quality, they are added up.")
    total = np.where(np.isnan(counts), np.nan, rows.total(values))
    return total, _share(total, rows.total(amounts * read))[1], layout


def _class_key(text: str) -> str:
    return vocab.fold(tidy_label(text))


def _defects(
    rows: Rows, name: str, layout: Layout, known: Known | None, notes: Notes
) -> tuple[Floats, Layout]:
    """1 for each row whose class is a defect, 0 for a good one."""
    waiting = {_class_key(word) for word in layout.missing or ()}
    labels = categories(rows.sheet, name)
    if layout.good and vocab.BLANKS & set(map(_class_key, layout.good)):
        labels = rows.sheet.labels(name).folded()
    labels = labels.renamed([None if _class_key(n) in waiting else n for n in labels.names])
    each, clash = collapse(as_numbers(labels), rows.product, rows.n)
    tally = labels if clash else Labels(np.nan_to_num(each, nan=-1).astype(np.int32), labels.names)
    counts = dict(zip(labels.names, tally.counts().tolist(), strict=True))
    classes = sorted(counts, key=lambda label: -counts[label])
    notes.contents.quality_values = classes[:100]
    good = layout.good or _guess_good(classes, name)
    keys = set(map(_class_key, good))
    if keys & vocab.TRUE or keys == {"1"}:
        keys |= vocab.TRUE | {"1"} if set(map(_class_key, classes)) <= _SWITCHES else set()
    elif keys & vocab.FALSE or keys == {"0"}:
        keys |= vocab.FALSE | {"0"} if set(map(_class_key, classes)) <= _SWITCHES else set()
    bad = [label for label in classes if _class_key(label) not in keys]
    if not known and len(bad) == len(classes) > 1:
        raise TableError(
            "unknown_class",
            f"Column {quoted(name)} never holds {listed(good)}. Its values are {listed(classes)}.",
            column=name,
            layout={"good": classes[:1]},
            choices=classes[:100],
        )
    shown = ", ".join(f"{quoted(label)} ({counts[label]:,})" for label in bad[:8])
    message = f"In {quoted(name)}, {listed(good)} is good. The defects: {shown or 'none so far'}."
    if layout.good is None:
        notes.assume("good", message, good=bad[:20] or good)
    elif (
        len(bad) > 1
        or any(_class_key(label) in vocab.GOOD for label in bad)
        or (known and any(_class_key(label) not in vocab.BAD | _SWITCHES for label in bad))
    ):
        notes.warn("defect_classes", message, "good")
    if len(bad) > 8:
        notes.warn(
            "many_classes",
            f"{counted(len(bad), 'value')} of {quoted(name)} count as defects.",
            "good",
        )
    is_bad = np.array([*(float(label in bad) for label in labels.names), np.nan])
    return np.where(np.isnan(as_numbers(labels)), np.nan, is_bad[labels.codes]), layout.but(
        good=good
    )


_SWITCHES = vocab.TRUE | vocab.FALSE | {"0", "1"}


def _guess_good(classes: list[str], name: str) -> list[str]:
    keys = {label: _class_key(label) for label in classes}
    if set(keys.values()) <= _SWITCHES and (way := direction(np.array([]), name)):
        side = vocab.TRUE if way == "better" else vocab.FALSE
        return [label for label in classes if keys[label] in side] or [str(way == "better").lower()]
    good = [label for label in classes if keys[label] in vocab.GOOD]
    unknown = [label for label in classes if keys[label] not in vocab.GOOD | vocab.BAD]
    # "OK after rework" and "very good" may be either.
    doubtful = any(vocab.mentions(label, vocab.GOOD | _FAIR) for label in unknown)
    if good and not doubtful and len(classes) <= 20:
        return good
    if len(classes) == 2 and len(unknown) == 1 and not good:
        return unknown
    if classes and not good and not unknown:
        return ["OK", "pass", "good"]
    raise TableError(
        "layout_needed",
        f"Column {quoted(name)} holds {listed(classes)}. Name the values that mean good as `good`.",
        column=name,
        layout={"good": good or classes[:1]},
        choices=classes[:100],
    )


_FAIR = frozenset({"excellent", "best", "perfect", "premium", "fair", "medium", "acceptable"})

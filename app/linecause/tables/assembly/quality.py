"""The response: a number, a class, defects out of trials, or readings against limits."""

from dataclasses import replace

import numpy as np

from linecause.engine.schema.products import Flags, Floats, Measurements, Quality, Texts
from linecause.tables.assembly.conform import respelled
from linecause.tables.assembly.defect_classes import class_labels, good_code, read_defects
from linecause.tables.assembly.direction import direction, flag_direction, is_binary
from linecause.tables.assembly.recorded import is_minus_one_flag
from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import TableError, quoted
from linecause.tables.basis.known import Known
from linecause.tables.basis.layout_keys import Layout
from linecause.tables.basis.outcome import Notes
from linecause.tables.basis.units import check_unit
from linecause.tables.layout.matching import quality_columns
from linecause.tables.layout.product_rows import Rows, as_numbers, collapse
from linecause.tables.values.numbers import Numbers


def read_quality_values(
    rows: Rows, others: Rows, layout: Layout, known: Known | None, notes: Notes
) -> tuple[Quality, Layout]:
    """From the sheet of `rows`; trials, exposure and limits may be in that of `others`."""
    assert layout.quality
    name = layout.quality
    columns = quality_columns(rows.sheet, name)
    trials = None
    if known and len(columns) == 1 and not layout.trials:
        check_unit(name, rows.sheet.unit(name), known.quality_unit)
    if layout.quality_stage and layout.stage in rows.sheet.columns and rows is others:
        rows = others = _at_quality_stage(rows, columns, layout)
    if layout.target is not None:
        return _with_target(rows, others, columns, layout, known, notes), layout
    if layout.has_limits:
        for key in ("good", "trials", "exposure"):
            if getattr(layout, key):
                message = f"`{key}` cannot be used with specification limits."
                raise TableError("invalid_layout", message, key=key)
        values, trials = _beyond_limits(rows, others, columns, layout, known, notes)
        measured = _measurements(rows, others, columns, layout)
        return Quality(values, name, trials, higher_is="worse", measurements=measured), layout
    settled = known is not None and known.has_quality
    if layout.good or (not settled and len(columns) == 1 and _is_text(rows, name)):
        if layout.trials or len(columns) > 1:
            raise TableError(
                "invalid_layout",
                "`good` goes with one column of classes, and no `trials`.",
                key="good",
            )
        defects, layout = read_defects(rows, name, layout, known, notes)
        if layout.defects_as == "share":
            values, trials = _share(rows.total(defects), rows.total(1.0 - np.isnan(defects)))
        else:
            advice = "If each row is one inspected piece, set `defects_as` to share."
            values = rows.one_each(defects, name, advice, defects_as="share")
        return Quality(values, name, trials, higher_is="worse"), layout

    if known:
        rows.numbers.seen_range = lambda column: known.range_of(
            known.quality_name if column in columns else column
        )
    readings = [rows.numbers.read(column) for column in columns]
    higher_is = layout.higher_is or (known.higher_is if known else flag_direction(name))
    if layout.trials and layout.exposure:
        raise TableError("invalid_layout", "Give `trials` or `exposure`, not both.", key="exposure")
    if size := layout.trials or layout.exposure:
        counts, amounts, layout = _counts(rows, others, readings[0], size, layout, notes)
        if layout.exposure:
            return Quality(counts, name, exposure=amounts, higher_is=higher_is or "worse"), layout
        values, trials = _share(counts, amounts)
        return Quality(values, name, trials, higher_is=higher_is or "worse"), layout
    values = _one_number(rows, others, readings, layout, notes)
    if known and known.is_flag and is_minus_one_flag(values):
        notes.assume("good", f"In {quoted(name)}, -1 is a controller's yes, and was read as 1.")
        values = np.abs(values)
    is_guessed = not (known or layout.higher_is)
    if is_guessed:
        higher_is = direction(values, name)
    if is_guessed and is_binary(values):
        if higher_is == "better":
            notes.assume("good", f"In {quoted(name)}, 1 is good and 0 a defect.", good=["0"])
            return Quality(1 - values, name, higher_is="worse"), layout.but(good=["1"])
        notes.assume("good", f"In {quoted(name)}, 1 is a defect and 0 is good.", good=["1"])
        notes.contents.quality_values = ["0", "1"]
    coded = not layout.is_closed or is_minus_one_flag(values)
    settled = bool(known or layout.higher_is) or not coded or len(columns) > 1
    if not (settled or is_binary(values)) and (good := good_code(values, name, notes)):
        defects = np.where(np.isnan(values), np.nan, values != float(good[0]))
        return Quality(defects, name, higher_is="worse"), layout.but(good=good)
    if is_guessed and higher_is and not is_binary(values):
        other = "better" if higher_is == "worse" else "worse"
        notes.assume(
            "higher_is",
            f"A higher {quoted(name)} is {higher_is}, going by its name. If not, set `higher_is` "
            f"to {other}, or give a `target`.",
            higher_is=other,
        )
    return Quality(values, name, higher_is=higher_is), layout


def read_classes(rows: Rows, layout: Layout, known: Known | None) -> dict[str, Texts]:
    """The classes as written, under quality's name, so that one kind can be asked about later."""
    name = layout.quality
    kept = [c for c in known.beside("outcome") if c.name == known.quality_name] if known else []
    if name not in rows.sheet.columns or not layout.good or (known and not kept):
        return {}
    labels = class_labels(rows, name, layout)
    each, clash = collapse(as_numbers(labels), rows.product, rows.n)
    if clash is not None or layout.defects_as:
        return {}
    classes = np.array([*labels.names, ""])[np.nan_to_num(each, nan=-1).astype(np.intp)]
    return {kept[0].name: respelled(classes, kept[0])} if kept else {name: classes}


def _at_quality_stage(rows: Rows, columns: list[str], layout: Layout) -> Rows:
    """Where every stage has its own quality, only the rows of the one that is asked about."""
    assert layout.stage and layout.quality_stage
    stages = rows.sheet.labels(layout.stage)
    wanted = [vocab.fold(name) == vocab.fold(layout.quality_stage) for name in stages.names]
    at = np.array([*wanted, False])[stages.codes]
    sheet = rows.sheet.keep(at)
    if not any(sheet.sample(column) for column in columns):
        return rows
    return replace(rows, numbers=Numbers(sheet, layout), product=rows.product[at])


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
        _refuse_quality_by_stage(rows, readings[0] != each[rows.product], readings[0], layout)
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
    return _mean(rows, readings)[0]


def _refuse_quality_by_stage(rows: Rows, differs: Flags, values: Floats, layout: Layout) -> None:
    """Where most products have a quality at each stage, their mean would mix the stages."""
    if layout.stage not in rows.sheet.columns or layout.quality_stage or not layout.quality:
        return
    read = ~np.isnan(values)
    stages = rows.sheet.labels(layout.stage)
    if len(np.unique(rows.product[differs & read])) > rows.n / 2 and len(stages.names) > 1:
        raise TableError(
            "conflicting_values",
            f"{quoted(layout.quality)} differs from stage to stage of a product. Name the stage to "
            "ask about as `quality_stage`.",
            column=layout.quality,
            layout={"quality_stage": stages.names[stages.codes[read][-1]]},
            choices=stages.names[:100],
        )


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


def _with_target(
    rows: Rows, others: Rows, columns: list[str], layout: Layout, known: Known | None, notes: Notes
) -> Quality:
    """The measured value, or its deviation from the target where that is a column."""
    assert layout.quality
    name, target = layout.quality, layout.target
    for key in ("good", "trials", "exposure", "defects_as", "higher_is"):
        if getattr(layout, key):
            message = f"`target` is the best value of a measurement, and cannot go with `{key}`."
            raise TableError("invalid_layout", message, key="target")
    settled = known is not None and known.has_quality
    if not settled and len(columns) == 1 and _is_text(rows, name):
        raise _not_measured(name, "holds classes")
    readings = [rows.numbers.read(column) for column in columns]
    if not settled and is_binary(np.concatenate(readings)):
        raise _not_measured(name, "is pass/fail")
    nominal = _stated(rows, others, target)
    if isinstance(target, str):
        for column, values in zip(columns, readings, strict=True):
            if (lacking := ~np.isnan(values) & np.isnan(nominal)).any():
                cause = f"has no {quoted(target)} beside it."
                raise rows.sheet.refuse("invalid_quality", int(lacking.argmax()), column, cause)
        readings, unit = [values - nominal for values in readings], rows.sheet.unit(columns[0])
        name = f"{vocab.split_unit(name)[0]} − {vocab.split_unit(target)[0]}"
        name += f" [{unit}]" if unit else ""
    if not layout.has_limits:
        values = _one_number(rows, others, readings, layout, notes)
        return Quality(values, name, target=layout.best_quality)
    low, high = _limits(rows, others, layout)
    if ((nominal < low) | (nominal > high)).any():
        message = "`target` lies outside the specification limits."
        raise TableError("invalid_layout", message, key="target")
    measured = _measurements(rows, others, columns, layout)
    return Quality(
        _mean(rows, readings)[0], name, target=layout.best_quality, measurements=measured
    )


def _not_measured(name: str, what: str) -> TableError:
    message = (
        f"`target` is the best value of a measurement, but {quoted(name)} {what}. Leave `target` "
        "out, or name the measured column as `quality`."
    )
    return TableError("invalid_layout", message, key="target")


def _mean(rows: Rows, readings: list[Floats]) -> tuple[Floats, Floats]:
    """Of each product's readings, and their number."""
    total = np.sum([rows.total(values) for values in readings], axis=0)
    return _share(total, np.sum([rows.total(1.0 - np.isnan(v)) for v in readings], axis=0))


def _measurements(rows: Rows, others: Rows, columns: list[str], layout: Layout) -> Measurements:
    readings = [rows.numbers.read(column) for column in columns]
    mean, count = _mean(rows, readings)
    each, clash = collapse(readings[0], rows.product, rows.n)
    if clash is None and len(columns) == 1 and rows is others:
        mean, count = each, np.sign(count)
    variance = _mean(rows, [(values - mean[rows.product]) ** 2 for values in readings])[0]
    limits = []
    for limit in _limits(rows, others, layout):
        own, clash = collapse(limit, rows.product, rows.n)
        # Readings of one product with different limits are of different things, and have no Ppk.
        limits.append(np.where(np.isnan(mean) | (clash is not None), np.nan, own))
    return Measurements(mean, variance, count, *limits)


def _stated(rows: Rows, others: Rows, given: float | str | None) -> Floats:
    """A limit or a target for each row, whether it is a number or a column."""
    if isinstance(given, str):
        return _beside(rows, others, given)
    return np.full(len(rows.sheet), np.nan if given is None else given)


def _limits(rows: Rows, others: Rows, layout: Layout) -> tuple[Floats, Floats]:
    low, high = (_stated(rows, others, limit) for limit in (layout.lower_limit, layout.upper_limit))
    if (low > high).any():
        raise TableError(
            "invalid_layout", "`lower_limit` is above `upper_limit`.", key="lower_limit"
        )
    return low, high


def _beyond_limits(
    rows: Rows, others: Rows, columns: list[str], layout: Layout, known: Known | None, notes: Notes
) -> tuple[Floats, Floats | None]:
    low, high = _limits(rows, others, layout)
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

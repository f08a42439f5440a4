"""Works out a file's shape, and which columns hold the product, its lot and its time."""

import re
from typing import Any

import numpy as np

from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import TableError, listed, quoted
from linecause.tables.basis.layout_keys import Layout
from linecause.tables.basis.name_pattern import Guess, guess_pattern
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats.sheet import Labels, Sheet, is_repeat
from linecause.tables.joining.keys import holds_labels
from linecause.tables.joining.sample_counters import sample_counter
from linecause.tables.layout import designs
from linecause.tables.layout.matching import unassigned
from linecause.tables.layout.product_rows import as_numbers, filled_down, is_constant, product_ids
from linecause.tables.values.dates import holds_clock, holds_dates, read_times
from linecause.tables.values.numbers import Numbers

_MOST_STAGES = 500
_MIDNIGHT = re.compile(r"[ T]00:00(:00(\.0+)?)?$")


def find_structure(sheet: Sheet, second: Sheet | None, layout: Layout, notes: Notes) -> Layout:
    """Sets `pattern` or `stage`, and `product`, where the layout leaves them out."""
    if layout.stage or layout.variable:
        layout = _with_repeating_product(sheet, second, layout, notes)
        if layout.product is None:
            raise _needs(sheet, layout, "product", "which column holds the product id")
        if layout.stage or layout.pattern:
            return layout
    elif layout.pattern:
        return _with_wide_product(sheet, second, layout, notes)

    guess = None if layout.variable else guess_pattern(measured(sheet, layout))
    trial = Notes()
    long = _with_repeating_product(sheet, second, layout, trial)
    counter = _counter(sheet, long, guess) if long.product else None
    stage = _stage_column(sheet, long, guess, counter) if long.product else None
    if counter and not stage:
        notes.assumptions += trial.assumptions
        return _as_traces(sheet, long, counter, notes)
    guessed = long.product and not (layout.product or layout.variable)
    if guessed and designs.is_factor_and_no_product(
        sheet, long.but(stage=stage), _ids(sheet, long)
    ):
        long, stage = layout, None
    if stage:
        notes.assumptions += trial.assumptions
        if not vocab.is_stage(stage):
            notes.assume(
                "stage",
                f"Column {quoted(stage)} is the stage: each product goes through its values "
                f"{listed(sheet.labels(stage).names, 5)} in turn.",
            )
        return long.but(stage=stage)
    if layout.variable:
        notes.assumptions += trial.assumptions
        return layout
    if guess:
        notes.assume("pattern", guess.description, pattern=guess.swapped)
        layout = with_guess(layout, guess)
    wide = _with_wide_product(sheet, second, layout, notes)
    if wide.product or not long.product or (guess and guess.crossed) or not _fits(sheet, long):
        return wide
    if not (second or vocab.is_id(long.product) or vocab.is_lot(long.product)):
        return wide
    notes.assume("product", f"The rows that share a {quoted(long.product)} are one product.")
    shared = {key: getattr(long, key) for key in ("product", "product_prefix", "group")}
    return layout.but(**shared, summaries=layout.summaries or ["mean"])


def _counter(sheet: Sheet, layout: Layout, guess: Guess | None) -> str | None:
    if guess is not None and guess.crossed:
        return None
    free = [name for name in unassigned(sheet, layout) if name not in sheet.lifted]
    counter = sample_counter(sheet, _ids(sheet, layout), free, tagged=bool(layout.variable))
    return counter if counter and _fits(sheet, layout) else None


def _as_traces(sheet: Sheet, layout: Layout, counter: str, notes: Notes) -> Layout:
    """The counter puts each product's rows in order, unless they have a time of their own."""
    message = f"Column {quoted(counter)} counts the samples of each product's trace, not stages."
    notes.assume("stage", message, stage=counter)
    layout = layout.but(summaries=layout.summaries or ["mean"])
    if layout.time or any(holds_dates(sheet, name) for name in unassigned(sheet, layout)):
        return layout.but(ignore=[*(layout.ignore or ()), counter])
    return layout.but(time=counter)


def has_repeating_product(sheet: Sheet, second: Sheet | None, layout: Layout) -> bool:
    if layout.product or layout.stage:
        return True
    return _with_repeating_product(sheet, second, layout, Notes()).product is not None


def with_guess(layout: Layout, guess: Guess) -> Layout:
    return layout.but(pattern=guess.pattern, stages=layout.stages or guess.stages)


def measured(sheet: Sheet, layout: Layout) -> list[str]:
    """The columns with no role yet, but for those that plainly hold no readings."""

    def labels(name: str) -> bool:
        named = vocab.is_index(name) or vocab.is_product(name) or vocab.is_lot(name)
        return is_repeat(name) or (named and holds_labels(sheet, name))

    return [name for name in unassigned(sheet, layout) if not labels(name)]


def _needs(sheet: Sheet, layout: Layout, key: str, question: str) -> TableError:
    free = unassigned(sheet, layout)
    likely = [name for name in free if holds_labels(sheet, name)] or free
    return TableError(
        "layout_needed",
        f"The file has several rows for each product, but does not show {question}. Name it as "
        f"`{key}`.",
        key=key,
        layout={key: likely[0]} if likely else None,
        choices=free,
    )


def _product_candidates(sheet: Sheet, second: Sheet | None, layout: Layout) -> list[str]:
    free = [name for name in unassigned(sheet, layout) if name not in sheet.lifted]
    shared = [name for name in free if second and second.find(name) and holds_labels(sheet, name)]
    named = [
        *filter(vocab.is_product, free),
        *(name for name in free if vocab.words(name) in (("id",), ("sample", "id"), ("name",))),
        *filter(vocab.is_lot, free),
        *(
            name
            for name in free
            if vocab.is_id(name) and not vocab.mentions(name, vocab.CONDITIONS)
        ),
    ]
    named = [name for name in named if not vocab.is_stage(name) and not vocab.is_tag(name)]
    # A heat may be a temperature, and a Reynolds number is no id.
    named = [name for name in named if vocab.is_product(name) or holds_labels(sheet, name)]
    first = [n for n in free[:2] if not vocab.is_stage(n) and holds_labels(sheet, n)]
    first = [name for name in first if not holds_dates(sheet, name) and not vocab.is_time(name)]
    both = [name for name in shared if name in named]
    return list(dict.fromkeys([*both, *named, *(n for n in shared if n in first), *first]))


def _with_repeating_product(
    sheet: Sheet, second: Sheet | None, layout: Layout, notes: Notes
) -> Layout:
    """Of the ids that repeat, the one with the most values: the coil, and not its heat."""
    if layout.product is None:
        candidates = _product_candidates(sheet, second, layout)
        sizes = {name: len(sheet.labels(name).names) for name in candidates}
        repeating = [name for name in candidates if 0 < sizes[name] <= 0.7 * len(sheet)]
        named = [name for name in repeating if vocab.is_id(name) or vocab.is_lot(name)]
        if not repeating:
            return layout
        # Any other id, as of an event or a tool, comes after one that is named for a product.
        plain = [name for name in named if vocab.is_product(name) or vocab.is_lot(name)]
        finest = max(plain, key=lambda name: sizes[name], default=None)
        if finest is None or not vocab.is_product(finest):
            within = [n for n in repeating if finest and _lies_within(sheet, n, finest)]
            finest = max(named + within or repeating[:1], key=lambda name: sizes[name])
        numbered = (
            name for name in named if vocab.is_product(name) and _lot_of(sheet, layout, name)
        )
        product = next(numbered, finest)
        if product not in named:
            notes.assume("product", f"Column {quoted(product)} holds the product id.")
        layout = layout.but(product=product)
    assert layout.product
    if layout.product_prefix is None and (lot := _lot_of(sheet, layout, layout.product)):
        notes.assume(
            "product_prefix",
            f"The values of {quoted(layout.product)} start again in each {quoted(lot)}, so a "
            "product is known by both.",
        )
        layout = layout.but(product_prefix=lot, group=layout.group or lot)
    return layout


def _lies_within(sheet: Sheet, name: str, lot: str) -> bool:
    """Whether each value of a column belongs to one lot."""
    return is_constant(as_numbers(sheet.labels(lot).folded()), filled_down(sheet.labels(name)))


def _lot_of(sheet: Sheet, layout: Layout, product: str) -> str | None:
    """The lot within which products are numbered from 1 again, as wafers are."""
    lot = layout.group or next(filter(vocab.is_lot, unassigned(sheet, layout)), None)
    if lot is None or lot == product or lot not in sheet.columns:
        return None
    numbered = all(len(n) < 4 and n[-1].isdigit() for n in sheet.labels(product).names[:1000])
    return lot if numbered and not _lies_within(sheet, product, lot) else None


def _ids(sheet: Sheet, layout: Layout) -> Labels:
    assert layout.product
    return product_ids(sheet, layout, filled_down(sheet.labels(layout.product)))


def _fits(sheet: Sheet, layout: Layout) -> bool:
    """Whether the product column repeats, and each of its values has one quality."""
    ids = _ids(sheet, layout)
    if len(ids.names) > 0.7 * len(sheet):
        return False
    readings = layout.lower_limit is not None or layout.upper_limit is not None
    if layout.quality not in sheet.columns or readings or layout.defects_as or layout.summaries:
        return True
    return is_constant(as_numbers(sheet.labels(layout.quality).folded()), ids)


def _stage_column(
    sheet: Sheet, layout: Layout, guess: Guess | None, counter: str | None
) -> str | None:
    ids = _ids(sheet, layout)
    free = [name for name in unassigned(sheet, layout) if name not in (*sheet.lifted, counter)]
    crossed = guess is not None and guess.crossed
    one_product = not vocab.is_lot(layout.product or "") or _visits_once(sheet, ids, free)
    for name in filter(vocab.is_stage, free):
        stages = sheet.labels(name)
        moves = len(stages.names) == 1 or not is_constant(as_numbers(stages), ids)
        # A wide file may say which of several chambers each product of a lot went through.
        turns = _turns(ids, stages)
        # In a flat table the products of a lot have a station each, and a quality each too.
        fits = _fits(sheet, layout) or bool(layout.quality_stage)
        if moves and (fits and turns if crossed else fits or (turns and one_product)):
            return name
    if crossed or not _fits(sheet, layout):
        return None
    found = {}
    for name in free:
        if holds_labels(sheet, name) and len(set(sheet.sample(name, 2000))) <= _MOST_STAGES:
            stages = filled_down(sheet.labels(name).folded())
            if _turns(ids, stages, in_runs=not layout.variable):
                found[name] = (all(label.isdigit() for label in stages.names), len(stages.names))
    return min(found, key=lambda name: found[name], default=None)


def _visits_once(sheet: Sheet, ids: Labels, free: list[str]) -> bool:
    """Whether a lot has about one row for each stage, as its history has."""
    stages = max((len(sheet.labels(n).names) for n in free if vocab.is_stage(n)), default=0)
    return len(sheet) <= 1.1 * stages * len(ids.names)


def _turns(ids: Labels, stages: Labels, in_runs: bool = False) -> bool:
    """Whether most products have most of the stages and, if asked, each in one run of rows."""
    size = len(stages.names)
    order = np.argsort(ids.codes, kind="stable")
    pairs = (ids.codes.astype(np.int64) * (size + 1) + stages.codes)[order]
    starts = pairs[np.r_[True, pairs[1:] != pairs[:-1]]]
    distinct = len(np.unique(starts))
    complete = size > 1 and distinct >= max(0.7 * size, 1.5) * len(ids.names)
    return complete and (not in_runs or len(starts) <= 1.05 * distinct)


def _with_wide_product(sheet: Sheet, second: Sheet | None, layout: Layout, notes: Notes) -> Layout:
    if layout.product:
        return layout
    if layout.summaries and not any(map(vocab.is_product, unassigned(sheet, layout))):
        repeating = _with_repeating_product(sheet, second, layout, notes)
        if repeating.product:
            return repeating
    for name in _product_candidates(sheet, second, layout):
        labels = sheet.labels(name)
        filled = int(labels.counts().sum())
        named = (
            vocab.is_id(name) or vocab.is_lot(name) or (second is not None and second.find(name))
        )
        if not named and Numbers(sheet, layout).is_numeric(name):
            continue
        if filled < len(sheet) / 2 or (not named and " " in "".join(labels.names[:20])):
            continue
        # A few repeats are a fault to report; many mean that the column holds lots or types.
        share = 0.95 if not vocab.is_product(name) else 0 if layout.summaries else 0.7
        if len(labels.names) > share * filled:
            if not named:
                notes.assume("product", f"Column {quoted(name)} holds the product id.")
            return layout.but(product=name)
        if vocab.is_product(name) and (lot := _lot_of(sheet, layout, name)):
            numbered = layout.but(product=name, product_prefix=lot, group=lot)
            if len(_ids(sheet, numbered).names) == len(sheet):
                return numbered
        if (
            vocab.is_product(name)
            and len(labels.names) > 20
            and _fits(sheet, layout.but(product=name))
        ):
            notes.assume("product", f"The rows that share a {quoted(name)} are one product.")
            return layout.but(product=name, summaries=["mean"])
    return layout


def find_labels(sheet: Sheet, layout: Layout, notes: Notes) -> Layout:
    """Sets `group` and `time` where a column is plainly one of them."""
    free = unassigned(sheet, layout)
    changes: dict[str, Any] = {}
    long = layout.product is not None and bool(layout.stage or layout.variable or layout.summaries)
    timed_by = [name for name in sheet.columns if name == layout.time] if layout.time else free
    dates = [name for name in timed_by if holds_dates(sheet, name)]
    if layout.group is None:
        # A dated record of production may start with a few lots, and go on to many.
        record = long or bool(dates)
        for name in filter(vocab.is_lot, free):
            if not record and designs.is_factor_and_no_lot(sheet, name, layout):
                continue
            lots = sheet.labels(name).folded()
            plain = holds_labels(sheet, name)
            if plain and (not long or is_constant(as_numbers(lots), _ids(sheet, layout))):
                notes.assume("group", f"Column {quoted(name)} holds the lot.", ignore=[name])
                changes["group"] = name
                break
    time = layout.time
    if time is None:
        # The time of inspection comes after any change on the line, and may follow quality.
        dates.sort(key=lambda name: (vocab.mentions(name, vocab.OUTCOMES), not vocab.is_time(name)))
        counts = [
            name for name in free if vocab.is_time(name) and _grows(sheet, name, layout, long)
        ]
        time = next(iter(dates + counts), None)
        if time:
            notes.assume("time", f"Column {quoted(time)} holds the production time.", ignore=[time])
        elif not long and (time := designs.run_order(sheet, layout)):
            message = f"Column {quoted(time)} holds the order in which the runs were made."
            notes.assume("time", message, ignore=[time])
    if time in sheet.columns and layout.time_of_day is None and holds_dates(sheet, time):
        timed = any(":" in _MIDNIGHT.sub("", value) for value in sheet.sample(time, 20))
        clocks = [name for name in free if vocab.is_time(name) and holds_clock(sheet, name)]
        changes["time_of_day"] = clocks[0] if clocks and not timed else None
    if layout.stage and time and not (layout.time_out or layout.is_closed):
        changes |= _times_in_and_out(sheet, layout.but(time=time), free, notes)
    return layout.but(**{"time": time} | changes)


def _times_in_and_out(
    sheet: Sheet, layout: Layout, free: list[str], notes: Notes
) -> dict[str, str]:
    """A lot history has two times that move from step to step, one never before the other."""
    assert layout.time
    if layout.time not in sheet.columns or not holds_dates(sheet, layout.time):
        return {}
    numbers, ids = Numbers(sheet, layout), _ids(sheet, layout)
    for name in free:
        if name == layout.time or not holds_dates(sheet, name):
            continue
        try:
            first, second = (
                read_times(numbers, n, layout, Notes()).values for n in (layout.time, name)
            )
        except TableError:
            continue
        later, earlier = int((second > first).sum()), int((second < first).sum())
        moving = not (is_constant(first, ids) or is_constant(second, ids))
        if moving and min(later, earlier) < 0.05 * max(later, earlier):
            start, end = (layout.time, name) if later > earlier else (name, layout.time)
            notes.assume(
                "time_out",
                f"A product enters each stage at {quoted(start)} and leaves at {quoted(end)}, "
                "which gives its `wait` before the stage and its `duration` there.",
                ignore=[name],
            )
            return {"time": start, "time_out": end}
    return {}


def _grows(sheet: Sheet, name: str, layout: Layout, long: bool) -> bool:
    """Whether a column called time is a clock, and not how long a stage took."""
    numbers = Numbers(sheet, layout)
    if not numbers.is_numeric(name):
        return False
    values = numbers.parse(name).values
    known = ~np.isnan(values)
    if known.sum() < 2 or {"date", "timestamp", "datum"} & set(vocab.words(name)):
        return bool(known.any())
    steps = np.diff(values[known])
    if not long and designs.is_set_time(sheet, name, values[known], layout):
        return False
    if long and not (steps >= 0).all():
        # Elapsed time starts again with each product, and perhaps with each stage.
        same = np.diff(_ids(sheet, layout).codes[known]) == 0
        if layout.stage:
            same &= np.diff(sheet.labels(layout.stage).codes[known]) == 0
        steps = steps[same]
    return bool((steps > 0).any() and (steps >= 0).all())

"""Joins a historian to the products by their times."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from linecause.engine.schema.products import Floats, cell_name
from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import counted, listed, quoted
from linecause.tables.basis.layout_keys import JoinWindow
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats.sheet import Sheet
from linecause.tables.joining import clocks
from linecause.tables.joining.historian import Historian, step_between, with_steps, within
from linecause.tables.joining.keys import (
    MOST_LOST,
    Link,
    column_of,
    counts_rows,
    holds_labels,
    holds_words,
)
from linecause.tables.joining.sheets import beside, select, take, with_columns, without
from linecause.tables.joining.state import Input, Joining

PATTERN = "{variable} during {stage}"
_MOST_MACHINES = 100


@dataclass(frozen=True)
class _Span:
    stage: str
    start: Floats
    end: Floats


def names_products(table: Input) -> bool:
    """Whether it has ids, so that times are not what it should be joined by."""
    sheet = table.sheet
    return any(
        (vocab.is_product(name) or vocab.is_lot(name))
        and name not in table.no_keys
        and holds_labels(sheet, name)
        and not counts_rows(sheet, name)
        for name in sheet.columns
    )


def join_by_time(table: Input, joining: Joining, apart: str | None = None) -> Sheet | None:
    """Its tags for each product, if the two have times in common. `apart`: a tag to leave out."""
    layout, notes, given = joining.layout, joining.notes, table.join
    if given.how in ("id", "parent") or (names_products(table) and not (given.how or given.time)):
        return None
    historian = Historian.of(table.sheet, given, table.long, layout, notes)
    products = beside(list(joining.parts.values()))
    windows = [] if given.how in ("before", "held") else _windows(table, products, joining)
    times = [name for part in joining.parts.values() for name in clocks.time_columns(part)]
    if historian is None or not (windows or times):
        return None
    clock = windows[0].start if windows else products.find(layout.time or "") or times[0]
    samples = clocks.seconds_of(products, clock, layout, Notes())
    known = samples.values[~np.isnan(samples.values)]
    first, last = np.nanmin(historian.seconds), np.nanmax(historian.seconds)
    if samples.dated != historian.dated or not len(known):
        return None
    if known.min() > last + clocks.HOUR * 24 or known.max() < first - clocks.HOUR * 24:
        return None
    zoned = clocks.states_zone(products, clock)
    step = None
    if windows:
        spans = [
            _Span(w.stage or w.start, *clocks.bounds(products, w, layout, Notes())[:2])
            for w in windows
        ]
        where = ", and ".join(
            f"between {quoted(w.start)} and {quoted(w.end) if w.end else 'the next one'}"
            for w in windows[:3]
        )
    else:
        step, ends = _lead_up_to(samples.values, clock, historian, given.step, joining)
        # A reading at a sample's own time led up to it, and one at the last sample's did not.
        spans = [_Span("", ends - step * (1 - 1e-6), ends)]
        where = f"in the {_length(step, historian.dated)} up to each {quoted(clock)}"
    serious = _warn_of_clocks(table, historian, zoned, clock, spans, bool(windows), joining)
    historian, spans = _by_machine(historian, spans, joining)
    last = np.nanmax(historian.seconds)
    columns = []
    # The time that leads up to a sample is no cycle.
    reducing = layout if windows else layout.but(trace_shapes=False)
    for tag in historian.tags(layout, joining.limits, notes):
        for span in spans if tag.name != apart else ():
            found = within(tag, span.start, span.end, last, reducing, notes)
            named = {n: PATTERN.format(variable=n, stage=span.stage) for n in found.columns}
            columns.append(select(found, named) if len(spans) > 1 else found)
        joining.limits.check_table(joining.size, len(columns))
    if not columns:
        return None
    sheet = beside(columns)
    if len(spans) > 1 and not layout.summaries:
        order = sorted(spans, key=lambda span: np.nanmedian(span.start))
        joining.roles |= {"pattern": PATTERN, "stages": [span.stage for span in order]}
    starts, ends = (np.concatenate([getattr(s, side) for s in spans]) for side in ("start", "end"))
    matched = int(np.count_nonzero(clocks.inside(historian.seconds, starts, ends)))
    unread = np.all([column.is_null().to_numpy() for column in sheet.columns.values()], axis=0)
    if not windows:
        unread &= np.isin(spans[0].end, known)
    serious |= _warn_of_gaps(table, int(unread.sum()), len(known), joining)
    joining.report(
        table,
        "window" if windows else "before",
        f"Read {where}: {matched:,} of {counted(len(table.sheet), 'row')} fall there.",
        matched,
        to=joining.products,
        time=historian.time,
        windows=windows or None,
        step=step,
        products_without=int(unread.sum()),
        serious=serious,
    )
    return sheet


def _windows(table: Input, products: Sheet, joining: Joining) -> list[JoinWindow]:
    given = table.join
    if given.windows:
        return [
            JoinWindow(
                start=column_of(products, window.start, given),
                end=window.end and column_of(products, window.end, given),
                stage=window.stage,
            )
            for window in given.windows
        ]
    found = [
        window.model_copy(update={"stage": window.stage or name})
        for name, part in joining.parts.items()
        for window in clocks.find_windows(part, joining.layout)
    ]
    # A historian that is named for one station belongs to that station's window.
    own = [w for w in found if set(vocab.words(w.stage or "")) <= set(vocab.words(table.name))]
    stages = [window.stage for window in found]
    if len(set(stages)) < len(stages):
        return [window.model_copy(update={"stage": window.start}) for window in found]
    return own if len(own) == 1 else found


def _lead_up_to(
    samples: Floats, clock: str, historian: Historian, step: float | None, joining: Joining
) -> tuple[float, Floats]:
    """The step, and each row's time, with rows between the samples where a lag can be sought."""
    earlier = [report.join.step for report in joining.reports.values() if report.join.step]
    alone = len(joining.parts) == 1 and joining.products in joining.results
    if earlier or not alone:
        gaps = np.diff(np.unique(samples[~np.isnan(samples)]))
        return next(iter(earlier), step or float(np.median(gaps) if len(gaps) else 1)), samples
    step = step or step_between(samples, historian, joining.layout, joining.limits)
    places, times = with_steps(samples, step)
    joining.limits.check_products(len(places), 1, 1)
    if (places >= 0).all():
        return step, samples
    moments = {clock: clocks.as_column(times, historian.dated)}
    joining.parts[joining.products] = with_columns(
        take(joining.parts[joining.products], places), moments
    )
    joining.roles |= {"time": clock}
    if len(np.unique(times)) == len(times):
        joining.roles |= {"product": clock}
    joining.notes.assume(
        "joins",
        f"There is a row every {_length(step, historian.dated)}, so that a reading's delay can be "
        f"found. Only the {counted(len(samples), 'sample')} have a quality.",
    )
    return step, times


def _length(seconds: float, dated: bool) -> str:
    units = ((clocks.HOUR, " h"), (60, " min"), (1, " s")) if dated else ((1, ""),)
    size, unit = next((pair for pair in units if seconds >= 2 * pair[0]), units[-1])
    return f"{seconds / size:.3g}{unit}"


def _by_machine(
    historian: Historian, spans: list[_Span], joining: Joining
) -> tuple[Historian, list[_Span]]:
    """Where one historian serves several machines, their readings are never averaged together.

    Each product gets its own machine's if it names one, and otherwise each machine's tags apart.
    """
    sheet, long = historian.sheet, historian.long
    for name in sheet.columns:
        if name == historian.time or (long and name in long.columns):
            continue
        if not (
            holds_words(sheet, name) or (vocab.names_a_code(name) and holds_labels(sheet, name))
        ):
            continue
        if not 1 < len(set(sheet.sample(name))) <= _MOST_MACHINES or not _side_by_side(
            historian, name
        ):
            continue
        products = beside(list(joining.parts.values()))
        if other := products.find(name):
            link = Link.of(sheet, [name], joining.products, products, [other])
            # Each machine gets a stretch of the time axis to itself.
            apart = 4 * (np.nanmax(historian.seconds) - np.nanmin(historian.seconds)) + 1e6
            own, theirs = link.ids.codes, link.row_places
            shift = np.where(theirs < 0, np.nan, theirs * apart)
            seconds = historian.seconds + np.where(own < 0, np.nan, own * apart)
            moved = [_Span(span.stage, span.start + shift, span.end + shift) for span in spans]
            return replace(historian, sheet=without(sheet, [name]), seconds=seconds), moved
        return _with_tags_by(historian, name), spans
    return historian, spans


def _side_by_side(historian: Historian, name: str) -> bool:
    """Whether a column's labels are written over the same period, and each with the same tags."""
    sheet, long = historian.sheet, historian.long
    rows = np.arange(0, len(sheet), len(sheet) // 200_000 | 1)
    some = pl.DataFrame(
        {
            "time": historian.seconds[rows],
            "label": sheet.labels(name).codes[rows],
            "tag": sheet.labels(long.variable).codes[rows] if long else np.zeros(len(rows)),
        }
    ).sort("tag", "time")
    labels = sheet.labels(name)
    flags = {"good", "192"} & {label.casefold() for label in labels.names}
    return not flags and float(np.mean(np.diff(some["label"].to_numpy()) != 0)) > 0.4


def _with_tags_by(historian: Historian, name: str) -> Historian:
    sheet, long = historian.sheet, historian.long
    if long:
        tags = sheet.text(name) + cell_name("", "") + sheet.text(long.variable)
        return replace(historian, sheet=with_columns(sheet, {long.variable: tags}))
    labels, readings = sheet.labels(name), without(sheet, [name, historian.time])
    parts = [
        select(
            take(readings, np.where(labels.codes == code, np.arange(len(sheet)), -1)),
            {tag: cell_name(tag, label) for tag in readings.columns},
        )
        for code, label in enumerate(labels.names)
    ]
    return replace(historian, sheet=beside(parts))


def _warn_of_clocks(
    table: Input,
    historian: Historian,
    zoned: bool,
    clock: str,
    spans: list[_Span],
    exact: bool,
    joining: Joining,
) -> bool:
    """`zoned`: whether the products' `clock` states its zone. `exact`: whether spans are given."""
    if table.join.clock_offset is not None or not historian.dated:
        return False
    times = historian.seconds[~np.isnan(historian.seconds)]
    starts, ends = [span.start for span in spans], [span.end for span in spans]
    offset = clocks.likely_offset(times, starts, ends)
    if offset and not exact and abs(offset) * clocks.HOUR <= np.nanmax(ends[0] - starts[0]):
        offset = None
    both = (
        f"{quoted(historian.time)} in table {quoted(table.name)} and the products' {quoted(clock)}"
    )
    if clocks.states_zone(table.sheet, historian.time) != zoned:
        cause = f"Only one of {both} states a time zone, and the other was taken as UTC"
    elif offset:
        cause = f"The clocks of {both} seem to be in different time zones"
    else:
        return False
    hint = f"; {offset:+g} hours would fit" if offset else ", or as 0 if they agree"
    joining.notes.warn_seriously(
        "clocks_differ",
        f"{cause}, so readings may have gone to the wrong products. Give the table's "
        f"`clock_offset`{hint}.",
    )
    return True


def _warn_of_gaps(table: Input, unread: int, total: int, joining: Joining) -> bool:
    message = (
        f"Table {listed([table.name])} has no reading at the time of {unread:,} of "
        f"{counted(total, 'product')}. Check its period and its clock."
    )
    if unread > MOST_LOST * total:
        joining.notes.warn_seriously("products_not_in_table", message)
    elif unread:
        joining.notes.warn("products_not_in_table", message, "joins")
    return unread > MOST_LOST * total

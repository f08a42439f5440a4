"""The columns that each shape of file holds: wide, a row for each stage, or a row a reading."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from linecause.engine.schema.products import Floats, Ints, cell_name
from linecause.tables.assembly import visits
from linecause.tables.assembly.recorded import (
    Recorded,
    Recorder,
    as_texts,
    holding,
    is_steady,
    variables_of,
)
from linecause.tables.assembly.stage_order import order_of_rows, shown_by_headers
from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.column_lists import ColumnList
from linecause.tables.basis.errors import TableError, listed, quoted
from linecause.tables.basis.known import Kind
from linecause.tables.basis.name_pattern import Cell, in_grid, split_names
from linecause.tables.basis.outcome import Notes
from linecause.tables.basis.units import distinct_units
from linecause.tables.formats.sheet import Labels
from linecause.tables.layout import kinds
from linecause.tables.layout.matching import quality_columns, recorded_columns
from linecause.tables.layout.product_rows import (
    Rows,
    categories,
    collapse,
    filled_down,
    key_labels,
    without_blanks,
)
from linecause.tables.values.dates import read_times


@dataclass(frozen=True)
class Line:
    """All that a file records of its products."""

    columns: list[Recorded]
    """In the order of the file."""
    stages: list[str]
    """As the file has them."""
    ordered: bool = False
    """Whether that is evidently the order of the process."""
    quality_stage: str | None = None
    """Where the file shows quality to have been measured."""
    unit_column: str | None = None
    lab: Sequence[Recorded] = ()
    """The other columns of the quality file."""
    has_passes: bool = False
    """Whether that file has stages of its own."""


def read_line(recorder: Recorder) -> Line:
    if recorder.layout.variable:
        return _long(recorder)
    return _by_stage(recorder) if recorder.layout.stage else _wide(recorder)


def of_products(
    recorder: Recorder, names: Sequence[str], cells: dict[str, Cell] | None = None
) -> list[Recorded]:
    """Columns of the sheet that are one column of the products each."""
    columns: list[Recorded] = []
    for name, whole in variables_of(names).items():
        variable, stage = (cells or {}).get(name, (whole, None))
        if kind := recorder.kind(name, variable, [stage]):
            columns += recorder.of_product(name, variable, stage, kind)
    return columns


def _wide(recorder: Recorder) -> Line:
    sheet, layout = recorder.rows.sheet, recorder.layout
    names = recorded_columns(sheet, layout)
    cells = _cells([name for name in names if name not in (layout.covariates or ())], recorder)
    if layout.pattern and not cells and not (recorder.known or layout.stages):
        message = f"No column of numbers fits the pattern {quoted(layout.pattern)}."
        raise TableError("no_cells", f"{message} The columns are {listed(names)}.", key="pattern")
    stages = list(dict.fromkeys(stage for _, stage in cells.values()))
    return Line(
        of_products(recorder, names, cells),
        stages,
        shown_by_headers(list(cells.values())),
        _stage_in_name(quality_columns(sheet, layout.quality), recorder, stages),
    )


def _cells(names: list[str], recorder: Recorder) -> dict[str, Cell]:
    """The names that split into a variable and a stage, but for those that do so by chance."""
    layout = recorder.layout
    if not layout.pattern:
        return {}
    cells = split_names(names, layout.pattern, layout.stages or ())
    if layout.is_closed and not recorder.known:
        _check_distinct(cells)
    if layout.is_closed or recorder.known or "{stage}" not in layout.pattern:
        return cells
    named = set(layout.candidates or ()) if layout.stages else set()
    free = {name: cell for name, cell in cells.items() if name not in named}
    sure = in_grid(free) or ({} if layout.stages else free)
    stages = set(map(vocab.fold, [*(layout.stages or ()), *(stage for _, stage in sure.values())]))
    cells = {name: cell for name, cell in cells.items() if vocab.fold(cell[1]) in stages}
    # `F1.temp (top)` and `F1.temp (bottom)` differ only in what looked like a unit.
    counts = Counter(cells.values())
    return {
        name: (variable if counts[variable, stage] == 1 else _with_unit(variable, name), stage)
        for name, (variable, stage) in cells.items()
    }


def _with_unit(variable: str, name: str) -> str:
    unit = vocab.split_unit(name)[1]
    return f"{variable} ({unit})" if unit else name


def _stage_in_name(quality: list[str], recorder: Recorder, stages: list[str]) -> str | None:
    pattern = recorder.layout.pattern or ""
    cells = split_names(quality, pattern, stages) if "{stage}" in pattern else {}
    found = {stage for _, stage in cells.values()}
    return found.pop() if len(found) == 1 else None


def _by_stage(recorder: Recorder) -> Line:
    rows, layout = recorder.rows, recorder.layout
    assert layout.stage
    stage = key_labels(rows.sheet, layout.stage, "stage", recorder.notes).folded()
    recorder.limits.check_products(rows.n, 1, len(stage.names))
    stages, ordered = order_of_rows(stage, rows, recorder.times)
    columns: list[Recorded] = []
    for name, variable in variables_of(recorded_columns(rows.sheet, layout)).items():
        if kind := recorder.kind(name, variable, [None, *stage.names]):
            columns += _down_the_stages(recorder, name, variable, kind, stage)
            recorder.limits.check_table(rows.n, len(columns))
    columns += _visits(recorder, stage, columns)
    return Line(columns, stages, ordered, _stage_with_quality(recorder, stage, stages))


def _down_the_stages(
    recorder: Recorder, source: str, variable: str, kind: Kind, stage: Labels
) -> Iterator[Recorded]:
    """One column of the sheet: a column for each stage, unless it belongs to the whole product."""
    rows, known = recorder.rows, recorder.known
    whole = known.find(source, variable, None) is not None if known else None
    if whole or source in (recorder.layout.covariates or ()):
        yield from recorder.of_product(source, variable, None, kind)
        return
    column = Recorded(source, source, variable, None, kind, holding(np.empty(0)))
    if kind == "category":
        labels = recorder.categories(source, categories(rows.sheet, source), len(stage.names))
        if labels and not known and is_steady(labels, rows) and _stages_with(labels, stage) != 1:
            yield from recorder.of_product(source, variable, None, kind)
        elif labels:
            yield from _categories_at_stages(recorder, column, labels, stage, slice(None))
        return
    column = replace(column, unit=recorder.unit(source))
    values = recorder.numbers(source)
    read = np.flatnonzero(~np.isnan(values))
    each, clash = collapse(values[read], rows.product[read], rows.n)
    varies = clash is None and np.fmax.reduce(each) > np.fmin.reduce(each)
    if not known and _counts_rows(values, rows):
        recorder.left_out[source] = "it counts the rows"
    elif not known and varies and len(np.unique(stage.codes[read])) > 1:
        yield column.holding(each)
    elif not len(read) and not (known or recorder.layout.is_closed):
        recorder.left_out[source] = "it is empty"
    else:
        pick: Ints | slice = read if 0 < len(read) < len(values) else slice(None)
        yield from _readings_at_stages(recorder, column, values[pick], stage, pick)


def _stages_with(labels: Labels, stage: Labels) -> int:
    """1 only where a category is filled at one stage in the midst of others."""
    codes = np.unique(stage.codes[labels.codes >= 0])
    return 0 if codes.tolist() == [0] else len(codes)


def _slots(rows: Rows, stage: Labels, pick: Ints | slice) -> tuple[list[str], Ints]:
    """The stages that some rows are at, and each row's place among products × those stages."""
    codes = stage.codes[pick]
    present = np.bincount(codes, minlength=len(stage.names)) > 0
    slots = rows.product[pick] * np.int64(present.sum()) + (np.cumsum(present) - 1)[codes]
    return [name for name, seen in zip(stage.names, present, strict=True) if seen], slots


def _readings_at_stages(
    recorder: Recorder, column: Recorded, values: Floats, stage: Labels, pick: Ints | slice
) -> Iterator[Recorded]:
    n = recorder.rows.n
    stages, slots = _slots(recorder.rows, stage, pick)
    traces = recorder.traces(values, slots, pick, stage)
    if recorder.layout.time_out:
        recorder.at_visits.append((column.variable, values, pick))
    for variable, summary, found in recorder.summarised(
        column.variable, values, slots, n * len(stages), pick
    ):
        unit = holding(None) if summary == "slope" else column.unit
        for name, readings, trace in zip(stages, found.reshape(n, -1).T, traces, strict=True):
            cell = replace(column, name=cell_name(variable, name), variable=variable, stage=name)
            yield replace(cell, read=holding(readings), unit=unit, trace=trace)


def _categories_at_stages(
    recorder: Recorder, column: Recorded, labels: Labels, stage: Labels, pick: Ints | slice
) -> Iterator[Recorded]:
    n = recorder.rows.n
    stages, slots = _slots(recorder.rows, stage, pick)
    found = recorder.latest(labels, slots, n * len(stages)).reshape(n, -1).T
    for name, codes in zip(stages, found, strict=True):
        if (codes >= 0).any():
            cell = replace(column, name=cell_name(column.variable, name), stage=name)
            yield cell.holding(as_texts(codes, labels))


def _visits(recorder: Recorder, stage: Labels, columns: list[Recorded]) -> Iterator[Recorded]:
    rows, layout, times, known = recorder.rows, recorder.layout, recorder.times, recorder.known
    if layout.is_closed or times is None or not times.dated:
        return
    if known and not visits.timed_columns(known):
        return
    end = None
    if layout.time_out:
        plain = layout.but(time_of_day=None, date_order=layout.date_order or times.date_order)
        end = read_times(rows.numbers, layout.time_out, plain, Notes()).values
    elif not known and any(c.stage and c.kind == "reading" for c in columns):
        return
    own = {vocab.fold(column.variable) for column in columns}
    history = visits.history_of(rows, stage, times.values, end, recorder.at_visits)
    recorder.history = history
    for variable, spans in visits.visit_times(history, rows.n, end is not None).items():
        for name, values in zip(stage.names, spans.T, strict=True):
            cell = cell_name(variable, name)
            wanted = known.find(cell, variable, name) if known else np.nan_to_num(values).any()
            if wanted and variable not in own:
                read = holding(values)
                yield Recorded(
                    cell, variable, variable, name, "reading", read, holding(visits.UNIT)
                )


def _stage_with_quality(recorder: Recorder, stage: Labels, stages: list[str]) -> str | None:
    sheet, name = recorder.rows.sheet, recorder.layout.quality
    if name not in sheet.columns or recorder.known:
        return None
    codes = np.unique(stage.codes[sheet.columns[name].is_not_null().to_numpy()])
    # A report gives what is true of the whole product once, on its first row.
    alone = len(codes) == 1 and codes[0] >= 0 and stage.names[codes[0]] != stages[0]
    return stage.names[codes[0]] if alone else None


def _long(recorder: Recorder) -> Line:
    rows, layout, sheet = recorder.rows, recorder.layout, recorder.rows.sheet
    assert layout.variable and layout.value
    tags = _tags(key_labels(sheet, layout.variable, "variable", Notes()))
    apart = ColumnList([*sheet.lifted, *(layout.ignore or ())], {*tags.names})
    order = np.argsort(tags.codes, kind="stable")
    picks = dict(zip(tags.names, np.split(order, np.cumsum(tags.counts())[:-1]), strict=True))
    picks = {tag: pick for tag, pick in picks.items() if not apart.has(tag)}
    recorder.limits.check_table(rows.n, len(picks) * layout.depth)
    names = recorded_columns(sheet, layout)
    unit_column = next(filter(vocab.is_unit_column, names), None)
    columns = of_products(recorder, [name for name in names if name != unit_column])
    cells = {} if layout.stage else _cells(list(picks), recorder)
    if layout.stage:
        stage = _stage_of_readings(recorder, picks)
    else:
        stage = tags.renamed([cells[tag][1] if tag in cells else None for tag in tags.names])
    parsed = rows.numbers.parse(layout.value)
    stray = np.zeros(len(sheet), bool)
    stray[parsed.strays] = True
    for tag, whole in variables_of(list(picks)).items():
        pick, variable = picks[tag], cells.get(tag, (whole,))[0]
        values, strays = parsed.values[pick], pick[stray[pick]]
        at = [stage.names[code] if code >= 0 else None for code in np.unique(stage.codes[pick])]
        sample = sheet.text(layout.value, pick[:: len(pick) // 60 | 1]).drop_nulls().to_list()
        kind = recorder.kind(tag, variable, at, sample)
        wordy = len(strays) > np.count_nonzero(~np.isnan(values)) or kinds.are_codes(sample)
        kind = "category" if kind and wordy and not recorder.known else kind
        if kind is None:
            continue
        unit = _unit_of_tag(recorder, tag, pick, unit_column)
        column = Recorded(tag, tag, variable, at[0], kind, holding(values), holding(unit))
        if kind == "category":
            columns += _tag_of_categories(recorder, column, pick, stage)
            continue
        if len(strays):
            recorder.strays[tag] = layout.value, strays
        if layout.stage and at[0]:
            columns += _readings_at_stages(recorder, column, values, stage, pick)
        else:
            columns += recorder.reduced(column, values, rows.product[pick].astype(np.int64), pick)
        recorder.limits.check_table(rows.n, len(columns))
    stages, ordered = order_of_rows(stage, rows, recorder.times)
    if layout.stage:
        columns += _visits(recorder, stage, columns)
        measured = _stage_with_quality(
            recorder, sheet.labels(layout.stage).folded(), stages or [""]
        )
    else:
        measured = _stage_in_name(quality_columns(sheet, layout.quality), recorder, stages)
    return Line(columns, stages, ordered, measured, unit_column)


def _stage_of_readings(recorder: Recorder, picks: dict[str, Ints]) -> Labels:
    """The stage of each row whose tag has stages, and -1 for the others."""
    sheet, name = recorder.rows.sheet, recorder.layout.stage
    assert name
    stage = sheet.labels(name).folded()
    used = np.zeros(len(sheet), bool)
    for pick in picks.values():
        used[pick] = (stage.codes[pick] >= 0).any()
    if (stage.codes[used] < 0).any():
        stage = filled_down(stage)
    if (blank := used & (stage.codes < 0)).any():
        cause = "leaves a reading without a stage."
        raise sheet.refuse("missing_label", int(blank.argmax()), name, cause)
    return Labels(np.where(used, stage.codes, np.int32(-1)), stage.names)


def _tag_of_categories(
    recorder: Recorder, column: Recorded, pick: Ints, stage: Labels
) -> Iterator[Recorded]:
    rows, layout = recorder.rows, recorder.layout
    assert layout.value
    part = replace(rows.sheet, columns={layout.value: rows.sheet.columns[layout.value][pick]})
    labels = recorder.categories(
        column.source, without_blanks(part.labels(layout.value)), max(len(stage.names), 1)
    )
    if labels and layout.stage and column.stage:
        yield from _categories_at_stages(recorder, column, labels, stage, pick)
    elif labels:
        codes = recorder.latest(labels, rows.product[pick].astype(np.int64), rows.n)
        yield column.holding(as_texts(codes, labels))


def _unit_of_tag(recorder: Recorder, tag: str, pick: Ints, unit_column: str | None) -> str | None:
    written = [vocab.split_unit(tag)[1]]
    if unit_column:
        labels = recorder.rows.sheet.labels(unit_column)
        written += [labels.names[code] for code in np.unique(labels.codes[pick]) if code >= 0]
    units = distinct_units(filter(None, written))
    if len(units) > 1:
        message = f"{quoted(tag)} came in more than one unit, and nothing was converted."
        recorder.notes.warn("mixed_units", message)
        # Whichever unit the dataset has, some of these are not in it.
        return " and ".join(units) if recorder.known else None
    return next(iter(units), None)


def _tags(tags: Labels) -> Labels:
    """Joins `Force` and `force`, but not `T` and `t` where both have a full set of rows."""
    folded = tags.folded()
    return folded if folded.counts().max() < 1.5 * tags.counts().max() else tags


def _counts_rows(values: Floats, rows: Rows) -> bool:
    """A row number or a sample counter, under whatever name."""
    steps = np.diff(values)[np.diff(rows.product) == 0]
    return len(steps) > 20 and bool((steps == 1).mean() > 0.5 and (steps <= 1).all())


def _check_distinct(cells: dict[str, Cell]) -> None:
    first: dict[Cell, str] = {}
    for name, cell in cells.items():
        if first.setdefault(cell, name) != name:
            raise TableError(
                "repeated_cell",
                f"{quoted(first[cell])} and {quoted(name)} are both variable {quoted(cell[0])} at "
                f"stage {quoted(cell[1])}. List one of them under `ignore`.",
                column=name,
                layout={"ignore": [name]},
            )

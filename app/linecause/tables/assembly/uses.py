"""Gives each recorded column of a dataset's first file its use, and says what was left out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from linecause.engine.schema.products import Quality
from linecause.tables.assembly import outcomes
from linecause.tables.assembly.grid import grid_cells
from linecause.tables.assembly.identifiers import fault_of
from linecause.tables.assembly.recorded import Recorded, Recorder
from linecause.tables.assembly.shapes import Line
from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.column_lists import ColumnList
from linecause.tables.basis.errors import TableError, counted, listed, quoted
from linecause.tables.basis.layout_keys import Layout
from linecause.tables.basis.name_pattern import are_numbered, process_order
from linecause.tables.basis.outcome import Notes
from linecause.tables.layout.matching import quality_columns

_MOST_LATER_VALUES = 2_000_000
"""Readings of later stages are stored as outcomes, which is slow for many more than this."""
_LATER = "it is recorded after the stage at which quality was measured"
_CLOSED = "a layout with a `pattern` or `stage`, and `covariates`, uses only what it names"


@dataclass(frozen=True)
class Uses:
    cells: list[Recorded]
    columns: list[Recorded]
    """The other candidates."""
    covariates: list[Recorded]
    outcomes: list[Recorded]
    stages: list[str]
    ordered: bool
    layout: Layout
    """With every use written out."""


def find_uses(
    line: Line, recorder: Recorder, quality: Quality, layout: Layout, given_order: list[str] | None
) -> Uses:
    """`given_order`: the user's own `stages`."""
    notes, left_out = recorder.notes, recorder.left_out
    literal = {name for c in (*line.columns, *line.lab) for name in (c.name, c.source)}
    literal.update(recorder.rows.sheet.columns)

    def named(key: str, among: Sequence[Recorded]) -> list[Recorded]:
        names = ColumnList(getattr(layout, key), literal)
        return [column for column in among if names.has(column.name, column.source)]

    every = _at_stages([*line.columns, *line.lab], layout, literal)
    covariates = named("covariates", every)
    outright = set(layout.candidates or ())
    excepted = [column for column in every if column.name in outright]
    free = _without(every, covariates, _without(named("ignore", every), excepted))
    results = _without(named("outcomes", free), excepted)
    free = _without(free, results)
    wanted = named("candidates", free)
    stages, ordered = _stages(line, every, layout, given_order, notes)
    whole = layout.is_closed or "{stage}" not in (layout.pattern or "{stage}")
    measured, dropped = None, []
    marked = layout.guessed_outcomes or {}
    guessed = {column.name: marked[column.name] for column in results if column.name in marked}
    if layout.is_closed:
        spare = _without(free, grid_cells(free, whole))
        left_out |= {column.source: _CLOSED for column in spare}
        free = _without(free, spare)
    else:
        measured = _quality_stage(line, stages, ordered, layout)
        later = _after_stage(_without(free, wanted), stages, measured, notes)
        if len(later) * recorder.rows.n > _MOST_LATER_VALUES:
            free, dropped, later = _without(free, later), _names(later), []
        cells = grid_cells(_without(free, later), whole) if len(stages) > 1 else []
        free, judged = _without_faults(free, [*cells, *wanted], left_out)
        from_lab = _among(_without(line.lab, wanted), free)
        later = _among(later, free)
        results += later + from_lab
        free = _without(free, results)
        judge = _judge(free, judged, recorder, quality, layout, measured)
        reasons = _outcomes(judge, wanted, layout, notes)
        results += [column for column in free if column.name in reasons]
        free = _without(free, results)
        reasons |= dict.fromkeys(_names(from_lab), "it is in the quality file")
        _report(reasons, layout, notes, "possible_leak")
        guessed |= reasons | dict.fromkeys(_names(later), _LATER)
    _report(left_out, layout, notes, "column_ignored")
    if not free:
        raise TableError("no_cells", _nothing_left(left_out, results), key="candidates")
    cells = grid_cells(free, whole)
    columns, results = _without(free, cells), _among(every, results)
    sources = [
        c.source for c in _among(every, [*free, *covariates, *results]) if c.kind == "category"
    ]
    resolved = layout.but(
        covariates=list(dict.fromkeys(column.source for column in covariates)),
        candidates=None if layout.is_closed else _names(columns, _among(cells, wanted)),
        outcomes=_names(results) or None,
        guessed_outcomes={n: guessed[n] for n in _names(results) if n in guessed} or None,
        categorical=list(dict.fromkeys(sources)) or (None if layout.categorical is None else []),
        ignore=list(dict.fromkeys([*(layout.ignore or ()), *left_out, *dropped])) or None,
        stages=stages or None,
        ordered=None if ordered else False,
        quality_stage=measured or layout.quality_stage,
    )
    used = {column.stage for column in free}
    stages = [stage for stage in stages if stage in used]
    return Uses(cells, columns, covariates, results, stages, ordered, resolved)


def _without_faults(
    columns: list[Recorded], trusted: list[Recorded], left_out: dict[str, str]
) -> tuple[list[Recorded], list[Recorded]]:
    """The columns but for ids and empty ones, and those of them that were looked at."""
    read = {column.name: column.holding(column.read()) for column in _without(columns, trusted)}
    every = [read.get(column.name, column) for column in columns]
    faults = {name: why for name, column in read.items() if (why := fault_of(column, every))}
    kept = [column for column in every if column.name not in faults]
    # An id in a long file is named once, and not at each stage.
    sources = {column.source for column in kept}
    left_out |= {n if read[n].source in sources else read[n].source: f for n, f in faults.items()}
    return kept, _among(kept, list(read.values()))


def _without(columns: Sequence[Recorded], *others: Sequence[Recorded]) -> list[Recorded]:
    names = {column.name for some in others for column in some}
    return [column for column in columns if column.name not in names]


def _among(columns: Sequence[Recorded], others: Sequence[Recorded]) -> list[Recorded]:
    """Those of `others` that are among `columns`, in their order."""
    found = {column.name: column for column in others}
    return [found[column.name] for column in columns if column.name in found]


def _names(*columns: Sequence[Recorded]) -> list[str]:
    return [column.name for some in columns for column in some]


def _at_stages(columns: list[Recorded], layout: Layout, literal: set[str]) -> list[Recorded]:
    """With the user's own stages, and never two columns of one variable at one stage."""
    lists = {stage: ColumnList(names, literal) for stage, names in (layout.at_stage or {}).items()}
    spelling = {vocab.fold(c.stage): c.stage for c in columns if c.stage}
    placed, taken = [], set()
    for column in columns:
        stage = next((stage for stage, names in lists.items() if names.has(column.name)), None)
        stage = spelling.get(vocab.fold(stage), stage) if stage else column.stage
        variable = column.name if (column.variable, stage) in taken else column.variable
        taken.add((variable, stage))
        same = (variable, stage) == (column.variable, column.stage)
        placed.append(column if same else replace(column, variable=variable, stage=stage))
    return placed


def _stages(
    line: Line, columns: list[Recorded], layout: Layout, given: list[str] | None, notes: Notes
) -> tuple[list[str], bool]:
    """In process order, and whether that is really known."""
    own = list(layout.at_stage or ())
    used = dict.fromkeys(column.stage for column in columns if column.stage)
    spelling = {vocab.fold(stage): stage for stage in (*own, *used, *line.stages)}
    found = dict.fromkeys(spelling[vocab.fold(s)] for s in (*line.stages, *own, *used))
    stages = process_order(list(found), given)
    if given and set(map(vocab.fold, stages)) <= set(map(vocab.fold, given)):
        ordered = True
    elif len(stages) > len(line.stages):
        # Nothing tells where the user's stages stand among the file's.
        ordered = not line.stages or are_numbered(stages)
    else:
        ordered = line.ordered
    ordered = (ordered or len(stages) < 2) if layout.ordered is None else layout.ordered
    if len(stages) > 1 and not given and not are_numbered(stages):
        message = f"The stages come in the order {listed(stages, 12)}."
        if not ordered:
            message = f"The file does not show the order of the stages {listed(stages, 12)}."
        notes.assume("stages", message)
    return stages, ordered


def _quality_stage(line: Line, stages: list[str], ordered: bool, layout: Layout) -> str | None:
    spelling = {vocab.fold(stage): stage for stage in stages}
    if layout.quality_stage:
        if vocab.fold(layout.quality_stage) not in spelling and not line.has_passes:
            raise TableError(
                "invalid_layout",
                f"There is no stage {quoted(layout.quality_stage)} for `quality_stage`. "
                + (
                    f"The stages are {listed(stages, 12)}." if stages else "The file has no stages."
                ),
                key="quality_stage",
                choices=stages,
            )
        return spelling.get(vocab.fold(layout.quality_stage))
    for stage, names in (layout.at_stage or {}).items():
        if layout.quality in names:
            return spelling[vocab.fold(stage)]
    found = spelling.get(vocab.fold(line.quality_stage or ""))
    # A table often opens with its lab results, whenever they were measured.
    leads = found in stages[:1] and not are_numbered(stages)
    return found if ordered and not leads else None


def _after_stage(
    columns: list[Recorded], stages: list[str], measured: str | None, notes: Notes
) -> list[Recorded]:
    later = stages[stages.index(measured) + 1 :] if measured else []
    found = [column for column in columns if column.stage in later]
    if found:
        notes.warn(
            "later_stages",
            f"Held back {counted(len(found), 'column')} of {listed(later)}: quality was measured "
            f"at {quoted(measured)}, and what comes later cannot be its cause.",
            quality_stage=stages[-1],
        )
    return found


def _judge(
    free: list[Recorded],
    judged: list[Recorded],
    recorder: Recorder,
    quality: Quality,
    layout: Layout,
    measured: str | None,
) -> outcomes.Judge:
    sheet = recorder.rows.sheet
    places = {name: place for place, name in enumerate(sheet.columns)}
    own = [places[name] for name in quality_columns(sheet, layout.quality) if name in places]
    place = None
    if own and not layout.variable:
        place = sum(places.get(column.source, len(places)) < own[0] for column in free)
    return outcomes.Judge(free, set(_names(judged)), quality.values, quality.name, measured, place)


def _outcomes(
    judge: outcomes.Judge, wanted: list[Recorded], layout: Layout, notes: Notes
) -> dict[str, str]:
    kept = set(_names(wanted))
    reasons = {name: reason for name, reason in judge.outcomes().items() if name not in kept}
    if deciding := [name for name in judge.deciding if name not in reasons]:
        notes.warn(
            "decides_quality",
            f"{listed(deciding)} alone predicts quality almost perfectly. It was kept as a "
            "possible cause; if quality was worked out from it, list it under "
            "`outcomes`.",
            outcomes=[*(layout.outcomes or ()), *deciding],
        )
    return reasons


def _report(reasons: dict[str, str], layout: Layout, notes: Notes, code: str) -> None:
    for reason in dict.fromkeys(reasons.values()):
        names = [name for name in reasons if reasons[name] == reason]
        said = reason if len(names) == 1 else reason.replace("it ", "each ", 1)
        verb = "Held back" if code == "possible_leak" else "Left out"
        message = f"{verb} {listed(names)}: {said}."
        if code == "possible_leak" or reason == _CLOSED:
            message += " To try one as a cause, list it under `candidates`."
            notes.warn(code, message, candidates=[*(layout.candidates or ()), *names])
        else:
            notes.warn(code, message, "ignore")


def _nothing_left(left_out: dict[str, str], results: list[Recorded]) -> str:
    names = [*left_out, *_names(results)]
    advice = (
        f" Left out: {listed(names)}. List any that is one under `candidates`." if names else ""
    )
    return f"No column holds a reading or a category that could be a cause.{advice}"

"""Which traces have their shape described, and the columns that hold its features."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from linecause.engine.schema import traces
from linecause.engine.schema.products import Floats
from linecause.engine.schema.traces import FEATURES, feature_name
from linecause.tables.assembly.recorded import Recorded, Recorder, holding
from linecause.tables.assembly.uses import Uses
from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.column_lists import ColumnList
from linecause.tables.basis.errors import counted, listed
from linecause.tables.basis.known import Known
from linecause.tables.joining.reducing import last_rows
from linecause.tables.joining.sheets import traces_of
from linecause.tables.values.trace_shapes import FEWEST_READINGS, Trace

_MOST_TRACES = 60
"""Sensors × stages. Each feature is a candidate, which takes time and its share of the risk."""
_MOST_VALUES = 4_000_000
"""Features × products, which is 32 MB."""


def first_features(uses: Uses, recorder: Recorder) -> list[Recorded]:
    """Of the possible causes that have real traces, in the order of the file, up to the caps."""
    if not uses.layout.trace_shapes:
        return []
    means = [*uses.cells, *uses.columns]
    traced = [
        (mean, trace)
        for mean in means
        if (trace := _trace(mean, recorder)) and trace.length >= FEWEST_READINGS
    ]
    every = [*means, *uses.covariates, *uses.outcomes]
    taken = {key for column in every for key in _keys(column)}
    ignored, room = ColumnList(uses.layout.ignore, {c.source for c in every}), _room(uses, recorder)
    columns: list[Recorded] = []
    described: list[str] = []
    for index, (mean, trace) in enumerate(traced):
        if len(described) >= room:
            _note_left_out([each.name for each, _ in traced[index:]], room, recorder)
            break
        features = trace.features()
        own = list(_columns(mean, features))
        keys = {key for column in own for key in _keys(column)}
        peaks = features[:, FEATURES.index(traces.PEAK)]
        # A value that is only repeated on each row has no shape.
        if keys & taken or np.median(peaks[~np.isnan(peaks)]) == 0:
            continue
        taken |= keys
        columns += [column for column in own if not ignored.has(column.name)]
        described.append(mean.name)
    if described:
        recorder.notes.assume(
            "trace_shapes",
            f"Beside the mean of {listed(described, 4)}, the shape of each trace is tried: its "
            "peak, peak time, roughness and level in each tenth of the cycle.",
            trace_shapes=False,
        )
    return columns


def later_features(
    found: Mapping[str, Recorded], known: Known, recorder: Recorder
) -> dict[str, Recorded]:
    """Those that the dataset has, and that did not come as columns of their own."""
    if not known.layout.trace_shapes:
        return {}
    wanted = {column.name for column in known.beside("candidate")} - found.keys()
    columns = {}
    for own in known.columns:
        names = [feature_name(_sensor(own.name, own.variable or ""), each) for each in FEATURES]
        if own.name not in found or wanted.isdisjoint(names):
            continue
        if trace := _trace(found[own.name], recorder):
            for name, values in zip(names, trace.features().T, strict=True):
                columns[name] = Recorded(name, name, name, own.stage, "reading", holding(values))
    return {name: column for name, column in columns.items() if name in wanted}


def _trace(mean: Recorded, recorder: Recorder) -> Trace | None:
    """From the file's own rows, or from those of a table that was joined to it."""
    rows = recorder.rows
    joined = traces_of(rows.sheet).get(mean.name)
    if mean.kind != "reading" or rows.merged:
        return None
    if joined:
        return joined.take(last_rows(np.arange(len(rows.sheet)), rows.product, rows.n))
    return mean.trace


def _room(uses: Uses, recorder: Recorder) -> int:
    """How many traces can be described. A file within the limits stays within them."""
    n, limits = recorder.rows.n, recorder.limits
    grid = len({cell.variable for cell in uses.cells}) * len(uses.stages)
    spare = min(limits.max_cells, limits.max_values // n) - grid - len(uses.columns)
    return max(min(_MOST_TRACES, min(spare, _MOST_VALUES // n) // len(FEATURES)), 0)


def _note_left_out(names: Sequence[str], room: int, recorder: Recorder) -> None:
    recorder.notes.warn(
        "trace_shapes_left_out",
        f"Only the mean of {listed(names, 4)} is tried, so a cause in the shape would be missed: "
        f"this dataset has room for the shapes of {counted(room, 'trace')}. To make room, list "
        "other sensors under `ignore`.",
        "ignore",
    )


def _keys(column: Recorded) -> tuple[str, tuple[str, str | None]]:
    """What no two columns may share."""
    return column.name, (column.variable, column.stage)


def _sensor(name: str, variable: str) -> str:
    """A column's name without its unit, unless that is all that tells it from another."""
    return name if vocab.split_unit(variable)[1] else vocab.split_unit(name)[0]


def _columns(mean: Recorded, features: Floats) -> Iterator[Recorded]:
    unit = mean.unit()
    # The unit goes wherever a limit is shown, and so says there what the number is measured from.
    relative = f"{unit} from mean" if unit else "from mean"
    units = {traces.PEAK_TIME: "% of cycle", traces.ROUGHNESS: unit}
    for feature, values in zip(FEATURES, features.T, strict=True):
        yield Recorded(
            feature_name(_sensor(mean.name, mean.variable), feature),
            mean.source,
            feature_name(mean.variable, feature),
            mean.stage,
            "reading",
            holding(np.ascontiguousarray(values)),
            holding(units.get(feature, relative)),
        )

"""The joined tables as one: its headers, its lot, and the stage that each table is."""

from collections import defaultdict
from collections.abc import Container
from dataclasses import dataclass, field, replace

from linecause.engine.schema.products import cell_name
from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.column_lists import ColumnList
from linecause.tables.basis.errors import listed, quoted
from linecause.tables.basis.layout_keys import Layout
from linecause.tables.basis.name_pattern import split_names
from linecause.tables.basis.outcome import Notes
from linecause.tables.formats.sheet import Sheet
from linecause.tables.joining import clocks
from linecause.tables.joining.keys import FEWEST_LOTS, counts_rows, holds_labels
from linecause.tables.joining.sheets import beside, select
from linecause.tables.joining.state import Joining

_WITH_QUALITY = "it was measured together with quality"


@dataclass(frozen=True)
class Joined:
    sheet: Sheet
    second: Sheet | None
    """The quality file, whose several rows for one product make its quality."""
    layout: Layout
    stages: dict[str, list[str]] = field(default_factory=dict)
    """The columns of each table that is a stage."""
    ordered: bool = False
    """Whether `stages` are known to be in the order of the process."""
    results: list[str] = field(default_factory=list)

    def with_stages_and_outcomes(
        self, layout: Layout, order: list[str] | None, notes: Notes
    ) -> tuple[Layout, list[str] | None]:
        """For the columns that have no role by now. `order`: the user's order of stages."""
        named = ColumnList(
            [*layout.columns(), *(layout.candidates or ()), *(layout.outcomes or ())],
            self.sheet.columns,
        )
        if results := [name for name in self.results if not named.has(name)]:
            guessed = (layout.guessed_outcomes or {}) | dict.fromkeys(results, _WITH_QUALITY)
            notes.warn(
                "possible_leak",
                f"Held back {listed(results)} as other results, measured together with quality. "
                "To have one tried as a cause, list it under `candidates`.",
                candidates=[*(layout.candidates or ()), *results],
            )
            outcomes = [*(layout.outcomes or ()), *results]
            layout = layout.but(outcomes=outcomes, guessed_outcomes=guessed)
        taken = layout.columns()
        own = {
            stage: free
            for stage, names in self.stages.items()
            if (free := [name for name in names if name not in taken])
        }
        every = [name for names in own.values() for name in names]
        patterned = (
            split_names(every, layout.pattern, layout.stages or ()) if layout.pattern else {}
        )
        by_headers = {stage for _, stage in patterned.values()} - own.keys()
        if len(own) < 2 or layout.at_stage or layout.stage or layout.is_closed or by_headers:
            return layout, order or self.layout.stages
        layout = layout.but(at_stage=own)
        if self.ordered:
            return layout, order or list(own)
        return layout if order or layout.ordered else layout.but(ordered=False), order


def name_apart(joining: Joining, tables: list[str], quality: str | None) -> None:
    """Gives `TABLE | HEADER` to what these tables share with another. A copy is kept once.

    `quality`: the table whose quality counts.
    """
    holders = defaultdict(list)
    for table, part in joining.parts.items():
        for name in part.columns:
            holders[vocab.fold(name)].append((table, name))
    asked = vocab.fold(joining.layout.quality or "")
    key = {(joining.products, name) for name in joining.key or ()}
    parts = dict(joining.parts)
    for table in tables:
        report, names = joining.reports[table], {}
        shared = list(report.join.shared or ())
        for name in parts[table].columns:
            found = holders[vocab.fold(name)]
            others = [place for place in found if place[0] != table]
            if vocab.fold(name) == asked and quality:
                if table == quality or not others:
                    names[name] = name
            elif name in shared or (others and _differ(parts, found) and (table, name) not in key):
                names[name] = cell_name(name, table)
                shared += [name] * (name not in shared)
            elif not others or found[0][0] == table:
                names[name] = name
        joining.parts[table] = select(parts[table], names)
        joining.reports[table] = replace(report, join=report.join.but(shared=shared or None))


def _differ(parts: dict[str, Sheet], places: list[tuple[str, str]]) -> bool:
    first, *others = (parts[table].text(name) for table, name in places)
    return any((other.is_not_null() & other.ne_missing(first)).any() for other in others)


def merged(joining: Joining, quality: str | None) -> Sheet:
    """With quality and what follows it at the end, since later steps heed a column's place."""
    sheet = beside(list(joining.parts.values()))
    own = list(joining.parts[quality].columns) if quality in joining.parts and quality else []
    if quality == joining.products:
        found = joining.parts[joining.products].find(joining.layout.quality or "")
        own = own[own.index(found) :] if found else []
    names = [*(name for name in sheet.columns if name not in own), *own]
    return replace(select(sheet, dict(zip(names, names, strict=True))), called="the joined tables")


def find_lot(joining: Joining) -> str | None:
    """The key of the highest parent that has enough rows to be judged by."""
    sizes = {}
    for report in joining.reports.values():
        join = report.join
        if join.how == "parent" and join.to and join.to_key and len(join.to_key) == 1:
            for part in joining.parts.values():
                for name in (join.to_key[0], cell_name(join.to_key[0], join.to)):
                    if name in part.columns:
                        sizes[name] = len(part.labels(name).names)
    lots = {name: size for name, size in sizes.items() if size >= FEWEST_LOTS or vocab.is_lot(name)}
    many = [name for name, size in lots.items() if size >= 2 * FEWEST_LOTS]
    lot = (
        min(many, key=lambda name: lots[name])
        if many
        else max(lots, key=lots.__getitem__, default=None)
    )
    if lot and not joining.layout.group:
        message = f"Column {quoted(lot)} names each product's parent, which is its lot."
        joining.notes.assume("group", message)
    return lot


def find_stages(joining: Joining) -> tuple[dict[str, list[str]], bool]:
    """Each table's readings, parents first and then by time, and whether that order is known."""
    hows = {table: joining.reports[table].join.how for table in joining.parts}
    tables = [table for table in joining.parts if table not in joining.results]
    parents = [table for table in reversed(tables) if hows[table] == "parent"]
    stations = [table for table in tables if hows[table] in ("products", "id")]
    stages = {table: readings_of(joining.parts[table], ()) for table in (*parents, *stations)}
    stations = [table for table in stations if stages[table]]
    times = {table: clocks.span(joining.parts[table], joining.layout) for table in stations}
    medians = {table: span[1] for table, span in times.items() if span}
    if timed := len(set(medians.values())) == len(stations):
        stations.sort(key=lambda table: medians[table])
    if any(how in ("window", "before") for how in hows.values()):
        return {}, False
    return {table: stages[table] for table in (*parents, *stations)}, timed or len(stations) < 2


def readings_of(part: Sheet, apart: Container[str]) -> list[str]:
    """Its columns but for times and ids."""
    times = clocks.time_columns(part)

    def is_id(name: str) -> bool:
        named = vocab.is_product(name) or vocab.is_lot(name) or counts_rows(part, name)
        return named and holds_labels(part, name)

    return [name for name in part.columns if not (name in apart or name in times or is_id(name))]

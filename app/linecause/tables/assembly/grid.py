"""From the rows of any shape of file to products × variables × stages."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from linecause.engine.products import Flags, Floats
from linecause.tables.assembly.traces import Slots, has_repeats, positions, summarise, summary_names
from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import TableError, listed, quoted
from linecause.tables.basis.layout_keys import Layout, Summary
from linecause.tables.basis.limits import Limits
from linecause.tables.basis.name_pattern import Cell, in_grid, process_order, split_names
from linecause.tables.basis.outcome import Known, Notes
from linecause.tables.formats.sheet import Labels
from linecause.tables.layout.matching import unassigned
from linecause.tables.layout.product_rows import Rows, collapse, filled_down, key_labels
from linecause.tables.layout.shape import measured
from linecause.tables.values.dates import Times, holds_clock, holds_dates

_ORDER_PRODUCTS = 1000


@dataclass(frozen=True)
class Grid:
    x: Floats
    variables: list[str]
    stages: list[str]
    units: dict[str, str]
    summaries: list[Summary] | None
    """None where no product has two readings of one cell."""
    columns: dict[str, tuple[str | None, str | None]]
    """The columns that hold readings, with the variable and the stage that each stands for."""
    skipped: list[str]
    """Columns and tags that were left out, and have been reported."""


@dataclass(frozen=True)
class Reshaper:
    rows: Rows
    layout: Layout
    order: list[str] | None
    """The order of stages that the user gave."""
    times: Times | None
    known: Known | None
    limits: Limits
    notes: Notes

    def grid(self) -> Grid:
        if self.layout.variable:
            return self._long()
        return self._by_stage() if self.layout.stage else self._wide()

    def _wide(self) -> Grid:
        rows, layout, pattern = self.rows, self.layout, self.layout.pattern
        assert pattern
        names = measured(rows.sheet, layout)
        cells = split_names(names, pattern, layout.stages or ())
        # A layout that gives both the pattern and the covariates has settled what is a cell.
        guessing = layout.covariates is None or any(
            a.key == "pattern" for a in self.notes.assumptions
        )
        if self.known:
            cells = {name: cell for name, cell in cells.items() if self._is_known(*cell)}
        elif guessing:
            cells = in_grid(cells) or cells
        unfit = [name for name in cells if not self.known and not rows.numbers.is_numeric(name)]
        if not self.known and guessing:
            outcomes = vocab.VERDICTS if "{stage}" in pattern else vocab.OUTCOMES
            unfit += [name for name, cell in cells.items() if vocab.mentions(cell[0], outcomes)]
        cells = {name: cell for name, cell in cells.items() if name not in unfit}
        if not cells:
            raise TableError(
                "no_cells",
                f"No column of numbers fits the pattern {quoted(pattern)}"
                f"{' and the dataset' if self.known else ''}. The columns are {listed(names)}.",
                key="pattern",
            )
        _check_distinct(cells)
        variables = list(dict.fromkeys(variable for variable, _ in cells.values()))
        stages = self._ordered(list(dict.fromkeys(stage for _, stage in cells.values())))
        slots = rows.product.astype(np.int64)
        x, summaries, when = self._prepare(variables, stages, slots, rows.n)
        rank, place = _places(variables), _places(stages)
        for name, (variable, stage) in cells.items():
            reduced = _reduce(rows.numbers.read(name), slots, rows.n, summaries, when)
            x[:, rank[variable], :, place[stage]] = np.column_stack(reduced)
        units = [(variable, self._unit(name)) for name, (variable, _) in cells.items()]
        return self._grid(x, variables, stages, units, summaries, dict(cells), [])

    def _by_stage(self) -> Grid:
        assert self.layout.stage
        rows = self.rows
        stage = self._stages(
            key_labels(rows.sheet, self.layout.stage, "stage", self.notes).folded()
        )
        readings: dict[str, Floats] = {}
        skipped = []
        for name in measured(rows.sheet, self.layout):
            if self.known:
                if self._is_known(vocab.split_unit(name)[0]):
                    readings[name] = rows.numbers.read(name)
            elif self._holds_readings(name):
                values = rows.numbers.read(name)
                if _counts_rows(values, rows):
                    self.notes.warn(
                        "column_ignored", f"Left out {quoted(name)}: it counts the rows.", "ignore"
                    )
                    skipped.append(name)
                elif not self._belongs_to_product(values, stage):
                    readings[name] = values
        if not readings:
            raise TableError(
                "no_cells",
                "No column holds numbers that were measured at the stages"
                f"{' of the dataset' if self.known else ''}.",
                key="stage",
            )
        bare = {name: vocab.split_unit(name)[0] for name in readings}
        if len(set(bare.values())) < len(bare):
            bare = {name: name for name in readings}
        size = rows.n * len(stage.names)
        slots = rows.product.astype(np.int64) * len(stage.names) + stage.codes
        x, summaries, when = self._prepare(list(bare.values()), stage.names, slots, size)
        for rank, name in enumerate(bare):
            for k, values in enumerate(_reduce(readings.pop(name), slots, size, summaries, when)):
                x[:, rank, k] = values.reshape(rows.n, -1)
        units = [(variable, self._unit(name)) for name, variable in bare.items()]
        columns = {name: (variable, None) for name, variable in bare.items()}
        return self._grid(
            x, list(bare.values()), stage.names, units, summaries, dict(columns), skipped
        )

    def _long(self) -> Grid:
        rows, layout, sheet = self.rows, self.layout, self.rows.sheet
        assert layout.variable and layout.value
        tags = _tags(key_labels(sheet, layout.variable, "variable", Notes()))
        parsed = rows.numbers.parse(layout.value)
        apart = {vocab.fold(name) for name in (*sheet.lifted, *(layout.ignore or ()))}
        strays = np.bincount(tags.codes[parsed.strays], minlength=len(tags.names))
        numbers = np.bincount(tags.codes[~np.isnan(parsed.values)], minlength=len(tags.names))
        skipped = [
            tag
            for tag, stray, number in zip(tags.names, strays, numbers, strict=True)
            if stray > number and vocab.fold(tag) not in apart and not self.known
        ]
        if skipped:
            self.notes.warn(
                "column_ignored", f"Left out {listed(skipped)}: text, not readings.", "ignore"
            )
        wanted = [tag for tag in tags.names if vocab.fold(tag) not in apart and tag not in skipped]
        if layout.stage:
            cells = {tag: (vocab.split_unit(tag)[0], "") for tag in wanted}
            cells = (
                cells if len(set(cells.values())) == len(cells) else {t: (t, "") for t in wanted}
            )
        else:
            cells = split_names(wanted, layout.pattern or "", layout.stages or ())
            _check_distinct(cells)
        variable = tags.renamed([cells[tag][0] if tag in cells else None for tag in tags.names])
        used = variable.codes >= 0
        if not used.any():
            raise TableError("no_cells", "No tag has readings at a stage.", key="variable")
        rows.numbers.refuse_strays(layout.value, parsed.strays[used[parsed.strays]])
        if layout.stage:
            stage = sheet.labels(layout.stage).folded()
            stage = filled_down(stage) if (stage.codes[used] < 0).any() else stage
            if (blank := used & (stage.codes < 0)).any():
                cause = "leaves a reading without a stage."
                raise sheet.refuse("missing_label", int(blank.argmax()), layout.stage, cause)
        else:
            stage = tags.renamed([cells[tag][1] if tag in cells else None for tag in tags.names])
        stage = self._stages(Labels(np.where(used, stage.codes, np.int32(-1)), stage.names))
        self.limits.check_products(rows.n, len(variable.names), len(stage.names))
        size = rows.n * len(variable.names) * len(stage.names)
        slots = rows.product.astype(np.int64) * len(variable.names) + variable.codes
        slots *= len(stage.names)
        slots += stage.codes
        pick = slice(None) if used.all() else used
        slots = slots[pick]
        x, summaries, when = self._prepare(variable.names, stage.names, slots, size, pick)
        for k, values in enumerate(_reduce(parsed.values[pick], slots, size, summaries, when)):
            x[:, :, k] = values.reshape(rows.n, len(variable.names), -1)
        units = [(cell[0], vocab.split_unit(tag)[1]) for tag, cell in cells.items()]
        columns: dict[str, tuple[str | None, str | None]] = {}
        if unit_column := next(filter(vocab.is_unit_column, unassigned(sheet, layout)), None):
            units += _pairs(variable, sheet.labels(unit_column))
            columns[unit_column] = (None, None)
        return self._grid(x, variable.names, stage.names, units, summaries, columns, skipped)

    def _grid(
        self,
        x: Floats,
        variables: list[str],
        stages: list[str],
        units: Iterable[tuple[str, str | None]],
        summaries: list[Summary] | None,
        columns: dict[str, tuple[str | None, str | None]],
        skipped: list[str],
    ) -> Grid:
        found: dict[str, set[str]] = {}
        for variable, unit in units:
            if unit:
                found.setdefault(variable, set()).add(unit)
        if mixed := [variable for variable, spellings in found.items() if len(spellings) > 1]:
            message = f"{listed(mixed)} came in more than one unit, and nothing was converted."
            self.notes.warn("mixed_units", message)
        kinds = summaries or ["mean"]
        agreed = {
            name: next(iter(spellings))
            for variable, spellings in found.items()
            for name, kind in zip(summary_names([variable], kinds), kinds, strict=True)
            if len(spellings) == 1 and kind != "slope"
        }
        x = x.reshape(len(x), -1, len(stages))
        return Grid(x, summary_names(variables, kinds), stages, agreed, summaries, columns, skipped)

    def _prepare(
        self,
        variables: Sequence[str],
        stages: Sequence[str],
        slots: Slots,
        size: int,
        pick: slice | Flags = slice(None),
    ) -> tuple[Floats, list[Summary] | None, Floats | None]:
        """An empty array (products, variables, summaries, stages), and how to fill it."""
        summaries = list(dict.fromkeys(self.layout.summaries or ())) or None
        depth = len(summaries or ["mean"])
        self.limits.check_products(self.rows.n, len(variables) * depth, len(stages))
        if summaries is None and has_repeats(slots, size):
            summaries = ["mean"]
            self.notes.assume(
                "summaries",
                "Where a product has several rows at one stage, their mean is its reading.",
                summaries=["mean", "spread", "slope"],
            )
        when = None
        if summaries and "slope" in summaries:
            times = self.times
            seconds = None if times is None else times.values[pick] / (1000 if times.dated else 1)
            when = positions(slots, size, seconds)
        return np.full((self.rows.n, len(variables), depth, len(stages)), np.nan), summaries, when

    def _stages(self, stage: Labels) -> Labels:
        """In the order in which products go through them, and only those that have rows."""
        rows = self.rows
        self.limits.check_products(1, 1, len(stage.names))
        # Enough rows to see the order by: those of the first products.
        some = np.flatnonzero((rows.product < _ORDER_PRODUCTS) & (stage.codes >= 0))
        product, codes = rows.product[some], stage.codes[some]
        clocks = [some.astype(float)]
        if self.times and self.times.dated and not np.isnan(self.times.values[some]).any():
            clocks.append(self.times.values[some])
        seen = np.bincount(codes, minlength=len(stage.names))
        keys = []
        for clock in clocks:
            start = np.full(_ORDER_PRODUCTS, np.inf)
            np.minimum.at(start, product, clock)
            waits = np.bincount(codes, clock - start[product], len(seen))
            keys.append(np.where(seen > 0, waits / np.maximum(seen, 1), np.inf))
        counts = stage.counts()
        ordered = self._ordered([stage.names[i] for i in np.lexsort(keys) if counts[i]])
        place = _places(ordered)
        recode = np.array([*(place.get(name, -1) for name in stage.names), -1], np.int32)
        return Labels(recode[stage.codes], ordered)

    def _ordered(self, stages: list[str]) -> list[str]:
        ordered = process_order(stages, self.order)
        if not self.order and not self.known and len({s.rstrip("0123456789") for s in stages}) > 1:
            self.notes.assume("stages", f"The stages come in the order {listed(ordered, 12)}.")
        return ordered

    def _is_known(self, variable: str, stage: str | None = None) -> bool:
        first = summary_names([variable], self.layout.summaries or ["mean"])[0]
        variables, stages = self._known_names
        return vocab.bare(first) in variables and (stage is None or vocab.bare(stage) in stages)

    @cached_property
    def _known_names(self) -> tuple[set[str], set[str]]:
        assert self.known
        return set(map(vocab.bare, self.known.variables)), set(map(vocab.bare, self.known.stages))

    def _holds_readings(self, name: str) -> bool:
        sheet = self.rows.sheet
        if vocab.is_id(name) or vocab.is_stage(name) or not self.rows.numbers.is_numeric(name):
            return False
        if self.layout.covariates is None and vocab.mentions(name, vocab.VERDICTS):
            return False
        return not (holds_dates(sheet, name) or holds_clock(sheet, name))

    def _belongs_to_product(self, values: Floats, stage: Labels) -> bool:
        """Whether a column is the same at every stage of a product, and so no stage's reading."""
        known = ~np.isnan(values)
        each, clash = collapse(values, self.rows.product, self.rows.n)
        varies = np.fmax.reduce(each) > np.fmin.reduce(each)
        return clash is None and varies and len(np.unique(stage.codes[known])) > 1

    def _unit(self, name: str) -> str | None:
        return self.rows.sheet.unit(name) or self.rows.numbers.units.get(name)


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


def _places(names: Sequence[str]) -> dict[str, int]:
    return {name: place for place, name in enumerate(names)}


def _reduce(
    values: Floats, slots: Slots, size: int, summaries: list[Summary] | None, when: Floats | None
) -> list[Floats]:
    if summaries:
        return summarise(values, slots, size, summaries, when)
    placed = np.full(size, np.nan)
    placed[slots] = values
    return [placed]


def _pairs(first: Labels, second: Labels) -> list[tuple[str, str | None]]:
    both = (first.codes >= 0) & (second.codes >= 0)
    pairs = np.unique(first.codes[both].astype(np.int64) * len(second.names) + second.codes[both])
    places = zip(*np.divmod(pairs, max(len(second.names), 1)), strict=True)
    return [(first.names[a], second.names[b]) for a, b in places]

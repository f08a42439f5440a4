"""Finds the columns that follow quality, by their names, their places and their values."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import takewhile

import numpy as np

from linecause.engine.schema.products import Floats, Ints
from linecause.tables.assembly.direction import is_binary
from linecause.tables.assembly.recorded import Recorded
from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.name_pattern import ONLY_STAGE
from linecause.tables.layout import leaks

NAMED = "it is named like a result"
RESULT = "it stands among the results, beside quality"
COPY = "it follows quality as closely as a copy would"
FLAG = "it seems to mark a kind of defect"


@dataclass(frozen=True)
class Judge:
    columns: Sequence[Recorded]
    """In the order of the file."""
    judged: Collection[str]
    """The names of those that are judged by their values too. A grid's cells are not."""
    quality: Floats
    quality_name: str
    quality_stage: str | None
    place: int | None
    """How many of the columns stand before quality, if it is in the same sheet."""
    deciding: list[str] = field(default_factory=list)
    """Filled by `outcomes`: those that all but settle quality, whether they are kept or not."""

    def outcomes(self) -> dict[str, str]:
        """The reason, by name."""
        found = dict.fromkeys(self._named(), NAMED)
        free = [c for c in self.columns if c.name in self.judged and c.name not in found]
        if len(self._rows) < 10 or np.ptp(self._y) == 0:
            return self._but_factors(found)
        found |= {column.name: COPY for column in free if self._is_copy(column, found)}
        free = [column for column in free if column.name not in found]
        found |= dict.fromkeys([*self._flags(free), *self._fellow_kinds()], FLAG)
        found = dict.fromkeys(self._explained_neighbours(found), RESULT) | self._but_factors(found)
        return self._but_factors(dict.fromkeys(self._rest_of_the_results(found), RESULT) | found)

    def _but_factors(self, found: dict[str, str]) -> dict[str, str]:
        """What was set is no result, whatever its name, its place or its effect."""
        guessed = (column for column in self.columns if column.name in found)
        factors = {c.name for c in guessed if leaks.is_factor(_as_numbers(c), self.quality)}
        return {name: reason for name, reason in found.items() if name not in factors}

    def _named(self) -> list[str]:
        akin = [c for c in self.columns if self._is_akin(c)]
        # `column 7` is not the kin of all the other columns.
        names = [c.name for c in akin] if len(akin) <= 0.5 * len(self.columns) + 1 else []
        names += [column.name for column in self.columns if _is_named_as_verdict(column)]
        for side in (self._before, self._after):
            names += [column.name for column in takewhile(self._is_of_same_sample, side)]
        properties = [column.name for column in self.columns if _is_named_as_property(column)]
        # With no process beside them, the table asks how one property depends on others.
        return names + properties if len({*names, *properties}) < len(self.columns) else names

    def _is_akin(self, column: Recorded) -> bool:
        """`width_min` and `width_2` beside `width_av`, and `reject_crack` beside `reject`."""
        elsewhere = _is_staged(column) and column.stage != self.quality_stage
        if _is_set_beforehand(column) or (elsewhere and column not in self._after):
            return False
        own, other = _stem(self.quality_name), _stem(column.name)
        if other[: len(own)] != own:
            return False
        return bool(own) and (other == own or not _is_condition(column))

    def _is_of_same_sample(self, column: Recorded) -> bool:
        """`iron in concentrate` beside `silica in concentrate`: what differs is the assay."""
        shared = set(vocab.words(self.quality_name)) & set(vocab.words(column.name))
        return vocab.mentions(" ".join(shared), vocab.STREAMS) and not _is_condition(column)

    def _is_copy(self, column: Recorded, found: Collection[str]) -> bool:
        values, y = self._sample(column), self._y
        if _is_set_beforehand(column):
            return np.array_equal(values, y, equal_nan=True)
        if y.min() == 0 and leaks.describes_defects(values, y, column.kind == "category"):
            return True
        if column.kind == "category" or len(np.unique(values)) <= 10:
            # A dominant setting parts the products too, and only its place or its words differ.
            apart = column not in self._process or _holds_verdicts(column)
            return apart and not self._pass_fail and leaks.is_cut_from(values, y)
        close = leaks.closeness(values, y)
        after = column in self._after
        beside = (after or column in self._before[:1]) and not _is_condition(column)
        decides = self._decides(column, close)
        # Next to quality and in its units: a second gauge, or a prediction.
        if decides or (beside and close > 0.8 and leaks.has_scale_of(values, y)):
            # Where nothing else bears on quality, it hides nothing, and may well be the cause.
            others = [c for c in self.columns if c is not column and c.name not in found]
            apart = beside or column not in self._process
            return after or (apart and self._evidence(others).predicts_quality)
        if close < (0.5 if beside and after else 0.8):
            return False
        if column in self._process or not self._of_process.is_soaked_up_by(values):
            return False
        return leaks.has_scale_of(values, y) or self._of_process.adds_only_noise(values)

    def _decides(self, column: Recorded, close: float) -> bool:
        decides = close > 0.998 or (
            self._pass_fail and leaks.decides(self._sample(column), self._y)
        )
        if decides:
            self.deciding.append(column.name)
        return decides

    def _flags(self, free: Sequence[Recorded]) -> list[str]:
        """One yes/no column that always means a defect may be a cause; several are its kinds."""
        if np.nanmin(self.quality) != 0:
            return []
        free = [c for c in free if not _is_set_beforehand(c) and _is_two_valued(c)]
        found = {c.name: leaks.flagged(_as_numbers(c), self.quality) for c in free}
        flags = {name: rows for name, rows in found.items() if rows is not None}
        if len(flags) < 2:
            return []
        covered = len(np.unique(np.concatenate(list(flags.values()))))
        after = [column.name for column in self._after if column.name in flags]
        if covered >= 0.8 * np.count_nonzero(self.quality > 0):
            return list(flags)
        return after if len(after) > 1 else []

    def _fellow_kinds(self) -> list[str]:
        """Flags or counts that stand with quality, and add up to it or with it to a whole."""

        def is_count(column: Recorded) -> bool:
            if column.name not in self.judged or column.kind != "reading" or _is_condition(column):
                return False
            values = np.nan_to_num(self._sample(column))
            small = values.min() == 0 and values.max() <= max(self._y.max(), 1)
            return bool(small and (values == np.round(values)).all())

        before, after = (
            [*takewhile(is_count, s[:_MOST_RESULTS])] for s in (self._before, self._after)
        )
        for run in (before + after, before, after):
            counts = [np.nan_to_num(self._sample(column)) for column in run]
            if len(run) > 1 and leaks.are_kinds_with(counts, self._y):
                return [column.name for column in run]
        return []

    def _explained_neighbours(self, found: Collection[str]) -> list[str]:
        """Other results stand beside quality in the file, and the process predicts them well."""

        def run(side: Sequence[Recorded]) -> dict[str, float]:
            side = [c for c in side if c.name not in found]
            free = takewhile(
                lambda c: c.kind == "reading" and not _is_condition(c) and c not in self._process,
                side[:_MOST_RESULTS],
            )
            return {c.name: self._of_process.explained(self._sample(c)) for c in free}

        before, after = run(self._before), run(self._after)
        # One such column may be a condition that moves the readings, and then it tells more of
        # quality than they do. Before quality in the file, that is the likelier of the two.
        high = [name for name, share in (before | after).items() if share > 0.75]
        results = [
            c.name
            for c in self._after
            if after.get(c.name, 0) > 0.3
            and (c.name in high or not self._of_process.adds_to_readings(self._sample(c)))
        ]
        if len({*results, *high}) > 1:
            farthest = max((k + 1 for k, name in enumerate(before) if name in high), default=0)
            results = [*list(before)[:farthest], *after]
        return [name for name in results if name in self.judged]

    def _rest_of_the_results(self, found: Collection[str]) -> list[str]:
        """Where results follow quality at the end of a table, those of their sort are too."""

        def sort(column: Recorded) -> tuple[str, bool]:
            return column.kind, len(np.unique(self._sample(column))) <= 2

        sorts = {sort(column) for column in self._after if column.name in found}
        rest = [c for c in self._after if c.name in self.judged and not _is_condition(c)]
        return [column.name for column in rest if sort(column) in sorts]

    @cached_property
    def _before(self) -> list[Recorded]:
        """The columns of no stage that lead up to quality, the nearest first."""
        return list(takewhile(lambda c: not _is_staged(c), self.columns[: self.place or 0][::-1]))

    @cached_property
    def _after(self) -> list[Recorded]:
        """Those that follow it, unless quality stands at the head of the table."""
        if self.place is None or 2 * self.place < len(self.columns):
            return []
        # Results named `impurity_a` and `impurity_b` only look like a stage of their own.
        stages = {c.stage for c in self.columns[: self.place] if _is_staged(c)}
        stages |= {c.stage for c in self.columns if _is_staged(c) and c.name not in self.judged}
        return list(takewhile(lambda c: c.stage not in stages, self.columns[self.place :]))

    @cached_property
    def _process(self) -> list[Recorded]:
        """What is surely of the process: that with a stage, or else all before quality."""
        if any(map(_is_staged, self.columns)):
            return [c for c in self.columns if _is_staged(c) and c not in self._after]
        return list(self.columns[: self.place] if self._after else self.columns)

    @cached_property
    def _of_process(self) -> leaks.Evidence:
        return self._evidence(self._process)

    def _evidence(self, columns: Sequence[Recorded]) -> leaks.Evidence:
        return leaks.Evidence([self._sample(c) for c in columns if c.kind == "reading"], self._y)

    @cached_property
    def _rows(self) -> Ints:
        return leaks.sample_rows(self.quality)

    @cached_property
    def _y(self) -> Floats:
        return self.quality[self._rows]

    @cached_property
    def _pass_fail(self) -> bool:
        return is_binary(self.quality)

    def _sample(self, column: Recorded) -> Floats:
        return _as_numbers(column, self._rows)


_MOST_RESULTS = 30
_BARE_RESULTS = (("target",), ("label",), ("residual",), ("residuals",))


def _as_numbers(column: Recorded, rows: Ints | slice = slice(None)) -> Floats:
    values = column.read()[rows]
    if column.kind == "reading":
        return np.asarray(values, float)
    return np.where(values == "", np.nan, np.unique(values, return_inverse=True)[1])


def _holds_verdicts(column: Recorded) -> bool:
    levels = np.unique(column.read()).tolist() if column.kind == "category" else []
    return not vocab.BAD.isdisjoint(map(vocab.fold, levels))


def _is_two_valued(column: Recorded) -> bool:
    return len(np.unique(column.read()[:50])) <= 2


def _stem(name: str) -> list[str]:
    """Its words in the singular, without numbers and the names of statistics."""
    words = (w for w in vocab.words(name) if not w.isdigit() and w not in vocab.STATISTICS)
    return [re.sub("(?<=..)s$", "", re.sub("ies$", "y", word)) for word in words]


def _is_named_as_verdict(column: Recorded) -> bool:
    verdict = vocab.mentions(column.variable, vocab.VERDICTS) and not _is_set_beforehand(column)
    return verdict or vocab.words(column.variable) in _BARE_RESULTS


def _is_named_as_property(column: Recorded) -> bool:
    """Hardness is a result, unless it is read at a stage or is that of what goes in."""
    named = vocab.mentions(column.variable, vocab.OUTCOMES)
    return named and not (_is_staged(column) or _is_condition(column))


def _is_staged(column: Recorded) -> bool:
    return column.stage not in (None, ONLY_STAGE)


def _is_set_beforehand(column: Recorded) -> bool:
    words = vocab.words(column.variable)
    aimed = len(words) > 1 and ("target" in words or words[-1] == "in")
    return aimed or vocab.mentions(column.variable, vocab.CONDITIONS)


def _is_condition(column: Recorded) -> bool:
    return _is_set_beforehand(column) or vocab.mentions(column.variable, vocab.SETTINGS)

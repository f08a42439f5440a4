"""Decides what becomes of the columns that are neither cells nor named by the layout."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from linecause.engine.products import Floats, Quality, Texts
from linecause.tables.assembly.grid import Grid
from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import listed
from linecause.tables.basis.layout_keys import Layout
from linecause.tables.basis.outcome import Known, Notes
from linecause.tables.formats.sheet import is_repeat
from linecause.tables.layout.leaks import Evidence
from linecause.tables.layout.matching import quality_columns, unassigned
from linecause.tables.layout.product_rows import Rows, as_numbers, categories, collapse, holder
from linecause.tables.values.dates import holds_clock, holds_dates

MOST_CATEGORIES = 50
_MOST_ADOPTED = 30
_CODED = frozenset(
    {"shift", "crew", "operator", "tool", "machine", "line", "supplier", "recipe", "grade"}
    | {"type", "code", "cavity", "mould", "mold", "die", "slot", "chamber", "station", "product"}
)
_SETTINGS = vocab.MEASURES - {"width", "thickness", "rate", "time", "level"}
_OUTCOME = "it looks like another measure of quality, which would hide causes if adjusted for"
_COPY = "it is a near-copy of quality, which would hide causes if adjusted for"


def read_covariate(rows: Rows, name: str, as_category: bool) -> Floats | Texts:
    return rows.categories(name) if as_category else rows.one_each(rows.numbers.read(name), name)


def _is_category(rows: Rows, name: str) -> bool:
    """Text, or whole numbers that name something, as the shifts 1, 2 and 3 do."""
    sample = rows.sheet.sample(name)
    if sample and not rows.numbers.is_numeric(name):
        return True
    words = vocab.words(name)
    coded = bool(words) and (words[-1] in _CODED or vocab.is_id(name))
    return bool(sample) and coded and "".join(sample).replace(".0", "").isdigit()


def settle_spare_columns(
    sources: list[Rows],
    joined_on: str | None,
    grid: Grid,
    quality: Quality,
    layout: Layout,
    known: Known | None,
    notes: Notes,
) -> Layout:
    """The layout with every column that has no other role listed as a covariate or as ignored."""
    rows = sources[0]
    used = {*grid.columns, *grid.skipped}
    spare = [name for name in unassigned(rows.sheet, layout) if name not in used]
    unread = [name for source in sources[1:] for name in unassigned(source.sheet, layout)]
    unread = [name for name in unread if name != joined_on and name not in rows.sheet.columns]
    named = dict.fromkeys([*(layout.covariates or ()), *(layout.categorical or ())])
    covariates = [name for name in named if name not in (layout.ignore or ())]
    if layout.covariates is None:
        cells = {*grid.columns, *filter(None, [layout.value])}
        covariates += _adopt(rows, spare, cells, Evidence(grid.x, quality.values), layout, notes)
    elif spare:
        reason = "not part of the dataset" if known else "neither a cell nor among the `covariates`"
        notes.warn("column_ignored", f"Left out {listed(spare)}: {reason}.", "covariates")
    if unread:
        message = f"Left out {listed(unread)} of the quality file."
        notes.warn("column_ignored", message, "covariates")
    if not known:
        layout = layout.but(categorical=_categorical(sources, covariates, layout, notes))
    left = [name for name in spare + unread if name not in covariates]
    ignore = [*(layout.ignore or ()), *grid.skipped, *left]
    return layout.but(covariates=covariates, ignore=ignore or None)


def _categorical(
    sources: list[Rows], covariates: list[str], layout: Layout, notes: Notes
) -> list[str] | None:
    categorical, numbered = [], []
    for name in covariates:
        rows = holder(sources, name)
        if name in (layout.categorical or ()) or not rows.numbers.is_numeric(name):
            categorical.append(name)
        elif layout.categorical is None and _is_category(rows, name):
            numbered.append(name)
    if numbered:
        message = f"The numbers in {listed(numbered)} name categories, and are not amounts."
        notes.assume("categorical", message, categorical=categorical)
    found = [name for name in covariates if name in categorical + numbered]
    return found if found or layout.categorical is not None else None


def _adopt(
    rows: Rows,
    spare: Sequence[str],
    cells: Collection[str],
    evidence: Evidence,
    layout: Layout,
    notes: Notes,
) -> list[str]:
    """Those of the spare columns that are safe to adjust for. The user is told about each."""
    judge = _Judge(rows, evidence, layout, *_neighbours(rows, cells, layout))
    reasons = {name: judge.fault(name) for name in spare}
    for name in judge.siblings([name for name in spare if reasons[name] in (None, _COPY)]):
        reasons[name] = reasons[name] or _OUTCOME
    adopted = [name for name in spare if reasons[name] is None]
    if len(adopted) > _MOST_ADOPTED:
        reason = "too many to be covariates; they may be cells that the `pattern` misses"
        reasons |= dict.fromkeys(adopted, reason)
        adopted = []
    for reason in dict.fromkeys(filter(None, reasons.values())):
        names = [name for name in spare if reasons[name] == reason]
        lead = f"Left out {listed(names)}: "
        said = reason if len(names) == 1 else reason.replace("it ", "each ", 1)
        if reason in (_OUTCOME, _COPY):
            notes.warn(
                "possible_leak",
                f"{lead}{said}. To use it all the same, set `covariates`.",
                covariates=[*adopted, *names],
            )
        else:
            notes.warn("column_ignored", f"{lead}{said}.", "ignore")
    if adopted:
        notes.assume(
            "covariates",
            f"Adjusted for, and never blamed: {listed(adopted, 30)}. List under `ignore` any that "
            "is an outcome of the process.",
            covariates=[],
        )
    return adopted


def _neighbours(rows: Rows, cells: Collection[str], layout: Layout) -> tuple[list[str], list[str]]:
    """The columns in one run with quality, and those of them that lie beyond it from the cells."""
    names = list(rows.sheet.columns)
    own = quality_columns(rows.sheet, layout.quality)
    if not own or own[0] not in names:
        return [], []
    start = end = place = names.index(own[0])
    while start > 0 and names[start - 1] not in cells:
        start -= 1
    while end + 1 < len(names) and names[end + 1] not in cells:
        end += 1
    return names[start : end + 1], names[place + 1 : end + 1] if start > 0 else []


@dataclass(frozen=True)
class _Judge:
    rows: Rows
    evidence: Evidence
    layout: Layout
    beside_quality: list[str]
    after_quality: list[str]

    def fault(self, name: str) -> str | None:
        """Why a column must not be a covariate."""
        rows, sheet = self.rows, self.rows.sheet
        if vocab.is_index(name):
            return "it is a row index"
        if is_repeat(name):
            return "it has the name of an earlier column"
        if holds_dates(sheet, name) or holds_clock(sheet, name) or "date" in vocab.words(name):
            return "it holds times"
        category = _is_category(rows, name)
        values = (
            as_numbers(categories(sheet, name)) if category else rows.numbers.parse(name).values
        )
        values, clash = collapse(values, rows.product, rows.n)
        known = values[~np.isnan(values)]
        levels = len(np.unique(known))
        if clash is not None:
            return "it changes within a product, but holds no readings"
        if levels == 0:
            return "it is empty"
        if self._named_like_quality(name):
            return _OUTCOME
        if category and levels > max(2, min(MOST_CATEGORIES, len(known) / 4)):
            return "it has too many different values, as an id or a remark has"
        if not category and _is_serial(known, name):
            return "it is a row index or an id"
        if self.evidence.filled_only_for_defects(values):
            return _COPY
        if len(known) < rows.n / 2:
            return "it is mostly empty"
        if levels == 1 and rows.n > 1:
            return "it is the same for every product"
        fixed = _is_condition(name)
        if category:
            return _COPY if self.evidence.category_copies_quality(values, fixed) else None
        if _is_set_beforehand(name):
            return _COPY if np.array_equal(values, self.evidence.quality, equal_nan=True) else None
        if levels <= 10 and self.evidence.bands_quality(values):
            return _COPY
        suspect = not fixed and name in self.after_quality
        return _COPY if self.evidence.copies_quality(values, suspect) else None

    def siblings(self, names: list[str]) -> list[str]:
        """Other outcomes stand beside quality in the file, and the cells predict them well."""
        explained = {
            name: self.evidence.explained_by_cells(self._numbers(name))
            for name in names
            if name in self.beside_quality
            and not _is_condition(name)
            and not _is_category(self.rows, name)
        }
        high = [name for name in explained if explained[name] > 0.75]
        # One such column may be a condition that moves the cells, and then it tells more of
        # quality than they do. Before quality in the file, that is the likelier of the two.
        after = [
            name
            for name in explained
            if name in self.after_quality
            and explained[name] > 0.3
            and (name in high or not self.evidence.adds_to_cells(self._numbers(name)))
        ]
        return list(explained) if len({*after, *high}) > 1 else after

    def _numbers(self, name: str) -> Floats:
        return collapse(self.rows.numbers.parse(name).values, self.rows.product, self.rows.n)[0]

    def _named_like_quality(self, name: str) -> bool:
        words = set(vocab.words(name))
        stem = {word for word in vocab.words(self.layout.quality or "") if not word.isdigit()}
        akin = (stem and stem <= words) or words in ({"target"}, {"label"}, {"y"})
        return (akin or vocab.mentions(name, vocab.OUTCOMES)) and not _is_set_beforehand(name)


def _is_set_beforehand(name: str) -> bool:
    words = vocab.words(name)
    return vocab.mentions(name, vocab.CONDITIONS) or ("target" in words and len(words) > 1)


def _is_condition(name: str) -> bool:
    return _is_set_beforehand(name) or vocab.mentions(name, _SETTINGS)


def _is_serial(values: Floats, name: str) -> bool:
    """Distinct whole numbers that run in order, or that fill a range as shuffled row numbers do."""
    if (
        len(values) < 8
        or (values != np.round(values)).any()
        or len(np.unique(values)) < 0.98 * len(values)
    ):
        return False
    steps = np.diff(values)
    ordered = max((steps > 0).mean(), (steps < 0).mean()) > 0.95
    return bool(
        ordered or np.ptp(values) < 1.3 * len(values) or vocab.is_id(name) or values.min() > 1e8
    )

"""Puts later products into the form of their dataset, and counts what any products lack."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from linecause.engine.products import Floats, Ints, Products, Quality, Texts
from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.errors import TableError, counted, listed, quoted
from linecause.tables.basis.outcome import Known, Notes


def conform(products: Products, known: Known, notes: Notes) -> Products:
    n = len(products.x)
    variables = _places(products.variables, known.variables, "variable", notes)
    stages = _places(products.stages, known.stages, "stage", notes)
    x = products.x
    if (products.variables, products.stages) != (known.variables, known.stages):
        x = np.full((n, len(known.variables), len(known.stages)), np.nan)
        for source, target in variables.items():
            x[:, target, list(stages.values())] = products.x[:, source, list(stages)]

    given = _places(list(products.covariates), list(known.covariates), "covariate", notes, False)
    columns = list(products.covariates.values())
    found = {list(known.covariates)[target]: columns[source] for source, target in given.items()}
    covariates: dict[str, Floats | Texts] = {}
    for name, kind in known.covariates.items():
        values = found.get(name)
        if values is None or (values.dtype.kind == "f" and np.isnan(values).all()):
            values = np.full(n, np.nan) if kind == "number" else np.full(n, "")
        elif values.dtype.kind == "f" and kind == "category":
            values = np.array(["" if np.isnan(value) else f"{value:.15g}" for value in values])
        elif values.dtype.kind != "f" and kind == "number":
            raise TableError(
                "not_a_number", f"Covariate {quoted(name)} must be numbers.", column=name
            )
        covariates[name] = values

    lacking = [name for name in known.covariates if name not in found]
    time = products.time if known.time else None
    if known.time and (time is None or np.isnan(time).all()):
        lacking.append(known.layout.time or "time")
        time = np.full(n, "NaT", "datetime64[ms]") if known.time == "date" else np.full(n, np.nan)
    if time is not None and (time.dtype.kind == "M") != (known.time == "date"):
        raise TableError(
            "not_a_date", f"The dataset's times are {known.time}s; these are not.", key="time"
        )
    group = products.group if known.has_groups else None
    if known.has_groups and group is None:
        lacking.append(known.layout.group or "group")
        group = np.full(n, "")
    if lacking:
        notes.warn("columns_missing", f"These products come without {listed(lacking)}.")
    return replace(
        products,
        x=x,
        variables=known.variables,
        stages=known.stages,
        quality=conform_quality(products.quality, known),
        covariates=covariates,
        time=time,
        group=group,
    )


def conform_quality(quality: Quality, known: Known) -> Quality:
    def sized(key: str, wanted: bool) -> Floats | None:
        values: Floats | None = getattr(quality, key)
        if wanted and values is None and np.isnan(quality.values).all():
            return np.full(len(quality.values), np.nan)
        if wanted != (values is not None):
            state = "needs" if wanted else "has no"
            raise TableError("invalid_quality", f"This dataset's quality {state} `{key}`.", key=key)
        return values

    trials, exposure = sized("trials", known.has_trials), sized("exposure", known.has_exposure)
    return Quality(quality.values, known.quality_name, trials, exposure, known.higher_is)


def _places(
    names: Sequence[str], known: Sequence[str], noun: str, notes: Notes, needed: bool = True
) -> dict[int, int]:
    """Where each name stands among the dataset's."""
    places: dict[int, int] = {}
    spellings: tuple[Callable[[str], str], ...] = (str, vocab.fold, vocab.bare)
    for spelling in spellings:
        taken = set(places.values())
        free = {spelling(name): place for place, name in enumerate(known) if place not in taken}
        for source, name in enumerate(names):
            if source not in places and spelling(name) in free:
                places[source] = free.pop(spelling(name))
    unknown = [name for source, name in enumerate(names) if source not in places]
    if needed and not places:
        raise TableError(
            "no_cells",
            f"No {noun} ({listed(unknown, 4)}) is one of the dataset's ({listed(known, 4)}).",
        )
    if unknown:
        notes.warn("column_ignored", f"Left out {listed(unknown)}: the dataset has no such {noun}.")
    return places


def measure_coverage(products: Products, notes: Notes, first: bool) -> list[list[int]]:
    """How many products have a reading in each cell. `first`: they start a dataset."""
    n = len(products.x)
    read = ~np.isnan(products.x)
    coverage = read.sum(axis=0)
    if first and not coverage.any():
        raise TableError("no_cells", "There is not one reading: every cell is empty.")

    def cell(place: Ints) -> str:
        return f"{products.variables[place[0]]} at {products.stages[place[1]]}"

    if len(absent := np.argwhere(coverage == 0)):
        names = listed([cell(place) for place in absent], 4)
        if first:
            notes.assume(
                "absent",
                f"{counted(len(absent), 'cell')} with no readings, taken as absent: {names}.",
            )
        else:
            notes.warn("cells_missing", f"These products have no readings of {names}.")
    gaps = np.where(coverage > 0, n - coverage, 0)
    if gaps.any():
        total, cells = int(gaps.sum()), int(np.count_nonzero(gaps))
        worst = np.unravel_index(gaps.argmax(), gaps.shape)
        notes.warn(
            "missing_readings",
            f"Missing: {counted(total, 'reading')} in {counted(cells, 'cell')}, "
            f"most in {quoted(cell(np.array(worst)))} ({int(gaps.max()):,} of {n:,}). A fit gives "
            "each the median of its cell.",
        )
    if empty := int((~read.any(axis=(1, 2))).sum()):
        notes.warn(
            "products_without_readings",
            f"Kept {counted(empty, 'product')} with no readings at all.",
        )
    blanks = {
        name: int((np.isnan(values) if values.dtype.kind == "f" else values == "").sum())
        for name, values in products.covariates.items()
    }
    if shown := [f"{quoted(name)} ({count:,})" for name, count in blanks.items() if count]:
        notes.warn("missing_covariates", f"Covariates with no value: {', '.join(shown)}.")
    waiting = int(np.isnan(products.quality.values).sum())
    if waiting and first:
        notes.warn(
            "waiting_for_quality",
            f"Kept {counted(waiting, 'product')} with no quality value; a fit leaves them out "
            "until it arrives.",
        )
    return list(coverage.tolist())

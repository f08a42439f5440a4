"""Warnings about the data, whatever the fit found."""

from collections.abc import Iterator

import numpy as np

from linecause.engine.explaining.periods import level_words, period_words, range_words
from linecause.engine.glm.regression import chunks
from linecause.engine.inference.specification import Specification
from linecause.engine.preparing.response import beyond_counting
from linecause.engine.preparing.study import Study
from linecause.engine.schema.products import Floats
from linecause.engine.schema.result import Caution, Diagnosis
from linecause.engine.schema.wording import counted, listed, sentence

_FEW_DEFECTS = 20
_CELL_LEAK, _COVARIATE_LEAK = 0.98, 0.9
_STUCK_SHARE, _STUCK_RUN = 0.1, 20


def data_cautions(study: Study, found: Specification, result: Diagnosis) -> Iterator[Caution]:
    yield from _leaks(study)
    yield from _episodes(study, result)
    yield from _order(study, found, result)
    uncommon, n = int(study.response.uncommon.sum()), result.data.n_products
    if 0 < uncommon < _FEW_DEFECTS and uncommon < n / 3:
        message = (
            f"Only {uncommon} of {n:,} products differ from the rest in quality. Only a very "
            "strong cause can show, and a few products can sway the result."
        )
        yield Caution(code="few_defects", message=message, serious=True)
    if study.settings.family == "binomial" and beyond_counting(study.response.y):
        message = (
            "Many shares lie within 1e-7 of 0 or 1, too close for the binomial family, so the "
            "causes named may be wrong. Use the logit_normal family."
        )
        yield Caution(code="saturated_shares", message=message, serious=True)
    if study.cells.live.sum() >= n:
        message = (
            f"There are {study.cells.live.sum()} readings and only {n} products, so weak causes "
            "will be missed and similar readings may be confused."
        )
        yield Caution(code="more_cells_than_products", message=message)
    yield from _readings(study)
    yield from study.cautions
    if study.waiting:
        message = f"Left out: {counted(study.waiting, 'product')} with no quality value yet."
        yield Caution(code="awaiting_quality", message=message)


def _episodes(study: Study, result: Diagnosis) -> Iterator[Caution]:
    """One that no cause accounts for changes what the verdict means."""
    steps = [each for each in result.episodes if each.ongoing or not each.start]
    others = [each for each in result.episodes if each not in steps and not each.explained_by]
    for code, episodes in (("step_change", steps), ("episode", others)):
        if episodes:
            worst = max(episodes, key=lambda e: e.n_products * (e.quality - e.quality_outside) ** 2)
            more = f" There are {len(episodes)} such stretches." * (len(episodes) > 1)
            level = level_words(study, worst, "has been" if worst.ongoing else "was")
            message = (
                f"{sentence(level)} {period_words(study, worst.start, worst.end)}.{more} A column "
                "that changed only then is a suspect, since timing alone proves no cause."
            )
            yield Caution(code=code, message=message, serious=not worst.explained_by)


def _order(study: Study, found: Specification, result: Diagnosis) -> Iterator[Caution]:
    data = result.data
    weaker = data.effective_products < 0.9 * data.n_products
    allowed = "This was allowed for" + ", and makes small causes harder to find" * weaker
    if data.order == "sorted_by_quality":
        message = (
            "The file seems sorted by quality, so its order was not taken as production order "
            "and drift could not be checked. If the good and the bad products come from different "
            "periods, anything that changed in between looks like a cause: give a time column."
        )
        yield Caution(code="sorted_by_quality", message=message, serious=True)
    if study.order.sorted_by:
        message = (
            f"The file seems sorted by {listed(study.order.sorted_by, 3)}, so its order was not "
            "taken as production order. If the products were made in this order, anything else "
            "that changed along the way would fit as well: set row_order to time."
        )
        yield Caution(code="sorted_file", message=message)
    if study.order.untimed:
        message = (
            f"No time is given for {counted(study.order.untimed, 'product')}; each was taken to "
            "follow the one before it in the file."
        )
        yield Caution(code="missing_time", message=message)
    wanders = found.changes.wanders
    if data.drift and (wanders or not result.episodes):
        message = (
            f"{sentence(study.voice.name)} drifts over time"
            f"{f', {range_words(study)}' if wanders else ''}. {allowed}. A cause that only ever "
            "moves slowly cannot be told from the drift."
        )
        yield Caution(code="drift", message=message, serious=wanders and not result.causes)
    if found.noise.lot_share:
        message = f"Products of one lot are alike in quality. {allowed}."
        yield Caution(code="lot_effects", message=message)


def _readings(study: Study) -> Iterator[Caution]:
    cells = study.cells
    constant = np.flatnonzero(cells.present & ~cells.live).tolist()
    if constant:
        message = f"Constant throughout, so not judged: {study.cells_words(constant)}."
        yield Caution(code="constant_cell", message=message)
    stuck = _stuck(study)
    if stuck:
        message = (
            f"Frozen at one value for a long run of products, so a cause there may be missed: "
            f"{study.cells_words(stuck)}."
        )
        yield Caution(code="stuck_sensor", message=message)
    wild = "far outside the usual range", "left out of trends, but still checked against limits"
    missing = "missing", "filled in with the column's typical value"
    for code, counts, (fault, treatment) in (
        ("glitches", cells.glitches, wild),
        ("missing_readings", cells.missing * cells.present, missing),
    ):
        if counts.any():
            worst = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist()
            total = int(counts.sum())
            verb, they = ("is", "It was") if total == 1 else ("are", "They were")
            message = (
                f"{counted(total, 'reading')} {verb} {fault}, in {study.cells_words(worst)}. "
                f"{they} {treatment}."
            )
            yield Caution(code=code, message=message)


def _stuck(study: Study) -> list[int]:
    """Cells that mostly change from one product to the next, but not during one long run."""
    x, n = study.cells.x, len(study.cells.x)
    run = max(_STUCK_RUN, int(_STUCK_SHARE * n))
    repeats = np.zeros(x.shape[1], np.intp)
    for part in chunks(x.shape[1], n):
        repeats[part] = (x[1:, part] == x[:-1, part]).sum(axis=0)
    stuck = []
    for cell in np.flatnonzero((repeats >= run - 1) & study.cells.live):
        changes = np.flatnonzero(np.diff(study.cells.readings(int(cell))) != 0)
        longest = np.diff(np.r_[-1, changes, n - 1]).max()
        if (
            longest >= run
            and len(changes) > 0.5 * (n - longest)
            and len(np.unique(x[:, cell])) > 10
        ):
            stuck.append(int(cell))
    return stuck


def _leaks(study: Study) -> Iterator[Caution]:
    y = study.response.y
    copies = np.flatnonzero(_correlations(study.cells.x, y) > _CELL_LEAK).tolist()
    if copies:
        message = (
            f"Almost a copy of quality: {study.cells_words(copies)}. If it is measured after the "
            "defect or computed from quality it is no cause, and hides the real one: leave it out."
        )
        yield Caution(code="leak", message=message, serious=True)
    correlation = _correlations(study.regression.z[:, 1 : 1 + len(study.covariates)], y)
    names = [
        f"'{c.name}'"
        for c, r in zip(study.covariates, correlation, strict=True)
        # Two grades or passes that differ by design split a measurement, and copy nothing.
        if r > _COVARIATE_LEAK and (c.level is None or len(np.unique(y)) == 2)
    ]
    if names:
        message = (
            f"Adjusted for, yet almost a copy of quality: {listed(names)}. If it is a prediction "
            "or a result of quality, adjusting for it hides every cause: leave it out."
        )
        yield Caution(code="leak", message=message, serious=True)


def _correlations(columns: Floats, y: Floats) -> Floats:
    """Each centred column's correlation with y; 1 where it splits two classes without error."""
    centred = y - y.mean()
    norms = np.sqrt(np.einsum("np,np->p", columns, columns) * (centred @ centred)) + 1e-100
    correlation = np.abs(centred @ columns) / norms
    high = y == y.max()
    if (high | (y == y.min())).all() and min(high.sum(), (~high).sum()) >= 10:
        for column in np.flatnonzero(correlation > 0.2):
            one, other = columns[high, column], columns[~high, column]
            if one.min() > other.max() or one.max() < other.min():
                correlation[column] = 1.0
    return np.asarray(correlation)

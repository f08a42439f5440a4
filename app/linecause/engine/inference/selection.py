"""Selection rates, and what is crucial: the rows, columns and terms chosen by most resamples.

A rate is the share of resamples whose tuned model holds the row or column, as in the paper's case
study. Collinear cells split that vote, so they are also counted together.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from linecause.engine.inference.plan import Choices, Plan
from linecause.engine.inference.term_selection import SelectedTerm, select_terms
from linecause.engine.preparing.study import Study
from linecause.engine.schema.products import Flags, Floats, Ints

_ALWAYS_ALIKE, _NEVER_ALIKE = 0.95, 0.7
_TOLD_APART = 2.5
_MAX_GROUPS = 20
_CORRELATION_SAMPLE = 5000


@dataclass(frozen=True)
class CollinearCells:
    cells: Ints
    """The strongest first, then in the dataset's order."""
    correlation: float
    rate: float


@dataclass(frozen=True)
class Selected:
    chosen: Flags
    """(resamples, columns): what each resample named, by the block or by a term."""
    linear: Flags
    """(s, t): the cells on which the reported model's B is fitted."""
    unsure: tuple[list[int], list[int]]
    """The variables, and the stages, that hold such a cell without being steady themselves."""
    terms: list[SelectedTerm]
    mean_cells: Floats
    """(s·t,): B averaged over the resamples."""
    rank: int
    collinear: list[CollinearCells]

    @cached_property
    def cell_rates(self) -> Floats:
        return np.asarray(self.chosen.mean(axis=0))


def select(study: Study, plan: Plan, choices: Choices) -> Selected:
    threshold, live = study.settings.threshold, study.regression.live
    passed = plan.test is None or plan.test.p_value <= study.settings.level
    terms, chosen = select_terms(study, plan, choices.terms)
    support, cells = choices.support.reshape(len(chosen), -1), study.arrangement.n_cells
    chosen[:, :cells] |= support[:, :cells]
    linear_rates = choices.support.mean(axis=0)
    mean_cells = choices.cells.mean(axis=0) * live.ravel()

    rows = choices.support.any(axis=2).mean(axis=0) > threshold
    columns = choices.support.any(axis=1).mean(axis=0) > threshold
    collinear = _collinear_cells(study, plan, support, np.abs(mean_cells)) if passed else []
    for group in collinear:
        inside = group.cells[group.cells < cells]
        rates = linear_rates.ravel()[inside]
        j, k = np.divmod(inside[rates >= rates.max() / 3], live.shape[1])
        # Each of some collinear cells can miss the threshold that together they pass.
        if group.rate > threshold and not (rows[j] & columns[k]).any():
            rows[j], columns[k] = True, True
    # A variable can be beyond doubt while its stages split the vote, or the reverse. Then it is
    # named alone, and the model takes its likeliest cell.
    unsure: tuple[list[int], list[int]] = ([], [])
    if rows.any() != columns.any() and plan.test and not terms:
        likeliest = (linear_rates * np.outer(rows | ~rows.any(), columns | ~columns.any())).argmax()
        row, column = divmod(int(likeliest), live.shape[1])
        unsure = ([row] * (not rows[row]), [column] * (not columns[column]))
        rows[row], columns[column] = True, True
    linear = np.outer(rows, columns) & (linear_rates > 0) & passed
    if study.settings.method == "lasso":
        most = np.maximum(linear_rates.max(axis=0), 0) == linear_rates
        most |= linear_rates.max(axis=1, keepdims=True) == linear_rates
        linear &= (linear_rates > threshold) | most
    else:
        linear = np.outer(linear.any(axis=1), linear.any(axis=0)) & live
    ranks = choices.rank[choices.rank > 0]
    rank = plan.tuned.of_best(plan.tuned.rank)[0] if plan.tuned else 0
    rank = int(rank or (np.median(ranks) if len(ranks) else 0))
    return Selected(chosen, linear, unsure, terms, mean_cells, rank, collinear)


def _collinear_cells(study: Study, plan: Plan, chosen: Flags, size: Floats) -> list[CollinearCells]:
    """Around each strong cell, those that could have passed for it."""
    if plan.test is None or not size.any():
        return []
    x = study.cells.x[:: 1 + len(study.cells.x) // _CORRELATION_SAMPLE]
    x = x - x.mean(axis=0)
    norms = np.sqrt(np.einsum("np,np->p", x, x)) + 1e-100
    free = study.cells.live.copy()
    groups = []
    for seed in np.argsort(-size, kind="stable")[: min(np.count_nonzero(size), 5 * _MAX_GROUPS)]:
        if not free[seed]:
            continue
        alike = np.minimum(np.abs(x[:, seed] @ x) / norms / norms[seed], 1.0)
        # The z value with which the seed would beat another cell, were the seed the cause.
        lead = abs(plan.test.scores[seed]) * np.sqrt((1 - alike) / 2)
        close = (alike >= _ALWAYS_ALIKE) | ((alike >= _NEVER_ALIKE) & (lead < _TOLD_APART))
        free[seed] = False
        others = np.flatnonzero(close & free)
        cells = np.r_[seed, others]
        rate = float(chosen[:, cells[cells < len(size)]].any(axis=1).mean())
        if len(others) and rate > study.settings.threshold / 2:
            free[others] = False
            groups.append(CollinearCells(cells, float(alike[others].min()), rate))
    return groups[:_MAX_GROUPS]

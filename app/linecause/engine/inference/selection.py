"""Selection rates, and what is crucial: the rows, columns and terms chosen by most resamples.

A rate is the share of resamples whose tuned model holds the row or column, as in the paper's case
study. Collinear cells split that vote, so they are also counted together.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from linecause.engine.glm.regression import standardised
from linecause.engine.inference.plan import Choices, Plan
from linecause.engine.inference.term_resampling import CORRELATED
from linecause.engine.inference.term_selection import SelectedTerm, select_terms
from linecause.engine.preparing.study import Study
from linecause.engine.schema.products import Flags, Floats, Ints

_CORRELATION_SAMPLE = 5000


@dataclass(frozen=True)
class CollinearCells:
    cells: Ints
    """The strongest first, then in the dataset's order."""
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
    collinear = _collinear_cells(study, support, np.abs(mean_cells)) if passed and plan.test else []
    for group in collinear:
        inside = group.cells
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


def _collinear_cells(study: Study, chosen: Flags, size: Floats) -> list[CollinearCells]:
    """Around each cell that some resample chose, the strongest first, those that vote with it."""
    if not size.any():
        return []
    x = standardised(study.regression.x[:: 1 + study.records.n // _CORRELATION_SAMPLE].T)
    free, groups = study.regression.live.flatten(), []
    for seed in np.argsort(-size, kind="stable")[: np.count_nonzero(size)]:
        if free[seed]:
            free[seed] = False
            others = np.flatnonzero(free & (np.abs(x @ x[seed]) > CORRELATED * x.shape[1]))
            free[others], cells = False, np.r_[seed, others]
            if len(others):
                groups.append(CollinearCells(cells, float(chosen[:, cells].any(axis=1).mean())))
    return groups

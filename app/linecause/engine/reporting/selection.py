"""From the resamples' choices to selection rates, and to what is crucial."""

from dataclasses import dataclass

import numpy as np

from linecause.engine.planning import Plan
from linecause.engine.products import Flags, Floats, Ints
from linecause.engine.shards import Choices
from linecause.engine.study import Study

_ALWAYS_ALIKE, _NEVER_ALIKE = 0.95, 0.7
_TOLD_APART = 2.5
_MAX_GROUPS = 20
_CORRELATION_SAMPLE = 5000


@dataclass(frozen=True)
class Twins:
    cells: Ints
    """The strongest first, then in the dataset's order."""
    correlation: float
    rate: float


@dataclass(frozen=True)
class Selected:
    """Rates and flags by variable (s,), stage (t,) and cell (s, t)."""

    variable_rates: Floats
    stage_rates: Floats
    cell_rates: Floats
    variables: Flags
    stages: Flags
    linear: Flags
    """The cells on which the reported model's B is fitted."""
    two_sided: Flags
    """Which of the plan's two-sided terms it keeps."""
    mean_cells: Floats
    """(s·t,): B averaged over the resamples."""
    rank: int
    twins: list[Twins]

    @property
    def found(self) -> bool:
        return bool(self.variables.any() or self.stages.any())


def select(study: Study, plan: Plan, choices: Choices) -> Selected:
    threshold, live = study.settings.threshold, study.regression.live
    passed = plan.evidence is None or plan.evidence.p_value <= study.settings.level
    curved = np.array([term.cell for term in plan.adjustments.two_sided], np.intp)
    chosen = choices.support.copy()
    chosen.reshape(len(chosen), -1)[:, curved] |= choices.two_sided
    variable_rates, stage_rates = chosen.any(axis=2).mean(axis=0), chosen.any(axis=1).mean(axis=0)
    linear_rates = choices.support.mean(axis=0)
    mean_cells = choices.cells.mean(axis=0) * live.ravel()

    rows = choices.support.any(axis=2).mean(axis=0) > threshold
    columns = choices.support.any(axis=1).mean(axis=0) > threshold
    twins = _find_twins(study, plan, chosen, np.abs(mean_cells), curved) if passed else []
    for group in twins:
        rates = linear_rates.ravel()[group.cells]
        j, k = np.divmod(group.cells[rates >= rates.max() / 3], live.shape[1])
        # Twins split the vote, so that each can miss the threshold that together they pass.
        together = choices.support.reshape(len(chosen), -1)[:, group.cells].any(axis=1).mean()
        if together > threshold and not (rows[j] & columns[k]).any():
            rows[j], columns[k] = True, True
    # A variable can be beyond doubt while its stages split the vote, or the reverse. Then it is
    # named alone, and the model takes its likeliest cell.
    sure_rows, sure_columns = rows.copy(), columns.copy()
    if rows.any() != columns.any() and plan.evidence and not choices.two_sided.any():
        likeliest = (linear_rates * np.outer(rows | ~rows.any(), columns | ~columns.any())).argmax()
        row, column = divmod(int(likeliest), live.shape[1])
        rows[row], columns[column] = True, True
    linear = np.outer(rows, columns) & (linear_rates > 0) & passed
    if study.settings.method == "lasso":
        most = np.maximum(linear_rates.max(axis=0), 0) == linear_rates
        most |= linear_rates.max(axis=1, keepdims=True) == linear_rates
        linear &= (linear_rates > threshold) | most
    else:
        linear = np.outer(linear.any(axis=1), linear.any(axis=0)) & live
    two_sided = (choices.two_sided.mean(axis=0) > threshold) & passed
    named = linear.copy()
    named.ravel()[curved[two_sided]] = True
    sure_rows[curved[two_sided] // live.shape[1]] = True
    sure_columns[curved[two_sided] % live.shape[1]] = True
    ranks = choices.rank[choices.rank > 0]
    return Selected(
        variable_rates=variable_rates,
        stage_rates=stage_rates,
        cell_rates=chosen.mean(axis=0),
        variables=named.any(axis=1) & sure_rows,
        stages=named.any(axis=0) & sure_columns,
        linear=linear,
        two_sided=two_sided,
        mean_cells=mean_cells,
        rank=int(plan.tuned.of_best(plan.tuned.rank)[0] or (np.median(ranks) if len(ranks) else 0)),
        twins=twins,
    )


def _find_twins(study: Study, plan: Plan, chosen: Flags, size: Floats, curved: Ints) -> list[Twins]:
    """Around each strong cell, those that could have passed for it."""
    if plan.evidence is None:
        return []
    x = study.cells.x[:: 1 + len(study.cells.x) // _CORRELATION_SAMPLE]
    x = x - x.mean(axis=0)
    norms = np.sqrt(np.einsum("np,np->p", x, x)) + 1e-100
    chosen = chosen.reshape(len(chosen), -1)
    size = size.copy()
    size[curved] += size.max() + 1
    free = study.cells.live.copy()
    groups = []
    for seed in np.argsort(-size, kind="stable")[: min(np.count_nonzero(size), 5 * _MAX_GROUPS)]:
        if not free[seed]:
            continue
        alike = np.minimum(np.abs(x[:, seed] @ x) / norms / norms[seed], 1.0)
        # The z value with which the seed would beat another cell, were the seed the cause.
        lead = abs(plan.evidence.scores[seed]) * np.sqrt((1 - alike) / 2)
        if seed in curved:
            lead = np.full(len(alike), np.inf)
        close = (alike >= _ALWAYS_ALIKE) | ((alike >= _NEVER_ALIKE) & (lead < _TOLD_APART))
        free[seed] = False
        others = np.flatnonzero(close & free)
        cells = np.r_[seed, others]
        rate = float(chosen[:, cells].any(axis=1).mean())
        if len(others) and rate > study.settings.threshold / 2:
            free[others] = False
            groups.append(Twins(cells, float(alike[others].min()), rate))
    return groups[:_MAX_GROUPS]

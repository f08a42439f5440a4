"""A local search on the criterion itself, from the supports that the penalty proposed.

The penalty is concave in the overall size of B, so on weak signals the whole model collapses to
zero before the last idle rows have left it, and the path never offers the best support. Here rows
and columns enter or leave one at a time for as long as the refit's score improves.
"""

import numpy as np

from linecause.engine.glm.regression import steadied
from linecause.engine.lowrank.criterion import Scorer
from linecause.engine.lowrank.least_squares import balanced_factors
from linecause.engine.lowrank.refits import Candidates, refit
from linecause.engine.lowrank.samples import Samples, apply
from linecause.engine.schema.products import Flags, Floats

_MAX_STEPS = 8
# Ranks this far behind the best are not worth improving.
_MARGIN = 12.0
_NEAR = 2.0


def refine(
    samples: Samples, models: Candidates, score: Floats, scorer: Scorer, rounds: int
) -> None:
    """Improve `models` (refits, in the order of their resamples) and their `score` in place."""
    live = samples.regression.live
    active = np.flatnonzero((models.df > 0) & np.isfinite(score))
    for _ in range(_MAX_STEPS):
        lead = np.full(len(samples), np.inf)
        np.minimum.at(lead, models.fits.owner, score)
        active = active[score[active] <= lead[models.fits.owner[active]] + _MARGIN]
        if not len(active):
            return
        current = models.take(active)
        row_gain, column_gain = _gains(samples, current, scorer)
        rows, columns = current.rows, current.columns
        moves = [
            (rows ^ (row_gain > 0), columns ^ (column_gain > 0)),
            (rows ^ _likeliest(row_gain), columns),
            (rows, columns ^ _likeliest(column_gain)),
        ]
        new_rows, new_columns = (np.stack(side, axis=1) for side in zip(*moves, strict=True))
        changed = (new_rows != rows[:, None]).any(2) | (new_columns != columns[:, None]).any(2)
        parent, move = np.nonzero(changed & new_rows.any(axis=2) & new_columns.any(axis=2))
        if not len(parent):
            return
        trials = Candidates.of_factors(
            current.fits.take(parent),
            new_rows[parent, move],
            new_columns[parent, move],
            current.rank[parent],
            live,
        )
        trials, trial_score = refit(samples, trials, scorer, rounds, lead)
        order = np.lexsort((trial_score, parent))
        best = order[np.unique(parent[order], return_index=True)[1]]
        best = best[trial_score[best] < score[active[parent[best]]] - 1e-6]
        active = active[parent[best]]
        models.put(active, trials.take(best))
        score[active] = trial_score[best]


def _likeliest(gain: Floats) -> Flags:
    """The best single change, if it is near enough to paying that a full refit might tip it."""
    return np.asarray((gain == gain.max(axis=1, keepdims=True)) & (gain > -_NEAR))


def _gains(samples: Samples, models: Candidates, scorer: Scorer) -> tuple[Floats, Floats]:
    """The fall in the score if each row or column changed sides and the rest stood still."""
    fits, live = models.fits, samples.regression.live
    owner, (s, t) = fits.owner, live.shape
    if samples.regression.family.quadratic:
        gradient = apply(samples.hessian, owner, fits.cells) - samples.target[owner]
    else:
        gradient = samples.exact(owner, fits.cells, fits.terms)[1]
    gradient = gradient.reshape(-1, s, t)
    u, v = balanced_factors(fits.u @ fits.v, models.rank)
    hessian = samples.hessian.reshape(-1, s, t, s, t)
    slope, price = scorer.rates(samples, owner, fits.loss, models.df)

    def gain(axis: int, own: Floats, other: Floats, blocks: Floats, gradient: Floats) -> Floats:
        kept = (models.rows, models.columns)[axis]
        block = steadied(other[:, None] @ blocks @ other.transpose(0, 2, 1)[:, None])
        pull = (block @ own[..., None])[..., 0] - gradient @ other.transpose(0, 2, 1)
        worth = (np.linalg.solve(block, pull[..., None])[..., 0] * pull).sum(axis=2) / 2
        net = slope[:, None] * worth - (price * models.rank)[:, None]
        net -= scorer.line_penalties[axis]
        return np.asarray(np.where(kept, -net, net))

    row_blocks = np.einsum("mjkjl->mjkl", hessian)[owner]
    column_blocks = np.einsum("mjkik->mkji", hessian)[owner]
    ut, vt = u.transpose(0, 2, 1), v.transpose(0, 2, 1)
    return (
        gain(0, u, v, row_blocks, gradient),
        gain(1, vt, ut, column_blocks, gradient.transpose(0, 2, 1)),
    )

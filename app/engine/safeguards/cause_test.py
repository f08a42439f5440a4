"""A randomisation test of "no cell is associated with quality".

Three statistics of the matrix of score z values look for three kinds of cause: a block of rows and
columns, a single cell, and a two-sided cell. The p-value is that of the best of the three, so it
already pays for having looked three times.
"""

from dataclasses import dataclass

import numpy as np

from app.engine.fitting.criterion import KNOB
from app.engine.fitting.regression import chunks
from app.engine.products import Floats, Ints
from app.engine.safeguards.dependence import Whitener
from app.engine.safeguards.features import features, remainder

_LEVEL_SHARES = np.array([0.6, 0.25, 0.15])
_PIECES = 4
_POWER_80 = 0.8416


@dataclass(frozen=True)
class Evidence:
    p_value: float
    draws: int
    detectable: float
    """The effect of a typical cell, per unit of x, that would be found four times in five."""
    scores: Floats
    """(s·t,): each cell's z value on its own."""


def any_cause_test(whitener: Whitener, level: float, seed: int) -> Evidence:
    regression = whitener.regression
    (n, p), shape = regression.x.shape, regression.live.shape
    columns, information = np.empty((n, 2, p), np.float32), np.empty(p)
    for part in features(whitener):
        columns[:, 0, part.cells], columns[:, 1, part.cells] = part.linear, part.distance
        information[part.cells] = part.information
    residuals = remainder(whitener.residuals, whitener(regression.z))
    size = float(np.sqrt(np.mean(residuals**2))) + 1e-150
    residuals = (residuals / size).astype(np.float32)
    shares = (whitener.root**2 / (whitener.root @ whitener.root)).astype(np.float32)
    order = np.arange(n) if whitener.lots is None else np.argsort(whitener.lots, kind="stable")

    draws = max(999 if n * p < 5e6 else 399, int(np.ceil(10 / level)) - 1)
    random = np.random.default_rng([seed, 1])
    statistics = np.empty((draws + 1, 3))
    scores = np.zeros(p)
    for part in chunks(draws + 1, max(n, 4 * p)):
        moved = np.empty((len(statistics[part]), n), np.float32)
        moved[:, order] = _rearranged(residuals[order], len(moved), random)
        if part.start == 0:
            moved[0] = residuals
        # Where quality is nearly certain both the residual and the cell's weight are small. The
        # observed order keeps that alignment and a rearranged one loses it, so each is rescaled.
        z = moved @ columns.reshape(n, -1) / np.sqrt(moved**2 @ shares + 1e-30)[:, None]
        if part.start == 0:
            scores = z[0, :p].astype(float)
        statistics[part, 0] = _block_evidence(z[:, :p].reshape(-1, *shape))
        statistics[part, 1:] = np.abs(z).reshape(-1, 2, p).max(axis=2)

    # Rounding must not break ties, which pass/fail data and few cells make common.
    ordered = np.sort(statistics, axis=0)
    lowered = statistics - 1e-5 * np.abs(statistics)
    beaten_by = np.column_stack(
        [draws + 1 - np.searchsorted(ordered[:, k], lowered[:, k]) for k in range(3)]
    )
    best = (beaten_by / np.array(KNOB.get("shares", _LEVEL_SHARES))).min(axis=1)
    critical = np.quantile(statistics[1:, 1], 1 - level * _LEVEL_SHARES[1])
    informed = information[information > 0]
    error = size / np.sqrt(np.median(informed)) if len(informed) else 0.0
    return Evidence(
        float(np.mean(best <= best[0])), draws, float((critical + _POWER_80) * error), scores
    )


def _rearranged(values: Floats, count: int, random: np.random.Generator) -> Floats:
    """The series turned round a circle, cut in four, and the pieces shuffled and flipped.

    Long pieces keep whatever drift or lot structure the whitening missed. There are far more such
    arrangements than circular shifts, so small datasets can reach small p-values too.
    """
    n = len(values)
    length = -(-n // _PIECES)
    both_ways = np.r_[np.tile(values, 2), np.tile(values, 2)[::-1]]
    windows = np.lib.stride_tricks.sliding_window_view(both_ways, length)
    # The first piece is the short one where n does not divide, and stays last.
    places: Ints = random.permuted(np.tile(np.arange(_PIECES - 1), (count, 1)), axis=1)
    turn = random.integers(n, size=(count, 1))
    starts = (turn + np.column_stack([places, np.full(count, _PIECES - 1)]) * length) % n
    flipped = random.random(starts.shape) < 0.5
    flipped[:, -1] = False
    starts = np.where(flipped, 4 * n - starts - length, starts)
    arranged = windows[starts].reshape(count, -1)[:, :n]
    backwards = random.random(count) < 0.5
    arranged[backwards] = arranged[backwards, ::-1]
    return np.asarray(arranged)


def _block_evidence(z: Floats) -> Floats:
    """How much of z (draws, s, t) gathers in a few rows and columns, in a low-rank pattern.

    The trace of (AAᵀ)² for A = z with its small entries shrunk: the sum of A's singular values to
    the fourth power.
    """
    shrunk = z * np.minimum(np.abs(z), KNOB.get("cap", 2.0))
    if z.shape[1] > z.shape[2]:
        shrunk = shrunk.transpose(0, 2, 1)
    gram = np.einsum("dst,dkt->dsk", shrunk, shrunk, optimize=True).astype(float)
    return np.asarray(np.einsum("dsk,dsk->d", gram, gram))

"""Block coordinate descent (the paper's Algorithm 1): each convex block is solved to optimality."""

from dataclasses import replace

import numpy as np

from linecause.engine.lowrank.bcpd import Bcpd
from linecause.engine.lowrank.descent import Fits, descend
from linecause.engine.lowrank.samples import EXACT_LOSS, Samples


def bcd(
    samples: Samples, penalty: Bcpd, start: Fits, rounds: int, precision: float | None = None
) -> Fits:
    """Alternate between (U, terms) and (V, terms). The arguments are those of `descend`."""
    precision = precision or samples.precision
    fits, before = start, np.full(len(start.owner), np.inf)
    for cycle in range(1, penalty.max_iterations + 1):
        solved = np.ones(len(start.owner), bool)
        for block in (replace(penalty, blocks="u"), replace(penalty, blocks="v")):
            fits = descend(samples, block, _rebalanced(penalty, fits), rounds, precision / 10)
            solved &= fits.converged
        after = fits.loss + penalty.penalty(fits.u, fits.v)
        settled = before - after <= precision * np.maximum(after, EXACT_LOSS)
        fits = replace(fits, converged=settled & solved, iterations=np.full_like(fits.owner, cycle))
        if settled.all():
            break
        before = after
    return fits


def _rebalanced(penalty: Bcpd, fits: Fits) -> Fits:
    if penalty.multiplied:
        return fits
    rows, columns = penalty.penalty(fits.u, 0 * fits.v), penalty.penalty(0 * fits.u, fits.v)
    both = (rows > 0) & (columns > 0)
    scale = np.sqrt(np.divide(columns, rows, out=np.ones_like(rows), where=both))[:, None, None]
    return replace(fits, u=fits.u * scale, v=fits.v / scale)

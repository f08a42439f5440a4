"""Candidate supports, refitted without the penalty and scored by the criterion."""

from dataclasses import dataclass, replace

import numpy as np

from linecause.engine.lowrank.criterion import Scorer
from linecause.engine.lowrank.descent import Fits, descend
from linecause.engine.lowrank.least_squares import LeastSquares
from linecause.engine.lowrank.samples import Samples
from linecause.engine.schema.products import Flags, Floats, Ints

# A refit this far behind its rival cannot catch up by further passes over the products.
_CONTENDER_MARGIN = 10.0


@dataclass(frozen=True)
class Candidates:
    """c models: where B may be nonzero and at what rank, with a fit of each."""

    fits: Fits
    rows: Flags
    """(c, rows of U)."""
    columns: Flags
    """(c, columns of V)."""
    rank: Ints
    df: Floats

    @classmethod
    def of_factors(
        cls, fits: Fits, rows: Flags, columns: Flags, rank: Ints, live: Flags
    ) -> "Candidates":
        """r(s′ + t′ − r) parameters for s′ variables and t′ stages kept, r ≤ min(s′, t′)."""
        cells = rows[:, :, None] & columns[:, None, :] & live
        rows, columns = np.asarray(cells.any(axis=2)), np.asarray(cells.any(axis=1))
        s, t = rows.sum(axis=1), columns.sum(axis=1)
        rank = np.minimum(rank, np.minimum(s, t))
        df = np.minimum(rank * (s + t - rank), cells.sum(axis=(1, 2)))
        return cls(fits, rows, columns, rank, df.astype(float))

    def take(self, which: Ints) -> "Candidates":
        rows, columns = self.rows[which], self.columns[which]
        return Candidates(self.fits.take(which), rows, columns, self.rank[which], self.df[which])

    def put(self, which: Ints, other: "Candidates") -> None:
        self.fits.put(which, other.fits)
        self.rows[which], self.columns[which] = other.rows, other.columns
        self.rank[which], self.df[which] = other.rank, other.df

    def support(self, live: Flags) -> Flags:
        """(c, s, t)."""
        cells = self.rows[:, :, None] & self.columns[:, None, :]
        return cells.reshape(len(cells), *live.shape) & live


def refit(
    samples: Samples, candidates: Candidates, scorer: Scorer, rounds: int, rivals: Floats | None
) -> tuple[Candidates, Floats]:
    """Refit each distinct (resample, rank, support) once. Returns all of them, and their scores.

    `rivals` (m,) are scores already reached in each resample. Given them, refits far behind are
    scored where the expansion left them; given None, every refit is finished.
    """
    owner = candidates.fits.owner
    labels = np.column_stack([owner, candidates.rank]).astype(">u4").view(np.uint8)
    kept = np.packbits(np.column_stack([candidates.rows, candidates.columns]), axis=1)
    keys = np.ascontiguousarray(np.column_stack([labels, kept]))
    _, first, twin = np.unique(keys.view(f"V{keys.shape[1]}").ravel(), True, True)
    distinct = candidates.take(first)
    solver, df = LeastSquares(distinct.rows, distinct.columns), distinct.df

    row_price, column_price = scorer.line_penalties
    choice: Floats = row_price * distinct.rows.sum(axis=1)
    choice += column_price * distinct.columns.sum(axis=1)

    def scored(fits: Fits) -> Floats:
        return scorer.score(samples, fits.owner, fits.loss, df) + choice

    quadratic = samples.regression.family.quadratic
    # Where the exact loss follows, the expansion need only bring the refits close.
    first_pass = solver if quadratic else replace(solver, max_sweeps=3)
    fits = descend(samples, first_pass, distinct.fits, 0)
    score = scored(fits)
    if not quadratic:
        fits.terms[df == 0] = samples.regression.empty.terms
        contends = np.isfinite(score)
        if rivals is not None:
            # Far from the anchor the expansion errs either way, so a refit drops out only if it
            # and the exact loss both leave the refit far behind an exactly scored rival.
            fits.loss[:] = samples.exact(fits.owner, fits.cells, fits.terms)[0]
            exact, lead = scored(fits), rivals.copy()
            np.minimum.at(lead, fits.owner, exact)
            contends &= np.minimum(score, exact) <= lead[fits.owner] + _CONTENDER_MARGIN
        which = np.flatnonzero(contends)
        solver = replace(solver.take(which), max_sweeps=2)
        fits.put(which, descend(samples, solver, fits.take(which), rounds))
        score = scored(fits)
    return replace(distinct, fits=fits).take(twin), score[twin]

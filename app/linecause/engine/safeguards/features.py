"""Each cell, and its distance from centre, whitened and freed of the unpenalised terms."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from linecause.engine.fitting.regression import chunks, steadied
from linecause.engine.products import Floats
from linecause.engine.safeguards.dependence import Whitener

# In median distances. Without a cap, a heavy tail would drown the rest of the cell.
_FARTHEST = 4.0


@dataclass(frozen=True)
class Features:
    """Columns of length 1 (or 0), whose product with standardised residuals is a z score."""

    cells: slice
    linear: Floats
    distance: Floats
    """With the cell's own linear part taken out."""
    information: Floats
    """About each cell's linear effect."""


def features(whitener: Whitener) -> Iterator[Features]:
    x = whitener.regression.x
    terms = whitener(whitener.regression.z)
    for part in chunks(x.shape[1], 2 * len(x)):
        block = x[:, part]
        linear, information = _unit(remainder(whitener(block), terms), whitener)
        every = 1 + len(block) // 5000
        distance = np.abs(block - np.median(block[::every], axis=0))
        usual = np.median(distance[::every], axis=0)
        np.minimum(distance, _FARTHEST * np.where(usual > 0, usual, 1.0), out=distance)
        distance = remainder(whitener(distance), terms)
        distance -= linear * np.einsum("np,np->p", linear, distance)
        yield Features(part, linear, _unit(distance, whitener)[0], information)


def remainder(columns: Floats, terms: Floats) -> Floats:
    """What least squares on `terms` leaves of `columns`."""
    return np.asarray(
        columns - terms @ np.linalg.solve(steadied(terms.T @ terms), terms.T @ columns)
    )


def _unit(columns: Floats, whitener: Whitener) -> tuple[Floats, Floats]:
    squares = np.einsum("np,np->p", columns, columns)
    # What a covariate leaves of a cell that it copies is rounding, not evidence.
    squares *= squares > 1e-9 * (whitener.root @ whitener.root)
    return columns / np.sqrt(np.where(squares > 0, squares, np.inf)), squares

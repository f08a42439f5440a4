"""Tells ids and row numbers from readings and categories, by their values."""

from collections.abc import Sequence

import numpy as np

from linecause.engine.schema.products import Floats, Texts
from linecause.tables.assembly.recorded import TOO_VARIED, Recorded
from linecause.tables.basis import vocabulary as vocab
from linecause.tables.basis.known import MOST_LEVELS
from linecause.tables.layout.designs import FEW_LEVELS, FEWEST_RUNS

_SMALL_TABLE = 100
"""Up to here a measurement in whole numbers may have no two alike, and be sorted too."""


def fault_of(column: Recorded, columns: Sequence[Recorded]) -> str | None:
    """Why one of the columns cannot be a cause, whatever quality is."""
    values = column.read()
    if column.kind == "category":
        filled = values[values != ""]
        if _is_label(np.asarray(values, str), column, columns):
            return TOO_VARIED
    else:
        filled = values[~np.isnan(values)]
        measured = column.unit() or vocab.mentions(column.variable, vocab.AMOUNTS)
        if not measured and _is_serial(np.asarray(filled, float), column.name, len(columns) == 1):
            return "it is a row index or an id"
    return None if len(filled) else "it is empty"


def _is_label(values: Texts, column: Recorded, columns: Sequence[Recorded]) -> bool:
    """Whether a category has too many levels, or only names the runs of a design."""
    filled = values[values != ""]
    n_levels = len(np.unique(filled))
    common = n_levels <= max(5, min(MOST_LEVELS, len(filled) / 4))
    if common and not (vocab.is_run(column.name) and n_levels >= FEWEST_RUNS):
        return False
    if not common and (len(filled) > _SMALL_TABLE or n_levels > len(filled) / 2):
        return True
    # A treatment may have been tried only twice, and so may each combination of some factors.
    _, first, level = np.unique(values, return_index=True, return_inverse=True)
    others = (other.read() for other in columns if other is not column)
    return sum(len(np.unique(v)) > 1 and np.array_equal(v[first][level], v) for v in others) > 1


def _is_serial(values: Floats, name: str, alone: bool) -> bool:
    """Distinct whole numbers that run in order, or that fill a range as shuffled row numbers do."""
    if len(values) < FEWEST_RUNS or (values != np.round(values)).any():
        return False
    if len(np.unique(values)) < 0.98 * len(values):
        return False
    steps = np.diff(values)
    ordered = max((steps > 0).mean(), (steps < 0).mean()) > 0.95
    fills = np.ptp(values) < 1.3 * len(values)
    if vocab.is_run_order(name) or vocab.is_run(name) or values.min() > 1e8:
        return True
    if len(values) > _SMALL_TABLE:
        return bool(ordered or fills or vocab.is_id(name))
    counts = fills and (0 <= values.min() <= 1 or len(values) > FEW_LEVELS)
    return bool(not alone and (counts or vocab.is_id(name)))

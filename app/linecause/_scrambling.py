"""Signs that a table was reshaped into products × variables × stages the wrong way round."""

import numpy as np

from linecause.engine.schema.products import Floats
from linecause.engine.schema.result import Caution

_SAMPLE = 500
# With fewer, readings of unrelated sizes fall into either pattern by chance.
_FEWEST_CELLS = 6
_UNLIKE_DECADES = 0.15
_TIMES_MORE_ALIKE = 5.0


def scrambled_axes(x: Floats) -> list[Caution]:
    """A variable is usually of much the same size at every stage.

    Where that is so only if each product's values are taken stage by stage, they very likely were
    in that order. It is a warning and no refusal, as stages can differ more than variables do.
    """
    n, n_variables, n_stages = x.shape
    if not n or min(n_variables, n_stages) < 2:
        return []
    sample = np.ma.masked_invalid(np.abs(x[:: n // _SAMPLE + 1]))
    sizes = np.ma.log10(sample).mean(axis=0)
    if sizes.count() < _FEWEST_CELLS:
        return []
    given, turned = _unlikeness(sizes), _unlikeness(sizes.reshape(n_stages, n_variables).T)
    if not (given > _UNLIKE_DECADES and given > _TIMES_MORE_ALIKE * turned):
        return []
    message = (
        "The axes of x look scrambled: each variable is of one size at every stage only if x is "
        f"read as x.reshape(-1, {n_stages}, {n_variables}).transpose(0, 2, 1). If so, the names in "
        "this result are those of other readings. Give the table itself to linecause.analyze."
    )
    return [Caution(code="scrambled_axes", message=message, serious=True)]


def _unlikeness(sizes: np.ma.MaskedArray) -> float:
    """The pooled standard deviation within rows; NaN if too few readings share a row."""
    freedom = int(np.maximum(sizes.count(axis=1) - 1, 0).sum())
    if freedom < 3:
        return np.nan
    return float(np.sqrt(((sizes - sizes.mean(axis=1, keepdims=True)) ** 2).sum() / freedom))

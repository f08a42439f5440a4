"""Reduces the rows of one product and stage to a few numbers."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from linecause.engine.schema.products import Floats
from linecause.tables.basis.layout_keys import Summary

Slots = NDArray[np.int64]


def summary_names(variables: Sequence[str], summaries: Sequence[Summary]) -> list[str]:
    if list(summaries) == ["mean"]:
        return list(variables)
    return [f"{variable} {summary}" for variable in variables for summary in summaries]


def has_repeats(slots: Slots, size: int) -> bool:
    used = np.zeros(size, bool)
    used[slots] = True
    return int(used.sum()) < len(slots)


def positions(slots: Slots, size: int, seconds: Floats | None) -> Floats:
    """What a slope is taken against: time where it moves within a trace, or else the row."""
    if seconds is not None and not np.isnan(seconds).any():
        some = np.empty(size)
        some[slots] = seconds
        if (some[slots] != seconds).any():
            return seconds
    order = np.argsort(slots, kind="stable")
    ranks = np.empty(len(slots))
    ranks[order] = np.arange(len(slots))
    return ranks


def summarise(
    values: Floats, slots: Slots, size: int, summaries: Sequence[Summary], when: Floats | None
) -> list[Floats]:
    """Each summary of the values in each slot, NaN where a slot has too few."""
    known = ~np.isnan(values)
    if not known.all():
        values, slots = values[known], slots[known]
        when = None if when is None else when[known]
    count = np.bincount(slots, minlength=size)

    def centred(column: Floats) -> tuple[Floats, Floats]:
        # About a value of its own, so that a flat trace has its exact mean and no spread.
        origin = np.full(size, np.nan)
        origin[slots] = column
        shifted = column - origin[slots]
        mean = np.bincount(slots, shifted, size) / count
        return origin + mean, shifted - mean[slots]

    def extreme(pick: np.ufunc) -> Floats:
        found = np.full(size, np.nan)
        pick.at(found, slots, values)
        return found

    results = []
    with np.errstate(all="ignore"):
        mean, deviations = centred(values)
        for summary in summaries:
            if summary == "mean":
                result = mean
            elif summary == "spread":
                result = np.sqrt(np.bincount(slots, deviations**2, size) / (count - 1))
                result[count < 2] = np.nan
            elif summary == "slope":
                assert when is not None
                steps = centred(when)[1]
                result = np.bincount(slots, steps * deviations, size) / np.bincount(
                    slots, steps**2, size
                )
            else:
                result = extreme(np.fmin if summary == "minimum" else np.fmax)
            results.append(np.where(np.isfinite(result), result, np.nan))
    return results

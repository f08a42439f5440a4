"""Which products each resample, and each held-out fold, contains.

Dependent products are drawn together, as whole lots or blocks of time, and rare outcomes are
stratified.
"""

from typing import Literal

import numpy as np

from linecause.engine.schema.products import Flags, Floats, Ints
from linecause.engine.schema.settings import Resampling, Settings

FOLDS = 5
Split = Literal["time", "lot", "random"]
# With fewer lots than this, the subsamples of whole lots would be much the same few.
_ENOUGH_LOTS = 10
_TIME_BLOCKS = 50
_SAMPLE = 1600
# More units than this are drawn in bundles, which gives a sum the same variance in less memory.
_MOST_UNITS = 2000


def resampling_units(n: int, lots: Ints | None, drift: bool) -> Ints:
    """The unit, numbered from 0, with which each product is drawn: lot, time block or itself."""
    if lots is not None and lots.max() + 1 >= _ENOUGH_LOTS:
        return lots
    return np.arange(n) * min(n, _TIME_BLOCKS) // n if drift else np.arange(n)


def informative_sample(uncommon: Flags) -> Ints:
    """About `_SAMPLE` products, evenly spread. Rare outcomes hold most of the information, so they
    are all taken, up to a third of the sample, as in a case-control study."""
    rare, usual = np.flatnonzero(uncommon), np.flatnonzero(~uncommon)
    rare = rare[:: 1 + 3 * len(rare) // (_SAMPLE + 1)]
    count = min(_SAMPLE - len(rare), len(usual))
    return np.sort(np.r_[rare, usual[np.arange(count) * len(usual) // count]])


def draw_resamples(
    units: Ints,
    uncommon: Flags,
    count: int,
    kind: Resampling,
    fraction: float,
    random: np.random.Generator,
) -> Floats:
    """(count, n): how often each product is drawn. Units with rare defects are drawn apart."""
    marked = np.bincount(units, uncommon) > 0
    keys = random.random((count, len(marked)))
    drawn = np.zeros(keys.shape)
    each = np.arange(count)[:, None]
    for stratum in (np.flatnonzero(marked), np.flatnonzero(~marked)):
        if not len(stratum):
            continue
        if kind == "bootstrap":
            np.add.at(drawn, (each, stratum[(keys[:, stratum] * len(stratum)).astype(int)]), 1)
        else:
            size = max(1, min(round(fraction * len(stratum)), len(stratum) - 1))
            drawn[each, stratum[np.argpartition(keys[:, stratum], size - 1)[:, :size]]] = 1
    return drawn[:, units]


def resampled_sums(parts: Floats, units: Ints, count: int, settings: Settings) -> Floats:
    """The sum of the products' `parts` in each of `count` resamples, scaled up to all products."""
    assert settings.subsample_fraction
    sums, sizes = np.bincount(units % _MOST_UNITS, parts), np.bincount(units % _MOST_UNITS)
    random, own = np.random.default_rng([settings.seed, 3]), np.arange(len(sums))
    drawn = draw_resamples(
        own, own < 0, count, settings.resampling, settings.subsample_fraction, random
    )
    return np.asarray(drawn @ sums / (drawn @ sizes) * len(parts))


def fold_numbers(split: Split, lots: Ints | None, uncommon: Flags, seed: int) -> Ints:
    """The fold in which each product is held out: runs of time or of lots, or a stratified deal."""
    n = len(uncommon)
    if split == "lot" and lots is not None:
        count = int(lots.max()) + 1
        return lots * min(FOLDS, count) // count
    if split == "time":
        return np.arange(n) * FOLDS // n
    keys = np.random.default_rng([seed, 2]).random(n)
    folds = np.empty(n, np.intp)
    for stratum in (np.flatnonzero(uncommon), np.flatnonzero(~uncommon)):
        folds[stratum[np.argsort(keys[stratum])]] = np.arange(len(stratum)) % FOLDS
    return folds

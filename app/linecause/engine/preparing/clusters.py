"""Clusters of products: their types or grades, whether or not the export names them.

Grades move set points and the defect rate together, so any of those readings would look like a
cause. The clusters are adjusted for, and causes are sought within them. They are the levels of a
recorded category where one accounts for many readings. Otherwise they are found by divisive
clustering: a set is split at a density valley along its leading principal components.
"""

from dataclasses import dataclass, replace

import numpy as np

from linecause.engine.glm.regression import standardised
from linecause.engine.preparing.records import Records, Source
from linecause.engine.schema.findings import Factor
from linecause.engine.schema.products import Flags, Floats, Ints

_MOST_GROUPS, _MOST_TELLING = 8, 16
_SAMPLE_ROWS, _SAMPLE_COLUMNS = 2000, 200
_SMALLEST, _SMALLEST_SHARE = 20, 0.03
# Skewed readings have long tails but no gap: the valley must be this empty beside its lower peak.
_VALLEY, _BINS, _WINDOW = 0.12, 60, 4
# A column tells two groups apart if their means lie this many deviations apart. A few that jump
# together are a fault, so groups need many, of several variables.
_TELLING = 1.0
_FEWEST_COLUMNS, _SHARE_OF_COLUMNS, _ENOUGH_COLUMNS, _FEWEST_VARIABLES = 6, 0.15, 25, 3
# A group comes back if no one run holds this share of it.
_RETURNS = 0.8


@dataclass(frozen=True)
class Clusters:
    factors: tuple[Factor, ...]
    """One for each group, the largest first."""
    telling: tuple[str, ...]
    """The readings that differ most between them."""
    numbers: Ints
    """Each product's group."""
    n_telling: int
    category: str | None
    """The recorded category whose levels they are, if there is one."""


def nearest_cluster(factor: Factor, source: Source) -> Ints:
    """−1 for a product with none of the readings that tell."""
    readings = np.array([source.numbers(name, tamed=True) for name in factor.columns]).T
    distances = [np.nansum(((readings - c) / factor.spreads) ** 2, axis=1) for c in factor.centres]
    return np.where(np.isnan(readings).all(axis=1), -1, np.argmin(distances, axis=0))


def membership(factor: Factor, source: Source) -> Floats:
    """1 for the products of the factor's cluster, and its usual share for those with no reading."""
    if factor.levels:
        (name,) = factor.columns
        return np.where(source.absent(name), factor.usual, source.among(name, factor.levels))
    numbers = nearest_cluster(factor, source)
    return np.where(numbers < 0, factor.usual, numbers == factor.at)


def find_clusters(records: Records) -> Clusters | None:
    cells, places = records.cells, records.arrangement.places
    rows = np.sort(np.random.default_rng(0).permutation(records.n)[:_SAMPLE_ROWS])
    usable = np.flatnonzero(cells.live & (cells.missing < 0.1 * records.n))
    usable = usable[:: 1 + len(usable) // (_SAMPLE_COLUMNS + 1)]
    x = cells.x[np.ix_(rows, usable)]
    # Options and set points that take a few values have gaps by nature.
    graded = np.count_nonzero(np.diff(np.sort(x[:200], axis=0), axis=0), axis=0) > 4
    usable, x = usable[graded], x[:, graded]
    needed = max(_FEWEST_COLUMNS, min(_SHARE_OF_COLUMNS * len(usable), _ENOUGH_COLUMNS))
    if len(usable) < needed:
        return None

    if recorded := _recorded_types(records, rows, usable, x, needed):
        return recorded
    variables, smallest = (
        records.arrangement.positions[0][usable],
        max(_SMALLEST, _SMALLEST_SHARE * len(x)),
    )
    parts: list[Ints] = []
    waiting, telling = [np.arange(len(x))], np.zeros(len(usable))
    while waiting:
        part = waiting.pop()
        full = len(parts) + len(waiting) + 1 >= _MOST_GROUPS
        side = None if full else _gap(x[part], smallest)
        if side is not None:
            apart = _apart(x[part], side)
            tells = apart > _TELLING
            if tells.sum() >= needed and len(np.unique(variables[tells])) >= _FEWEST_VARIABLES:
                waiting += [part[side], part[~side]]
                # Each split gets its turn among the columns that will tell the groups apart.
                telling = np.maximum(telling, tells * apart / apart.max())
                continue
        parts.append(part)
    if len(parts) < 2:
        return None

    parts.sort(key=len, reverse=True)
    best = np.argsort(-telling, kind="stable")[: min(np.count_nonzero(telling), _MOST_TELLING)]
    own, means = usable[best], np.array([x[part][:, best].mean(axis=0) for part in parts])
    within = np.concatenate(
        [x[part][:, best] - mean for part, mean in zip(parts, means, strict=True)]
    )
    factor = Factor(
        columns=tuple(places[cell].name for cell in own),
        shape="group",
        centres=tuple(map(tuple, (cells.centre[own] + cells.scale[own] * means).tolist())),
        spreads=tuple((cells.scale[own] * np.maximum(within.std(axis=0), 0.05)).tolist()),
    )
    numbers = nearest_cluster(factor, records)
    sizes = np.bincount(numbers[numbers >= 0], minlength=len(parts))
    if sizes.min() < _SMALLEST / 2 or not _come_back(np.maximum(numbers, 0)):
        return None
    factors = tuple(
        replace(factor, at=float(number), usual=float(size / sizes.sum()))
        for number, size in enumerate(sizes)
    )
    numbers = np.maximum(numbers, 0)
    return Clusters(factors, factor.columns, numbers, int(np.count_nonzero(telling)), None)


def _come_back(numbers: Ints) -> bool:
    """Whether most products' groups keep returning. Otherwise they are a change in time."""
    starts, sizes = np.flatnonzero(np.diff(numbers, prepend=-1)), np.bincount(numbers)
    longest = np.zeros(len(sizes), np.intp)
    np.maximum.at(longest, numbers[starts], np.diff(starts, append=len(numbers)))
    returning = longest < _RETURNS * sizes
    return bool(returning.sum() >= 2 and 2 * sizes[returning].sum() > len(numbers))


def _gap(x: Floats, smallest: float) -> Flags | None:
    """One side of the emptiest valley, in some direction among the leading components."""
    x = x - x.mean(axis=0)
    x = x / np.maximum(x.std(axis=0), 1e-9)
    first, second, third = (x @ np.linalg.eigh(x.T @ x)[1][:, :-4:-1]).T
    best, found = _VALLEY, None
    for line in (first, second, third, first + second, first - second):
        counts, edges = np.histogram(line, _BINS, tuple(np.quantile(line, [0.01, 0.99])))
        dense = np.convolve(counts, np.ones(_WINDOW), "valid")
        peak = np.minimum(np.maximum.accumulate(dense), np.maximum.accumulate(dense[::-1])[::-1])
        cuts = edges[_WINDOW // 2 :][: len(dense)]
        below = np.searchsorted(np.sort(line), cuts)
        depth = (dense + 1) / (peak + 1e-9) + (np.minimum(below, len(x) - below) < smallest)
        if depth.min() < best:
            floor = np.flatnonzero(depth == depth.min())
            best, found = depth.min(), line > cuts[floor[len(floor) // 2]]
    return found


def _apart(x: Floats, side: Flags) -> Floats:
    spread = np.sqrt((x[side].var(axis=0) + x[~side].var(axis=0)) / 2)
    return np.asarray(
        np.abs(x[side].mean(axis=0) - x[~side].mean(axis=0)) / np.maximum(spread, 0.05)
    )


def _recorded_types(
    records: Records, rows: Ints, usable: Ints, x: Floats, needed: float
) -> Clusters | None:
    """The category, such as a product code, that whose levels differ in many readings.

    That is by the correlation ratio η², less what so many levels would take by chance. Two levels
    that lie d deviations apart have η² = d² / (4 + d²).
    """
    x, best, found = standardised(x.T).T, 0.0, None
    for name, category in records.categories.items():
        codes = np.unique(category.codes[rows], return_inverse=True)[1]
        sizes = np.bincount(codes)
        if not 1 < len(sizes) <= len(rows) / _SMALLEST:
            continue
        sums = (codes == np.arange(len(sizes))[:, None]) @ x
        left = (len(rows) - (sums**2 / sizes[:, None]).sum(axis=0)) / (len(rows) - len(sizes))
        shares = (1 - left) * (1 - left > _TELLING**2 / (4 + _TELLING**2)) * x.any(axis=0)
        variables = np.unique(records.arrangement.positions[0][usable[shares > 0]])
        many = np.count_nonzero(shares) >= needed and len(variables) >= _FEWEST_VARIABLES
        if many and shares.sum() > best and _come_back(category.codes):
            best, found = float(shares.sum()), (name, shares)
    if found is None:
        return None
    (name, shares), category = found, records.categories[found[0]]
    order = [k for k in np.argsort(-category.counts, kind="stable").tolist() if category.levels[k]]
    factors = tuple(
        Factor(
            columns=(name,),
            shape="group",
            levels=(category.levels[k],),
            usual=float(category.counts[k] / records.n),
        )
        for k in order
    )
    numbers = np.zeros(len(category.levels), np.intp)
    numbers[order] = np.arange(len(order))
    telling = usable[
        np.argsort(-shares, kind="stable")[: min(np.count_nonzero(shares), _MOST_TELLING)]
    ]
    names = tuple(records.arrangement.places[cell].name for cell in telling)
    return Clusters(factors, names, numbers[category.codes], int(np.count_nonzero(shares)), name)

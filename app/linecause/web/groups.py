"""Quality with passes or grades allowed for, where they would split a chart into clouds."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from linecause.engine.schema.findings import Slice
from linecause.engine.schema.products import Floats, Ints
from linecause.web.production import Production, computed_from

# Groups that hold this share of the variation in quality show as separate clouds.
_LEAST_SHARE = 0.5
# With more groups, or fewer products in each, their means would take up noise.
_MOST_GROUPS, _FEWEST_EACH = 20, 10


@dataclass(frozen=True)
class Allowed:
    name: str
    """Of what the groups differ in."""
    quality: Floats
    """As if every product were of the average group."""
    bands: list[Slice]


def allowing_for_groups(made: Production, readings: Floats, bands: list[Slice]) -> Allowed | None:
    """The groups' offsets are fitted beside the bands, so the reading keeps its effect."""
    quality = made.quality.values
    members = [
        (readings >= band.low) & (readings <= band.high)
        for band in bands
        if band.low is not None and band.high is not None
    ]
    best, least = None, (1 - _LEAST_SHARE) * _fit(members, quality)[1]
    for name, codes in _groupings(made):
        count = int(codes.max()) + 1
        if not 1 < count <= min(_MOST_GROUPS, len(codes) / _FEWEST_EACH):
            continue
        effects, left = _fit([*members, *(codes == k for k in range(count))], quality)
        if left < least:
            offsets = effects[len(members) :][codes]
            best, least = (name, quality - offsets + offsets.mean()), left
    if best is None:
        return None
    name, allowed = best
    means = [
        replace(band, quality=float(allowed[inside].mean()))
        for band, inside in zip(bands, members, strict=True)
        if inside.any()
    ]
    return Allowed(name, allowed, means)


def _fit(indicators: list[np.ndarray], quality: Floats) -> tuple[Floats, float]:
    """Least squares: the effects, and the sum of squares that is left."""
    design, centred = np.array(indicators, float), quality - quality.mean()
    effects = np.linalg.lstsq(design @ design.T, design @ centred, rcond=1e-10)[0]
    return np.asarray(effects, float), float(((centred - effects @ design) ** 2).sum())


def _groupings(made: Production) -> Iterator[tuple[str, Ints]]:
    """The categories that the fit adjusted for or named, and the clusters that it found."""
    adjusted = {term.name for term in made.diagnosis.model.covariates if term.level is not None}
    for name, values in made.products.covariates.items():
        if name in adjusted:
            yield name, np.unique(values[made.rows].astype(str), return_inverse=True)[1]
    for finding in made.diagnosis.findings:
        names = computed_from(finding)
        if not (finding.pushes and all(map(made.has, names))):
            continue
        if finding.kind == "group":
            yield "the groups", np.unique(made.push(finding), return_inverse=True)[1]
        elif len(names) == 1 and made.cells[names[0]].levels:
            yield made.name(names[0]), np.unique(made.values(names[0]), return_inverse=True)[1]

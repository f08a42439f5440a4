"""When a run of fits is enough to say that a cause has appeared or cleared.

Alerting on each fit's verdict would flap. The test of any cause, run daily, names something in
pure noise several times a year, and "three runs in a row" is no cure: consecutive windows share
most of their products, so a chance pattern lasts for days. The rule therefore counts new
products, not runs, and behaves alike whether a monitor fires hourly or weekly.

- A cause appears at once if one fit is decisive about it. Otherwise it appears when every fit
  has named it while half of the window was replaced.
- It clears when no fit has named it, or a look-alike of it, while a whole window was replaced.
  A weak cause goes unnamed that long by chance several times a year, so it must
  stay away for five windows. The time in which it is a suspect does not count.

It follows columns, not findings, so a slope that the next fit calls a limit is the same cause.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from linecause.engine.schema.result import Diagnosis, Estimate
from linecause.service.comparisons.naming import CellKey, findings_with_keys

# Watching a moving window of noise, the z of one cell passes a high level about 2·z·φ(z) times
# a window. At 5 that is once in 67,000 windows: once in four years for 600 cells and a fortnight.
DECISIVE_Z = 5.0
NAMED_Z = 3.0
TURNOVER_TO_APPEAR = 0.5
STRONG_Z = 5.5
TURNOVER_TO_CLEAR_STRONG, TURNOVER_TO_CLEAR_WEAK = 1.0, 5.0
_Z_95 = 1.96


@dataclass(frozen=True)
class Sighting:
    """A cause as one fit named it."""

    cell: CellKey
    z: float
    """Its effect in standard errors, without sign."""
    look_alikes: frozenset[CellKey] = frozenset()
    partners: frozenset[CellKey] = frozenset()
    """The other columns of its finding, whose `z` it shares."""


@dataclass(frozen=True)
class Standing:
    """The record of a cause since it appeared."""

    mean_z: float
    """Over the fits that named it."""
    fits: int = 1
    absence: float = 0.0
    """The turnover since the last of them."""

    def after(self, z: float | None, turnover: float) -> "Standing":
        if z is None:
            return replace(self, absence=self.absence + turnover)
        if turnover == 0:  # The same products again are no new evidence of its strength.
            return replace(self, absence=0.0)
        return Standing(self.mean_z + (z - self.mean_z) / (self.fits + 1), self.fits + 1)

    @property
    def cleared(self) -> bool:
        strong = self.mean_z >= STRONG_Z
        return _reached(
            self.absence, TURNOVER_TO_CLEAR_STRONG if strong else TURNOVER_TO_CLEAR_WEAK
        )


@dataclass(frozen=True)
class Watch:
    """What the rule remembers between runs. Turnover is counted in windows."""

    active: Mapping[CellKey, Standing] = field(default_factory=dict)
    pending: Mapping[CellKey, float] = field(default_factory=dict)
    """Candidates, with the turnover since the first of the unbroken runs that named each."""


@dataclass(frozen=True)
class Change:
    watch: Watch
    appeared: tuple[CellKey, ...]
    cleared: tuple[CellKey, ...]


def sightings(diagnosis: Diagnosis) -> list[Sighting]:
    """The causes of a fit, the most important first."""
    together = {
        cell: frozenset(cells) - {cell}
        for _, cells in reversed(findings_with_keys(diagnosis, "cause"))
        for cell in cells
    }
    return [
        Sighting(
            cell=(cause.variable, cause.stage),
            z=max(_z(cause.effect), _z_of_ratio(cause.spread_ratio)),
            look_alikes=frozenset((twin.variable, twin.stage) for twin in cause.look_alikes),
            partners=together.get((cause.variable, cause.stage), frozenset()),
        )
        for cause in diagnosis.causes
    ]


def suspected(diagnosis: Diagnosis) -> set[CellKey]:
    return {cell for _, cells in findings_with_keys(diagnosis, "suspect") for cell in cells[:1]}


def advance(
    watch: Watch, seen: Sequence[Sighting], turnover: float, suspects: Collection[CellKey] = ()
) -> Change:
    """Take in one fit. `turnover` is the share of its products that the last fit did not have."""
    weakest_first = sorted(seen, key=lambda sighting: sighting.z)
    z = {cell: each.z for each in weakest_first for cell in (each.cell, *each.look_alikes)}
    standings = {
        cell: old if cell in suspects and cell not in z else old.after(z.get(cell), turnover)
        for cell, old in watch.active.items()
    }
    cleared = tuple(cell for cell, standing in standings.items() if standing.cleared)
    active = {cell: standing for cell, standing in standings.items() if not standing.cleared}

    appeared: list[CellKey] = []
    pending: dict[CellKey, float] = {}
    for sighting in seen:
        # Twin sensors take turns at being picked, which says nothing new about the line.
        twins = sighting.look_alikes | {sighting.cell}
        if sighting.z < NAMED_Z or not twins.isdisjoint(watch.active):
            continue
        streak = max(
            (watch.pending[cell] + turnover for cell in twins if cell in watch.pending), default=0.0
        )
        # When a known cause is retold as a pair or a difference, the strength is the old column's.
        decisive = sighting.z >= DECISIVE_Z and sighting.partners.isdisjoint(watch.active)
        if decisive or _reached(streak, TURNOVER_TO_APPEAR):
            appeared.append(sighting.cell)
            active[sighting.cell] = Standing(sighting.z)
        else:
            pending[sighting.cell] = streak
    return Change(Watch(active, pending), tuple(appeared), cleared)


def _z(effect: Estimate) -> float:
    # From the interval alone: under a low rank, `value` borrows strength from the cell's
    # neighbours, and each cell must earn its own alert.
    error = (effect.high - effect.low) / (2 * _Z_95)
    if error > 0:
        return abs(effect.high + effect.low) / 2 / error
    return DECISIVE_Z if effect.value else 0.0


def _z_of_ratio(ratio: Estimate | None) -> float:
    if ratio is None:
        return 0.0
    value, low, high = map(math.log, (ratio.value, ratio.low, ratio.high))
    return _z(Estimate(value=value, low=low, high=high))


def _reached(turnover: float, needed: float) -> bool:
    return turnover >= needed - 1e-9  # ten tenths add up to just under one

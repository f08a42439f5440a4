"""Steps and trends over production order: adjusted for, and the source of suspects.

Whatever stepped or trended together with quality cannot be told from anything unrecorded that did
the same, so these shapes enter the model as unpenalised terms and no cell gets credit for them.
"""

from dataclasses import dataclass

import numpy as np

from linecause.engine.fitting.regression import Regression, chunks
from linecause.engine.products import Floats, Ints
from linecause.engine.safeguards.dependence import CLEAR, fit_drift, spectrum

# Likelihood ratios: for a step anywhere in quality, in any cell, in a cell that coincides with
# quality, and in quality at a given place.
_QUALITY_STEP, _CELL_STEP, _SUSPECT_STEP, _AT_A_PLACE = 14.0, 25.0, 18.0, 8.0
_QUALITY_TREND, _CELL_TREND = 11.0, 20.0
# Two steps are one event if forcing them to one place loses less than this.
_SAME_EVENT = 12.0
_MAX_STEPS = 5
_MAX_SUSPECTS = 20


@dataclass(frozen=True)
class Changes:
    steps: tuple[int, ...] = ()
    """The number of products before each step that is adjusted for."""
    trend: bool = False
    quality_trend: bool = False
    quality_step: int | None = None
    suspects: tuple[int, ...] = ()
    """The cells that stepped with quality, the clearest first."""

    def columns(self, n: int) -> Floats:
        place = np.linspace(-1, 1, n)
        shapes = [np.arange(n) >= step for step in self.steps] + [place, place**2] * self.trend
        columns = np.array(shapes, dtype=float).reshape(-1, n).T
        return np.asarray((columns - columns.mean(axis=0)) / columns.std(axis=0))


def find_changes(regression: Regression, x: Floats) -> Changes:
    """`x` holds every reading, in the block or not."""
    n = len(regression.y)
    residuals = regression.pearson(regression.empty)[0]
    quality = _Scan(np.clip(residuals, *np.quantile(residuals, [0.005, 0.995]))[:, None])
    profile = quality.profile[:, 0]

    clarity, trend, deficit = np.zeros((3, x.shape[1]))
    own_place, joint_place = np.zeros((2, x.shape[1]), np.intp)
    for part in chunks(x.shape[1], 2 * n):
        cells = _Scan(x[:, part])
        joint = cells.profile / cells.inflation + profile[:, None]
        clarity[part], trend[part] = cells.clarity, cells.trend / cells.inflation
        own_place[part], joint_place[part] = cells.place, joint.argmax(axis=0)
        deficit[part] = cells.clarity + profile.max() - joint.max(axis=0)

    # Once a cell's step is beyond doubt, only its timing says whether it is quality's event.
    candidates = np.flatnonzero((clarity > _SUSPECT_STEP) & (deficit < _SAME_EVENT))
    fit = np.minimum(clarity, 2 * _CELL_STEP) - deficit
    candidates = candidates[np.argsort(-fit[candidates], kind="stable")]
    inflation = _long_run_inflation(quality.without_step[:, 0])
    strength = profile / inflation
    steps, step = [], None
    if len(candidates) and clarity[candidates[0]] > _CELL_STEP:
        # A cell dates the event more sharply than noisy quality does.
        steps.append(int(joint_place[candidates[0]]))
        step = steps[0] if strength[steps[0]] > _AT_A_PLACE else None
    if strength.max() > _QUALITY_STEP and (step is None or deficit[candidates[0]] > _AT_A_PLACE):
        steps.append(int(quality.place[0]))
        step = step or steps[-1]
    sharp = len(candidates) and clarity[candidates[0]] > trend[candidates[0]] + _CELL_STEP
    if profile.max() < quality.trend[0] + (-_AT_A_PLACE if sharp else 2):
        step = None
    clear = np.argsort(-clarity, kind="stable")[: np.count_nonzero(clarity > _CELL_STEP)]
    steps = _distinct([*steps, *own_place[clear].tolist()], n)
    suspects = candidates[:0] if step is None else _ranked(x, candidates, step)
    quality_trend = step is None and quality.trend[0] / inflation > _QUALITY_TREND
    return Changes(
        steps=tuple(steps),
        trend=bool(quality_trend or trend.max(initial=0) > _CELL_TREND),
        quality_trend=bool(quality_trend),
        quality_step=step,
        suspects=tuple(suspects[:_MAX_SUSPECTS].tolist()),
    )


def _edge(n: int) -> int:
    """The fewest products on either side of a step."""
    return max(5, min(n // 50, 50))


class _Scan:
    """Likelihood ratios for a step after each product, and for a trend, in each column."""

    def __init__(self, columns: Floats) -> None:
        n = len(columns)
        columns = columns - columns.mean(axis=0)
        total = np.einsum("np,np->p", columns, columns) + 1e-100
        before = np.arange(_edge(n), n - _edge(n) + 1)
        sums = np.cumsum(columns, axis=0)
        self.profile = np.zeros(columns.shape)
        explained = sums[before - 1] ** 2 * (n / (before * (n - before)))[:, None] / total
        self.profile[before] = _ratio(explained, n)
        self.place = self.profile.argmax(axis=0).clip(1)
        line = np.linspace(-1, 1, n)
        self.trend = _ratio((line @ columns) ** 2 / (line @ line) / total, n)

        at_step = sums[self.place - 1, np.arange(len(total))]
        early = np.arange(n)[:, None] < self.place
        rest = columns - np.where(early, at_step / self.place, -at_step / (n - self.place))
        serial = np.einsum("np,np->p", rest[1:], rest[:-1])
        serial = np.clip(serial / (np.einsum("np,np->p", rest, rest) + 1e-9 * total), 0, 0.99)
        self.without_step = rest
        self.inflation = (1 + serial) / (1 - serial)
        # A drifting or trending cell always has a best step, and it is not an event.
        largest = self.profile.max(axis=0)
        self.clarity = np.where(largest > self.trend, largest / self.inflation, 0.0)


def _ratio(explained: Floats, n: int) -> Floats:
    return np.asarray(-n * np.log1p(-np.minimum(explained, 1 - 1e-9)))


def _long_run_inflation(residuals: Floats) -> float:
    share, rho, evidence = fit_drift(residuals)
    slow = np.array([2 * np.pi / len(residuals)])
    return max(float(spectrum(slow, share, rho)[0]), 1.0) if evidence > CLEAR / 2 else 1.0


def _ranked(x: Floats, cells: Ints, step: int) -> Ints:
    """Those that stepped right then, the clearest first; then those that stepped nearby."""
    scan = _Scan(x[:, cells])
    here = scan.profile[step] / scan.inflation
    on_time = scan.clarity - here < np.maximum(_SAME_EVENT, 0.05 * scan.clarity)
    return np.asarray(cells[np.argsort(-np.where(on_time, here, 0), kind="stable")])


def _distinct(places: list[int], n: int) -> list[int]:
    """The first few of `places`, no two close together."""
    found: list[int] = []
    for place in places:
        if all(abs(place - other) >= _edge(n) for other in found):
            found.append(place)
    return found[: min(_MAX_STEPS, n // 20)]

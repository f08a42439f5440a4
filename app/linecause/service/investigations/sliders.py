"""What an engineer can move for each statement, and the quality that the fit's products then have.

Predictions are averaged over the products, so a cause that acts only in a corner still shows.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from linecause.engine import Diagnosis, Predictor
from linecause.engine.schema.findings import Factor, Finding
from linecause.engine.schema.products import Floats, Texts
from linecause.engine.terms.factors import shape_of
from linecause.engine.terms.kind import kind_of
from linecause.service.investigations.calibration import calibrated
from linecause.service.investigations.what_if import (
    as_products,
    levels_of,
    of_causes_alone,
    past_limits,
)

_MOST_STATEMENTS, _MOST_ORIGINS = 4, 2
_MOST_FINDINGS = 30
# The products that are predicted once, and those that stand for them at each point of a curve.
_MOST_PRODUCTS, _SAMPLE = 50_000, 1000
_POINTS = 21
# The share of readings left off each end of a slider: glitches gather there.
_TAIL = 0.01
# A reading correlated less than this with a slider's does not move with it.
_LEAST_CORRELATION = 0.3

Readings = dict[str, Floats | Texts]


@dataclass(frozen=True)
class Slider:
    """On a reading, on the difference or product of two, or on a category."""

    columns: tuple[str, ...]
    combined: str | None = None
    levels: list[str] | None = None
    low: float = 0.0
    high: float = 0.0
    usual: float = 0.0
    limits: list[float] = field(default_factory=list)
    steps: list[float] = field(default_factory=list)
    """Where the model steps, which need not be at a limit."""
    followers: dict[str, float] = field(default_factory=dict)
    """Other readings that move with it, each with its regression slope."""
    is_origin: bool = False


@dataclass(frozen=True)
class Simulation:
    predictor: Predictor
    sample: Readings
    sliders: list[Slider]
    """In the order of their statements, an origin before its own."""
    as_run: float
    """The mean prediction with nothing moved."""

    def quality(self, chosen: Mapping[int, float | str]) -> float:
        """With every product held at the values `chosen`, by the place of their sliders."""
        return self._means([chosen])[0] if chosen else self.as_run

    def curve(
        self, number: int, chosen: Mapping[int, float | str]
    ) -> list[tuple[float | str, float]]:
        slider = self.sliders[number]
        values: Sequence[float | str] = slider.levels or _grid(slider, chosen.get(number))
        means = self._means([{**chosen, number: value} for value in values])
        return list(zip(values, means, strict=True))

    def _means(self, cases: Sequence[Mapping[int, float | str]]) -> list[float]:
        moved = []
        for case in cases:
            readings = self.sample
            # An origin goes first, so that a slider further down the line can undo its effect.
            for k in sorted(case, key=lambda k: (not self.sliders[k].is_origin, k)):
                readings = readings | _held(self.sliders[k], readings, case[k])
            moved.append(readings)
        stacked: Readings = {
            name: np.asarray(np.concatenate([each[name] for each in moved])) for name in self.sample
        }
        means: list[float] = (
            _predict(self.predictor, stacked).reshape(len(cases), -1).mean(axis=1).tolist()
        )
        return means


def needed_columns(diagnosis: Diagnosis) -> list[str]:
    """Those that `simulation` reads. Empty if nothing can be moved."""
    told = _statements(diagnosis)
    if not told:
        return []
    causes = [f for f in diagnosis.findings if f.status == "cause" and kind_of(f).of_readings]
    findings = [*causes[:_MOST_FINDINGS], *(finding for each in told for finding in each)]
    names = [name for f in findings for name in (*f.columns, *_path(f))]
    names += [name for f in findings for p in f.pushes for x in p.factors for name in x.columns]
    known = {cell.column for cell in diagnosis.cells}
    return [name for name in dict.fromkeys(names) if name in known]


def simulation(diagnosis: Diagnosis, values_of: Callable[[str], Floats | Texts]) -> Simulation:
    """`values_of` gives a column for the products that the fit analysed."""
    readings = {name: values_of(name) for name in needed_columns(diagnosis)}
    n = len(next(iter(readings.values())))
    rows = np.random.default_rng(0).permutation(n)[:_MOST_PRODUCTS]
    readings = {name: values[rows] for name, values in readings.items()}
    predictor = _of_columns(diagnosis, set(readings))
    predictor = calibrated(predictor, diagnosis, as_products(predictor, readings))
    predicted = _predict(predictor, readings)
    # Evenly through the predictions, so that rare bad products keep their share.
    count = min(len(rows), _SAMPLE)
    picked = np.argsort(predicted)[((np.arange(count) + 0.5) * len(rows) / count).astype(int)]
    return Simulation(
        predictor,
        {name: values[picked] for name, values in readings.items()},
        _sliders(diagnosis, predictor, readings),
        float(predicted.mean()),
    )


def _statements(diagnosis: Diagnosis) -> list[list[Finding]]:
    """The movable findings of each. A result from before 0.3.0 has one for each cause."""
    findings = diagnosis.findings
    told = [[findings[k] for k in s.findings] for s in diagnosis.statements if not s.is_minor]
    told = told if diagnosis.statements else [[finding] for finding in findings]
    movable = [[f for f in each if _factors(diagnosis, f)] for each in told]
    return [each for each in movable if each][:_MOST_STATEMENTS]


def _factors(diagnosis: Diagnosis, finding: Finding) -> list[Factor]:
    """Its readings and categories. A gap in the record and a change in scatter have no curve."""
    if finding.status != "cause" or not kind_of(finding).of_readings:
        return []
    categories = {cell.column for cell in diagnosis.cells if cell.levels}
    factors = [f for push in finding.pushes[:1] if push.coefficient for f in push.factors]
    return [
        f for f in factors if shape_of(f).of_number or (f.levels and f.columns[0] in categories)
    ]


def _path(finding: Finding) -> list[str]:
    return [*finding.origin.columns[:1], *finding.origin.path] if finding.origin else []


def _sliders(diagnosis: Diagnosis, predictor: Predictor, readings: Readings) -> list[Slider]:
    sliders: dict[tuple[tuple[str, ...], str | None], Slider] = {}
    origins: dict[tuple[tuple[str, ...], str | None], int] = {}
    for findings in _statements(diagnosis):
        factors = [(f, factor) for f in findings for factor in _factors(diagnosis, f)]
        free = [pair for pair in factors if (pair[1].columns, pair[1].combined) not in sliders]
        if not free:
            continue
        # The one that the operating window holds, if there is one, so that its limit can be marked.
        finding, factor = max(free, key=lambda pair: bool(_window_limits(diagnosis, pair[1])))
        others = [name for f in findings if f is not finding for name in f.columns]
        traced = next((f for f in findings if f.origin), finding)
        if traced.origin and (path := _path(traced)):
            key, later = ((path[0],), None), [*path[1:], *traced.columns, *finding.columns, *others]
            if key not in sliders and path[0] in readings:
                origin = Factor(columns=key[0], shape="linear")
                own = traced.origin.limit
                ends = [end for end in (own.low, own.high) if end is not None] if own else []
                limits = ends or _window_limits(diagnosis, origin)
                slider = _slider(predictor, readings, origin, limits, later)
                sliders[key], origins[key] = replace(slider, is_origin=True), len(origins)
        axis = finding.pushes[0].factors.index(factor)
        limits = _window_limits(diagnosis, factor) or kind_of(finding).limits(finding, axis)
        slider = _slider(predictor, readings, factor, limits, others)
        sliders.setdefault((factor.columns, factor.combined), slider)
    return [s for key, s in sliders.items() if origins.get(key, 0) < _MOST_ORIGINS]


def _window_limits(diagnosis: Diagnosis, factor: Factor) -> list[float]:
    window = diagnosis.operating_window
    return [
        end
        for limit in (window.limits if window else ())
        if (tuple(limit.columns or [limit.column]), limit.combined)
        == (factor.columns, factor.combined)
        for end in (limit.low, limit.high)
        if end is not None
    ]


def _slider(
    predictor: Predictor, readings: Readings, factor: Factor, limits: list[float], others: list[str]
) -> Slider:
    if readings[factor.columns[0]].dtype.kind == "U":
        return Slider(factor.columns, levels=levels_of(predictor, factor.columns[0]))
    steps = [
        each.at
        for push in predictor.diagnosis.model.terms
        for each in push.factors
        if (each.columns, each.combined) == (factor.columns, factor.combined)
        and shape_of(each).is_step
    ]
    slider = Slider(factor.columns, factor.combined, limits=limits, steps=steps)
    values = _quantity(slider, readings)
    sound = np.all([_is_sound(predictor, readings, name) for name in factor.columns], axis=0)
    seen = values[~np.isnan(values)]
    usual = values[sound] if sound.any() else seen
    low, middle, high = np.quantile(usual, [_TAIL, 0.5, 1 - _TAIL], method="nearest").tolist()
    if low == high:
        low, high = float(seen.min()), float(seen.max())
    inside = sound & (values >= low) & (values <= high)
    followers = {}
    for name in dict.fromkeys(others):
        if name in factor.columns or name not in readings or readings[name].dtype.kind == "U":
            continue
        both = inside & _is_sound(predictor, readings, name)
        if both.sum() > 2:
            (own, shared), (_, its) = np.cov(values[both], readings[name][both].astype(float))
            if abs(shared) > _LEAST_CORRELATION * np.sqrt(own) * np.sqrt(its):
                followers[name] = float(shared / own)
    low, high = past_limits(low, high, limits + steps, (float(seen.min()), float(seen.max())))
    return replace(slider, low=low, high=high, usual=middle, followers=followers)


def _is_sound(predictor: Predictor, readings: Readings, name: str) -> np.ndarray:
    cell, values = predictor.diagnosis.cells[predictor.numbers[name]], readings[name].astype(float)
    return np.asarray(np.abs(values - (cell.median or 0.0)) <= (cell.wild_beyond or np.inf))


def _quantity(slider: Slider, readings: Readings) -> Floats:
    first, *rest = (readings[name].astype(float) for name in slider.columns)
    if not rest:
        return first
    return np.asarray(first - rest[0] if slider.combined == "difference" else first * rest[0])


def _held(slider: Slider, readings: Readings, value: float | str) -> Readings:
    """The columns that change when every product is held at `value`."""
    names, n = slider.columns, len(readings[slider.columns[0]])
    if isinstance(value, str):
        return {names[0]: np.full(n, value)}
    now = _quantity(slider, readings)
    # A glitch says nothing of how far the readings beside it would have to move.
    shift = value - np.where((now >= slider.low) & (now <= slider.high), now, slider.usual)
    moved: Readings = {
        name: readings[name].astype(float) + slope * shift
        for name, slope in slider.followers.items()
    }
    if len(names) == 1:
        return moved | {names[0]: np.full(n, value)}
    first, second = (readings[name].astype(float) for name in names)
    if slider.combined == "difference":
        return moved | {names[0]: second + value}
    # Of a product, the reading that varies most for its size moves.
    varied = [np.nanstd(values) / (abs(np.nanmean(values)) or 1.0) for values in (first, second)]
    name, other = (names[0], second) if varied[0] > varied[1] else (names[1], first)
    return moved | {name: value / np.where(other == 0, np.nan, other)}


def _grid(slider: Slider, chosen: float | str | None) -> list[float]:
    """Evenly spread, with the one chosen and both sides of every limit and step."""
    hair = 1e-4 * (slider.high - slider.low)
    marks = [at + side for at in slider.limits + slider.steps for side in (-hair, hair)]
    marks += [chosen] if isinstance(chosen, float) else []
    even = np.linspace(slider.low, slider.high, _POINTS)
    values: list[float] = np.unique(np.r_[even, marks].clip(slider.low, slider.high)).tolist()
    return values


def _of_columns(diagnosis: Diagnosis, names: set[str]) -> Predictor:
    """A score makes arrays of products × cells, so the other cells are left at their average."""
    cells = [cell for cell in diagnosis.cells if cell.column in names]
    places, model = {(cell.variable, cell.stage) for cell in cells}, diagnosis.model
    model = replace(
        model,
        terms=[p for p in model.terms if all(names.issuperset(f.columns) for f in p.factors)],
        two_sided=[term for term in model.two_sided if (term.variable, term.stage) in places],
    )
    return of_causes_alone(
        replace(
            diagnosis, cells=cells, model=model, findings=[], operating_window=None, outlook=None
        )
    )


def _predict(predictor: Predictor, readings: Readings) -> Floats:
    return predictor.score(as_products(predictor, readings), finished=True).quality

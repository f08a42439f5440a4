"""Predictions for any products from a diagnosis alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from linecause.engine.glm.families import Link, inverse_link
from linecause.engine.outlook import LISTED_LEVELS
from linecause.engine.preparing.derived import History, as_column, derive
from linecause.engine.preparing.timeline import Clock
from linecause.engine.preparing.wild_readings import tamed
from linecause.engine.progress import Line
from linecause.engine.schema.advice import WindowLimit
from linecause.engine.schema.findings import Factor, Finding, Push
from linecause.engine.schema.outlook import Forecast
from linecause.engine.schema.products import Flags, Floats, Ints, Products, Texts
from linecause.engine.schema.result import Diagnosis
from linecause.engine.terms.factors import (
    are_indicators,
    factor_values,
    quantity,
    shape_of,
    total_push,
)
from linecause.engine.terms.kind import is_behind

# Each step that may or may not be taken doubles the cases to average; smaller ones keep their mean.
_MOST_CHANCES = 4


@dataclass(frozen=True)
class Scores:
    """Of m products. The c columns are the diagnosis's `cells`, in their order."""

    quality: Floats
    """(m,): the expected quality."""
    readings: Floats
    """(m, c); NaN for a category."""
    missing: Flags
    contributions: Floats
    """(m, c): each column's push on the link scale, against the average product. The columns of a
    pair or a difference share its push equally."""
    outside: Flags
    """(m, c): readings outside the range that the fit saw."""
    by_finding: Floats
    """(m, findings): each finding's push; 0 while its columns are to come or its level is new."""
    reached: Texts = field(default_factory=lambda: np.array([], str))
    """(m,): the last stage with a reading; empty if there is none, or their order is not known."""
    pending: Flags = field(default_factory=lambda: np.zeros((0, 0), bool))
    """(m, c): those of the `missing` that are still to come."""
    carried: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """(m, c): the part of `contributions` that is a forecast of the stages to come."""
    outside_limits: Flags = field(default_factory=lambda: np.zeros((0, 0), bool))
    """(m, limits): which limits of the operating window each product breaks."""
    behind: Flags = field(default_factory=lambda: np.zeros((0, 0), bool))
    """(m, findings): whether each product is one of those behind each finding."""
    unseen_levels: Mapping[str, Texts] = field(default_factory=dict)
    """By column, (m,): the product's level if the fit never saw it, and otherwise empty."""


class Predictor:
    """A diagnosis made ready to score with. Worth keeping between requests."""

    def __init__(self, diagnosis: Diagnosis) -> None:
        self.diagnosis, model = diagnosis, diagnosis.model
        rows = {variable.name: j for j, variable in enumerate(diagnosis.variables)}
        columns = {stage.name: k for k, stage in enumerate(diagnosis.stages)}
        at = tuple(np.array([(rows[c.variable], columns[c.stage]) for c in diagnosis.cells]).T)
        self.numbers = {cell.column: number for number, cell in enumerate(diagnosis.cells)}
        self.places = {(c.variable, c.stage): number for number, c in enumerate(diagnosis.cells)}
        self.low, self.high, self.centre, self.slopes = (
            np.array(matrix)[at]
            for matrix in (model.low, model.high, model.centre, model.B_in_units)
        )
        """(c,), for each of the diagnosis's `cells`."""
        self.derivations = [cell.derived for cell in diagnosis.cells if cell.derived]
        self._median = np.array([cell.median or 0.0 for cell in diagnosis.cells])
        self._reach = np.array([cell.wild_beyond or np.inf for cell in diagnosis.cells])

    def tame(self, readings: Floats, columns: int | slice = slice(None)) -> Floats:
        """A wild reading counts as the median, as in the fit, and another as the nearest seen."""
        sound = tamed(readings, self._median[columns], self._reach[columns])
        return np.clip(sound, self.low[columns], self.high[columns])

    def score(self, products: Products, *, finished: bool = False) -> Scores:
        """Stages not reached are forecast from the earlier ones, unless all products are
        `finished`. A reading missing before that counts as average, one out of range is tamed, and
        a level that the fit never saw counts as the average of those that it saw.

        Each product brings the readings that act on it: no lag is applied. Its hour and weekday
        follow from its time, but a count since a stop or a change must come as a column.
        """
        model, outlook = self.diagnosis.model, self.diagnosis.outlook
        given, m = _Given(self, products), len(products.x)
        line = self._lines[outlook.ordered if outlook else products.ordered]
        inspected = ~np.isnan(products.quality.values)
        reached, pending = line.progress(given.missing, inspected, finished)
        unseen = self._unseen(given, products)
        unknown = pending.copy()
        for name in unseen.keys() & self.numbers.keys():
            unknown[:, self.numbers[name]] |= unseen[name] != ""

        contributions = self._of_readings(given)
        eta = model.intercept + self._of_covariates(products, unseen)
        forecasts = self._forecasts(line, reached)
        forecast_from = np.full(m, len(line.stages))
        for _, rows in forecasts:
            forecast_from[rows] = reached[rows]
        chances = []
        for push in model.terms:
            own = self._cells_of(push)
            counted = line.steps[own].max() <= forecast_from
            if shape_of(push.factors[0]).is_adjustment:
                # The readings that tell a product's group are not to blame for it.
                eta += counted * total_push([push], given)
                continue
            expected, unsure = self._expected(push, given, unknown, pending)
            contributions[:, own] += (counted * expected)[:, None] / len(own)
            if are_indicators(push.factors) and push.coefficient and (unsure & counted).any():
                chance = (expected / push.coefficient + push.mean).clip(0, 1)
                chances.append((push.coefficient, chance * unsure * counted))
        eta += contributions.sum(axis=1)

        carried = np.zeros_like(contributions)
        quality = _mean_quality(model.link, eta, chances)
        for forecast, rows in forecasts:
            fitted = np.full(m, forecast.intercept)
            for push in forecast.pushes:
                own, part = self._cells_of(push), self._expected(push, given, unknown, pending)[0]
                carried[rows[:, None], own] += part[rows, None] / len(own)
                fitted += part
            quality[rows] = _mean_quality(
                model.link,
                (eta + fitted)[rows],
                [(size, chance[rows]) for size, chance in chances],
                _errors(forecast, fitted[rows]),
            )
        if products.quality.exposure is not None:
            quality = quality * np.nan_to_num(products.quality.exposure, nan=1.0)

        by_finding = np.zeros((m, len(self.diagnosis.findings)))
        behind = np.zeros(by_finding.shape, bool)
        sign = -1 if self.diagnosis.data.higher_is == "better" else 1
        for number, finding in enumerate(self.diagnosis.findings):
            behind[:, number] = bool(finding.pushes) and is_behind(finding, given, sign)
            for push in finding.pushes:
                expected, unsure = self._expected(push, given, unknown, pending)
                by_finding[:, number] += np.where(unsure, 0.0, expected)
        window = self.diagnosis.operating_window
        broken = [self._breaks(limit, given, pending) for limit in window.limits] if window else []
        return Scores(
            quality=quality,
            readings=given.readings,
            missing=given.missing,
            contributions=contributions + carried,
            outside=(given.readings < self.low) | (given.readings > self.high),
            by_finding=by_finding,
            reached=np.array(["", *line.stages])[reached],
            pending=pending,
            carried=carried,
            outside_limits=np.array(broken, bool).reshape(len(broken), m).T,
            behind=behind,
            unseen_levels=unseen,
        )

    @cached_property
    def _lines(self) -> dict[bool, Line]:
        return {ordered: Line.of(self.diagnosis, ordered) for ordered in (True, False)}

    @cached_property
    def _levels(self) -> dict[str, set[str]]:
        """Of the categories and covariates of which every level that the fit saw is known."""
        outlook = self.diagnosis.outlook
        listed = {
            cell.column: cell.levels
            for cell in self.diagnosis.cells
            if cell.levels and len(cell.levels) < LISTED_LEVELS and not cell.derived
        }
        listed |= outlook.levels if outlook else {}
        return {name: {"", *levels} for name, levels in listed.items()}

    @cached_property
    def _averages(self) -> dict[Factor, float]:
        outlook = self.diagnosis.outlook
        return {replace(f, usual=0.0): f.usual for f in (outlook.averages if outlook else ())}

    def _cells_of(self, push: Push) -> list[int]:
        return list({self.numbers[name] for factor in push.factors for name in factor.columns})

    def _unseen(self, given: "_Given", products: Products) -> dict[str, Texts]:
        cells, unseen = self.diagnosis.cells, {}
        sent = {cells[number].column: texts for number, texts in given.texts.items()}
        for name, values in {**products.covariates, **sent}.items():
            if seen := self._levels.get(name):
                texts = values.astype(str)
                new = [level not in seen for level in texts.tolist()]
                if any(new):
                    unseen[name] = np.where(new, texts, "")
        return unseen

    def _of_readings(self, given: "_Given") -> Floats:
        """(m, c): the slopes and the two-sided terms."""
        sound = self.tame(given.readings)
        contributions = (sound - self.centre) * self.slopes
        for term in self.diagnosis.model.two_sided:
            number = self.places[term.variable, term.stage]
            distance = np.abs(sound[:, number] - term.centre)
            contributions[:, number] += term.coefficient * (distance - term.mean_distance)
        return np.asarray(np.nan_to_num(contributions))

    def _of_covariates(self, products: Products, unseen: Mapping[str, Texts]) -> Floats:
        eta = np.zeros(len(products.x))
        for covariate in self.diagnosis.model.covariates:
            values = products.covariates.get(covariate.name)
            if values is None:
                continue
            if covariate.level is not None:
                texts, outlook = values.astype(str), self.diagnosis.outlook
                new = texts == unseen.get(covariate.name, "")
                if not outlook or "" in outlook.levels.get(covariate.name, ()):
                    new &= texts != ""
                values = np.where(new, np.nan, texts == covariate.level)
            eta += covariate.coefficient * np.nan_to_num(values.astype(float) - covariate.centre)
        return eta

    def _forecasts(self, line: Line, reached: Ints) -> list[tuple[Forecast, Ints]]:
        """Those that some products need, each with these products."""
        outlook, names = self.diagnosis.outlook, [None, *line.stages]
        stored = {each.reached: each for each in outlook.forecasts} if outlook else {}
        return [
            (stored[names[step]], np.flatnonzero(reached == step))
            for step in np.unique(reached).tolist()
            if names[step] in stored and step < len(line.stages)
        ]

    def _expected(
        self, push: Push, given: "_Given", unknown: Flags, pending: Flags
    ) -> tuple[Floats, Flags]:
        """The push with each unknown factor at its mean, and the products that have one."""
        m = len(unknown)
        values, unsure, lost = np.ones(m), np.zeros(m, bool), np.zeros(m, bool)
        for factor in push.factors:
            own = [self.numbers[name] for name in factor.columns]
            # A new level is no gap, and one column that has come shows that a stage was visited.
            is_gap = factor.shape == "missing"
            lacks = (
                pending[:, own].any(axis=1) & given.missing[:, own].all(axis=1)
                if is_gap
                else unknown[:, own].any(axis=1)
            )
            found = factor_values(factor, given)
            if lacks.any():
                mean = self._averages.get(replace(factor, usual=0.0))
                if mean is None or len(push.factors) == 1:
                    lost |= lacks
                found, unsure = np.where(lacks, mean or 0.0, found), unsure | lacks
            values = values * found
        return np.where(lost, 0.0, push.coefficient * (values - push.mean)), unsure

    def _breaks(self, limit: WindowLimit, given: "_Given", pending: Flags) -> Flags:
        """By the limit as it is stated, on the readings as they were sent."""
        names = limit.columns or [limit.column]
        own, broken = [self.numbers[name] for name in names], given.among(names[0], limit.avoid)
        if limit.required:
            broken |= (given.missing & ~pending)[:, own].all(axis=1)
        if limit.low is not None or limit.high is not None:
            factor = Factor(columns=tuple(names), shape="linear", combined=limit.combined)
            values = quantity(factor, given)
            broken |= values < (-np.inf if limit.low is None else limit.low)
            broken |= values > (np.inf if limit.high is None else limit.high)
        return broken

    def behind(self, finding: Finding, products: Products) -> Flags:
        """The products on its harmful side: both with a target, the higher if neither is known."""
        sign = -1 if self.diagnosis.data.higher_is == "better" else 1
        beyond = is_behind(finding, _Given(self, products, Clock.of(products)), sign)
        return np.broadcast_to(beyond, len(products.x)).copy()

    def axes(self, finding: Finding, products: Products) -> list[Floats | None]:
        """The products' values on each of the finding's axes; None where that is no number."""
        given = _Given(self, products, Clock.of(products))
        return [
            quantity(factor, given) if shape_of(factor).of_number else None
            for push in finding.pushes[:1]
            for factor in push.factors
        ]


def score(diagnosis: Diagnosis, products: Products, *, finished: bool = False) -> Scores:
    return Predictor(diagnosis).score(products, finished=finished)


def _errors(forecast: Forecast, fitted: Floats) -> tuple[Floats, Floats] | None:
    """(m, bins): the errors that each product's forecast may have, and their probabilities."""
    if not (strata := forecast.residuals):
        return None
    values, shares = np.zeros((2, len(strata), max(len(each.values) for each in strata)))
    for row, each in enumerate(strata):
        values[row, : len(each.values)], shares[row, : len(each.values)] = each.values, each.shares
    own = np.searchsorted([each.up_to for each in strata[:-1]], fitted)
    return values[own], (shares / shares.sum(axis=1, keepdims=True))[own]


def _mean_quality(
    link: Link,
    eta: Floats,
    chances: Sequence[tuple[float, Floats]],
    errors: tuple[Floats, Floats] | None = None,
) -> Floats:
    """The inverse link, averaged over `errors` and over steps of a size and a probability, whose
    means `eta` holds already."""
    values, shares = errors or (np.zeros((len(eta), 1)), np.ones((len(eta), 1)))
    for size, chance in sorted(chances, key=lambda each: -abs(each[0]))[:_MOST_CHANCES]:
        p = chance[:, None]
        values = np.hstack([values - size * p, values + size * (1 - p)])
        shares = np.hstack([shares * (1 - p), shares * p])
    return np.asarray((inverse_link(link, eta[:, None] + values) * shares).sum(axis=1))


class _Given:
    """The products' columns, matched to the diagnosis's by variable and stage."""

    def __init__(
        self, predictor: Predictor, products: Products, clock: Clock | None = None
    ) -> None:
        """With a `clock` the products are a sequence, in which lags apply and counts run."""
        self._clock, self.ticks = clock, clock.ticks if clock else None
        self._predictor, places, m = predictor, predictor.places, len(products.x)
        self.readings = np.full((m, len(places)), np.nan)
        self.texts: dict[int, Texts] = {}
        keys = [(variable, stage) for variable in products.variables for stage in products.stages]
        cells = [cell for cell, key in enumerate(keys) if key in places]
        grid = products.x.reshape(m, len(keys))
        self.readings[:, [places[keys[cell]] for cell in cells]] = grid[:, cells]
        brought = {column.name for column in products.columns}
        lacking = [d for d in predictor.derivations if d.name not in brought]
        lacking = [d for d in lacking if clock or not d.is_count]
        history = History.of(products) if lacking else None
        derived = [as_column(derive(each, history)) for each in lacking if history]
        for column in (*products.columns, *derived):
            number = places.get((column.variable, column.stage or ""))
            if number is not None and column.is_category:
                self.texts[number] = np.asarray(column.values, str)
            elif number is not None:
                self.readings[:, number] = column.values
        self.missing: Flags = np.isnan(self.readings)
        for number, texts in self.texts.items():
            self.missing[:, number] = texts == ""

    def numbers(self, name: str, tamed: bool = False, lag: int = 0) -> Floats:
        predictor = self._predictor
        number = predictor.numbers[name]
        values = self.readings[:, number]
        if lag and self._clock:
            values = self._clock.earlier(values, lag)
        return predictor.tame(values, number) if tamed else values

    def among(self, name: str, levels: Sequence[str], lag: int = 0) -> Flags:
        texts = self.texts.get(self._predictor.numbers[name])
        if lag and self._clock and texts is not None:
            texts = self._clock.earlier(texts, lag)
        return np.zeros(len(self.readings), bool) if texts is None else np.isin(texts, levels)

    def absent(self, name: str) -> Flags:
        return self.missing[:, self._predictor.numbers[name]]

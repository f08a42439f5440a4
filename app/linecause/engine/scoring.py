"""Predictions for any products from a diagnosis alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from linecause.engine.glm.families import inverse_link
from linecause.engine.preparing.derived import History, as_column, derive
from linecause.engine.preparing.timeline import Clock
from linecause.engine.preparing.wild_readings import tamed
from linecause.engine.schema.findings import Finding
from linecause.engine.schema.products import Flags, Floats, Products, Texts
from linecause.engine.schema.result import Diagnosis
from linecause.engine.terms.factors import quantity, shape_of, total_push
from linecause.engine.terms.kind import kind_of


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
    """(m, findings): each finding's push."""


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

    def score(self, products: Products) -> Scores:
        """A missing value counts as average, and a reading out of range is tamed.

        Each product brings the readings that act on it: no lag is applied. Its hour and weekday
        follow from its time, but a count since a stop or a change must come as a column.
        """
        model, given = self.diagnosis.model, _Given(self, products)
        sound = self.tame(given.readings)
        contributions = (sound - self.centre) * self.slopes
        for term in model.two_sided:
            number = self.places[term.variable, term.stage]
            distance = np.abs(sound[:, number] - term.centre)
            contributions[:, number] += term.coefficient * (distance - term.mean_distance)
        contributions = np.nan_to_num(contributions)
        grouped = np.zeros(len(sound))
        for push in model.terms:
            if shape_of(push.factors[0]).is_adjustment:
                # The readings that tell a product's group are not to blame for it.
                grouped += total_push([push], given)
                continue
            own = list({self.numbers[name] for f in push.factors for name in f.columns})
            contributions[:, own] += total_push([push], given)[:, None] / len(own)

        eta = model.intercept + grouped + contributions.sum(axis=1)
        for covariate in model.covariates:
            values = products.covariates.get(covariate.name)
            if values is not None:
                found = values if covariate.level is None else values.astype(str) == covariate.level
                eta += covariate.coefficient * np.nan_to_num(found.astype(float) - covariate.centre)
        quality = inverse_link(model.link, eta)
        if products.quality.exposure is not None:
            quality = quality * np.nan_to_num(products.quality.exposure, nan=1.0)
        by_finding = np.zeros((len(eta), len(self.diagnosis.findings)))
        for number, finding in enumerate(self.diagnosis.findings):
            by_finding[:, number] = total_push(finding.pushes, given)
        outside = (given.readings < self.low) | (given.readings > self.high)
        return Scores(quality, given.readings, given.missing, contributions, outside, by_finding)

    def behind(self, finding: Finding, products: Products) -> Flags:
        """The products on its harmful side: both with a target, the higher if neither is known."""
        sign = -1 if self.diagnosis.data.higher_is == "better" else 1
        harm = kind_of(finding).harm(finding, _Given(self, products, Clock.of(products)), sign)
        beyond = harm > finding.cutoff
        if finding.lower_cutoff is not None:
            beyond |= harm <= finding.lower_cutoff
        return np.broadcast_to(beyond, len(products.x)).copy()

    def axes(self, finding: Finding, products: Products) -> list[Floats | None]:
        """The products' values on each of the finding's axes; None where that is no number."""
        given = _Given(self, products, Clock.of(products))
        return [
            quantity(factor, given) if shape_of(factor).of_number else None
            for push in finding.pushes[:1]
            for factor in push.factors
        ]


def score(diagnosis: Diagnosis, products: Products) -> Scores:
    return Predictor(diagnosis).score(products)


class _Given:
    """The products' columns, matched to the diagnosis's by variable and stage."""

    def __init__(
        self, predictor: Predictor, products: Products, clock: Clock | None = None
    ) -> None:
        """With a `clock` the products are a sequence, in which lags apply and counts run."""
        self._clock, self.ticks = clock, clock.ticks if clock else None
        self._predictor, places, m = predictor, predictor.places, len(products.x)
        self.readings = np.full((m, len(places)), np.nan)
        self._texts: dict[int, Texts] = {}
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
                self._texts[number] = np.asarray(column.values, str)
            elif number is not None:
                self.readings[:, number] = column.values
        self.missing: Flags = np.isnan(self.readings)
        for number, texts in self._texts.items():
            self.missing[:, number] = texts == ""

    def numbers(self, name: str, tamed: bool = False, lag: int = 0) -> Floats:
        predictor = self._predictor
        number = predictor.numbers[name]
        values = self.readings[:, number]
        if lag and self._clock:
            values = self._clock.earlier(values, lag)
        return predictor.tame(values, number) if tamed else values

    def among(self, name: str, levels: Sequence[str], lag: int = 0) -> Flags:
        texts = self._texts.get(self._predictor.numbers[name])
        if lag and self._clock and texts is not None:
            texts = self._clock.earlier(texts, lag)
        return np.zeros(len(self.readings), bool) if texts is None else np.isin(texts, levels)

    def absent(self, name: str) -> Flags:
        return self.missing[:, self._predictor.numbers[name]]

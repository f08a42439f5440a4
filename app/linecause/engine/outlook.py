"""Fits the forecasts that score a product on its way: what earlier stages say of later ones.

The response of each regression is a part of the fitted linear predictor, not quality, so it has
none of quality's noise and a few thousand products are enough.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from linecause.engine.preparing.records import Records
from linecause.engine.preparing.study import Study
from linecause.engine.schema.findings import Factor, Push
from linecause.engine.schema.outlook import Forecast, Outlook, Residuals
from linecause.engine.schema.products import Flags, Floats, Ints, Products
from linecause.engine.schema.result import Diagnosis
from linecause.engine.terms.factors import factor_values, mean_imputed, total_push

# These bound the time of the regressions and the size of the result.
_MOST_PRODUCTS = 4000
_MOST_TERMS = 12
_MOST_STORED_LEVELS = 5000
_MOST_SCREENED_LEVELS = 20
_SHORTLIST = 8
# A term must explain this share of the response's variance to be worth listing in a score.
_LEAST_GAIN = 0.002
# A level or a gap that fewer products have says too little of the later stages.
_FEWEST = 10
# Quantiles at which a reading may bend, as it does ahead of a later limit.
_KNOTS = (0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95)
# Errors are kept apart by these quantiles of the forecast: ahead of a limit they differ in shape.
_STRATA = (0.1, 0.3, 0.7, 0.9, 1.0)
_BINS = 9
LISTED_LEVELS = 99
"""A cell that lists so many levels may have more: it holds 100, of which the blank may be one."""


def covariate_levels(products: Products) -> dict[str, list[str]]:
    """Among the products that have a quality value."""
    judged = ~np.isnan(products.quality.values)
    texts = {k: v for k, v in products.covariates.items() if v.dtype.kind == "U"}
    return {name: np.unique(values[judged]).tolist() for name, values in texts.items()}


def with_outlook(study: Study, result: Diagnosis, covariates: Mapping[str, list[str]]) -> Diagnosis:
    records, terms = study.records, result.model.terms
    rows = np.arange(records.n)
    if records.n > _MOST_PRODUCTS:
        rows = np.sort(np.random.default_rng(0).choice(rows, _MOST_PRODUCTS, replace=False))
    sample, ordered = _Sample(records, rows), study.products.ordered
    used = {name for push in terms for factor in push.factors for name in factor.columns}
    levels = {
        name: list(category.levels)
        for name, category in records.categories.items()
        if name in used and len(category.levels) >= LISTED_LEVELS
    }
    outlook = Outlook(
        ordered=ordered,
        forecasts=list(_forecasts(sample, result)) if ordered else [],
        averages=[
            replace(factor, usual=float(factor_values(factor, sample).mean()))
            for push in terms
            if len(push.factors) > 1
            for factor in push.factors
        ],
        levels={k: v for k, v in {**covariates, **levels}.items() if len(v) <= _MOST_STORED_LEVELS},
    )
    return replace(result, outlook=outlook)


@dataclass(frozen=True)
class _Sample:
    """Some of the fit's products, seen as new ones are: with no lag, and after every period."""

    records: Records
    rows: Ints
    ticks: None = None

    def numbers(self, name: str, tamed: bool = False, lag: int = 0) -> Floats:
        return self.records.numbers(name, tamed)[self.rows]

    def among(self, name: str, levels: Sequence[str], lag: int = 0) -> Flags:
        return self.records.among(name, levels)[self.rows]

    def absent(self, name: str) -> Flags:
        return self.records.absent(name)[self.rows]


def _forecasts(sample: _Sample, result: Diagnosis) -> Iterator[Forecast]:
    records, model = sample.records, result.model
    stages = [stage.name for stage in result.stages if stage.name]
    ranks = {stage: rank for rank, stage in enumerate(stages, 1)}
    steps = {place.name: ranks.get(place.stage, 0) for place in records.arrangement.places}

    def step_of(*factors: Factor) -> int:
        return max(steps[name] for factor in factors for name in factor.columns)

    added = np.zeros((len(stages) + 1, len(sample.rows)))
    for push in _pushes(result):
        added[step_of(*push.factors)] += total_push([push], sample)
    if not added[1:].any():
        return
    factors = sorted(_candidates(sample), key=step_of)
    design, ends = _standardised(factors, sample), [step_of(factor) for factor in factors]
    # Products that drift together or share a lot are less evidence than their number.
    evidence = min(len(sample.rows), result.data.effective_products)
    for step, reached in enumerate([None, *stages[:-1]]):
        if not added[step + 1 :].any():
            return
        rest, count = added[step + 1 :].sum(axis=0), int(np.searchsorted(ends, step, "right"))
        begun = [
            replace(factor, lags=())
            for push in model.terms
            for factor in push.factors
            if step_of(factor) <= step < step_of(*push.factors)
        ]
        pushes = _regression(rest, factors[:count], design[:count], begun, sample, evidence)
        fitted = np.full(len(rest), rest.mean()) + total_push(pushes, sample)
        yield Forecast(
            reached=reached,
            intercept=float(rest.mean()),
            pushes=pushes,
            residuals=[] if model.link == "identity" else list(_residuals(fitted, rest - fitted)),
        )


def _pushes(result: Diagnosis) -> Iterator[Push]:
    """The whole model but for its intercept and covariates."""
    model = result.model
    rows = {variable.name: j for j, variable in enumerate(result.variables)}
    columns = {stage.name: k for k, stage in enumerate(result.stages)}
    for cell in result.cells:
        j, k = rows[cell.variable], columns[cell.stage]
        if slope := model.B_in_units[j][k]:
            factor = Factor(columns=(cell.column,), shape="linear", at=model.centre[j][k])
            yield Push(factors=(factor,), coefficient=slope, mean=0.0)
    names = {(cell.variable, cell.stage): cell.column for cell in result.cells}
    for term in model.two_sided:
        name, mean = names[term.variable, term.stage], term.mean_distance
        factor = Factor(columns=(name,), shape="distance", at=term.centre, usual=mean)
        yield Push(factors=(factor,), coefficient=term.coefficient, mean=mean)
    yield from model.terms


def _candidates(sample: _Sample) -> Iterator[Factor]:
    """Each reading, each common level, and the absence of a stage's most absent reading."""
    records = sample.records
    cells, places, gaps = records.cells, records.arrangement.places, {}
    fewest = _FEWEST * records.n / len(sample.rows)
    for cell in np.flatnonzero(cells.live):
        yield Factor(columns=(places[cell].name,), shape="linear", at=float(cells.centre[cell]))
    for cell in np.argsort(cells.missing * cells.present, kind="stable"):
        if cells.present[cell] and cells.missing[cell] >= fewest and places[cell].stage:
            gaps[places[cell].stage] = Factor(columns=(places[cell].name,), shape="missing")
    yield from gaps.values()
    for name, category in records.categories.items():
        for code in np.argsort(-category.counts, kind="stable")[:_MOST_SCREENED_LEVELS]:
            if category.levels[code] and fewest <= category.counts[code] <= records.n - fewest:
                yield Factor(columns=(name,), shape="levels", levels=(category.levels[code],))


def _standardised(factors: Sequence[Factor], sample: _Sample) -> np.ndarray:
    """(factors, products): centred, of length 1 or 0, in single precision to screen quickly."""
    design = np.zeros((len(factors), len(sample.rows)), np.float32)
    cells, numbers = sample.records.cells, sample.records.arrangement.numbers
    readings = cells.x[sample.rows].T
    for row, factor in enumerate(factors):
        is_reading = factor.shape == "linear"
        values = (
            readings[numbers[factor.columns[0]]] if is_reading else factor_values(factor, sample)
        )
        design[row] = _unit(values)
    return design


def _unit(values: Floats) -> Floats:
    if not (reach := np.ptp(values)):
        return np.zeros(len(values))
    centred: Floats = (values - values.mean()) / reach
    return centred / float(np.linalg.norm(centred))


def _regression(
    response: Floats,
    factors: Sequence[Factor],
    design: np.ndarray,
    begun: Sequence[Factor],
    sample: _Sample,
    evidence: float,
) -> list[Push]:
    """Forward selection under the risk inflation criterion. A reading that enters may then bend.

    `begun` are the known factors of interactions that later stages complete.
    """
    pool = {factor: _unit(factor_values(factor, sample)) for factor in begun}
    for factor in begun:
        pool |= _bends(factor.columns[0], sample)
    residual, basis = _unit(response), np.zeros((0, len(response)))
    chosen: list[Factor] = []
    while len(chosen) < _MOST_TERMS and residual @ residual > _LEAST_GAIN:
        best = np.argsort(-np.abs(design @ residual.astype(np.float32)), kind="stable")[:_SHORTLIST]
        tried = pool | {factors[row]: design[row].astype(float) for row in best}
        if not tried:
            break
        columns = np.array(list(tried.values()))
        overlap = columns @ basis.T
        # The floor keeps out a column that those chosen all but determine.
        gains = (columns @ residual) ** 2 / np.maximum(1 - (overlap**2).sum(axis=1), 0.01)
        pick, penalty = int(gains.argmax()), 2 * np.log(len(factors) + len(pool) + 1) + 2
        if gains[pick] < max(_LEAST_GAIN, penalty * (residual @ residual) / evidence):
            break
        chosen.append(list(tried)[pick])
        basis = np.vstack([basis, _unit(columns[pick] - overlap[pick] @ basis)])
        residual = residual - (residual @ basis[-1]) * basis[-1]
        if chosen[-1].shape == "linear":
            pool |= _bends(chosen[-1].columns[0], sample)
    if not chosen:
        return []
    values = np.array([factor_values(factor, sample) for factor in chosen]).T
    means, reach = values.mean(axis=0), np.ptp(values, axis=0)
    slopes = np.linalg.lstsq((values - means) / reach, response - response.mean())[0] / reach
    return [
        Push(factors=(factor,), coefficient=float(slope), mean=float(mean))
        for factor, slope, mean in zip(chosen, slopes, means, strict=True)
    ]


def _bends(name: str, sample: _Sample) -> dict[Factor, Floats]:
    if sample.records.is_category(name):
        return {}
    readings = sample.numbers(name, tamed=True)
    readings = readings[~np.isnan(readings)]
    if len(readings) < _FEWEST:
        return {}
    bends = (
        mean_imputed(
            Factor(columns=(name,), shape="shortfall" if share < 0.5 else "excess", at=knot), sample
        )
        for share, knot in zip(_KNOTS, np.quantile(readings, _KNOTS).tolist(), strict=True)
    )
    return {factor: _unit(factor_values(factor, sample)) for factor in bends}


def _residuals(fitted: Floats, errors: Floats) -> Iterator[Residuals]:
    """Bins of equal width, so that the few products beyond a limit keep a bin of their own."""
    edges = np.unique(np.quantile(fitted, _STRATA, method="lower"))
    strata = edges.searchsorted(fitted)
    for stratum, edge in enumerate(edges):
        own = errors[strata == stratum]
        bins = np.minimum(_BINS * (own - own.min()) / (np.ptp(own) or 1.0), _BINS - 1).astype(int)
        counts, sums = np.bincount(bins), np.bincount(bins, own)
        sums, counts = sums[counts > 0], counts[counts > 0]
        values, shares = (sums / counts).round(3) + 0.0, (counts / len(own)).round(5)
        yield Residuals(up_to=float(edge), values=values.tolist(), shares=shares.tolist())

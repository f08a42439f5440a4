"""Cross-fitting: the causes fitted again without each fold, which then judges what follows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from linecause.engine.glm.families import Link, inverse_link
from linecause.engine.glm.regression import fit_terms
from linecause.engine.preparing.study import Study
from linecause.engine.schema.findings import Factor, Push
from linecause.engine.schema.products import Flags, Floats
from linecause.engine.terms.factors import factor_values, product_of, quantity, shape_of


@dataclass(frozen=True)
class Refit:
    expected: Floats
    """Each product's quality by its causes alone, with the covariates at their average."""
    factors: list[Factor]
    """Those of all the pushes, with the cuts and levels that this refit prefers."""


def refits(study: Study, pushes: Sequence[Push], link: Link, seen: Flags) -> list[Refit]:
    """One for each row of `seen`. A row of all products keeps the findings' cuts and levels."""
    records, response = study.records, study.response
    if not pushes:
        values = study.products.quality.values
        return [Refit(np.full(records.n, values[rows].mean()), []) for rows in seen]
    values = np.column_stack([product_of(push.factors, records) for push in pushes])
    centre, spread = values.mean(axis=0), values.std(axis=0)
    spread[spread == 0] = 1
    model = study.regression.with_terms((values - centre) / spread)
    first = model.z.shape[1] - len(pushes)
    average = model.z[:, :first].mean(axis=0)
    found, fitted = [], None
    for rows in seen:
        weights = model.weights * rows
        fitted = fit_terms(model.z, model.y, weights, model.family, 0.0, model.prior, fitted)
        sizes, eta = fitted[first:] / spread, model.z @ fitted
        pushed, factors = (values - centre) @ sizes, []
        for push, size, column in zip(pushes, sizes, values.T, strict=True):
            own = list(push.factors)
            if not rows.all():
                own = _rechosen(study, own, eta - size * column, size, weights)
                pushed += size * (product_of(own, records) - column)
            factors += own
        linear = response.centre + response.scale * (average @ fitted[:first] + pushed)
        found.append(Refit(inverse_link(link, linear), factors))
    return found


def _rechosen(
    study: Study, factors: list[Factor], without: Floats, size: float, weights: Floats
) -> list[Factor]:
    """The likeliest cuts and levels of one push, given the predictor `without` it."""
    records, response = study.records, study.response
    for place, factor in enumerate(factors):
        if not (shape_of(factor).is_step or (factor.levels and shape_of(factor).is_indicator)):
            continue
        others = [*factors[:place], *factors[place + 1 :]]
        step = size * (product_of(others, records) if others else 1.0)
        off, on = (weights * response.family.loss(response.y, without + s)[0] for s in (0, step))
        if shape_of(factor).is_step:
            values = np.where(weights > 0, quantity(factor, records), np.nan)
            factors[place] = _best_cut(factor, values, off - on)
            continue
        dispersion = 1.0
        if response.dispersion != "one":
            losses = np.where(factor_values(factor, records) > 0, on, off)
            dispersion = max(2 * float(losses[weights > 0].mean()), 1e-100)
        category = records.category(factor.columns[0])
        gains = np.bincount(category.codes, off - on) / dispersion
        # The log odds against any one level being among the named.
        prior = np.log(max(len(category.levels) / len(factor.levels) - 1, 1))
        levels = tuple(category.levels[code] for code in np.flatnonzero(gains > prior))
        factors[place] = replace(factor, levels=levels)
    return factors


def _best_cut(factor: Factor, values: Floats, gains: Floats) -> Factor:
    known = np.flatnonzero(~np.isnan(values))
    order = known[np.argsort(values[known], kind="stable")]
    order = order[::-1] if shape_of(factor).side > 0 else order
    ranked, totals = values[order], np.cumsum(gains[order])
    ends = np.flatnonzero(np.diff(ranked))
    if not len(ends):
        return factor
    end = ends[totals[ends].argmax()]
    return replace(factor, at=float(ranked[end] / 2 + ranked[end + 1] / 2))

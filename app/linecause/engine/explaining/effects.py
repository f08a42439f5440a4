"""The final model in the user's units, as effects that are grouped by the columns they name."""

from dataclasses import dataclass, replace

import numpy as np

from linecause.engine.glm.regression import fit_terms, standardised
from linecause.engine.glm.significance import Z_95
from linecause.engine.inference.final_fit import FinalFit
from linecause.engine.inference.selection import Selected
from linecause.engine.preparing.study import Study
from linecause.engine.schema.findings import Factor, Push
from linecause.engine.schema.products import Flags, Floats
from linecause.engine.terms.factors import are_indicators, shape_of, total_push
from linecause.engine.terms.fitted import term_column
from linecause.engine.terms.kinds.slope import Slope


@dataclass(frozen=True)
class Effect:
    """One crucial cell of the block, or one term."""

    kind: str
    columns: tuple[str, ...]
    push: Push
    interval: tuple[float, float]
    """Of the coefficient."""
    deviation: float
    """Of what the coefficient multiplies."""
    rate: float

    @property
    def size(self) -> float:
        return self.push.coefficient * self.deviation


@dataclass(frozen=True)
class EffectGroup:
    """The effects that name the same columns, the weightiest first."""

    effects: list[Effect]
    total: Floats
    """Their push on each product."""
    explained: float


def effects_of(study: Study, selected: Selected, fit: FinalFit, crucial: Flags) -> list[Effect]:
    effects = [_cell(study, selected, fit, int(cell)) for cell in np.flatnonzero(crucial)]
    first = len(fit.terms) - len(selected.terms)
    for number, kept in enumerate(selected.terms, first):
        column = term_column(kept.term, study.records)
        mean, unit = column.mean, column.unit
        value, error = (
            v[number] * study.response.scale / unit for v in (fit.terms, fit.term_errors)
        )
        effects.append(
            Effect(
                kind=kept.term.kind,
                columns=kept.columns,
                push=Push(factors=kept.term.factors, coefficient=float(value), mean=mean),
                interval=(float(value - Z_95 * error), float(value + Z_95 * error)),
                deviation=float(column.values.std() * unit),
                rate=kept.rate,
            )
        )
    return effects


def _cell(study: Study, selected: Selected, fit: FinalFit, cell: int) -> Effect:
    cells, places = study.cells, study.arrangement.places
    value, middle, error = (part.flat[cell] for part in (fit.b, fit.free_b, fit.b_errors))
    if study.terms_compete and not fit.clear.flat[cell]:
        middle, error = value, fit.tied_errors.flat[cell]
    low, high = min(middle - Z_95 * error, value), max(middle + Z_95 * error, value)
    per_unit = float(study.response.scale / cells.scale[cell])
    factor = Factor(columns=(places[cell].name,), shape="linear", at=float(cells.centre[cell]))
    group = next((group for group in selected.collinear if cell in group.cells), None)
    return Effect(
        kind=Slope.name,
        columns=factor.columns,
        push=Push(factors=(factor,), coefficient=float(value * per_unit), mean=0.0),
        interval=(float(low * per_unit), float(high * per_unit)),
        deviation=float(cells.deviation[cell]),
        rate=max(float(selected.cell_rates[cell]), group.rate if group else 0.0),
    )


def group_effects(study: Study, fit: FinalFit, effects: list[Effect]) -> list[EffectGroup]:
    """What the model explains is shared out by the mean of what each explains alone and of how much
    worse the model fits without it: the two ends of its Shapley value."""
    groups: dict[object, list[Effect]] = {}
    for effect in sorted(effects, key=lambda effect: -abs(effect.size)):
        factors = effect.push.factors
        # Only effects of one and the same quantity add up to one curve.
        key = tuple((f.columns, f.combined, f.lags, shape_of(f).of_number) for f in factors)
        is_corner = len(factors) > 1 and are_indicators(factors)
        groups.setdefault(factors if is_corner else key, []).append(effect)
    regression, whole = study.regression, fit.regression
    y, weights, family = regression.y, regression.weights, regression.family

    def loss(z: Floats, offset: Floats) -> float:
        fitted = fit_terms(z, y, weights, family, offset, replace(regression, z=z).prior)
        return float(weights @ family.loss(y, z @ fitted + offset)[0])

    totals = [total_push([p.push for p in group], study.records) for group in groups.values()]
    one, nothing = regression.z[:, :1], np.zeros(len(y))
    eta = whole.z @ fit.terms + regression.x @ fit.b.ravel()
    eta -= eta.mean()
    best = loss(one, eta)
    empty, parts = loss(one, nothing), [total / study.response.scale for total in totals]
    last = np.array([loss(one, eta - part) - best for part in parts])
    first = np.array(
        [empty - loss(np.column_stack([one, standardised(p)]), nothing) for p in parts]
    )
    # A whitened fit is not the best on the plain loss, so a true finding can seem to cost nothing.
    worse = np.maximum(np.maximum(last, 0) + first, 1e-6 * best * np.std(totals, axis=1) + 1e-300)
    adjusted = loss(whole.z[:, : fit.n_adjusted], nothing)
    share = max(adjusted - best, 0.0) / empty
    grouped = [
        EffectGroup(group, total, float(share * part / worse.sum()))
        for group, total, part in zip(groups.values(), totals, worse, strict=True)
    ]
    return [grouped[number] for number in np.argsort(-worse, kind="stable")]

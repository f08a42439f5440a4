"""Distinct groups of products as one finding."""

import numpy as np

from linecause.engine.explaining.findings import harm_sign
from linecause.engine.glm.regression import fit_terms
from linecause.engine.inference.final_fit import FinalFit
from linecause.engine.preparing.response import observed
from linecause.engine.preparing.study import Study
from linecause.engine.schema import wording
from linecause.engine.schema.findings import Finding, Push, Slice
from linecause.engine.terms.kinds.group import Group

_SHOWN_COLUMNS = 8


def group_pushes(study: Study, fit: FinalFit) -> list[Push]:
    """Against the largest group."""
    factors = study.clusters.factors[1:] if study.clusters else ()
    values = fit.terms[1 + len(study.covariates) :] * study.response.scale
    return [
        Push(factors=(factor,), coefficient=float(value), mean=factor.usual)
        for factor, value in zip(factors, values, strict=False)
    ]


def group_findings(study: Study, fit: FinalFit) -> list[Finding]:
    """One suspect, since whatever differs between the groups would fit."""
    groups = study.clusters
    assert groups
    pushes, (values, weights) = group_pushes(study, fit), observed(study.products.quality)
    harm = harm_sign(study.products.quality) * np.array([0, *(push.coefficient for push in pushes)])
    harm = harm - harm @ [factor.usual for factor in groups.factors]
    slices = []
    for number in np.argsort(-harm, kind="stable"):
        inside = groups.numbers == number
        slices.append(
            Slice(
                labels=[_label(study, int(number))],
                n_products=int(inside.sum()),
                quality=float(np.average(values[inside], weights=weights[inside])),
                flagged=bool(harm[number] > 0),
            )
        )
    change = float(np.ptp([part.quality for part in slices]))
    where = f"where {_words(study, groups.category)} is" if groups.category else "with"
    lowest, *_, highest = (
        f"{study.voice.value(part.quality, change)} {where} {part.labels[0]} "
        f"({wording.counted(part.n_products, 'product')})"
        for part in sorted(slices, key=lambda part: part.quality)
    )
    like = f"by {_words(study, groups.category)}" if groups.category else "as grades would"
    names = [*[groups.category or ""] * bool(groups.category), *groups.telling]
    return [
        Finding(
            kind=Group.name,
            status="suspect",
            columns=names[:_SHOWN_COLUMNS],
            description=(
                f"Products fall into {len(slices)} groups, {like}, that differ in "
                f"{groups.n_telling} readings. {wording.sentence(study.voice.name)} runs from "
                f"{lowest} to {highest}."
            ),
            selection_rate=0.0,
            explained=_explained(study, study.cluster_columns),
            caution=(
                "Anything that differs between the groups could be behind this, so causes were "
                "sought within them."
            ),
            axes=[groups.category or "group"],
            slices=slices,
            pushes=pushes,
        )
    ]


def _words(study: Study, name: str) -> str:
    return wording.place_words(study.records.place(name))


def _label(study: Study, number: int) -> str:
    """Its level of the matching category, or else the reading that sets it furthest apart."""
    assert study.clusters
    name, factor = study.clusters.category, study.clusters.factors[number]
    if name:
        return factor.levels[0]
    centres = np.array(factor.centres)
    gaps = np.abs(np.delete(centres, number, axis=0) - centres[number]).min(axis=0)
    best = int((gaps / factor.spreads).argmax())
    reading = study.reading_words(
        study.arrangement.numbers[factor.columns[best]], centres[number, best]
    )
    return f"{_words(study, factor.columns[best])} near {reading}"


def _explained(study: Study, own: slice) -> float:
    regression = study.regression
    y, weights, family = regression.y, regression.weights, regression.family
    losses = []
    for z in (regression.z[:, :count] for count in (1, own.start, own.stop)):
        fitted = fit_terms(z, y, weights, family, prior=regression.prior[: z.shape[1]])
        losses.append(float(weights @ family.loss(y, z @ fitted)[0]))
    return max(losses[1] - losses[2], 0.0) / losses[0]

"""The model of the causes alone, made to agree with the figures and limits that the page states."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import logit

from linecause.engine import Diagnosis, Predictor, Products
from linecause.engine.glm.families import inverse_link
from linecause.engine.schema.findings import Finding, Push
from linecause.engine.schema.products import Floats
from linecause.engine.terms.factors import shape_of

_ROUNDS = 60
# A rate of 0 or 1 has no log-odds.
_TINY = 1e-9
_LINKS: dict[str, Callable[[Floats], Floats]] = {
    "identity": lambda mean: mean,
    "log": lambda mean: np.log(np.maximum(mean, np.finfo(float).tiny)),
    "logit": lambda mean: logit(np.clip(mean, _TINY, 1 - _TINY)),
}


def calibrated(predictor: Predictor, diagnosis: Diagnosis, products: Products) -> Predictor:
    """Predicts the observed mean, which leaving out groups and covariates shifts.

    A step whose limit was moved out to a cliff steps there, to the quality observed beyond it.
    """
    model = predictor.diagnosis.model
    cliffs = [f for f in diagnosis.findings if _is_at_cliff(f) and f.pushes[0] in model.terms]
    moved = {f.pushes[0]: replace(f.pushes[0], factors=tuple(f.rules[0])) for f in cliffs}
    model = replace(model, terms=[moved.get(push, push) for push in model.terms])
    predictor = Predictor(replace(predictor.diagnosis, model=model))
    link = _LINKS[model.link]
    eta = link(predictor.score(products, finished=True).quality)
    parts = [np.ones(len(eta), bool), *(predictor.behind(f, products) for f in cliffs)]
    targets = link(np.array([diagnosis.data.mean_quality, *map(_quality_behind, cliffs)]))
    shifts = np.zeros(len(parts))
    for _ in range(_ROUNDS):
        for k, part in enumerate(parts):
            if part.any():
                mean = inverse_link(model.link, eta[part]).mean(keepdims=True)
                step = float(targets[k] - link(mean)[0])
                eta, shifts[k] = eta + step * part, shifts[k] + step
    steps = [
        Push(factors=tuple(finding.rules[0]), coefficient=shift, mean=0.0)
        for finding, shift in zip(cliffs, shifts[1:].tolist(), strict=True)
    ]
    model = replace(model, intercept=model.intercept + shifts[0], terms=[*model.terms, *steps])
    return Predictor(replace(predictor.diagnosis, model=model))


def _is_at_cliff(finding: Finding) -> bool:
    if [len(push.factors) for push in finding.pushes] != [1] or len(finding.rules) != 1:
        return False
    step, limit = finding.pushes[0].factors[0], finding.rules[0][0]
    if not shape_of(step).is_step or limit.shape != step.shape:
        return False
    # Rounding alone leaves the model's cut between two bands, never inside one.
    return any(part.flagged for part in finding.slices) and any(
        part.low < step.at < part.high
        for part in finding.slices
        if part.low is not None and part.high is not None
    )


def _quality_behind(finding: Finding) -> float:
    behind = [part for part in finding.slices if part.flagged]
    return float(np.average([p.quality for p in behind], weights=[p.n_products for p in behind]))

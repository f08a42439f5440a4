"""Covariates are never named as causes, but one that explains much is worth a sentence."""

import numpy as np
from scipy.special import chdtri

from linecause.engine.glm.regression import fit_terms
from linecause.engine.preparing.response import observed
from linecause.engine.preparing.study import Study

_MUCH, _RISK = 0.03, 0.001


def covariate_words(study: Study) -> str | None:
    regression = study.regression
    y, weights, family = regression.y, regression.weights, regression.family

    def loss(columns: list[int]) -> float:
        z = regression.z[:, [0, *columns]]
        fitted = fit_terms(z, y, weights, family, prior=regression.prior[: z.shape[1]])
        return float(weights @ family.loss(y, z @ fitted)[0])

    columns: dict[str, list[int]] = {}
    for number, column in enumerate(study.covariates, 1):
        columns.setdefault(column.name, []).append(number)
    if not columns:
        return None
    whole = loss([])
    shares = {name: 1 - loss(own) / whole for name, own in columns.items()}
    chance = {name: chdtri(len(own), _RISK) / len(y) for name, own in columns.items()}
    name = max(shares, key=lambda name: shares[name] - chance[name])
    if shares[name] < max(_MUCH, chance[name]):
        return None

    own = [study.covariates[number - 1] for number in columns[name]]
    if own[0].level is None:
        low, high = np.quantile(own[0].values, [0.2, 0.8])
        sides = {
            "where it is highest": own[0].values >= high,
            "where it is lowest": own[0].values <= low,
        }
    else:
        sides = {f"where it is {column.level or 'blank'}": column.values > 0 for column in own}
        sides["for the rest"] = ~np.any(list(sides.values()), axis=0)
    values, amounts = observed(study.products.quality)
    means = {
        words: float(np.average(values[inside], weights=amounts[inside]))
        for words, inside in sides.items()
        if inside.sum() >= min(5, max(flags.sum() for flags in sides.values()))
    }
    top, bottom = max(means, key=means.__getitem__), min(means, key=means.__getitem__)
    voice, change = study.voice, means[top] - means[bottom]
    ends = [f"{voice.value(means[side], change)} {side}" for side in sides if side in (top, bottom)]
    return (
        f"{name} explains {shares[name]:.0%} of the variation in quality, but was adjusted for and "
        f"so is never blamed: {voice.name} is {' and '.join(ends)}."
    )

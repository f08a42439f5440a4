"""What holding some limits is worth, as observed on the products of the fit."""

import math

import numpy as np

from linecause.engine.explaining.findings import harm_sign
from linecause.engine.preparing.response import observed
from linecause.engine.preparing.study import Study
from linecause.engine.schema import wording
from linecause.engine.schema.advice import WindowLimit
from linecause.engine.schema.products import Flags

# Products that hold this many times their share of the defects are best told by that share.
_CONCENTRATED = 2.0


def worth_of(study: Study, beyond: Flags, where: str) -> str | None:
    """None unless the products `beyond`, which `where` describes, are worse than the rest."""
    if beyond.all() or not beyond.any():
        return None
    quality, voice = study.products.quality, study.voice
    values, weights = observed(quality)
    losses = values if quality.target is None else (values - quality.target) ** 2
    bad, good = (float(np.average(losses[on], weights=weights[on])) for on in (beyond, ~beyond))
    if (harm_sign(quality) if quality.target is None else 1) * (bad - good) <= 0:
        return None
    products = f"{percent(float(beyond.mean()))} of products {where}"
    if quality.target is not None:
        return (
            f"The {products} are {wording.number(math.sqrt(bad))} off target, against "
            f"{wording.number(math.sqrt(good))} for the rest."
        )
    if voice.defects:
        share = float((weights * values)[beyond].sum() / (weights @ values))
        if share >= _CONCENTRATED * beyond.mean():
            part = {"50%": "half of", "100%": ""}.get(percent(share), f"{percent(share)} of")
            return f"The {products} are {f'{part} all'.strip()} defects."
    overall = float(np.average(values, weights=weights))
    rest, today = (voice.value(value, overall - good) for value in (good, overall))
    subject = "defects are" if voice.defects else f"{voice.quality} averages"
    return f"Without the {products}, {subject} {rest} instead of {today}."


def side_words(study: Study, limits: list[WindowLimit]) -> str:
    """Where the products are that the limits put outside."""
    sides = {(limit.low is not None, limit.high is not None) for limit in limits}
    if (False, False) in sides or limits[0].column in study.records.derived:
        return "affected"
    side = {(True, False): "below", (False, True): "above"}.get(sides.pop())
    if sides or not side:
        return "outside"
    return f"{side} {'it' if len(limits) == 1 else 'them'}"


def percent(share: float) -> str:
    """Never 0% for some, nor 100% for less than all."""
    if 0.99 < share < 1 - 1e-9:
        return f"{math.floor(1000 * share) / 10:g}%"
    return f"{share:.0%}" if share >= 0.0095 else f"{float(f'{100 * share:.1g}'):g}%"

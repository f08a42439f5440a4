"""A few wild quality values, whose squares would drown every cause."""

from dataclasses import replace

import numpy as np

from linecause.engine.preparing.wild_readings import WILD, quantiles
from linecause.engine.schema.products import Quality
from linecause.engine.schema.result import Caution
from linecause.engine.schema.settings import FamilyName
from linecause.engine.schema.wording import counted, number

# More than this share are no accidents, but a second kind of product.
_FEW = 0.05
# In robust deviations: no measurement, so not even shown as one.
_ABSURD = 50.0


def tame_quality(quality: Quality, family: FamilyName) -> tuple[Quality, Quality, list[Caution]]:
    """Quality as it is fitted and as it is shown. Wild values are pulled in, so they stay the
    worst or the best, and whatever made them can still be found."""
    if family not in ("normal", "gamma"):
        return quality, quality, []
    logs = family == "gamma"
    values = np.log(quality.values) if logs else quality.values
    marks = quantiles(values[None])
    median, spread = float(marks.median[0]), float(marks.spread[0])
    off = np.abs(values - median)
    wild = off > WILD * spread
    if not spread or not 0 < wild.mean() <= _FEW:
        return quality, quality, []
    limits = median + WILD * spread * np.array([-1, 1])
    tamed = np.clip(quality.values, *(np.exp(limits) if logs else limits))
    shown = np.where(off > _ABSURD * spread, tamed, quality.values)
    message = (
        f"{quality.name} is far from its usual {number(float(np.median(quality.values)))} for "
        f"{counted(int(wild.sum()), 'product')}, reaching {number(quality.values[off.argmax()])}. "
        "Those values were capped so that they cannot hide a cause; check that they are real."
    )
    caution = Caution(code="wild_quality", message=message)
    return replace(quality, values=tamed), replace(quality, values=shown), [caution]

"""A finding on the shape of a trace: what it means, and the curves of good and bad products."""

from dataclasses import replace

import numpy as np

from linecause.engine.explaining.findings import harm_sign
from linecause.engine.preparing.response import observed
from linecause.engine.preparing.study import Study
from linecause.engine.schema import traces, wording
from linecause.engine.schema.findings import Finding
from linecause.engine.schema.products import Flags, Floats, Place
from linecause.engine.schema.traces import (
    FEATURES,
    LEVELS,
    PARTS,
    Curves,
    GoldenBatch,
    feature_name,
)

_BAND = (0.05, 0.5, 0.95)
_WORST = 0.2
# More curves than this hide the band behind them.
_MOST_CURVES = 15
# Of the width of the band. With less, as where both sides harm, bad products run neither way.
_CLEAR_SHIFT = 0.25
_PART = 100 / PARTS


def with_golden_batch(study: Study, finding: Finding) -> Finding:
    """For the first of its columns that is a feature of a trace. Other findings are unchanged."""
    records = study.records
    for name in finding.columns if finding.kind != "missing" else ():
        place = records.place(name)
        feature = next((f for f in FEATURES if place.variable.endswith(f" {f}")), None)
        if feature is None:
            continue
        sensor = place.variable.removesuffix(f" {feature}")
        at_stage = {p.variable: p for p in study.arrangement.places if p.stage == place.stage}
        needed = [sensor, *(feature_name(sensor, level) for level in LEVELS)]
        if not all(v in at_stage and at_stage[v].name not in records.categories for v in needed):
            continue
        mean, *levels = (records.numbers(at_stage[variable].name) for variable in needed)
        curves = np.column_stack(levels) + mean[:, None]
        drawn = np.isfinite(curves).all(axis=1) & np.isfinite(records.numbers(name))
        good, bad = (side & drawn for side in _good_and_bad(study))
        if not (good.any() and bad.any()):
            continue
        chart = _chart(at_stage[sensor], feature, records.numbers(name), curves, good, bad)
        meaning = _meaning(study, at_stage[sensor], chart)
        return replace(finding, golden_batch=chart, description=f"{finding.description} {meaning}")
    return finding


def _good_and_bad(study: Study) -> tuple[Flags, Flags]:
    quality = study.products.quality
    harm = harm_sign(quality) * observed(quality)[0]
    # Where most products share the worst value, as with pass/fail, it is not the good half's.
    good = (harm <= np.median(harm)) & (harm < harm.max())
    return good, ~good & (harm >= np.quantile(harm, 1 - _WORST))


def _chart(
    sensor: Place, feature: str, values: Floats, curves: Floats, good: Flags, bad: Flags
) -> GoldenBatch:
    part = None
    if feature in LEVELS:
        part = (LEVELS.index(feature) * _PART, (LEVELS.index(feature) + 1) * _PART)
    elif feature == traces.PEAK:
        tops = [int(np.median(curves[side], axis=0).argmax()) for side in (good, bad)]
        part = (min(tops) * _PART, (max(tops) + 1) * _PART)
    elif feature == traces.PEAK_TIME:
        times = [float(np.median(values[side])) // _PART for side in (good, bad)]
        part = (min(times) * _PART, min((max(times) + 1) * _PART, 100))
    centred = curves - curves.mean(axis=1, keepdims=True)
    return GoldenBatch(
        column=sensor.name,
        feature=feature,
        part=list(part) if part else None,
        readings=_curves(curves[good], curves[bad]),
        shape=_curves(*(centred[side] - np.median(centred[good], axis=0) for side in (good, bad))),
        n_good=int(good.sum()),
        n_bad=int(bad.sum()),
    )


def _curves(good: Floats, bad: Floats) -> Curves:
    low, median, high = np.quantile(good, _BAND, axis=0).tolist()
    shown = bad[np.linspace(0, len(bad) - 1, min(len(bad), _MOST_CURVES)).astype(int)].tolist()
    return Curves(
        low=low, median=median, high=high, bad_median=np.median(bad, axis=0).tolist(), bad=shown
    )


def _meaning(study: Study, sensor: Place, chart: GoldenBatch) -> str:
    name = wording.place_words(sensor)
    if chart.part is None:
        return f"Roughness is how much {name} chatters from one reading to the next."
    where = f"{chart.part[0]:.0f}–{chart.part[1]:.0f}% of the way through the cycle"
    if chart.feature == traces.PEAK_TIME:
        return f"What matters is how early or late {name} peaks, {where}."
    if chart.feature == traces.PEAK:
        return f"What matters is how far {name} rises above its own mean, {where}."
    quality, k = study.products.quality, LEVELS.index(chart.feature)
    bad = "bad products" if quality.higher_is else f"products with the highest {quality.name},"
    shift = chart.shape.bad_median[k]
    if abs(shift) <= _CLEAR_SHIFT * (chart.shape.high[k] - chart.shape.low[k]):
        return f"What matters is {name} {where}, against its mean over that cycle."
    side = "high" if shift > 0 else "low"
    return f"In {bad} {name} runs {side} {where}, for its mean over that cycle."

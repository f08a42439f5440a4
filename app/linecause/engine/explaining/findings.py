"""Each group of effects as a finding, and each of its columns as a cause in the released shape."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from linecause.engine.explaining.bands import quality_bands
from linecause.engine.explaining.effects import EffectGroup
from linecause.engine.preparing.response import observed as observed_quality
from linecause.engine.preparing.study import Study
from linecause.engine.schema.findings import Finding, Push
from linecause.engine.schema.products import Floats, Quality
from linecause.engine.schema.result import Cause, Estimate
from linecause.engine.terms.display import HELD_EQUAL, Display, Observed
from linecause.engine.terms.factors import are_indicators, product_of, quantity, shape_of
from linecause.engine.terms.kind import TERM_KINDS, kind_of
from linecause.engine.terms.kinds.spread import Scatter

# The share of production that is held to be behind a finding with no limit of its own.
_WORST = 0.2


@dataclass(frozen=True)
class Described:
    finding: Finding
    grouped: EffectGroup
    centre: float | None
    """The reading at which a two-sided effect turns."""

    @property
    def is_plain(self) -> bool:
        """Whether it shows in observed quality, and not only with the others held equal."""
        return HELD_EQUAL not in self.finding.description

    def with_look_alikes(self, names: list[str]) -> "Described":
        return replace(self, finding=replace(self.finding, look_alikes=names))


def harm_sign(quality: Quality) -> int:
    return -1 if quality.higher_is == "better" else 1


def describe(study: Study, grouped: EffectGroup) -> Described:
    lead, pushes = grouped.effects[0], [effect.push for effect in grouped.effects]
    kind, shown, cutoff = display_of(study, lead.kind, pushes, grouped.total)
    lagged = [_as_recorded(study, push) for push in pushes]
    lags = [lag for factor in lagged[0].factors for lag in factor.lags if lag]
    finding = Finding(
        kind=kind,
        status="cause",
        columns=list(lead.columns),
        description=shown.description,
        selection_rate=max(effect.rate for effect in grouped.effects),
        lag=lags[0] if lags else None,
        explained=grouped.explained,
        caution=shown.caution,
        axes=shown.axes,
        slices=shown.slices,
        pushes=lagged,
        cutoff=cutoff,
    )
    return Described(finding, grouped, shown.centre)


def display_of(
    study: Study, kind: str, pushes: Sequence[Push], total: Floats
) -> tuple[str, Display, float]:
    """Pushes that add up to `total`: the kind of their finding, its display, and its cutoff."""
    harm = harm_sign(study.products.quality) * total
    cutoff = _cutoff(study, pushes, harm)
    values, weights = observed_quality(study.products.quality)
    observed = Observed(study.records, study.voice, values, weights, pushes, total, harm > cutoff)
    displaying = TERM_KINDS[TERM_KINDS[kind].displayed_as(observed)]
    shown = displaying.display(observed)
    return shown.kind or displaying.name, shown, cutoff


def _as_recorded(study: Study, push: Push) -> Push:
    factors = tuple(replace(factor, lags=study.records.lags_of(factor)) for factor in push.factors)
    return replace(push, factors=factors)


def _cutoff(study: Study, pushes: Sequence[Push], harm: Floats) -> float:
    factors = pushes[0].factors
    levels = np.unique(harm)
    if are_indicators(factors):
        on = product_of(factors, study.records) > 0
        sizes = [abs(push.coefficient) for push in pushes]
        cutoff = float(np.median(harm[on]) + np.median(harm[~on])) / 2
        if len(sizes) > 1 and harm[on].mean() > cutoff:
            cutoff = min(cutoff, float(np.median(harm[~on])) + min(sizes) / 2)
    else:
        cutoff = float(np.quantile(harm, 1 - _WORST))
    # Halfway between two values, so that rounding moves no product across.
    above = int(np.clip(np.searchsorted(levels, cutoff, "right"), 1, len(levels) - 1))
    return float(levels[above - 1] / 2 + levels[above] / 2)


def as_cause(study: Study, described: Described, name: str, importance: float) -> Cause:
    finding, lead = described.finding, described.grouped.effects[0]
    records, place, factors = study.records, study.records.place(name), lead.push.factors
    centre, sign = described.centre, 1.0
    if records.is_category(name) or not kind_of(finding).of_readings:
        readings = product_of(factors, records)
    else:
        readings = records.numbers(name, lag=max(factors[0].lags, default=0))
        # Below a limit, or as the second of a difference, a higher reading works the other way.
        tamed = np.nan_to_num(records.numbers(name, True) - np.nanmedian(readings))
        along = (tamed / np.abs(tamed).max()) @ (product_of(factors, records) - lead.push.mean)
        alone = len(factors) == 1 and not factors[0].combined and factors[0].shape == "linear"
        sign = 1.0 if alone or centre is not None or along >= 0 else -1.0

    def estimate(factor: float) -> Estimate:
        low, high = sorted(end * factor * sign for end in lead.interval)
        return Estimate(value=lead.push.coefficient * factor * sign, low=low, high=high)

    effect, numbers = estimate(lead.deviation), study.arrangement.numbers
    return Cause(
        variable=place.variable,
        stage=place.stage,
        direction="two_sided" if centre is not None else "raises" if effect.value > 0 else "lowers",
        importance=importance,
        effect=effect,
        effect_per_unit=estimate(1.0),
        unit=place.unit,
        centre=centre,
        bands=quality_bands(readings, study.products.quality),
        look_alikes=[study.cell_name(numbers[other]) for other in finding.look_alikes],
        description=finding.description,
    )


def scatter_as_cause(study: Study, scatter: Scatter, importance: float) -> Cause:
    """With no effect on the mean."""
    finding, factor, records = scatter.finding, scatter.evidence.factor, study.records
    place, none = records.place(finding.columns[0]), Estimate(value=0.0, low=0.0, high=0.0)
    shape, numbers = shape_of(factor), study.arrangement.numbers
    readings = quantity(factor, records) if shape.of_number else product_of([factor], records)
    return Cause(
        variable=place.variable,
        stage=place.stage,
        direction="lowers" if shape.side < 0 else "raises",
        importance=importance,
        effect=none,
        effect_per_unit=none,
        unit=place.unit,
        centre=None,
        bands=quality_bands(readings, study.products.quality),
        look_alikes=[study.cell_name(numbers[other]) for other in finding.look_alikes],
        description=finding.description,
        spread_ratio=scatter.ratio,
    )

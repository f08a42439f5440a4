"""Each group of pieces as a finding, and each of its columns as a cause in the released shape."""

from dataclasses import dataclass, replace

import numpy as np

from linecause.engine.explaining.bands import quality_bands
from linecause.engine.explaining.effects import Gathered
from linecause.engine.preparing.response import observed
from linecause.engine.preparing.study import Study
from linecause.engine.schema.findings import Finding, Push
from linecause.engine.schema.products import Floats, Quality
from linecause.engine.schema.result import Cause, Estimate
from linecause.engine.terms.category import Category
from linecause.engine.terms.display import Showing
from linecause.engine.terms.factors import SWITCHES, product_of
from linecause.engine.terms.limit import Limit
from linecause.engine.terms.registry import KINDS
from linecause.engine.terms.slope import Slope
from linecause.engine.terms.two_sided import TwoSided

# The share of production that is held to be behind a finding with no limit of its own.
_WORST = 0.2


@dataclass(frozen=True)
class Described:
    finding: Finding
    gathered: Gathered
    showing: Showing


def harm_sign(quality: Quality) -> int:
    return -1 if quality.higher_is == "better" else 1


def describe(study: Study, gathered: Gathered) -> Described:
    lead, pushes = gathered.pieces[0], [piece.push for piece in gathered.pieces]
    harm = harm_sign(study.products.quality) * gathered.total
    cutoff = _cutoff(study, gathered, harm)
    values, weights = observed(study.products.quality)
    showing = Showing(
        study.records, study.voice, values, weights, pushes, gathered.total, harm > cutoff
    )
    kind = lead.kind
    if kind in (Slope.name, Limit.name, TwoSided.name):
        if showing.turn is not None:
            kind = TwoSided.name
        elif kind == TwoSided.name:
            # A V and a slope have added up to a bend with one flat side.
            kind = Slope.name
    shown = KINDS[kind].show(showing)
    yes_no = kind == Slope.name and len(shown.slices) == 2
    yes_no = yes_no and all(part.low == part.high for part in shown.slices)
    alike = [name for piece in gathered.pieces for name in piece.look_alikes]
    lagged = [_as_recorded(study, push) for push in pushes]
    lags = [lag for factor in lagged[0].factors for lag in factor.lags if lag]
    finding = Finding(
        kind=Category.name if yes_no else kind,
        status="cause",
        columns=list(lead.columns),
        description=shown.description,
        selection_rate=max(piece.rate for piece in gathered.pieces),
        lag=lags[0] if lags else None,
        explained=gathered.explained,
        look_alikes=list(dict.fromkeys(alike)),
        caution=_caution(showing, yes_no or kind == Category.name),
        axes=shown.axes,
        slices=shown.slices,
        pushes=lagged,
        cutoff=cutoff,
    )
    return Described(finding, gathered, showing)


def _as_recorded(study: Study, push: Push) -> Push:
    factors = tuple(replace(factor, lags=study.records.lags_of(factor)) for factor in push.factors)
    return replace(push, factors=factors)


def _cutoff(study: Study, gathered: Gathered, harm: Floats) -> float:
    factors = gathered.pieces[0].push.factors
    levels = np.unique(harm)
    if all(factor.shape in SWITCHES for factor in factors):
        on = product_of(factors, study.records) > 0
        sizes = [abs(piece.push.coefficient) for piece in gathered.pieces]
        cutoff = float(np.median(harm[on]) + np.median(harm[~on])) / 2
        if len(sizes) > 1 and harm[on].mean() > cutoff:
            cutoff = min(cutoff, float(np.median(harm[~on])) + min(sizes) / 2)
    else:
        cutoff = float(np.quantile(harm, 1 - _WORST))
    # Halfway between two values, so that rounding moves no product across.
    above = int(np.clip(np.searchsorted(levels, cutoff, "right"), 1, len(levels) - 1))
    return float(levels[above - 1] / 2 + levels[above] / 2)


def _caution(showing: Showing, of_levels: bool) -> str | None:
    behind = showing.behind
    if of_levels and showing.voice.defects and behind.mean() < 0.5 and showing.mean(behind) == 1:
        return (
            f"Every such product is defective, so {showing.name()} may record the defect and not "
            "cause it. If it is filled in after the test, leave it out."
        )
    return None


def as_cause(study: Study, described: Described, name: str, importance: float) -> Cause:
    finding, showing, lead = described.finding, described.showing, described.gathered.pieces[0]
    records, place, factors = study.records, study.records.place(name), lead.push.factors
    centre, sign = showing.turn if finding.kind == TwoSided.name else None, 1.0
    if name in records.categories or finding.kind == "missing":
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

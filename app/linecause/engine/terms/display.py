"""Observed quality on either side of a finding: evidence that owes nothing to the model."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from linecause.engine.preparing.records import Records
from linecause.engine.schema import wording
from linecause.engine.schema.findings import Factor, Push, Slice
from linecause.engine.schema.products import Flags, Floats
from linecause.engine.schema.wording import Voice
from linecause.engine.terms.candidates import FEWEST
from linecause.engine.terms.factors import quantity, shape_of
from linecause.engine.terms.limits import in_full, outside, slack, stated

HELD_EQUAL = "; its effect shows only once the other findings are allowed for"
_BANDS, _SMALLEST_BAND = 5, 10
# The least that one side of a turn may weigh against the other.
_EVEN_SIDES = 0.1
# In standard deviations of quality. Digits that tell closer averages apart are false precision.
_SLIGHT_CHANGE = 0.3


@dataclass(frozen=True)
class Display:
    description: str
    axes: list[str]
    slices: list[Slice]
    kind: str | None = None
    """The finding's kind, where that is not the kind that displayed it."""
    centre: float | None = None
    """The reading at which a two-sided effect turns."""
    caution: str | None = None


@dataclass(frozen=True)
class Observed:
    """One finding on the products of its fit. Readings are as recorded, wild ones too."""

    records: Records
    voice: Voice
    quality: Floats
    weights: Floats
    pushes: Sequence[Push]
    """The weightiest first."""
    total: Floats
    """What they add up to for each product."""
    behind: Flags
    _spreads: dict[Factor, float] = field(default_factory=dict)

    @property
    def factors(self) -> tuple[Factor, ...]:
        return self.pushes[0].factors

    @cached_property
    def values(self) -> Floats:
        return quantity(self.factors[0], self.records)

    @cached_property
    def turn(self) -> float | None:
        """The reading from which the pushes move the same way in both directions, if any."""
        if len(self.factors) > 1 or not shape_of(self.factors[0]).of_number:
            return None
        if len(self.pushes) == 1:
            shape = shape_of(self.factors[0])
            return self.factors[0].at if shape.has_knot and not shape.side else None
        known = np.flatnonzero(~np.isnan(self.values))
        order = known[np.argsort(self.values[known], kind="stable")]
        curve, values = self.total[order], self.values[order]
        for sign in (1, -1):
            rise = sign * curve - (sign * curve).min()
            turn = float(np.median(values[rise <= 1e-9 * rise.max()]))
            sides = [values < turn, values > turn]
            sizes = [float(rise[side] @ rise[side]) for side in sides]
            if min(sizes) <= _EVEN_SIDES * max(sizes):
                continue
            # It must show in the products themselves, and not only with the others held equal.
            seen = sign * self.quality[order]
            middle = seen[rise <= np.quantile(rise, 0.3)].mean()
            if all(np.average(seen[side], weights=rise[side] ** 2) > middle for side in sides):
                return turn
        return None

    def mean(self, inside: Flags) -> float:
        return float(np.average(self.quality[inside], weights=self.weights[inside]))

    def slice(self, inside: Flags, *labels: str) -> Slice:
        return Slice(
            labels=list(labels),
            n_products=int(inside.sum()),
            quality=self.mean(inside),
            flagged=bool(self.behind[inside].mean() > 0.5),
        )

    def bands(self, limits: Sequence[float] = (), wild: bool = True) -> list[Slice]:
        """Bands of about equal size, lowest first, none of which straddles one of the `limits`."""
        values, known = self.values, ~np.isnan(self.values)
        # Wild readings get bands of their own, so that ordinary ones are not charged with them.
        tamed = quantity(self.factors[0], self.records, tamed=True)
        low, high = float(np.nanmin(tamed)), float(np.nanmax(tamed))
        far = 1e-9 * (high - low)
        if not wild:
            known &= (values >= low - far) & (values <= high + far)
        tails = [(values < low - far, low - far), (values > high + far, high + far)]
        ends = [end for beyond, end in tails if beyond.sum() >= FEWEST]
        count = int(np.clip(known.sum() // _SMALLEST_BAND, 2, _BANDS))
        cuts = np.unique(values[known])
        if len(cuts) > count:
            cuts = np.quantile(values[known], np.arange(1, count) / count, method="lower")
            if cuts[0] == values[known].max():
                cuts = values[values < cuts[0]].max(keepdims=True)
            for limit in limits:
                between = [np.sum((values > limit) != (values > cut)) for cut in cuts]
                cuts = cuts[np.array(between) > known.sum() / (3 * count)]
        which = np.searchsorted(np.unique(np.r_[cuts, limits, ends]), values)
        slices = []
        for inside in ((which == band) & known for band in np.unique(which[known])):
            low, high = float(values[inside].min()), float(values[inside].max())
            words = dict.fromkeys([self.amount(low, unit=False), self.amount(high, unit=False)])
            band = self.slice(inside, " to ".join(words))
            slices.append(replace(band, low=low, high=high))
        return slices

    def name(self, factor: Factor | None = None) -> str:
        factor = factor or self.factors[0]
        sign = " × " if factor.combined == "product" else " − "
        names = [wording.place_words(self.records.place(name)) for name in factor.columns]
        lags = self.records.lags_of(factor) or [0] * len(names)
        return sign.join(
            f"{name} {self.records.timeline.words(lag)}" if lag else name
            for name, lag in zip(names, lags, strict=True)
        )

    def amount(self, value: float, factor: Factor | None = None, unit: bool = True) -> str:
        factor = factor or self.factors[0]
        if factor not in self._spreads:
            values = quantity(factor, self.records, tamed=True)
            reach = float(np.nanmax(np.abs(values))) or 1.0
            self._spreads[factor] = reach * float(np.nanstd(values / reach))
        text = wording.number(value, self._spreads[factor])
        return self._with_unit(text, factor) if unit else text

    def _with_unit(self, text: str, factor: Factor) -> str:
        units = {self.records.place(name).unit for name in factor.columns}
        shared = units.pop() if len(units) == 1 and factor.combined != "product" else None
        return f"{text} {shared}" if shared else text

    def state(self, factor: Factor, on: bool = True) -> str:
        """Such as "above 912 kN" or "T3", or the opposite."""
        shape = shape_of(factor)
        if not shape.of_number:
            return shape.state(factor, on, self.records)
        above = (shape.side >= 0) == on
        values = quantity(factor, self.records)
        if shape.is_step:
            side = values[(outside(factor, self.records) == on) & ~np.isnan(values)]
        else:
            side = values[values > factor.at if above else values <= factor.at]
        if len(side) and side.min() == side.max():
            return self.amount(float(side[0]), factor)
        if shape.is_step:
            return self.beside(stated(factor, self.records), on)
        word = "above" if above else "at or below" if (side == factor.at).any() else "below"
        return f"{word} {self.amount(factor.at, factor)}"

    def beside(self, limit: Factor, beyond: bool = True) -> str:
        """A side of a limit, with all of its digits."""
        side = "above" if (limit.shape == "above") == beyond else "below"
        return f"{'at or ' * (not beyond)}{side} {self._with_unit(in_full(limit.at), limit)}"

    def edge(self, limit: Factor) -> float:
        """For `bands`: where to cut so that a reading on the limit goes with those inside."""
        error = slack(limit, self.records)
        if limit.shape == "above":
            return limit.at + error
        return float(np.nextafter(limit.at - error, -np.inf))

    def sentence(self, *parts: tuple[Flags, str]) -> str:
        """Quality in each part, with its count: "Defects are 41% where … (38 products) and …"."""
        seen = [
            (self.mean(inside), int(inside.sum()), words) for inside, words in parts if inside.any()
        ]
        change = max(mean for mean, _, _ in seen) - min(mean for mean, _, _ in seen)
        change = max(change, _SLIGHT_CHANGE * float(np.std(self.quality)))
        clauses = [
            f"{self.voice.value(mean, change)} {words} "
            f"({f'{count:,}' if number else wording.counted(count, 'product')})"
            for number, (mean, count, words) in enumerate(seen)
        ]
        pushed = np.array([self.total[inside].mean() for inside, _ in parts if inside.any()])
        means = np.array([mean for mean, _, _ in seen])
        worst, best = pushed.argmax(), pushed.argmin()
        hidden = means[worst] <= means[best] or (len(seen) > 2 and self._one_sided(means))
        end = HELD_EQUAL * bool(hidden)
        return f"{self.voice.subject} {wording.listed(clauses)}{end}."

    def _one_sided(self, means: Floats) -> bool:
        """Whether two sides that should agree lie on opposite sides of what is between them."""
        return self.turn is not None and bool((means[0] - means[2]) * (means[1] - means[2]) <= 0)


def show_limits(observed: Observed, rules: Sequence[Sequence[Factor]]) -> Display:
    """One quantity beyond one limit, beyond either of two, or between the two of one rule."""
    name, limits = observed.name(), sorted((f for rule in rules for f in rule), key=lambda f: f.at)
    beyond = len(rules) == len(limits)
    known = ~np.isnan(observed.values)
    sides = [known & (outside(limit, observed.records) == beyond) for limit in limits]
    parts = [
        (side, f"where {subject} is {observed.beside(limit, beyond)}")
        for side, subject, limit in zip(sides, (name, "it"), limits, strict=False)
    ]
    within, words = known & ~np.any(sides, axis=0), "in between"
    if len(limits) == 1:
        (limit,), kept = limits, np.unique(observed.values[within])
        parts = [(sides[0], f"where {name} is {observed.state(limit)}")]
        words = "below that" if limit.shape == "above" else "above that"
        if len(kept) == 1:
            words = f"where it is {observed.amount(float(kept[0]))}"
        elif (np.abs(kept - limit.at) <= slack(limit, observed.records)).any():
            words = f"at or {words}"
    slices = observed.bands([observed.edge(limit) for limit in limits])
    for limit in limits:
        error = slack(limit, observed.records)
        slices = [_ending_on(part, limit.at, error) for part in slices]
    return Display(observed.sentence(*parts, (within, words)), [name], slices)


def _ending_on(band: Slice, at: float, error: float) -> Slice:
    """So that rounding does not make a band seem to straddle the limit that it ends on."""
    low, high = (
        at if end is not None and abs(end - at) <= error else end for end in (band.low, band.high)
    )
    return replace(band, low=low, high=high)

"""Each cause's limits, settled once: its sentence, its slices and its products all follow them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from linecause.engine.advising.cliffs import at_the_cliff
from linecause.engine.advising.target import moves_mean
from linecause.engine.explaining.findings import harm_sign
from linecause.engine.explaining.golden_batch import with_golden_batch
from linecause.engine.preparing.records import Records
from linecause.engine.preparing.response import observed
from linecause.engine.preparing.study import Study
from linecause.engine.schema.advice import WindowLimit
from linecause.engine.schema.findings import Factor, Finding
from linecause.engine.schema.products import Flags, Floats
from linecause.engine.terms.display import Display, Observed, show_limits
from linecause.engine.terms.factors import are_indicators, product_of, shape_of, total_push
from linecause.engine.terms.kind import TERM_KINDS, beyond_cutoff, kind_of
from linecause.engine.terms.kinds.limit import limit_at
from linecause.engine.terms.kinds.two_sided import outer_limits
from linecause.engine.terms.limits import flipped, outside, stated

Rules = list[list[Factor]]
# Standard errors by which a part must be worse than the ordinary products to count as harmed.
_CLEARLY = 3.0


def with_rules(study: Study, finding: Finding, window: Sequence[WindowLimit]) -> Finding:
    """The window's limits where it holds the finding's column, and otherwise the finding's own."""
    if finding.status != "cause" or not finding.pushes:
        return finding
    records, pushes, lead = study.records, finding.pushes, finding.pushes[0].factors
    sign = harm_sign(study.products.quality)
    behind = beyond_cutoff(finding, kind_of(finding).harm(finding, records, sign))
    quality, weights = observed(study.products.quality)
    total = total_push(pushes, records)
    seen = Observed(records, study.voice, quality, weights, pushes, total, behind)
    if len(lead) == 2 and are_indicators(lead) and finding.lower_cutoff is None:
        corner = product_of(lead, records) > 0
        if not _is_harmful(seen, corner) and 2 * behind.sum() > len(behind):
            return _beside_corner(finding, seen, sign)
    if len(lead) > 1 or not moves_mean(finding):
        return _with_corner(finding, seen)
    (factor,) = lead
    held = [
        limit
        for limit in window
        if (tuple(limit.columns), limit.combined) == (factor.columns, factor.combined)
    ]
    if shape_of(factor).of_number:
        rules = _on_reading(study, seen, held)
    else:
        rules = _on_levels(seen, [level for limit in held for level in limit.avoid])
    if not rules:
        return finding
    shown = _shown(finding, replace(seen, behind=_behind(rules, records)), rules)
    finding = replace(finding, rules=rules, description=shown.description, slices=shown.slices)
    return with_golden_batch(study, finding) if finding.golden_batch else finding


def _behind(rules: Rules, records: Records) -> Flags:
    met = [np.all([outside(factor, records) for factor in rule], axis=0) for rule in rules]
    return np.asarray(np.any(met, axis=0))


def _shown(finding: Finding, seen: Observed, rules: Rules) -> Display:
    kind = TERM_KINDS[finding.kind]
    if not shape_of(seen.factors[0]).of_number:
        return kind.display(seen)
    return kind.display_limits(seen, rules) or show_limits(seen, rules)


def _with_corner(finding: Finding, seen: Observed) -> Finding:
    """A harmful corner, or a step in scatter, whose sentence has the stated cuts already."""
    lead = seen.factors
    if not (are_indicators(lead) and any(shape_of(factor).is_step for factor in lead)):
        return finding
    if not _is_harmful(seen, product_of(lead, seen.records) > 0):
        return finding
    rule = [stated(f, seen.records) if shape_of(f).is_step else f for f in lead]
    return replace(finding, rules=[rule])


def _beside_corner(finding: Finding, seen: Observed, sign: int) -> Finding:
    """A corner that does good harms none of the ordinary majority.

    Behind it are only the smaller quarters that are clearly worse than the largest of the rest.
    """
    records, loss = seen.records, sign * seen.quality
    sides = [_both_sides(factor, records) for factor in seen.factors]
    quarters = [[one, other] for one in sides[0] for other in sides[1]][1:]
    parts = sorted(
        ((rule, _behind([rule], records)) for rule in quarters), key=lambda p: -p[1].sum()
    )
    ordinary = parts[0][1] if parts else seen.behind
    rules = [rule for rule, part in parts[1:] if _is_worse(loss[part], loss[ordinary])]
    harmed = _behind(rules, records) if rules else np.zeros(len(loss), bool)
    slices = TERM_KINDS[finding.kind].display(replace(seen, behind=harmed)).slices
    # With no rule, a cutoff that no product reaches.
    beyond = float(np.abs(seen.total).max() + np.ptp(seen.total))
    return replace(finding, rules=rules, slices=slices, cutoff=finding.cutoff if rules else beyond)


def _both_sides(factor: Factor, records: Records) -> list[Factor]:
    """The indicator, and its opposite where a rule can state that."""
    if shape_of(factor).is_step:
        return [stated(factor, records), flipped(factor, records)]
    if factor.shape != "levels":
        return [factor]
    others = set(records.category(factor.columns[0]).levels) - set(factor.levels)
    return [factor, replace(factor, levels=tuple(sorted(others)))]


def _is_worse(part: Floats, ordinary: Floats) -> bool:
    if min(len(part), len(ordinary)) < 2:
        return False
    error = np.sqrt(part.var(ddof=1) / len(part) + ordinary.var(ddof=1) / len(ordinary))
    return bool(part.mean() - ordinary.mean() > _CLEARLY * error)


def _on_levels(seen: Observed, avoided: list[str]) -> Rules:
    factor = seen.factors[0]
    if not avoided or factor.shape != "levels":
        return []
    category = seen.records.category(factor.columns[0])
    own = {category.levels[code] for code in np.unique(category.codes[seen.behind])}
    return [[replace(factor, levels=tuple(sorted({*own, *avoided})))]]


def _on_reading(study: Study, seen: Observed, held: list[WindowLimit]) -> Rules:
    factor = replace(seen.factors[0], usual=0.0)
    limits = {
        shape: replace(factor, shape=shape, at=at)
        for limit in held
        for shape, at in (("below", limit.low), ("above", limit.high))
        if at is not None
    }
    own = _own_rules(study, seen)
    if not limits:
        return own
    if len(own) == 2:
        # A harmful side that the window has no room for is still harmful.
        both = {limit.shape: limit for (limit,) in own} | limits
        limits = both if both["below"].at <= both["above"].at else limits
    return [[limits[shape]] for shape in ("below", "above") if shape in limits]


def _own_rules(study: Study, seen: Observed) -> Rules:
    """None for a slope, which has no limit of its own."""
    records, factor = seen.records, seen.factors[0]
    if seen.turn is not None:
        ends = outer_limits(seen)
        if _is_harmful(seen, _behind([[end] for end in ends], records)):
            return [[end] for end in ends]
        return [[flipped(end, records) for end in ends]]
    shape = shape_of(factor)
    if not shape.side:
        return []
    if shape.is_step and len(seen.pushes) == 1:
        factor = at_the_cliff(factor, study)
    limit = limit_at(factor, records)
    return [[limit if _is_harmful(seen, outside(limit, records)) else flipped(limit, records)]]


def _is_harmful(seen: Observed, part: Flags) -> bool:
    """Whether the model holds more of these products to be behind the finding than of the rest."""
    return bool(seen.behind[part].sum() * (~part).sum() >= seen.behind[~part].sum() * part.sum())

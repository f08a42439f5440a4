"""A column that changed in one episode after another, with nothing beside it, is a cause.

The likelihood ratios of all its coincidences but the strongest are summed, as χ² with as many
degrees of freedom, and Bonferroni's bound allows for the number of signals.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from linecause.engine.episodes.detection import DetectedEpisode, TimeStructure, signal_count
from linecause.engine.episodes.signals import Signal
from linecause.engine.inference.specification import Specification, with_noise
from linecause.engine.preparing.study import Study
from linecause.engine.schema.findings import Factor
from linecause.engine.schema.products import Flags
from linecause.engine.terms.cuts import rounded_cuts
from linecause.engine.terms.fitted import FittedModel
from linecause.engine.terms.kind import Term
from linecause.engine.terms.kinds.category import Category
from linecause.engine.terms.kinds.limit import EDGES, Limit

FEWEST_EPISODES = 3
LEVEL_SHARE = 0.1
"""Of the level, where there are that many. The global test has the rest."""


@dataclass(frozen=True)
class Recurrence:
    term: Term
    stretches: tuple[DetectedEpisode, ...]
    p_value: float


def find_recurrence(study: Study, changes: TimeStructure) -> Recurrence | None:
    seen: dict[tuple[Signal, int], list[tuple[float, DetectedEpisode]]] = {}
    for stretch in (each for each in changes.stretches if not each.crowd):
        for move in (move for move in stretch.moves if move.is_suspect):
            seen.setdefault((move.signal, move.sign), []).append((move.evidence, stretch))
    recurring = [key for key, own in seen.items() if len(own) > 1]
    if len(recurring) != 1:
        return None
    [(signal, sign)] = recurring
    evidence, stretches = zip(*seen[signal, sign], strict=True)
    if len(stretches) < FEWEST_EPISODES or signal.way not in ("level", "category"):
        return None
    # The strongest coincidence may be what drew attention to the column, so it does not count.
    rest = sorted(evidence)[:-1]
    p_value = float(chdtrc(len(rest), max(sum(rest), 0))) * signal_count(study) / LEVEL_SHARE
    if p_value > study.settings.level:
        return None
    inside = np.zeros(study.records.n, bool)
    for stretch in stretches:
        inside[stretch.start : stretch.end] = True
    return Recurrence(_term(study, signal, sign, inside), stretches, p_value)


def with_recurrence(study: Study, found: Specification, recurrence: Recurrence) -> Specification:
    """Its term takes the place of its episodes in the model."""
    own = {(stretch.start, stretch.end) for stretch in recurrence.stretches}
    pairs = zip(found.changes.starts, found.changes.ends, strict=True)
    kept = [edges for edges in pairs if edges not in own]
    starts, ends = (tuple(edges[side] for edges in kept) for side in (0, 1))
    found = replace(found, changes=replace(found.changes, starts=starts, ends=ends), at=None)
    without = FittedModel(found.nuisance(study), found.terms)
    fitted = without.plus(without.evaluate([rounded_cuts(recurrence.term, without)])[0])
    return with_noise(study, found.with_terms(study, fitted))


def _term(study: Study, signal: Signal, sign: int, inside: Flags) -> Term:
    name = study.arrangement.places[signal.column].name
    if signal.way == "category":
        levels = study.records.categories[name].levels
        factor = Factor(columns=(name,), shape="levels", levels=(levels[signal.code],))
        return Term(Category.name, (factor,), len(levels))
    values = study.records.numbers(name)
    known = ~np.isnan(values)
    order = np.argsort(-sign * values[known], kind="stable")
    ranked, marks = values[known][order], inside[known][order]
    # The cut whose far side correlates best with the episodes.
    sizes = np.arange(1, len(ranked))
    fits = (marks - marks.mean()).cumsum()[:-1] / np.sqrt(sizes * (len(ranked) - sizes))
    best = int(np.where(np.diff(ranked) != 0, fits, -np.inf).argmax())
    at = float(ranked[best : best + 2].mean())
    factor = Factor(columns=(name,), shape="above" if sign > 0 else "below", at=at)
    return Term(Limit.name, (factor,), EDGES)

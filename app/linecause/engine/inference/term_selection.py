"""From the resamples' contests to the terms that stay, and the columns that each resample named."""

from dataclasses import dataclass

import numpy as np

from linecause.engine.planning import Plan
from linecause.engine.preparing.study import Study
from linecause.engine.schema.products import Flags
from linecause.engine.terms.kind import Term
from linecause.engine.terms.registry import KINDS


@dataclass(frozen=True)
class Kept:
    term: Term
    columns: tuple[str, ...]
    """Those that it names."""
    rate: float
    """The share of resamples that chose it or a look-alike."""
    look_alikes: tuple[str, ...]
    likeness: float


def chosen_terms(plan: Plan) -> Flags:
    """What all products chose, as one resample's `won`."""
    won = [c.held and not number for c in plan.contests for number in range(len(c.entrants))]
    return np.array([won], bool)


def select_terms(study: Study, plan: Plan, won: Flags) -> tuple[list[Kept], Flags]:
    """The steady terms, and (resamples, columns) for those that each resample named."""
    numbers, kept, start = study.arrangement.numbers, [], 0
    named = np.zeros((len(won), len(study.arrangement.places)), bool)
    for contest in plan.contests:
        own = won[:, start : start + len(contest.entrants)]
        start += len(contest.entrants)
        names = [KINDS[term.kind].named(term, study.records) for term in contest.entrants]
        for columns, flags in zip(names, own.T, strict=True):
            named[:, [numbers[name] for name in columns]] |= flags[:, None]
        rate = float(own[:, [0, *contest.alike]].any(axis=1).mean())
        if contest.held and rate > study.settings.threshold:
            alike = [name for k in contest.alike for name in names[k] if name not in names[0]]
            others = tuple(dict.fromkeys(alike))
            kept.append(Kept(contest.entrants[0], tuple(names[0]), rate, others, contest.likeness))
    return kept, named

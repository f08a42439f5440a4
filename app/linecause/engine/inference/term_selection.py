"""Each term's selection rate, the terms that stay, and the columns that each resample named."""

from dataclasses import dataclass

import numpy as np

from linecause.engine.inference.plan import Plan
from linecause.engine.preparing.study import Study
from linecause.engine.schema.products import Flags
from linecause.engine.terms.kind import TERM_KINDS, Term


@dataclass(frozen=True)
class SelectedTerm:
    term: Term
    columns: tuple[str, ...]
    """Those that it names."""
    rate: float
    """The share of resamples that chose it or a look-alike."""


def chosen_terms(plan: Plan) -> Flags:
    """What all products chose, as one resample's `chosen`."""
    chosen = [c.held and not number for c in plan.alternatives for number in range(len(c.terms))]
    return np.array([chosen], bool)


def select_terms(study: Study, plan: Plan, chosen: Flags) -> tuple[list[SelectedTerm], Flags]:
    """The steady terms, and (resamples, columns) for those that each resample named."""
    numbers, kept, start = study.arrangement.numbers, [], 0
    named = np.zeros((len(chosen), len(study.arrangement.places)), bool)
    for choice in plan.alternatives:
        own = chosen[:, start : start + len(choice.terms)]
        start += len(choice.terms)
        names = [TERM_KINDS[term.kind].named(term, study.records) for term in choice.terms]
        for columns, flags in zip(names, own.T, strict=True):
            named[:, [numbers[name] for name in columns]] |= flags[:, None]
        rate = float(own[:, choice.together].any(axis=1).mean())
        if choice.held and (choice.terms[0].exact or rate > study.settings.threshold):
            kept.append(SelectedTerm(choice.terms[0], tuple(names[0]), rate))
    return kept, named

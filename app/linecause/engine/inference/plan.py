"""What the steps of a fit hand on: the fit on all products, and each resample's choices."""

from dataclasses import dataclass, field

import numpy as np

from linecause.engine.inference.global_test import GlobalTest
from linecause.engine.inference.specification import Specification
from linecause.engine.inference.term_resampling import Alternatives
from linecause.engine.lowrank.search import Tuned
from linecause.engine.lowrank.shortcuts import Block
from linecause.engine.preparing.study import Study
from linecause.engine.schema.products import Flags, Floats, Ints
from linecause.engine.terms.fitted import FittedModel, Nuisance
from linecause.engine.terms.kind import Term


@dataclass(frozen=True)
class Plan:
    specification: Specification
    test: GlobalTest | None
    tuned: Tuned | None
    """The search of the block on all products; None where the model has none."""
    block: Block | None
    """The rows and columns that resamples search."""
    alternatives: tuple[Alternatives, ...]
    shard_sizes: tuple[int, ...]
    """Resamples in each shard. Those of size 0 come first, and share the held-out folds."""
    pool: tuple[Term, ...] = ()
    """The best terms that were not chosen, from which come look-alikes and leads."""

    def fitted(self, study: Study) -> FittedModel:
        """Its terms beside its block. The steps that run in one process share the fit."""
        found = self.specification
        key = found.terms, found.noise, found.changes, self.tuned and self.tuned.cells.tobytes()
        return study.records.remembered(key, lambda: FittedModel(self.nuisance(study), found.terms))

    def nuisance(self, study: Study) -> Nuisance:
        return self.specification.nuisance(study, self.tuned.cells[0] if self.tuned else None)


@dataclass(frozen=True)
class Choices:
    """What each of m resamples chose."""

    support: Flags
    """(m, s, t), of the block."""
    cells: Floats
    """(m, s·t)."""
    rank: Ints
    converged: Flags
    terms: Flags = field(default_factory=lambda: np.zeros(0, bool))
    """(m, the terms of the plan's alternatives)."""

    @classmethod
    def of(cls, tuned: Tuned) -> "Choices":
        best = tuned.of_best
        return cls(best(tuned.support), tuned.cells, best(tuned.rank), best(tuned.converged))

    @classmethod
    def no_block(cls, study: Study, count: int) -> "Choices":
        live = study.regression.live
        support, cells = np.zeros((count, *live.shape), bool), np.zeros((count, live.size))
        return cls(support, cells, np.zeros(count, np.intp), np.ones(count, bool))

    @classmethod
    def joined(cls, parts: list["Choices"]) -> "Choices":
        return cls(*(np.concatenate([vars(part)[key] for part in parts]) for key in vars(parts[0])))

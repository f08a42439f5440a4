"""The second step of a fit: the search repeated on a batch of resamples."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from linecause.engine.fitting.regression import Regression
from linecause.engine.fitting.samples import Expansion, Samples
from linecause.engine.fitting.search import Effort, Tuned, tune
from linecause.engine.planning import Plan, search_for, search_thoroughly
from linecause.engine.products import Flags, Floats, Ints
from linecause.engine.resampling import Split, draw_resamples, fold_numbers, resampling_units
from linecause.engine.settings import Solver
from linecause.engine.shortcuts import Block, narrowed
from linecause.engine.study import Study

_EFFORT = Effort(path=0, refit=5)


@dataclass(frozen=True)
class Choices:
    """What each of m resamples chose."""

    support: Flags
    """(m, s, t)."""
    two_sided: Flags
    """(m, two-sided terms)."""
    cells: Floats
    """(m, s·t)."""
    rank: Ints
    converged: Flags

    @classmethod
    def of(cls, tuned: Tuned, two_sided: Flags) -> "Choices":
        best = tuned.of_best
        return cls(
            best(tuned.support), two_sided, tuned.cells, best(tuned.rank), best(tuned.converged)
        )

    @classmethod
    def joined(cls, parts: list["Choices"]) -> "Choices":
        return cls(*(np.concatenate([vars(part)[key] for part in parts]) for key in vars(parts[0])))


def held_out_split(study: Study, plan: Plan) -> tuple[Split, Ints]:
    found = plan.adjustments
    ordered = study.order.kind == "time" or found.noise.drift_share or found.changes.steps
    split: Split = "lot" if study.lots is not None else "time" if ordered else "random"
    return split, fold_numbers(split, study.lots, study.response.uncommon, study.settings.seed)


def shard_resamples(study: Study, plan: Plan, index: int) -> Floats:
    """(resamples in the shard, n): how often each product is drawn."""
    settings, drift = study.settings, plan.adjustments.noise.drift_share > 0
    assert settings.subsample_fraction
    return draw_resamples(
        resampling_units(len(study.response.y), study.lots, drift),
        study.response.uncommon & study.safeguards,
        plan.shard_sizes[index],
        settings.resampling,
        settings.subsample_fraction,
        np.random.default_rng([settings.seed, 0, index]),
    )


class Resampler:
    """Holds what all the shards of one plan share."""

    def __init__(self, study: Study, plan: Plan) -> None:
        self.study, self.plan = study, plan
        self.regression = plan.adjustments.whitener(study).working_regression()
        scorer = plan.adjustments.scorer(study).near(self.regression, plan.tuned.coefficients())
        self.search = search_for(study.settings, scorer, _EFFORT)

    @cached_property
    def _shared(self) -> Expansion:
        return self._expansion(self.plan.block)

    def run(self, index: int) -> Choices:
        study, settings = self.study, self.study.settings
        if not self.plan.shard_sizes[index]:
            folds = held_out_split(study, self.plan)[1]
            counts = (folds != np.unique(folds)[:, None]).astype(float)
            # The block was chosen with the held-out products in view, so the folds do without.
            block = Block.whole(self.regression.live)
            return self._together(self._expansion(block), block, counts, "bcpd")
        counts = shard_resamples(study, self.plan, index)
        if settings.search == "exhaustive":
            return Choices.joined([self._alone(row) for row in counts])
        return self._together(self._shared, self.plan.block, counts, settings.solver)

    def _expansion(self, block: Block) -> Expansion:
        anchor = self.plan.tuned.coefficients()
        cells = anchor.cells[block.cells(self.regression.live)]
        return Expansion(block.of(self.regression), replace(anchor, cells=cells))

    def _together(
        self, expansion: Expansion, block: Block, counts: Floats, solver: Solver
    ) -> Choices:
        samples, live = Samples(expansion, counts), self.regression.live
        search = replace(narrowed(self.search, self.plan.tuned, block), solver=solver)
        tuned = tune(samples, search)
        inside = Choices.of(tuned, self._two_sided_kept(samples, tuned))
        support, cells = (
            np.zeros((len(counts), live.size), bool),
            np.zeros((len(counts), live.size)),
        )
        support[:, block.cells(live)] = inside.support.reshape(len(counts), -1)
        cells[:, block.cells(live)] = inside.cells
        return replace(inside, support=support.reshape(-1, *live.shape), cells=cells)

    def _alone(self, counts: Floats) -> Choices:
        whole = self.regression
        rows = np.repeat(np.arange(len(counts)), counts.astype(int))
        regression: Regression = replace(
            whole, x=whole.x[rows], z=whole.z[rows], y=whole.y[rows], weights=whole.weights[rows]
        )
        tuned = search_thoroughly(regression, self.study.settings, self.search.scorer)
        samples = Samples(Expansion(regression, tuned.coefficients()))
        return Choices.of(tuned, self._two_sided_kept(samples, tuned))

    def _two_sided_kept(self, samples: Samples, tuned: Tuned) -> Flags:
        """A two-sided term stays if it pays for two parameters: its slope and its centre."""
        count, owner = len(self.plan.adjustments.two_sided), np.arange(len(samples))
        if not count:
            return np.zeros((len(samples), 0), bool)
        loss = samples.exact(owner, tuned.cells, tuned.terms)[0]
        slope, price = self.search.scorer.rates(samples, owner, loss, tuned.of_best(tuned.df) + 1)
        variance = np.einsum("mqq->mq", samples.terms_inverse)[:, -count:]
        worth = slope[:, None] * tuned.terms[:, -count:] ** 2 / variance / 2
        return np.asarray(worth > 2 * price[:, None])

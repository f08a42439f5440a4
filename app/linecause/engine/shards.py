"""The second step of a fit: the search repeated on a batch of resamples, or on held-out folds."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from linecause.engine.glm.regression import Coefficients, Regression, fit_terms
from linecause.engine.inference.cross_validation import HeldOut, held_out_split, joined, run_fold
from linecause.engine.inference.plan import Choices, Plan
from linecause.engine.inference.resampling import draw_resamples, resampling_units
from linecause.engine.inference.specification import Specification
from linecause.engine.inference.term_resampling import TermResampler
from linecause.engine.lowrank.samples import Expansion, Samples
from linecause.engine.lowrank.search import Effort, tune
from linecause.engine.lowrank.shortcuts import Block, narrowed
from linecause.engine.lowrank.tuning import search_for, search_thoroughly
from linecause.engine.preparing.study import Study
from linecause.engine.schema.products import Flags, Floats
from linecause.engine.schema.settings import Solver

_EFFORT = Effort(path=0, refit=5)


def shard_resamples(study: Study, plan: Plan, index: int) -> Floats:
    """(resamples in the shard, n): how often each product is drawn."""
    settings, drift = study.settings, plan.specification.noise.drift_share > 0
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
        self.block = BlockResampler(study, plan) if plan.tuned else None

    @cached_property
    def _term_resampler(self) -> TermResampler:
        return TermResampler(self.plan.fitted(self.study), self.plan.alternatives)

    def run(self, index: int) -> Choices | HeldOut:
        if not self.plan.shard_sizes[index]:
            return self._folds(index)
        counts = shard_resamples(self.study, self.plan, index)
        choices = (
            self.block.run(counts) if self.block else Choices.no_block(self.study, len(counts))
        )
        if not self.plan.alternatives:
            return replace(choices, terms=np.zeros((len(counts), 0), bool))
        return replace(choices, terms=self._term_resampler.chosen(counts))

    def _folds(self, index: int) -> HeldOut:
        study, found = self.study, self.plan.specification
        split, folds = held_out_split(study, found)
        seen = folds != np.unique(folds)[index :: self.plan.shard_sizes.count(0), None]
        blocks: list[Floats | None] = [None] * len(seen)
        if self.plan.test and self.plan.test.p_value > study.settings.level:
            # No cause will be reported, which is a block of zeros with no terms.
            blocks = [np.zeros(study.regression.x.shape[1])] * len(seen)
        elif self.block:
            blocks = self.block.of_folds(seen)
        pairs = zip(seen, blocks, strict=True)
        return joined([run_fold(study, found.terms, rows, cells, split) for rows, cells in pairs])


class BlockResampler:
    def __init__(self, study: Study, plan: Plan) -> None:
        assert plan.tuned and plan.block
        self.settings, self.tuned, self.block = study.settings, plan.tuned, plan.block
        self.study, self._lines = study, plan.specification.lines
        self.regression = plan.specification.whitener(study).working_regression()
        scorer = plan.specification.scorer(study).near(self.regression, plan.tuned.coefficients())
        self.search = search_for(study.settings, scorer, _EFFORT)

    @cached_property
    def _shared(self) -> Expansion:
        return self._expansion(self.block)

    def run(self, counts: Floats) -> Choices:
        if self.settings.search == "exhaustive":
            return Choices.joined([self._alone(row) for row in counts])
        return self._together(self._shared, self.block, counts, self.settings.solver)

    def of_folds(self, seen: Flags) -> list[Floats | None]:
        """Each fold's cells, by the plain regression: whitening would mix held-out products in, and
        the episodes, the terms and the contending block were found with them in view."""
        plain, cells = self.study.regression, self.tuned.cells[0]
        terms = fit_terms(
            plain.z, plain.y, plain.weights, plain.family, plain.x @ cells, plain.prior
        )
        anchor, whole = Coefficients(cells, terms), Block.whole(plain.live)
        scorer = Specification(lines=self._lines).scorer(self.study).near(plain, anchor)
        search = replace(
            narrowed(replace(self.search, scorer=scorer), self.tuned, whole), solver="bcpd"
        )
        return list(tune(Samples(Expansion(plain, anchor), seen.astype(float)), search).cells)

    def _expansion(self, block: Block) -> Expansion:
        anchor = self.tuned.coefficients()
        cells = anchor.cells[block.cells(self.regression.live)]
        return Expansion(block.of(self.regression), replace(anchor, cells=cells))

    def _together(
        self, expansion: Expansion, block: Block, counts: Floats, solver: Solver
    ) -> Choices:
        samples, live = Samples(expansion, counts), self.regression.live
        search = replace(narrowed(self.search, self.tuned, block), solver=solver)
        inside = Choices.of(tune(samples, search))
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
        return Choices.of(search_thoroughly(regression, self.settings, self.search.scorer))

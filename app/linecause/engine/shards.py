"""The second step of a fit: the search repeated on a batch of resamples, or on held-out folds."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from linecause.engine.glm.regression import Regression
from linecause.engine.inference.anova import analyse_variance, is_small_sample
from linecause.engine.inference.cross_validation import HeldOut, held_out_losses, held_out_split
from linecause.engine.inference.model_choice import beside_anova, beside_block, joins_block
from linecause.engine.inference.plan import Choices, Plan
from linecause.engine.inference.resampling import draw_resamples, resampling_units
from linecause.engine.inference.term_resampling import TermResampler
from linecause.engine.lowrank.samples import Expansion, Samples
from linecause.engine.lowrank.search import Effort, tune
from linecause.engine.lowrank.shortcuts import Block, narrowed
from linecause.engine.lowrank.tuning import search_for, search_thoroughly
from linecause.engine.preparing.study import Study
from linecause.engine.schema.products import Floats
from linecause.engine.schema.settings import Solver
from linecause.engine.terms.fitted import held_out
from linecause.engine.terms.kind import RISK
from linecause.engine.terms.search import find_terms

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
        return TermResampler(self.plan.nuisance(self.study), self.plan.alternatives)

    def run(self, index: int) -> Choices | HeldOut:
        if not self.plan.shard_sizes[index]:
            return self._folds(index)
        counts = shard_resamples(self.study, self.plan, index)
        choices = (
            self.block.run(counts) if self.block else Choices.no_block(self.study, len(counts))
        )
        return replace(choices, terms=self._term_resampler.chosen(counts))

    def _folds(self, index: int) -> HeldOut:
        """Each fold searches for its own terms, from the start."""
        study, found = self.study, self.plan.specification
        split, folds = held_out_split(study, found)
        seen = folds != np.unique(folds)[index :: self.plan.shard_sizes.count(0), None]
        counts, losses = seen.astype(float), np.zeros(3)
        blocks = self.block.unaided(counts) if self.block else Choices.no_block(study, len(seen))
        for rows, cells in zip(seen, blocks.cells, strict=True):
            terms = found.terms
            if terms or not self.block:
                nuisance = held_out(beside_block(study, found, cells), rows.astype(float))
                allowed = joins_block(study) if self.block else lambda _: True
                anova = None
                if is_small_sample(study):
                    anova = analyse_variance(study, nuisance, RISK, RISK)
                if anova and anova.effects:
                    terms = beside_anova(study, nuisance, anova)[0]
                else:
                    terms = find_terms(nuisance, allowed=allowed).model.terms
            losses += held_out_losses(study, rows, cells, terms)
        return HeldOut(losses, split)


class BlockResampler:
    def __init__(self, study: Study, plan: Plan) -> None:
        assert plan.tuned and plan.block
        self.settings, self.tuned, self.block = study.settings, plan.tuned, plan.block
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

    def unaided(self, counts: Floats) -> Choices:
        """The contending block was chosen with held-out products in view, so folds do without."""
        block = Block.whole(self.regression.live)
        return self._together(self._expansion(block), block, counts, "bcpd")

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

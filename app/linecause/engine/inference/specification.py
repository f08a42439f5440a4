"""A model's specification: what it holds besides the block, and the noise around it."""

from dataclasses import dataclass, field, replace

import numpy as np

from linecause.engine.episodes.detection import TimeStructure
from linecause.engine.glm.regression import Coefficients, Regression
from linecause.engine.lowrank.criterion import Scorer
from linecause.engine.lowrank.search import Tuned
from linecause.engine.lowrank.tuning import fits_exactly
from linecause.engine.noise.dependence import Noise, Whitener, estimate_noise
from linecause.engine.preparing.study import Study
from linecause.engine.schema.products import Floats
from linecause.engine.terms.fitted import FittedModel, Nuisance, term_columns
from linecause.engine.terms.kind import Term

_PLAIN_BIC_FROM, _LEAST_INFORMATION = 2000, 0.06


@dataclass(frozen=True)
class Specification:
    """The defaults adjust for nothing, and have no terms."""

    changes: TimeStructure = field(default_factory=TimeStructure)
    terms: tuple[Term, ...] = ()
    noise: Noise = field(default_factory=Noise)
    at: Coefficients | None = None
    """Where the noise was estimated and, under dependence, the model is linearised."""
    lines: tuple[int, ...] = ()
    """How many rows and columns the latest fit on all products kept, at least one of each."""

    def after(self, tuned: Tuned) -> "Specification":
        support = tuned.of_best(tuned.support)[0]
        return replace(self, lines=tuple(max(int(support.any(axis=k).sum()), 1) for k in (1, 0)))

    def with_terms(self, study: Study, model: FittedModel) -> "Specification":
        """With the terms and coefficients of a model that has no block."""
        at = Coefficients(np.zeros(study.regression.x.shape[1]), model.coefficients)
        return replace(self, terms=model.terms, at=at)

    def regression(self, study: Study) -> Regression:
        """Its terms are the intercept, covariates, groups and episodes, then `terms`."""
        columns = [self.changes.columns(study.records.n), term_columns(self.terms, study.records)]
        return study.regression.with_terms(np.column_stack(columns))

    def nuisance(self, study: Study, block: Floats | None = None) -> Nuisance:
        """For a search of terms. The block's cells, if given, are held in their pattern."""
        regression = replace(self, terms=()).regression(study)
        if self.noise.overdispersion:
            regression = replace(regression, weights=self.whitener(study).regression.weights)
        if block is not None and block.any():
            pattern = regression.x @ block
            regression = regression.with_terms(pattern[:, None] / pattern.std())
        dispersion = study.response.dispersion
        return Nuisance(regression, study.records, dispersion, self.noise, study.lots, study.risk)

    def whitener(self, study: Study) -> Whitener:
        regression = self.regression(study)
        return Whitener(regression, self.at or regression.empty, self.noise, study.lots)

    def scorer(self, study: Study) -> Scorer:
        settings, kind = study.settings, study.response.dispersion
        assert settings.criterion
        scorer = Scorer(settings.criterion, kind)
        if kind == "one" and self.noise.dependent:
            scorer = replace(scorer, dispersion="at_least_one")
        if settings.criterion == "bic" and settings.refine:
            # The log odds against a row, or a column, being a cause: the fewer there are among
            # many, the more evidence each needs. Before a first fit counts them, none is charged.
            penalties = [
                2 * np.log(max((available - kept) / (kept + 1), 1))
                for available, kept in zip(study.regression.live.shape, self.lines, strict=False)
            ]
            scorer = replace(scorer, line_penalties=tuple(penalties) or (0.0, 0.0))
            if kind == "one":
                scorer = replace(scorer, information=_pass_fail_information(study.records.n))
        return scorer


def with_noise(study: Study, found: Specification) -> Specification:
    regression = found.regression(study)
    at = found.at or regression.empty
    if fits_exactly(regression, at):
        return replace(found, noise=Noise())
    # Only counts and shares have a variance that depends on the mean in a way that can be wrong.
    counts = study.response.dispersion != "one" and study.settings.family in ("binomial", "poisson")
    return replace(
        found,
        noise=estimate_noise(regression, at, study.lots, counts, study.sample, study.order.is_time),
    )


def _pass_fail_information(n: int) -> float:
    """What one pass/fail product counts for in BIC's log n.

    It holds little information, μ(1 − μ), and plain BIC misses half the causes of a small dataset.
    Larger ones can afford plain BIC, and grow into it.
    """
    return float(np.clip(n / _PLAIN_BIC_FROM, _LEAST_INFORMATION, 1.0))

"""The choice between two models: terms alone, and the low-rank block with terms beside it.

Each is fitted with the noise that it leaves. The lower information criterion wins: the whitened
deviance, plus the block's BIC penalty, plus each term's critical value.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from linecause.engine.glm.regression import Coefficients, Regression, fit_terms
from linecause.engine.inference.anova import Anova, still_significant
from linecause.engine.inference.resampling import informative_sample
from linecause.engine.inference.specification import Specification, with_noise
from linecause.engine.lowrank.search import Tuned
from linecause.engine.lowrank.tuning import ROUGH, fits_exactly, search_once
from linecause.engine.preparing.study import Study
from linecause.engine.schema.products import Floats
from linecause.engine.terms.candidates import candidates_of
from linecause.engine.terms.fitted import FittedModel, Nuisance
from linecause.engine.terms.kind import TERM_KINDS, Term, critical_values
from linecause.engine.terms.kinds.slope import Slope
from linecause.engine.terms.search import (
    MOST_SCREENS,
    MOST_TERMS,
    Allowed,
    SearchResult,
    any_term,
    find_terms,
    polished,
    pruned,
)

# For the choice of the block's shape, beyond its parameters, rows and columns.
_SHAPE_PENALTY = 3.0


@dataclass(frozen=True)
class CandidateModel:
    specification: Specification
    pool: tuple[Term, ...]
    """The terms that came near to being chosen."""
    block: Tuned | None = None


def choose_model(
    study: Study, null: Specification, screened: list[Term], anova: Anova | None
) -> CandidateModel:
    """`screened` are the terms proposed against the `null` model."""
    if anova and anova.effects:
        terms, pool = beside_anova(study, null.nuisance(study), anova)
        fitted = null.with_terms(study, FittedModel(null.nuisance(study), terms))
        return CandidateModel(with_noise(study, fitted), pool)
    sparse = _terms_alone(study, null, screened) if study.terms_compete else None
    if sparse and not study.has_block:
        return sparse
    found = sparse.specification.terms if sparse else ()
    with_block = _block_beside(study, null, found)
    if sparse and found and _terms_alone_score_lower(study, sparse, with_block):
        return sparse
    return _with_more_terms(study, with_block)


def beside_anova(
    study: Study, nuisance: Nuisance, anova: Anova
) -> tuple[tuple[Term, ...], tuple[Term, ...]]:
    """Its terms and those of other kinds, such as limits, that add to them; and the pool."""
    search = polished(find_terms(nuisance.with_terms(anova.terms)))
    added = search.model.terms
    if added:
        anova = still_significant(study, nuisance.with_terms(added), anova)
    return (*anova.terms, *added), (*search.pool, *anova.others)


def beside_block(study: Study, specification: Specification, cells: Floats) -> Nuisance:
    """For a search of terms in which the block's fitted pattern is adjusted for."""
    names = [study.arrangement.places[cell].name for cell in np.flatnonzero(cells)]
    return replace(specification.nuisance(study, cells), named=frozenset(names))


def joins_block(study: Study) -> Allowed:
    """Which terms may stand beside the block: not a straight line in its own cells."""
    numbers, cells = study.arrangement.numbers, study.arrangement.n_cells

    def allowed(term: Term) -> bool:
        in_block = all(numbers[name] < cells for name in term.columns)
        return not (in_block and TERM_KINDS[term.kind].is_straight_line(term))

    return allowed


def _terms_alone(study: Study, null: Specification, screened: list[Term]) -> CandidateModel:
    """The null model's noise includes any real effect, so it is estimated again beside the terms.

    Among many products the plain terms are found on a sample of them first, which is quicker.
    """
    first, fitted = search_a_sample(study), null
    if first is None or not first.model.terms:
        first = find_terms(null.nuisance(study), screened=screened)
        fitted = null.with_terms(study, first.model)
    else:
        fitted = null.with_terms(study, FittedModel(null.nuisance(study), first.model.terms))
    fitted, found = with_noise(study, fitted), first
    if fitted.noise != null.noise or first.model.nuisance.records is not study.records:
        found = find_terms(fitted.nuisance(study), fitted.terms)
    found = polished(replace(found, pool=tuple(dict.fromkeys(first.pool + found.pool))))
    return CandidateModel(fitted.with_terms(study, found.model), found.pool)


def search_a_sample(study: Study, cells: Floats | None = None) -> SearchResult | None:
    """The search on some products, with a noise model of their own; None if all are few."""
    rows = informative_sample(study.response.uncommon)
    return None if 2 * len(rows) > study.records.n else search_afresh(study.take(rows), cells)


def search_afresh(
    study: Study, cells: Floats | None, start: Sequence[Term] = (), most: int = MOST_TERMS
) -> SearchResult:
    """Beside the block's `cells` if there are any, with the noise that they and `start` leave.

    From a start, it only looks once for what that lacks.
    """
    allowed = any_term if cells is None else joins_block(study)
    return find_terms(
        fresh_nuisance(study, cells, start),
        start,
        allowed,
        screens=1 if start else MOST_SCREENS,
        most=most,
    )


def fresh_nuisance(study: Study, cells: Floats | None, terms: Sequence[Term] = ()) -> Nuisance:
    cells = np.zeros(study.regression.x.shape[1]) if cells is None else cells
    plain = Specification(terms=tuple(terms)).regression(study)
    fitted = fit_terms(plain.z, plain.y, plain.weights, plain.family, plain.x @ cells, plain.prior)
    specification = Specification(terms=tuple(terms), at=Coefficients(cells, fitted))
    return beside_block(study, with_noise(study, specification), cells)


def _block_beside(study: Study, null: Specification, terms: tuple[Term, ...]) -> CandidateModel:
    """The block, with those of the `terms` that are still significant beside it."""
    fitted, block = _tune_block(study, null)
    assert fitted.at
    kept = list(filter(joins_block(study), terms))
    if kept and not fits_exactly(fitted.regression(study), fitted.at):
        model = pruned(FittedModel(beside_block(study, fitted, fitted.at.cells), kept))
        if model.terms:
            fitted = _with_terms_beside(study, fitted, model)
    if fitted.terms or fitted.noise.reweights:
        fitted, block = _tune_block(study, fitted)
    return CandidateModel(fitted, (), block)


def _with_more_terms(study: Study, model: CandidateModel) -> CandidateModel:
    """A search for terms beside the block, and the block again if they or the noise change it."""
    fitted, block = model.specification, model.block
    assert fitted.at
    if fits_exactly(fitted.regression(study), fitted.at):
        return model
    nuisance = beside_block(study, fitted, fitted.at.cells)
    search = polished(find_terms(nuisance, fitted.terms, joins_block(study)))
    changed = search.model.terms != fitted.terms
    if changed:
        fitted = _with_terms_beside(study, fitted, search.model)
    if changed or fitted.noise.reweights:
        fitted, block = _tune_block(study, fitted)
    return CandidateModel(fitted, search.pool, block)


def _with_terms_beside(study: Study, fitted: Specification, model: FittedModel) -> Specification:
    """`model` holds the block's pattern as one standardised column, before its own terms."""
    assert fitted.at
    coefficients, place = model.coefficients, len(fitted.at.terms) - len(fitted.terms)
    pattern = study.regression.x @ fitted.at.cells
    cells = fitted.at.cells * (coefficients[place] / pattern.std() if pattern.any() else 0.0)
    at = Coefficients(
        cells, np.r_[coefficients[:place], coefficients[len(coefficients) - len(model.terms) :]]
    )
    return replace(fitted, terms=model.terms, at=at)


def _tune_block(study: Study, fitted: Specification) -> tuple[Specification, Tuned]:
    """A rough search of the block on whitened rows, and the noise that it leaves."""
    working = fitted.whitener(study).working_regression()
    tuned = search_once(working, study.settings, fitted.scorer(study), fitted.at, ROUGH)
    at = _no_worse_than_empty(fitted.regression(study), tuned.coefficients())
    return with_noise(study, replace(fitted.after(tuned), at=at)), tuned


def _terms_alone_score_lower(
    study: Study, sparse: CandidateModel, with_block: CandidateModel
) -> bool:
    """Both are scored under the noise, and with the dispersion, of the same fit."""
    fitted, tuned = with_block.specification, with_block.block
    assert fitted.at and tuned
    block_df = float(tuned.of_best(tuned.df)[0])
    if not block_df:
        return True
    nuisance = fitted.nuisance(study)
    regression, size = nuisance.regression, np.array([float(study.records.n)])
    block_model = FittedModel(fitted.nuisance(study, fitted.at.cells), fitted.terms)
    sparse_model = FittedModel(nuisance, sparse.specification.terms)
    closer = min(block_model, sparse_model, key=lambda model: model.loss)
    at = Coefficients(np.zeros(regression.x.shape[1]), closer.coefficients)
    scorer = fitted.scorer(study).near(closer.regression, at)
    per_parameter = float(scorer.parameter_penalty(size)[0])

    def criterion(model: FittedModel, df: float) -> float:
        """A term's critical value takes the place of the penalty on its one parameter."""
        residuals = np.sign(model.pearson) * np.sqrt(np.maximum(model.losses, 0))
        loss = np.sum(nuisance.whitened(residuals[:, None]) ** 2) / size / regression.null_deviance
        count = len(model.terms)
        score = scorer.score_of(regression, size, loss, np.array([df + count]))[0]
        return float(score + critical_values(model.terms, study.risk).sum() - count * per_parameter)

    support = tuned.of_best(tuned.support)[0]
    lines = np.dot(scorer.line_penalties, [support.any(axis=axis).sum() for axis in (1, 0)])
    # A block of one cell is a slope, and must not be penalised less than that.
    one_cell = per_parameter + sum(replace(fitted, lines=(1, 1)).scorer(study).line_penalties)
    one_slope = Term(Slope.name, (), len(candidates_of(study.records).live)).critical_value(
        study.risk
    )
    entry = max(one_slope - one_cell, 0) + _SHAPE_PENALTY
    return bool(criterion(sparse_model, 0) <= criterion(block_model, block_df) + lines + entry)


def _no_worse_than_empty(regression: Regression, at: Coefficients) -> Coefficients:
    """A fit of the linearised model can overshoot on the real one; then it is pulled back."""
    empty = regression.empty
    for _ in range(10):
        if regression.working(at)[0].mean() <= 0.75 * regression.null_deviance:
            break
        at = Coefficients(at.cells / 2, (at.terms + empty.terms) / 2)
    return at

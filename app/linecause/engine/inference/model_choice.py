"""Two accounts of a cause, the block with terms beside it and terms alone, and the cheaper."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from linecause.engine.glm.regression import Coefficients, Regression
from linecause.engine.inference.specification import Adjustments, with_noise
from linecause.engine.lowrank.search import Tuned
from linecause.engine.lowrank.tuning import ROUGH, fits_exactly, search_once
from linecause.engine.preparing.study import Study
from linecause.engine.schema.products import Floats
from linecause.engine.terms.fitted import Ground, Standing
from linecause.engine.terms.kind import RISK, Term, chi_square
from linecause.engine.terms.search import Found, find_terms, total_price
from linecause.engine.terms.slope import Slope

# What the block pays for the choice of its shape, beyond its parameters and lines.
_SHAPE = 3.0


@dataclass(frozen=True)
class Account:
    adjustments: Adjustments
    pool: tuple[Term, ...]
    block: Tuned | None = None


def best_account(study: Study, null: Adjustments, screened: list[Term]) -> Account:
    """The noise of `null` had to include any real effect; an account's is what its fit leaves."""
    alone = _terms_alone(study, null, screened) if study.competes else None
    if alone and not study.has_block:
        return alone
    joined = _with_block(study, null, alone.adjustments.terms if alone else ())
    if alone is None or not alone.adjustments.terms:
        return joined
    return alone if _alone_is_cheaper(study, alone, joined) else joined


def beside_block(study: Study, found: Adjustments, cells: Floats) -> Ground:
    names = [study.arrangement.places[cell].name for cell in np.flatnonzero(cells)]
    return replace(found.ground(study, cells), named=frozenset(names))


def joins_block(study: Study) -> Callable[[Term], bool]:
    """A straight line in the block's own cells is the block's to draw."""
    numbers, cells = study.arrangement.numbers, study.arrangement.n_cells

    def allowed(term: Term) -> bool:
        straight = len(term.factors) == 1 and term.factors[0].shape == "linear"
        straight = straight and not term.factors[0].lags
        return not (straight and all(numbers[name] < cells for name in term.columns))

    return allowed


def _terms_alone(study: Study, null: Adjustments, screened: list[Term]) -> Account:
    def adjusted(before: Adjustments, found: Found) -> Adjustments:
        at = Coefficients(np.zeros(study.regression.x.shape[1]), found.standing.coefficients)
        return replace(before, terms=found.standing.terms, at=at)

    first = find_terms(study.field, null.ground(study), screened=screened)
    found = with_noise(study, adjusted(null, first))
    if found.noise == null.noise:
        return Account(found, first.pool)
    again = find_terms(study.field, found.ground(study), found.terms)
    return Account(adjusted(found, again), tuple(dict.fromkeys(first.pool + again.pool)))


def _with_block(study: Study, null: Adjustments, start: tuple[Term, ...]) -> Account:
    found, tuned = _refitted(study, null)
    assert found.at
    if fits_exactly(found.regression(study), found.at):
        return Account(found, (), tuned)
    joining = find_terms(
        study.field, beside_block(study, found, found.at.cells), start, joins_block(study)
    )
    terms = joining.standing.terms
    if terms:
        fitted, before = joining.standing.coefficients, len(found.at.terms)
        pattern = study.regression.x @ found.at.cells
        cells = found.at.cells * (fitted[before] / pattern.std() if pattern.any() else 0.0)
        at = Coefficients(cells, np.r_[fitted[:before], fitted[-len(terms) :]])
        found = replace(found, terms=terms, at=at)
    for stale in (bool(terms), False):
        if stale or found.noise.dependent or found.noise.evening:
            found, tuned = _refitted(study, found)
    return Account(found, joining.pool, tuned)


def _refitted(study: Study, found: Adjustments) -> tuple[Adjustments, Tuned]:
    working = found.whitener(study).working_regression()
    tuned = search_once(working, study.settings, found.scorer(study), found.at, ROUGH)
    at = _no_worse_than_empty(found.regression(study), tuned.coefficients())
    return with_noise(study, replace(found.after(tuned), at=at)), tuned


def _alone_is_cheaper(study: Study, alone: Account, joined: Account) -> bool:
    """By one criterion: the deviance, whitened under one noise, and the price of every part."""
    found, tuned = joined.adjustments, joined.block
    assert found.at and tuned
    ground = found.ground(study)
    regression, size = ground.regression, np.array([float(ground.size)])
    with_block = Standing(found.ground(study, found.at.cells), found.terms)
    without = Standing(ground, alone.adjustments.terms)
    better = min(with_block, without, key=lambda standing: float(standing.losses.sum()))
    at = Coefficients(np.zeros(regression.x.shape[1]), better.coefficients)
    scorer = found.scorer(study).near(better.regression, at)
    each = float(scorer.parameter_price(size)[0])

    def score(standing: Standing, df: float) -> float:
        signed = np.sign(standing.pearson) * np.sqrt(np.maximum(standing.losses, 0))
        loss = np.sum(ground.whitened(signed[:, None]) ** 2) / size / regression.null_deviance
        count = len(standing.terms)
        fitted = scorer.score_of(regression, size, loss, np.array([df + count]))[0]
        return float(fitted + total_price(standing.terms) - count * each)

    support, df = tuned.of_best(tuned.support)[0], float(tuned.of_best(tuned.df)[0])
    lines = np.dot(scorer.line_prices, [support.any(axis=axis).sum() for axis in (1, 0)])
    # A block of one cell is a slope, and must not be the cheaper way to buy one.
    smallest = each + sum(replace(found, lines=(1, 1)).scorer(study).line_prices)
    entry = max(chi_square(RISK * Slope.share / len(study.field.live)) - smallest, 0) + _SHAPE
    return not df or score(without, 0) <= score(with_block, df) + lines + entry


def _no_worse_than_empty(regression: Regression, at: Coefficients) -> Coefficients:
    """A fit of the linearised model can overshoot on the real one; then it is pulled back."""
    empty = regression.empty
    for _ in range(10):
        if regression.working(at)[0].mean() <= 0.75 * regression.null_deviance:
            break
        at = Coefficients(at.cells / 2, (at.terms + empty.terms) / 2)
    return at

"""A cause must repeat: it must help to predict products that had no part in choosing it.

The model as a whole must lose less on the held-out folds than the covariates alone do. And each
column of each term must have lowered that loss, summed over the folds that chose it.
"""

from dataclasses import replace

import numpy as np

from linecause.engine.glm.regression import standardised
from linecause.engine.inference.cross_validation import HeldOut, held_out_split
from linecause.engine.inference.selection import Selected
from linecause.engine.inference.specification import Specification
from linecause.engine.inference.term_resampling import CORRELATED
from linecause.engine.preparing.study import Study
from linecause.engine.schema.findings import Factor
from linecause.engine.schema.products import Floats, Ints
from linecause.engine.terms.kind import TERM_KINDS, Term
from linecause.engine.terms.kinds.slope import Slope
from linecause.engine.terms.kinds.spread import Evidence


def replicated(study: Study, selected: Selected, held_out: HeldOut) -> tuple[Selected, list[Term]]:
    """What repeats, and the terms that do not, with the block's strongest cell if it does not."""
    if not held_out.beats_baseline:
        cells = np.abs(selected.mean_cells) * selected.linear.ravel()
        slopes = [_slope(study, int(cells.argmax()))] if cells.any() else []
        nothing = replace(
            selected, terms=[], linear=np.zeros_like(selected.linear), unsure=([], [])
        )
        return nothing, [*slopes, *(each.term for each in selected.terms)]
    kept = [
        each for each in selected.terms if each.term.exact or _repeats(study, each.term, held_out)
    ]
    return replace(selected, terms=kept), [each.term for each in selected.terms if each not in kept]


def scatter_repeats(study: Study, evidence: Evidence) -> bool:
    """It must gain in most folds, so that one change of scatter in time is not enough."""
    _, folds = held_out_split(study, Specification(noise=evidence.noise))
    gains = [evidence.held_out_gain(folds != fold) for fold in np.unique(folds)]
    return bool(np.median(gains) > 0)


def _slope(study: Study, cell: int) -> Term:
    name, centre = study.arrangement.places[cell].name, float(study.cells.centre[cell])
    return Term(Slope.name, (Factor(columns=(name,), shape="linear", at=centre),), 1)


def _repeats(study: Study, term: Term, held_out: HeldOut) -> bool:
    """A fold may have chosen a look-alike in a column's place."""
    if held_out.split == "time" and not TERM_KINDS[term.kind].holds_throughout:
        return True  # Other periods say nothing of it. It was tested within its own.
    gains = []
    for name in TERM_KINDS[term.kind].named(term, study.records):
        own = _likeness(study, study.arrangement.numbers[name], held_out.columns) > CORRELATED
        gains.append(held_out.gains[own].sum())
    # The columns of a skipped stage are one fact, which any of them shows.
    return bool((min if TERM_KINDS[term.kind].of_readings else max)(gains) > 0)


def _likeness(study: Study, column: int, others: Ints) -> Floats:
    """The size of its correlation with each of the `others`; a category is like itself alone."""
    likeness, readings = 1.0 * (others == column), others < study.arrangement.n_readings
    if column < study.arrangement.n_readings:
        x = standardised(
            study.cells.x[:: 1 + study.records.n // 2000, np.r_[column, others[readings]]].T
        )
        likeness[readings] = np.maximum(likeness[readings], np.abs(x[1:] @ x[0]) / x.shape[1])
    return np.asarray(likeness)

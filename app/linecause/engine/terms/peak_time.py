"""A peak that comes late lowers one side of the curve and raises the other, so several levels of
the trace fit about as well as the peak's time. The time is the one that accounts for them all."""

from collections.abc import Sequence

from linecause.engine.schema.traces import LEVELS, PEAK_TIME, feature_name
from linecause.engine.terms.fitted import Evaluation, FittedModel
from linecause.engine.terms.kind import Term

# A likelihood ratio of 100, within which two columns are look-alikes.
_AS_GOOD = 9.2


def on_peak_time(level: Term, pool: Sequence[Term], model: FittedModel) -> list[Term]:
    """The candidates on the peak time of the trace that this term is a level of, if it is one."""
    place = model.nuisance.records.place
    if len(level.columns) != 1 or not (own := place(level.columns[0])).variable.endswith(LEVELS):
        return []
    wanted = feature_name(own.variable.rpartition(" at ")[0], PEAK_TIME), own.stage
    alone = ((term, place(term.columns[0])) for term in pool if len(term.columns) == 1)
    return [
        term for term, at in alone if (at.variable, at.stage) == wanted and term not in model.terms
    ]


def is_as_good(peak_time: Evaluation, level: Evaluation) -> bool:
    return peak_time.margin > level.margin - _AS_GOOD

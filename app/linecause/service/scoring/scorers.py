"""Finding the fit to score against.

Reviving a result takes far longer than scoring with it, so each process keeps the last few. The
database is still asked on every request which fit is meant and whether it still exists.
"""

import threading
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sqlalchemy as sa
from sqlalchemy.orm import Session

from linecause.engine import Predictor
from linecause.engine.progress import Line
from linecause.engine.schema.derivation import Derivation
from linecause.engine.schema.products import Flags
from linecause.engine.schema.result import Diagnosis
from linecause.service.basis.database import is_id
from linecause.service.basis.problems import Problem
from linecause.service.datasets.service import get_dataset
from linecause.service.fits.models import Fit
from linecause.service.fits.schemas import Question
from linecause.service.fits.service import diagnosis_of, get_fit, question_of
from linecause.service.monitors.models import Monitor
from linecause.service.monitors.service import get_monitor
from linecause.service.scoring.derived import accepting
from linecause.tables import Known

_MOST_KEPT = 256
_FIT = sa.select(Fit.id).where(Fit.id == sa.bindparam("id"))
_LATEST_FIT = (
    sa.select(Fit.id)
    .join(Monitor, Monitor.latest_fit_id == Fit.id)
    .where(Monitor.id == sa.bindparam("id"))
)


@dataclass(frozen=True)
class Scorer:
    """What scoring needs of a fit that has succeeded. None of it ever changes."""

    fit_id: str
    diagnosis: Diagnosis
    known: Known
    question: Question
    predictor: Predictor
    crucial: Flags
    """One for each of the diagnosis's cells. The tuned model may give weight to others too, but
    the fit does not stand by those."""
    causes: Flags
    """One for each of its findings."""
    dataset_id: str
    derivations: list[Derivation]
    """Of the derived columns that its causes name."""

    @cached_property
    def stages(self) -> list[str]:
        """Those that have a column."""
        return Line.of(self.diagnosis, ordered=True).stages

    @cached_property
    def needed(self) -> Flags:
        """The cells that count as missing if a product lacks them."""
        return np.array([cell.crucial or not cell.derived for cell in self.diagnosis.cells])


_kept: dict[str, Scorer] = {}
"""The least recently used first."""
_kept_lock = threading.Lock()


def scorer_of_fit(session: Session, fit_id: str) -> Scorer:
    if _fit_id(session, _FIT, fit_id) is None:
        get_fit(session, fit_id)  # Raises the 404.
    return _scorer(session, fit_id)


def scorer_of_monitor(session: Session, monitor_id: str) -> Scorer:
    if fit_id := _fit_id(session, _LATEST_FIT, monitor_id):
        return _scorer(session, fit_id)
    monitor = get_monitor(session, monitor_id)
    why = "its latest fit was deleted" if monitor.latest_fit_id else "no run has succeeded yet"
    raise Problem(409, "monitor_has_no_result", f"Monitor {monitor.id} has no result: {why}.")


def _fit_id(session: Session, query: sa.Select[str], row_id: str) -> str | None:
    return session.connection().scalar(query, {"id": row_id}) if is_id(row_id) else None


def _scorer(session: Session, fit_id: str) -> Scorer:
    scorer = _kept.get(fit_id) or _load(session, get_fit(session, fit_id))
    with _kept_lock:
        _kept.pop(fit_id, None)
        _kept[fit_id] = scorer
        if len(_kept) > _MOST_KEPT:
            del _kept[next(iter(_kept))]
    return scorer


def _load(session: Session, fit: Fit) -> Scorer:
    diagnosis = diagnosis_of(fit)
    whole = get_dataset(session, fit.dataset_id).known
    derivations = [cell.derived for cell in diagnosis.cells if cell.derived and cell.crucial]
    # Only derived columns depend on time or lot, so otherwise their absence deserves no warning.
    known = accepting(replace(whole, time=None, has_groups=False), whole, derivations)
    # Each row gets a score, even where rows repeat one lab value.
    known = replace(known, layout=known.layout.but(repeated_quality=None))
    crucial = np.array([cell.crucial for cell in diagnosis.cells])
    causes = np.array([finding.status == "cause" for finding in diagnosis.findings], bool)
    question, predictor = question_of(fit), Predictor(diagnosis)
    return Scorer(
        fit.id, diagnosis, known, question, predictor, crucial, causes, fit.dataset_id, derivations
    )

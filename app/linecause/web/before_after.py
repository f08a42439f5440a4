"""Quality and the readings of the findings on either side of a change to the line."""

from dataclasses import dataclass, replace

import numpy as np
from sqlalchemy.orm import Session

from linecause.engine.schema.result import Diagnosis
from linecause.service.datasets.models import Dataset
from linecause.service.datasets.windows import Window, rows_in
from linecause.service.fits.models import Fit
from linecause.service.fits.questions import load_asked
from linecause.service.fits.service import question_of
from linecause.service.investigations.schemas import VerificationQuery
from linecause.web.evidence import Figure, finding_series, in_time
from linecause.web.production import Production, computed_from
from linecause.web.wording import QualityWords

FINDINGS_DRAWN = 3


@dataclass(frozen=True)
class BeforeAndAfter:
    words: QualityWords
    wide: Figure
    narrow: Figure


def before_and_after(
    session: Session, fit: Fit, dataset: Dataset, diagnosis: Diagnosis, query: VerificationQuery
) -> BeforeAndAfter:
    """For a query that `verify` has accepted, on the dataset's newest version."""
    findings = diagnosis.findings[:FINDINGS_DRAWN]
    names = {name for finding in findings for name in computed_from(finding)}
    asked = load_asked(session, dataset, dataset.version, None, question_of(fit), columns=names)
    made = Production(diagnosis, asked.products)
    time = asked.rows[made.rows].astype(float) if made.time is None else made.time
    after = rows_in(Window(since=query.changed_at, until=query.until), np.zeros(len(time)), time)
    shaded = [range(int(after[0]), int(after[-1]) + 1)] if len(after) else []
    made = replace(made, after_change=shaded)
    series = [each for finding in findings if (each := finding_series(made, finding))]
    return BeforeAndAfter(made.words, in_time(made, series, 960), in_time(made, series, 400))

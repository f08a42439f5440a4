"""The cap on each key's unfinished fits, which holds across all API processes."""

import sqlalchemy as sa
from sqlalchemy.orm import Session

from linecause.service.basis.context import Context
from linecause.service.basis.database import find
from linecause.service.basis.problems import Problem
from linecause.service.fits.models import UNFINISHED, Fit
from linecause.service.keys.models import ApiKey

_QUEUE_RETRY_SECONDS = 5


def check_queued_fits(context: Context, session: Session, fit: Fit) -> None:
    """Refuse `fit`, not yet added, if its key has its fill of unfinished fits."""
    if fit.key_id is None:
        return
    # Holding the key's row makes concurrent requests count one after another.
    find(session, ApiKey, fit.key_id, lock=True)
    unfinished = session.execute(
        sa.select(sa.func.count()).where(Fit.key_id == fit.key_id, Fit.status.in_(UNFINISHED))
    ).scalar_one()
    if unfinished >= context.config.key_queued_fits:
        raise Problem(
            429,
            "too_many_queued_fits",
            f"This key already has {unfinished} fits queued or running "
            "(LINECAUSE_KEY_QUEUED_FITS). Wait for one to end, or cancel one.",
            headers={"Retry-After": str(_QUEUE_RETRY_SECONDS)},
        )

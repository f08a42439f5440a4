"""Caps on each key's requests and unfinished fits, which hold across all API processes."""

import math
import threading
import time
from dataclasses import dataclass, field
from datetime import timedelta

import sqlalchemy as sa
from sqlalchemy.orm import Session

from app.context import Context
from app.database import find, shared_now
from app.fits.models import UNFINISHED, Fit
from app.keys.models import ApiKey
from app.problems import Problem

_MINUTE = timedelta(minutes=1)
_RESERVATIONS_A_MINUTE = 100
_QUEUE_RETRY_SECONDS = 5


@dataclass
class _Reserve:
    """The requests that this process may still admit for one key."""

    left: int = 0
    last_of_minute: bool = False
    expires: float = -math.inf
    lock: threading.Lock = field(default_factory=threading.Lock)


class RequestCap:
    """Counts in the database, a hundredth of the cap at a time, so that few requests write.

    The cap is never exceeded. A key can fall short of it by what other processes have reserved
    and not used: under 1% for each.
    """

    def __init__(self) -> None:
        self._reserves: dict[str, _Reserve] = {}

    def spend(self, context: Context, key_id: str) -> None:
        reserve = self._reserves.setdefault(key_id, _Reserve())
        with reserve.lock:
            expired = time.monotonic() >= reserve.expires
            if expired or (reserve.left == 0 and not reserve.last_of_minute):
                _refill(context, key_id, reserve)
            if reserve.left == 0:
                wait = max(1, math.ceil(reserve.expires - time.monotonic()))
                raise Problem(
                    429,
                    "rate_limited",
                    f"This key may send {context.config.key_requests_per_minute} requests a "
                    f"minute (LINECAUSE_KEY_REQUESTS_PER_MINUTE). Try again in {wait} s.",
                    headers={"Retry-After": str(wait)},
                )
            reserve.left -= 1


def _refill(context: Context, key_id: str, reserve: _Reserve) -> None:
    cap = context.config.key_requests_per_minute
    with context.database.write() as session:
        key = find(session, ApiKey, key_id, lock=True)
        moment = shared_now(session)
        began = key.minute_began_at
        if began is None or not began <= moment < began + _MINUTE:
            began = key.minute_began_at = moment
            key.minute_requests = 0
        granted = min(max(1, cap // _RESERVATIONS_A_MINUTE), max(0, cap - key.minute_requests))
        key.minute_requests += granted
        expires = time.monotonic() + (began + _MINUTE - moment).total_seconds()
    reserve.left, reserve.expires = granted, expires
    reserve.last_of_minute = key.minute_requests >= cap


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

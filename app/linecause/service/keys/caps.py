"""The cap on each key's requests, which holds across all API processes."""

import math
import threading
import time
from dataclasses import dataclass, field
from datetime import timedelta

from linecause.service.basis.context import Context
from linecause.service.basis.database import find, is_outage, shared_now
from linecause.service.basis.problems import Problem
from linecause.service.keys.models import ApiKey

_MINUTE = timedelta(minutes=1)
_RESERVATIONS_A_MINUTE = 100
_PATIENCE_SECONDS = 0.2
_PAUSE_SECONDS = 1


@dataclass
class _Reserve:
    """The requests that this process may still admit for one key."""

    left: int = 0
    counted: int = 0
    """The key's requests in this minute, as far as this process knows."""
    unrecorded: int = 0
    """Those of them that the database has not been told of."""
    expires: float = -math.inf
    next_try: float = -math.inf
    lock: threading.Lock = field(default_factory=threading.Lock)


class RequestCap:
    """Counts in the database, a hundredth of the cap at a time, so that few requests write.

    A key can fall short of the cap by what other processes have reserved and not used: under 1%
    for each. A read must not wait for the count, so while the database is busy or read-only each
    process counts by itself. Only then can several processes together exceed the cap.
    """

    def __init__(self) -> None:
        self._reserves: dict[str, _Reserve] = {}

    def spend(self, context: Context, key_id: str) -> None:
        reserve = self._reserves.setdefault(key_id, _Reserve())
        with reserve.lock:
            if time.monotonic() >= reserve.expires:
                reserve.left = reserve.counted = reserve.unrecorded = 0
                reserve.expires = time.monotonic() + _MINUTE.total_seconds()
            if reserve.left == 0 and reserve.counted < context.config.key_requests_per_minute:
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
    if time.monotonic() >= reserve.next_try:
        try:
            return _reserve_in_database(context, key_id, reserve)
        except Exception as error:
            if not is_outage(error):
                raise
            reserve.next_try = time.monotonic() + _PAUSE_SECONDS
    reserve.left = 1
    reserve.counted += 1
    reserve.unrecorded += 1


def _reserve_in_database(context: Context, key_id: str, reserve: _Reserve) -> None:
    cap = context.config.key_requests_per_minute
    with context.database.write(_PATIENCE_SECONDS) as session:
        key = find(session, ApiKey, key_id, lock=True)
        moment = shared_now(session)
        began = key.minute_began_at
        if began is None or not began <= moment < began + _MINUTE:
            began = key.minute_began_at = moment
            key.minute_requests = 0
        key.minute_requests += reserve.unrecorded
        granted = min(max(1, cap // _RESERVATIONS_A_MINUTE), max(0, cap - key.minute_requests))
        key.minute_requests += granted
        expires = time.monotonic() + (began + _MINUTE - moment).total_seconds()
    reserve.left, reserve.expires = granted, expires
    reserve.counted, reserve.unrecorded = key.minute_requests, 0

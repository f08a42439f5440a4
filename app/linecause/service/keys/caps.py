"""The cap on each key's requests, which holds across all API processes."""

import math
import threading
import time
from dataclasses import dataclass, field
from datetime import timedelta

from linecause.service.basis.context import Context
from linecause.service.basis.database import find, shared_now
from linecause.service.basis.problems import Problem
from linecause.service.keys.models import ApiKey

_MINUTE = timedelta(minutes=1)
_RESERVATIONS_A_MINUTE = 100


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

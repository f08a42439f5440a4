"""Saying why a server that we depend on is away."""

import logging
import math
import time

READ_ONLY = "25006"
"""The SQLSTATE of a write to a standby."""
_REMINDER_SECONDS = 60

log = logging.getLogger(__name__)
log.addHandler(logging.NullHandler())  # Commands that keep no log give the reason themselves.


def sqlstate(error: BaseException) -> str | None:
    return getattr(getattr(error, "orig", error), "sqlstate", None)


def reason_of(error: BaseException) -> str:
    """The driver's own words. Only their first line, since the others may quote data."""
    cause = getattr(error, "orig", None) or error
    return str(cause).strip().partition("\n")[0] or type(cause).__name__


class OutageLog:
    """Logs each new reason at once, and a lasting one every minute."""

    def __init__(self, server: str) -> None:
        self._server = server
        self._logged: dict[str, float] = {}

    def note(self, reason: str) -> None:
        moment = time.monotonic()
        if moment - self._logged.get(reason, -math.inf) >= _REMINDER_SECONDS:
            earlier = list(self._logged.items())
            recent = {text: at for text, at in earlier if moment - at < _REMINDER_SECONDS}
            self._logged = recent | {reason: moment}
            log.warning("the %s is unavailable", self._server, extra={"reason": reason})

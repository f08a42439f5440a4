"""A chore repeated on its own thread."""

import logging
import threading
from collections.abc import Callable

from linecause.service.basis.database import is_outage

log = logging.getLogger(__name__)

_STOP_PATIENCE_SECONDS = 2


class Periodic:
    """Runs `chore` at once and then every `seconds`, whatever it raises."""

    def __init__(self, name: str, seconds: float, chore: Callable[[], object]) -> None:
        self._seconds = seconds
        self._chore = chore
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._repeat, name=name, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopped.set()
        if self._thread.is_alive():
            self._thread.join(_STOP_PATIENCE_SECONDS)

    def _repeat(self) -> None:
        details = {"chore": self._thread.name}
        in_outage = False
        while not self._stopped.is_set():
            try:
                self._chore()
                in_outage = False
            except Exception as error:
                if not is_outage(error):
                    log.exception("chore failed", extra=details)
                elif not in_outage:
                    log.warning("the database is unavailable", extra=details)
                in_outage = is_outage(error)
            self._stopped.wait(self._seconds)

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
        while not self._stopped.is_set():
            try:
                self._chore()
            except BaseException as error:  # Even a native library's panic.
                if not is_outage(error):  # The Database has logged that.
                    log.exception("chore failed", extra={"chore": self._thread.name})
            self._stopped.wait(self._seconds)

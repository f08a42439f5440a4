"""What every service function needs from the process that it runs in."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Protocol

from sqlalchemy.orm import Session

from linecause.service.basis.config import Config
from linecause.service.basis.database import Database

if TYPE_CHECKING:
    from linecause.service.fits.models import Fit

BrokerState = Literal["up", "down", "unused"]
FitHook = Callable[["Context", Session, "Fit"], object]


class Dispatcher(Protocol):
    """Wakes workers. A wake-up may be lost or repeated, since the work is in the database."""

    def wake(self, jobs: int) -> None:
        """Say that this many jobs are waiting. Neither blocks nor raises."""

    def broker_state(self) -> BrokerState: ...


@dataclass(frozen=True)
class Hooks:
    """How a resource takes part in the life of those below it, which do not know of it."""

    before_fit: tuple[FitHook, ...] = ()
    """Run in the transaction that queues a fit, before it is added; may raise a Problem."""
    fit_ended: tuple[FitHook, ...] = ()
    """Run exactly once, in the transaction that ends a fit, with its outcome set."""
    deleting_dataset: tuple[Callable[["Context", Session, str], object], ...] = ()
    """Run with a dataset's id in the transaction that deletes it, before it goes."""
    ticks: tuple[Callable[["Context"], object], ...] = ()
    """Run every `tick_seconds`, each on its own thread, in every `serve` process."""


@dataclass(frozen=True)
class Context:
    config: Config
    database: Database
    dispatcher: Dispatcher
    hooks: Hooks

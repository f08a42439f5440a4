"""Joins the resources to one another, alike in the API, the workers and the command line."""

from app.config import Config
from app.context import Context, Dispatcher, Hooks
from app.database import Database
from app.fits.service import cancel_fits_of

HOOKS = Hooks(deleting_dataset=(cancel_fits_of,))


class NoDispatch:
    """For a process with no workers of its own to wake; a sweeper finds what it queues."""

    def wake(self, jobs: int) -> None:
        pass


def open_context(config: Config, dispatcher: Dispatcher | None = None) -> Context:
    return Context(config, Database(config), dispatcher or NoDispatch(), HOOKS)

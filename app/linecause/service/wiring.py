"""Joins the resources to one another, alike in the API, the workers and the command line."""

from linecause.service.basis.config import Config
from linecause.service.basis.context import BrokerState, Context, Dispatcher, Hooks
from linecause.service.basis.database import Database
from linecause.service.exports.rates import record_rates
from linecause.service.fits.cap import check_queued_fits
from linecause.service.fits.service import cancel_fits_of
from linecause.service.idempotency.once import forget_old_keys
from linecause.service.jobs.runner import CONNECTIONS
from linecause.service.monitors.runs import fire_due, record_ended_fit
from linecause.service.operations.logs import configure_logging
from linecause.service.operations.metrics import count_ended_fit
from linecause.service.webhooks.delivery import deliver_due
from linecause.service.webhooks.events import announce_fit

HOOKS = Hooks(
    before_fit=(check_queued_fits,),
    fit_ended=(record_ended_fit, record_rates, announce_fit, count_ended_fit),
    deleting_dataset=(cancel_fits_of,),
    ticks=(fire_due, deliver_due, forget_old_keys),
)


class NoDispatch:
    """For a process with no workers of its own to wake; a sweeper finds what it queues."""

    def wake(self, jobs: int) -> None:
        pass

    def broker_state(self) -> BrokerState:
        return "unused"


def open_context(config: Config, dispatcher: Dispatcher | None = None) -> Context:
    return Context(config, Database(config), dispatcher or NoDispatch(), HOOKS)


def open_worker_context(config: Config, dispatcher: Dispatcher) -> Context:
    """The same for a new worker process, which has no logging yet and needs few connections."""
    configure_logging(config)
    return Context(config, Database(config, CONNECTIONS), dispatcher, HOOKS)

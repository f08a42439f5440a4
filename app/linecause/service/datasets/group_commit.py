"""Events that wait for one dataset's lock share a transaction, which is most of an event's cost.

The first in the queue stores those behind it too, each as a version of its own, and none is
answered before the commit. Between processes it is still the dataset's lock that keeps order.
"""

import threading
from dataclasses import dataclass, field

from linecause.service.basis.context import Context
from linecause.service.basis.database import Database, after_commit, is_outage
from linecause.service.basis.problems import Problem
from linecause.service.datasets import service
from linecause.service.datasets.batches import Batch
from linecause.service.datasets.schemas import ChangeReply
from linecause.tables import TableError

MOST_PRODUCTS = 100
"""A larger request gains nothing by company, and would keep it waiting."""


@dataclass(eq=False)
class _Event:
    batch: Batch
    woken: threading.Event = field(default_factory=threading.Event)
    is_settled: bool = False
    outcome: ChangeReply | Exception | None = None
    """None, once settled, means that it must try by itself."""


_queues: dict[tuple[Database, str], list[_Event]] = {}
_mutex = threading.Lock()


def merge(context: Context, dataset_id: str, batch: Batch) -> ChangeReply:
    event = _Event(batch)
    with _mutex:
        queue = _queues.setdefault((context.database, dataset_id), [])
        queue.append(event)
        is_first = len(queue) == 1
    if not is_first:
        event.woken.wait()
    if not event.is_settled:
        _lead(context, dataset_id, queue)
    if isinstance(event.outcome, Exception):
        raise event.outcome
    if event.outcome is not None:
        return event.outcome
    with context.database.write() as session:
        return service.append_products(context, session, dataset_id, batch, merge=True)


def _lead(context: Context, dataset_id: str, queue: list[_Event]) -> None:
    leader = queue[0]
    outcomes: dict[_Event, ChangeReply | Exception | None] = {}

    def settle() -> None:
        with _mutex:
            del queue[: len(outcomes)]
            if queue:
                queue[0].woken.set()
            else:
                del _queues[context.database, dataset_id]
        for event, outcome in outcomes.items():
            event.outcome, event.is_settled = outcome, True
            event.woken.set()

    try:
        with context.database.write() as session:
            after_commit(session, settle)  # First, so that no one else waits for a compaction.
            dataset = service.changeable(session, dataset_id)
            for event in list(queue):
                try:
                    outcomes[event] = service.append_to(
                        context, session, dataset, event.batch, "merge"
                    )
                except (Problem, TableError) as refusal:
                    outcomes[event] = refusal
    except Exception as error:
        if leader.is_settled:
            raise
        # Any other fault may be one event's alone, and must not fail the rest.
        outcomes = dict.fromkeys(list(queue), error if is_outage(error) else None)
        settle()

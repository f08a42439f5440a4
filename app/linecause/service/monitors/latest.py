"""Each monitor's line, worked out no more often than it changes or than the process can afford."""

import threading
import time
from collections import OrderedDict
from dataclasses import dataclass, field

from sqlalchemy.orm import Session

from linecause.service.basis.problems import Problem
from linecause.service.basis.schemas import Page
from linecause.service.datasets.service import get_dataset
from linecause.service.monitors.line import describe_line
from linecause.service.monitors.line_schemas import LineReply
from linecause.service.monitors.models import Monitor
from linecause.service.monitors.schemas import CauseState, MonitorFilter, MonitorReply
from linecause.service.monitors.service import list_monitors

_MOST_KEPT = 512
# A line that takes longer than this to read is shown as it was until 20 times as long has passed.
# However large the dataset and however often it is polled, it takes a twentieth of a core at most.
_SLOW_SECONDS, _REST = 0.5, 20


@dataclass
class _Kept:
    lock: threading.Lock = field(default_factory=threading.Lock)
    line: LineReply | None = None
    basis: object = None
    """What it depends on, besides the dataset's version."""
    rests_until: float = 0.0


_kept: OrderedDict[str, _Kept] = OrderedDict()
_kept_lock = threading.Lock()


def line_of(session: Session, monitor: Monitor) -> LineReply:
    dataset = get_dataset(session, monitor.dataset_id)
    basis = monitor.latest_fit_id, monitor.question
    with _kept_lock:
        kept = _kept[monitor.id] = _kept.pop(monitor.id, _Kept())
        if len(_kept) > _MOST_KEPT:
            _kept.popitem(last=False)
    with kept.lock:
        line, started = kept.line, time.monotonic()
        is_usable = line and (line.dataset_version == dataset.version or started < kept.rests_until)
        if line is None or not is_usable or kept.basis != basis:
            work = time.thread_time()
            line = kept.line = describe_line(session, monitor, dataset)
            work = time.thread_time() - work
            kept.basis = basis
            kept.rests_until = started + _REST * work if work > _SLOW_SECONDS else 0.0
        return line


def reply_of(session: Session, monitor: Monitor) -> MonitorReply:
    """With the states of its causes as the dataset has them, and not as of its latest run."""
    reply = MonitorReply.model_validate(monitor)
    if any(item.get("limit") for item in monitor.known_causes):
        try:
            states = [CauseState.model_validate(vars(c)) for c in line_of(session, monitor).causes]
        except Problem:
            # One monitor whose line cannot be read must not hide the others, nor pass as held.
            states = [each.model_copy(update={"state": "active"}) for each in reply.cause_states]
        reply.cause_states = states
    return reply


def list_replies(session: Session, wanted: MonitorFilter) -> Page[MonitorReply]:
    page = list_monitors(session, wanted)
    items = [reply_of(session, monitor) for monitor in page.items]
    return Page[MonitorReply](items=items, next_cursor=page.next_cursor)

"""Prometheus metrics. Those of fits come from the database, so every process reports the same."""

import math
from collections import Counter as Tally
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.metrics_core import Metric
from prometheus_client.registry import Collector
from sqlalchemy import func, select, union_all
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.orm import Session

from linecause.service.basis.context import Context
from linecause.service.basis.database import is_outage, shared_now
from linecause.service.fits.models import UNFINISHED, Fit, Job
from linecause.service.jobs.sweeper import live_workers
from linecause.service.operations.models import FitTotal

_FIT_BUCKETS = (0.5, 1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, math.inf)


class Metrics:
    """What one API process serves at /metrics."""

    def __init__(self, context: Context) -> None:
        self.registry = CollectorRegistry()
        self.registry.register(_Stored(context))
        ProcessCollector(registry=self.registry)
        self.outage_registry = CollectorRegistry()
        """Tells no more than /readyz tells anyone."""
        self.outage_registry.register(_Outage())
        self._requests = Counter(
            "linecause_http_requests",
            "Requests answered by this process.",
            ("operation", "status"),
            registry=self.registry,
        )
        self._seconds = Histogram(
            "linecause_http_request_seconds",
            "Time to answer a request.",
            ("operation",),
            registry=self.registry,
        )

    def count_request(self, operation: str, status: int, seconds: float) -> None:
        self._requests.labels(operation, status).inc()
        self._seconds.labels(operation).observe(seconds)


def count_ended_fit(context: Context, session: Session, fit: Fit) -> None:
    seconds = max(0.0, ((fit.finished_at or fit.created_at) - fit.created_at).total_seconds())
    bucket = {
        "status": fit.status,
        "error_code": fit.error["code"] if fit.error else "",
        "within_seconds": next(edge for edge in _FIT_BUCKETS if seconds <= edge),
    }
    amounts = {"fits": 1, "seconds": seconds, "work_seconds": fit.work_seconds}
    insert = sqlite.insert if context.database.is_sqlite else postgresql.insert
    added = {name: getattr(FitTotal, name) + amount for name, amount in amounts.items()}
    row = insert(FitTotal).values(bucket | amounts)
    session.execute(row.on_conflict_do_update(index_elements=list(bucket), set_=added))


class _Stored(Collector):
    def __init__(self, context: Context) -> None:
        self._context = context

    def collect(self) -> list[Metric]:
        try:
            with self._context.database.read() as session:
                found = [*_queue_metrics(session), *_ended_metrics(session), _work(session)]
        except Exception as error:
            if not is_outage(error):
                raise
            found = []
        return [_database_up(bool(found)), *found]


class _Outage(Collector):
    def collect(self) -> list[Metric]:
        return [_database_up(False)]


def _database_up(answered: bool) -> Metric:
    return _gauge("database_up", "1 if the database answered.", answered)


def _queue_metrics(session: Session) -> Iterator[Metric]:
    waiting = select(func.count(), func.min(Job.queued_at)).where(Job.state == "queued")
    depth, oldest = session.execute(waiting).one()
    age = (shared_now(session) - oldest).total_seconds() if depth else 0
    yield _gauge("queue_depth", "Steps of fits that wait for a worker.", depth)
    yield _gauge("queue_age_seconds", "How long the oldest of them has waited.", age)
    yield _gauge("workers", "Worker processes that are alive.", live_workers(session))
    fits = GaugeMetricFamily("linecause_fits", "Unfinished fits.", labels=["status"])
    for status in UNFINISHED:
        count = session.execute(select(func.count()).where(Fit.status == status)).scalar_one()
        fits.add_metric([status], count)
    yield fits


def _ended_metrics(session: Session) -> Iterator[Metric]:
    totals = session.scalars(select(FitTotal)).all()
    ended = CounterMetricFamily("linecause_fits_ended", "Fits that ended.", labels=["status"])
    for status in ("succeeded", "failed", "cancelled"):
        ended.add_metric([status], sum(row.fits for row in totals if row.status == status))
    yield ended

    reasons: Tally[str] = Tally()
    for row in totals:
        if row.error_code:
            reasons[row.error_code] += row.fits
    failures = CounterMetricFamily("linecause_fit_failures", "Failed fits.", labels=["code"])
    for code, count in sorted(reasons.items()):
        failures.add_metric([code], count)
    yield failures

    succeeded = [row for row in totals if row.status == "succeeded"]
    yield HistogramMetricFamily(
        "linecause_fit_seconds",
        "Time from queueing to result.",
        buckets=[
            (_edge_label(edge), sum(r.fits for r in succeeded if r.within_seconds <= edge))
            for edge in _FIT_BUCKETS
        ],
        sum_value=sum(row.seconds for row in succeeded),
    )


def _work(session: Session) -> Metric:
    # One statement, or a fit that ends meanwhile would be counted twice or not at all.
    parts = union_all(
        select(FitTotal.work_seconds), select(Fit.work_seconds).where(Fit.status.in_(UNFINISHED))
    )
    # Rounded, since Prometheus takes the least fall, as from another order of adding, for a reset.
    seconds = round(math.fsum(session.scalars(parts)), 3)
    return CounterMetricFamily("linecause_work_seconds", "Worker time spent on fits.", seconds)


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"linecause_{name}", meaning, value)


def _edge_label(edge: float) -> str:
    return "+Inf" if math.isinf(edge) else str(float(edge))

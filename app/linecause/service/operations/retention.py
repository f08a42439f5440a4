"""Deleting what is older than the operator wants to keep. Off unless configured."""

import logging
from collections.abc import Callable
from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, delete, exists, select
from sqlalchemy.orm import QueryableAttribute

from linecause.service.basis.context import Context
from linecause.service.basis.database import now
from linecause.service.datasets.models import Dataset
from linecause.service.fits.models import UNFINISHED, Fit
from linecause.service.monitors.models import Monitor
from linecause.service.monitors.service import fits_in_use
from linecause.service.webhooks.models import Delivery

log = logging.getLogger(__name__)

Expired = Callable[[datetime], list[ColumnElement[bool]]]


def apply_retention(context: Context) -> None:
    config = context.config
    _delete(context, Fit.id, _expired_fits, config.fit_retention_days)
    _delete(context, Delivery.id, _expired_deliveries, config.fit_retention_days)
    _delete(context, Dataset.id, _expired_datasets, config.dataset_retention_days)


def _expired_fits(cutoff: datetime) -> list[ColumnElement[bool]]:
    # NOT IN is never true against a list that holds NULL, hence EXISTS.
    in_use = fits_in_use().subquery()
    return [Fit.finished_at < cutoff, ~exists().where(in_use.c[0] == Fit.id)]


def _expired_deliveries(cutoff: datetime) -> list[ColumnElement[bool]]:
    return [Delivery.created_at < cutoff, Delivery.status != "pending"]


def _expired_datasets(cutoff: datetime) -> list[ColumnElement[bool]]:
    in_use = Fit.status.in_(UNFINISHED) | (Fit.finished_at >= cutoff)
    return [
        Dataset.updated_at < cutoff,
        ~exists().where(Fit.dataset_id == Dataset.id, in_use),
        ~exists().where(Monitor.dataset_id == Dataset.id),
    ]


def _delete(
    context: Context, ids: QueryableAttribute[str], expired: Expired, days: float | None
) -> None:
    if days is None:
        return
    conditions = expired(now() - timedelta(days=days))
    with context.database.read() as session:
        candidates = session.scalars(select(ids).where(*conditions)).all()
    # One at a time, so that other writers never wait long, and checked again under the lock.
    for row_id in candidates:
        with context.database.write() as session:
            session.execute(select(ids).where(ids == row_id).with_for_update())
            if session.scalar(select(ids).where(ids == row_id, *conditions)):
                session.execute(delete(ids.class_).where(ids == row_id))
                log.info("deleted by retention", extra={"id": row_id})

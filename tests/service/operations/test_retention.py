from datetime import timedelta

import pytest
import sqlalchemy as sa

from linecause.service.basis.database import now
from linecause.service.datasets.models import Dataset
from linecause.service.fits.models import Fit
from linecause.service.monitors.runs import fire_due
from linecause.service.operations.retention import apply_retention
from tests.small_line import QUICK, accepted, queue_fit, upload

pytestmark = pytest.mark.parametrize("database_kind", ["sqlite", "postgres"])


def age_everything(context):
    long_ago = now() - timedelta(days=40)
    with context.database.write() as session:
        session.execute(sa.update(Dataset).values(updated_at=long_ago))
        ended = sa.update(Fit).where(Fit.finished_at.is_not(None))
        session.execute(ended.values(finished_at=long_ago))


def kept(client, resource):
    return {item["id"] for item in accepted(client.get(f"/v1/{resource}"))["items"]}


def cancelled_fit(client, dataset_id):
    return accepted(client.post(f"/v1/fits/{queue_fit(client, dataset_id)}/cancel"))["id"]


def test_only_what_is_old_and_unused_goes_and_only_when_asked(
    client, context, make_context, run_jobs
):
    idle, busy, lately_fitted, monitored = (upload(client) for _ in range(4))
    monitor = {"name": "m", "dataset_id": monitored, "every_seconds": 3600, "settings": QUICK}
    accepted(client.post("/v1/monitors", json=monitor))
    fire_due(context)
    run_jobs()
    (monitors_latest,) = kept(client, "fits")
    old, unfinished = cancelled_fit(client, idle), queue_fit(client, busy)
    age_everything(context)
    recent, new = cancelled_fit(client, lately_fitted), upload(client)

    apply_retention(context)
    assert kept(client, "fits") == {monitors_latest, old, unfinished, recent}

    apply_retention(make_context(fit_retention_days=30))
    assert kept(client, "fits") == {monitors_latest, unfinished, recent}
    assert idle in kept(client, "datasets")

    apply_retention(make_context(dataset_retention_days=30))
    assert kept(client, "datasets") == {busy, lately_fitted, monitored, new}

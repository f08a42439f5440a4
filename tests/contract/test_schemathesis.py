"""Generated requests, valid and not, against every operation: no 5xx, no reply outside the schema.

The application is called in this process and no chore runs, so no generated URL is ever called.
For a longer and unseeded search:  FUZZ_EXAMPLES=300 pytest tests/contract/test_schemathesis.py
"""

import itertools
import os
from datetime import timedelta
from pathlib import Path

import pytest
import schemathesis
from fastapi.testclient import TestClient
from hypothesis import HealthCheck, settings
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks

from linecause.api.factory import create_app
from linecause.service.basis.config import Config
from linecause.service.basis.database import now
from linecause.service.jobs.models import Worker
from linecause.service.jobs.runner import Runner
from linecause.service.keys.service import create_key
from linecause.service.wiring import open_context
from linecause_migrations import migrate
from tests.small_line import QUICK, accepted, queue_fit, upload

CHECKS = [
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_headers_conformance,
    checks.response_schema_conformance,
]
turns = itertools.count()


# The slow walk through each boundary of a body is made once where two operations share a reader.
SHARED_READERS = ["preview_dataset", "score_against_monitor", "append_products"]
schema = schemathesis.openapi.from_path(
    Path(__file__).with_name("openapi.json"),
    config=schemathesis.Config.from_dict(
        {
            "operations": [
                {"include-operation-id": SHARED_READERS, "phases": {"coverage": {"enabled": False}}}
            ]
        }
    ),
)


@pytest.fixture(scope="module")
def context(postgres):
    """Postgres, since it refuses text and numbers that SQLite would store."""
    limits = {"max_wait_seconds": 1, "key_queued_fits": 10**6, "key_requests_per_minute": 10**6}
    config = Config(database_url=postgres.new_database(), webhook_hosts=["mes.example"], **limits)
    context = open_context(config)
    migrate(context.database)
    with context.database.write() as session:  # Or /readyz would rightly answer 503.
        session.add(Worker(id="test", alive_until=now() + timedelta(days=1)))
    yield context
    context.database.close()


@pytest.fixture(scope="module")
def client(context):
    with context.database.write() as session:
        _, secret = create_key(session, "test", "admin")
    return TestClient(create_app(context), headers={"Authorization": f"Bearer {secret}"})


@pytest.fixture(scope="module")
def stored(client, context):
    """Real ids by parameter, without which nearly every request would end at a 404.

    DELETE is given a second set, so that the first lasts.
    """

    def store():
        webhook = accepted(client.post("/v1/webhooks", json={"url": "https://mes.example/"}))["id"]
        dataset = upload(client)
        monitor = client.post("/v1/monitors", json={"dataset_id": dataset, "settings": QUICK})
        ids = {
            "dataset_id": dataset,
            "fit_id": accepted(client.post(f"{monitor.headers['location']}/runs"))["fit_id"],
            "other_id": queue_fit(client, dataset),
            "monitor_id": monitor.json()["id"],
            "webhook_id": webhook,
            "delivery_id": accepted(client.post(f"/v1/webhooks/{webhook}/ping"))["id"],
        }
        Runner(context, "test").drain()
        return ids

    return {"kept": store(), "deleted": store() | {"dataset_id": upload(client)}}


@schema.parametrize()
@settings(
    max_examples=int(os.environ.get("FUZZ_EXAMPLES", 10)),
    derandomize="FUZZ_EXAMPLES" not in os.environ,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
def test_replies_keep_to_the_document(case, client, stored):
    if next(turns) % 7:
        ids = stored["deleted" if case.method.upper() == "DELETE" else "kept"]
        for values in (case.path_parameters, case.body):
            if isinstance(values, dict):
                values.update({name: ids[name] for name in values.keys() & ids.keys()})
    key = {"Authorization": client.headers["Authorization"]}
    case.call_and_validate(app=client.app, base_url="http://localhost", headers=key, checks=CHECKS)

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
import sqlalchemy as sa

from linecause.demo import demo_csv
from linecause.service.basis.database import now
from linecause.service.idempotency.models import RememberedReply
from linecause.service.idempotency.once import forget_old_keys
from linecause.service.keys.service import create_key
from tests.small_line import accepted, arrays, refused, upload
from tests.system.servers import environment

KEY = {"Idempotency-Key": "shift-7"}
both_databases = pytest.mark.parametrize("database_kind", ["sqlite", "postgres"])


def count(client, path):
    return len(accepted(client.get(path))["items"])


@both_databases
def test_concurrent_retries_of_each_creating_post_act_once(make_context, make_client):
    client = make_client(make_context(webhook_hosts=["mes.example"]))

    def post(path, **body):
        with ThreadPoolExecutor(5) as pool:
            replies = list(pool.map(lambda _: client.post(path, headers=KEY, **body), range(5)))
        assert all(accepted(reply) == accepted(replies[0]) for reply in replies)
        assert len({(reply.status_code, reply.headers.get("location")) for reply in replies}) == 1
        assert sum("idempotency-replayed" in reply.headers for reply in replies) == 4
        tried.add(path.rsplit("/", 1)[-1])
        return replies[0].json()

    tried = set()
    dataset = post("/v1/datasets", json=arrays())["id"]
    post(f"/v1/datasets/{dataset}/products", json=arrays(5, first=200))
    post(f"/v1/datasets/{dataset}/quality", json={"ids": ["P0"], "y": [49.0]})
    post("/v1/fits", json={"dataset_id": dataset})
    monitor = post("/v1/monitors", json={"dataset_id": dataset})["id"]
    post(f"/v1/monitors/{monitor}/runs")
    webhook = post("/v1/webhooks", json={"url": "https://mes.example/"})["id"]
    post(f"/v1/webhooks/{webhook}/ping")

    assert client.get(f"/v1/datasets/{dataset}").json()["version"] == 3
    lists = ["datasets", "fits", "monitors", "webhooks", f"webhooks/{webhook}/deliveries"]
    assert [count(client, f"/v1/{name}") for name in lists] == [1, 2, 1, 1, 1]
    posts = {p.rsplit("/", 1)[-1] for p, m in client.app.openapi()["paths"].items() if "post" in m}
    harmless = {"preview", "scores", "what-if", "cancel", "retry", "pareto"}
    assert posts - tried == harmless, "these create nothing, or nothing twice"


def test_an_upload_is_the_same_request_by_its_content_not_its_boundary(client):
    def post(content):
        return client.post("/v1/datasets", files={"file": ("mill.csv", content)}, headers=KEY)

    content = demo_csv()
    assert accepted(post(content)) == accepted(post(content))
    shorter = content.rstrip().rsplit(b"\n", 1)[0]
    assert refused(post(shorter)) == (422, "idempotency_key_reused")
    assert count(client, "/v1/datasets") == 1


def test_a_key_is_bound_to_its_request_but_not_to_the_order_of_its_members(client):
    dataset = upload(client)

    def post(settings):
        body = {"dataset_id": dataset, "settings": settings}
        return client.post("/v1/fits", json=body, headers=KEY)

    assert refused(post({"ranks": [9]}))[0] == 422
    first = accepted(post({"seed": 1, "resamples": 5}))
    assert accepted(post({"resamples": 5, "seed": 1}))["id"] == first["id"]
    assert refused(post({"resamples": 5, "seed": 2})) == (422, "idempotency_key_reused")


def test_callers_do_not_share_keys(client, context):
    with context.database.write() as session:
        secrets = [create_key(session, name, "write")[1] for name in ("line 1", "line 2")]
    headers = [KEY | {"Authorization": f"Bearer {secret}"} for secret in secrets]
    ids = {accepted(client.post("/v1/datasets", json=arrays(), headers=h))["id"] for h in headers}
    assert len(ids) == 2


def test_a_key_is_forgotten_after_a_week(client, context):
    def post_after(days):
        with context.database.write() as session:
            made = now() - timedelta(days=days)
            session.execute(sa.update(RememberedReply).values(created_at=made))
        forget_old_keys(context)
        return accepted(client.post("/v1/datasets", json=arrays(), headers=KEY))["id"]

    assert post_after(0) == post_after(6.9) != post_after(7.1)


DYING_SERVICE = """
import os, signal, sys
from fastapi.testclient import TestClient
from sqlalchemy import event
from sqlalchemy.orm import Session
from linecause.api.factory import create_app
from linecause.service.basis.config import Config
from linecause.service.wiring import open_context

@event.listens_for(Session, sys.argv[1])
def die(session):
    session.flush()
    os.kill(os.getpid(), signal.SIGKILL)

client = TestClient(create_app(open_context(Config())), base_url="http://localhost")
client.post("/v1/fits", json={"dataset_id": sys.argv[2]}, headers={"Idempotency-Key": "shift-7"})
"""


@both_databases
@pytest.mark.parametrize("moment", ["before_commit", "after_commit"])
def test_a_retry_after_the_service_was_killed_makes_one_fit(client, context, moment):
    dataset = upload(client)
    url = context.database.url.render_as_string(hide_password=False)
    command = [sys.executable, "-c", DYING_SERVICE, moment, dataset]
    assert subprocess.run(command, env=environment({"database_url": url})).returncode == -9
    assert count(client, "/v1/fits") == (moment == "after_commit")

    reply = client.post("/v1/fits", json={"dataset_id": dataset}, headers=KEY)
    assert reply.status_code == 202
    assert ("idempotency-replayed" in reply.headers) == (moment == "after_commit")
    assert count(client, "/v1/fits") == 1


def test_a_webhooks_secret_is_replayed_only_while_the_webhook_lasts(make_context, make_client):
    context = make_context(webhook_hosts=["mes.example"])
    client = make_client(context)

    def create():
        body = {"url": "https://mes.example/"}
        return client.post("/v1/webhooks", json=body, headers={"Idempotency-Key": "one"})

    first = accepted(create())
    assert accepted(create()) == first
    client.delete(f"/v1/webhooks/{first['id']}")
    assert refused(create()) == (404, "webhook_not_found")
    with context.database.read() as session:
        assert first["secret"] not in str(session.scalars(sa.select(RememberedReply.reply)).all())

import socket
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import datetime, timedelta

import pytest
import sqlalchemy as sa
from standardwebhooks import WebhookVerificationError

from linecause.service.basis.config import Config
from linecause.service.basis.database import now
from linecause.service.fits.service import cancel_fit
from linecause.service.keys.secrets import new_signing_secret
from linecause.service.webhooks import delivery
from linecause.service.webhooks.delivery import MAX_ATTEMPTS, back_off, deliver_due
from linecause.service.webhooks.models import Delivery
from tests.service.webhooks.receiver import Receiver
from tests.small_line import accepted, queue_fit, refused, upload

both_databases = pytest.mark.parametrize("database_kind", ["sqlite", "postgres"])


@pytest.fixture
def receiver():
    with Receiver() as receiver:
        yield receiver


@pytest.fixture
def context(make_context, receiver):
    return make_context(webhook_hosts=[receiver.host], webhook_retry_seconds=60)


@pytest.fixture
def webhook(client, receiver):
    return accepted(client.post("/v1/webhooks", json={"url": receiver.url}))


@pytest.fixture
def ping(client, webhook):
    return lambda: accepted(client.post(f"/v1/webhooks/{webhook['id']}/ping"))


@pytest.fixture
def log(client, webhook):
    return lambda: accepted(client.get(f"/v1/webhooks/{webhook['id']}/deliveries"))["items"]


def deliver_when_due(context):
    with context.database.write() as session:
        session.execute(
            sa.update(Delivery).filter_by(status="pending").values(next_attempt_at=now())
        )
    deliver_due(context)


@both_databases
def test_each_ending_of_a_fit_is_sent_signed(client, context, run_jobs, receiver, webhook):
    dataset = upload(client)
    cancelled, succeeded = queue_fit(client, dataset), queue_fit(client, dataset)
    client.post(f"/v1/fits/{cancelled}/cancel")
    run_jobs()
    deliver_due(context)
    deliver_due(context)

    messages = receiver.messages(webhook["secret"])
    assert sorted((m["type"], m["data"]["id"], m["data"]["verdict"]) for m in messages) == [
        ("fit.cancelled", cancelled, None),
        ("fit.succeeded", succeeded, "causes_found"),
    ]
    with pytest.raises(WebhookVerificationError):
        receiver.messages(new_signing_secret())


def test_a_webhook_gets_only_its_events_and_shows_its_secret_once(client, receiver, webhook, log):
    body = {"url": receiver.url, "events": ["fit.failed"]}
    other = accepted(client.post("/v1/webhooks", json=body))
    client.delete(f"/v1/fits/{queue_fit(client, upload(client))}")
    assert [entry["payload"]["type"] for entry in log()] == ["fit.cancelled"]
    assert client.get(f"/v1/webhooks/{other['id']}/deliveries").json()["items"] == []
    for path in ("/v1/webhooks", f"/v1/webhooks/{webhook['id']}"):
        assert webhook["id"] in client.get(path).text
        assert webhook["secret"] not in client.get(path).text


@both_databases
def test_a_message_is_rolled_back_with_what_it_reports(client, context, log):
    fit = queue_fit(client, upload(client))
    with pytest.raises(ConnectionError), context.database.write() as session:
        cancel_fit(context, session, fit)
        assert session.scalar(sa.select(sa.func.count(Delivery.id))) == 1
        raise ConnectionError
    assert log() == []


def test_failures_are_logged_and_retried_later_under_one_id(context, receiver, ping, log):
    receiver.statuses = [500, 307]
    message = ping()
    waits = []
    for _ in range(2):
        deliver_when_due(context)
        deliver_due(context)
        [entry] = log()
        due, tried = entry["next_attempt_at"], entry["attempts"][-1]["at"]
        waits.append((datetime.fromisoformat(due) - datetime.fromisoformat(tried)).total_seconds())
    assert 60 <= waits[0] < 180 <= waits[1]
    deliver_when_due(context)

    [entry] = log()
    assert (entry["status"], entry["next_attempt_at"]) == ("delivered", None)
    assert [attempt["status_code"] for attempt in entry["attempts"]] == [500, 307, 204]
    assert "redirects are not followed" in entry["attempts"][1]["error"]
    assert [headers["webhook-id"] for headers, _ in receiver.requests] == [message["id"]] * 3


def test_a_message_is_given_up_at_last_and_can_be_sent_again(
    client, context, receiver, webhook, ping, log
):
    receiver.statuses = [503] * MAX_ATTEMPTS
    message = ping()
    for _ in range(MAX_ATTEMPTS + 1):
        deliver_when_due(context)
    assert (log()[0]["status"], len(receiver.requests)) == ("failed", MAX_ATTEMPTS)
    accepted(client.post(f"/v1/webhooks/{webhook['id']}/deliveries/{message['id']}/retry"))
    deliver_due(context)
    assert log()[0]["status"] == "delivered"


def test_the_default_retries_outlast_a_weekend():
    waits = [back_off(Config(), attempts) for attempts in range(1, MAX_ATTEMPTS)]
    assert sum(waits, timedelta()) > timedelta(hours=60)


def test_a_receiver_that_never_finishes_is_cut_off(make_context, receiver, ping, log):
    receiver.statuses = ["slow"]
    ping(), ping()
    deliver_due(make_context(webhook_hosts=[receiver.host], webhook_timeout_seconds=1))
    errors = {entry["attempts"][0]["error"] for entry in log()}
    assert errors == {None, "The receiver did not answer within 1 s."}


def test_a_receiver_that_is_down_is_tried_again(context, receiver, ping, log):
    ping()
    receiver.__exit__()
    deliver_due(context)
    [entry] = log()
    assert entry["status"] == "pending"
    assert entry["attempts"][0]["error"].startswith("The request failed")


def test_a_message_whose_sender_died_is_sent_once_its_lease_ends(
    context, receiver, ping, log, monkeypatch
):
    def die(*_):
        raise SystemExit

    ping()
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(delivery, "send_all", die)
        deliver_due(context)
    deliver_due(context)
    assert receiver.requests == []
    deliver_when_due(context)
    assert [attempt["status_code"] for attempt in log()[0]["attempts"]] == [None, 204]


@both_databases
def test_several_senders_send_each_message_once(context, receiver, ping):
    ids = [ping()["id"] for _ in range(5)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(deliver_due, [context] * 4))
    assert sorted(headers["webhook-id"] for headers, _ in receiver.requests) == ids


def test_no_host_is_listed_by_default(make_context, make_client, receiver):
    reply = make_client(make_context()).post("/v1/webhooks", json={"url": receiver.url})
    assert refused(reply) == (422, "webhook_url_not_allowed")
    assert "LINECAUSE_WEBHOOK_HOSTS" in reply.json()["detail"]
    assert receiver.connections == 0


def test_a_host_taken_off_the_list_is_not_even_looked_up(context, receiver, ping, log, monkeypatch):
    ping()
    lookups = []
    monkeypatch.setattr(socket, "getaddrinfo", lambda *arguments, **_: lookups.append(arguments))
    deliver_due(replace(context, config=Config()))
    assert "LINECAUSE_WEBHOOK_HOSTS" in log()[0]["attempts"][0]["error"]
    assert (lookups, receiver.connections) == ([], 0)


def test_a_proxy_in_the_environment_is_not_used(context, receiver, ping, monkeypatch):
    with Receiver() as proxy:
        monkeypatch.setenv("HTTP_PROXY", f"http://{proxy.host}")
        ping()
        deliver_due(context)
    assert (receiver.connections, proxy.connections) == (1, 0)


def test_deleting_a_webhook_drops_its_pending_messages(client, context, receiver, webhook, ping):
    ping()
    assert client.delete(f"/v1/webhooks/{webhook['id']}").status_code == 204
    deliver_due(context)
    assert receiver.connections == 0

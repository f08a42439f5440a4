import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
import sqlalchemy as sa

from linecause.service.basis.database import locked, now
from linecause.service.basis.problems import Problem
from linecause.service.keys import caps
from linecause.service.keys.caps import RequestCap
from linecause.service.keys.models import ApiKey
from linecause.service.keys.service import create_key
from tests.small_line import refused, upload

pytestmark = pytest.mark.parametrize("database_kind", ["sqlite", "postgres"])


@pytest.fixture(autouse=True)
def _patient(monkeypatch):
    """The count is exact only while the database is not busy, which a loaded machine could fake."""
    monkeypatch.setattr(caps, "_PATIENCE_SECONDS", 30)


def at_once(call, arguments):
    with ThreadPoolExecutor(8) as pool:
        return list(pool.map(call, arguments))


def test_several_services_share_one_request_cap_for_each_key(make_context, make_client, make_key):
    clients = [make_client(make_context(key_requests_per_minute=10)) for _ in range(2)]
    key, other = make_key(), make_key()
    replies = at_once(lambda client: client.get("/v1/fits", headers=key), clients * 12)
    assert Counter(reply.status_code for reply in replies) == {200: 10, 429: 14}
    reply = clients[0].get("/v1/fits", headers=key)
    assert refused(reply) == (429, "rate_limited")
    assert 30 < int(reply.headers["retry-after"]) <= 60
    assert clients[0].get("/v1/fits", headers=other).status_code == 200


def admitted(cap, context, key_id):
    try:
        cap.spend(context, key_id)
    except Problem:
        return False
    return True


def test_reserving_in_batches_neither_exceeds_the_cap_nor_wastes_it(make_context):
    context = make_context(key_requests_per_minute=1005)
    with context.database.write() as session:
        key, _ = create_key(session, "test", "read")
    counters = [RequestCap() for _ in range(3)]
    outcomes = at_once(lambda cap: admitted(cap, context, key.id), counters * 700)
    assert sum(outcomes) in range(985, 1006)


def test_a_capped_key_is_served_again_after_retry_after(make_context):
    context = make_context(key_requests_per_minute=1)
    with context.database.write() as session:
        key, _ = create_key(session, "test", "read")
    with context.database.write() as session:
        began = now() - timedelta(seconds=59)
        session.execute(sa.update(ApiKey).values(minute_began_at=began, minute_requests=1))
    cap = RequestCap()
    with pytest.raises(Problem) as refusal:
        cap.spend(context, key.id)
    time.sleep(int(refusal.value.headers["Retry-After"]))
    assert [admitted(cap, context, key.id) for _ in range(2)] == [True, False]


def test_concurrent_requests_cannot_queue_more_fits_than_the_cap(
    make_context, make_client, make_key
):
    client = make_client(make_context(key_queued_fits=3))
    # One dataset each, or the dataset's own lock would put the requests in single file.
    bodies = [{"dataset_id": upload(client)} for _ in range(8)]
    key, other = make_key(), make_key()

    def post(body, headers=key):
        return client.post("/v1/fits", json=body, headers=headers)

    replies = at_once(post, bodies)
    assert Counter(reply.status_code for reply in replies) == {202: 3, 429: 5}
    assert refused(post(bodies[0])) == (429, "too_many_queued_fits")
    assert int(post(bodies[0]).headers["retry-after"]) > 0
    assert post(bodies[0], other).status_code == 202
    queued = next(reply for reply in replies if reply.is_success)
    client.post(f"{queued.headers['location']}/cancel", headers=key)
    assert post(bodies[0]).status_code == 202


def test_a_busy_database_delays_no_request_and_is_told_of_them_later(make_context, monkeypatch):
    monkeypatch.setattr(caps, "_PAUSE_SECONDS", 0)
    monkeypatch.setattr(caps, "_PATIENCE_SECONDS", 0.01)
    context = make_context(key_requests_per_minute=5)
    with context.database.write() as session:
        key, _ = create_key(session, "test", "read")
    first, second = RequestCap(), RequestCap()
    with context.database.write() as session:
        locked(session, ApiKey, key.id)
        assert [admitted(first, context, key.id) for _ in range(3)] == [True] * 3
        assert [admitted(second, context, key.id) for _ in range(6)] == [True] * 5 + [False]
    assert admitted(first, context, key.id)
    third = RequestCap()
    assert [admitted(third, context, key.id) for _ in range(2)] == [True, False]

import re
from datetime import timedelta

import pytest
import sqlalchemy as sa
from fastapi.testclient import TestClient

from linecause.service.basis.database import now
from linecause.service.keys.models import SignIn
from linecause.service.keys.secrets import new_key
from linecause.service.keys.service import list_keys, revoke_key
from linecause.service.keys.sign_in import COOKIE, sign_in, sign_out, signed_in_caller
from tests.small_line import arrays, refused

DASHBOARD = "https://grafana.example"


def operations(client):
    for path, methods in client.app.openapi()["paths"].items():
        for method, operation in methods.items():
            yield method.upper(), re.sub(r"\{\w+\}", "x", path), operation


def revoke_all(context):
    with context.database.write() as session:
        for key in list_keys(session):
            revoke_key(session, key.id)


def test_the_first_key_closes_everything_but_health_on_a_running_service(client, make_key):
    assert client.get("/v1/fits").status_code == 200
    make_key()
    requests = [(method, path) for method, path, _ in operations(client)]
    requests += [("GET", path) for path in ("/", "/docs", "/openapi.json", "/metrics", "/nowhere")]
    open_paths = {p for method, p in requests if client.request(method, p).status_code != 401}
    assert open_paths == {"/healthz", "/readyz"}
    reply = client.get("/v1/fits")
    assert reply.headers["www-authenticate"].startswith("Bearer")
    assert reply.headers["content-type"] == "application/problem+json"


def test_each_scope_can_do_what_the_document_says_and_no_more(client, make_key):
    scopes = ["read", "write", "admin"]
    keys = [make_key(scope) for scope in scopes]
    needs = {}
    for method, path, operation in operations(client):
        if "security" in operation:
            [needs[method, path]] = operation["security"][0]["key"]
            allowed = [client.request(method, path, headers=key).status_code != 403 for key in keys]
            assert scopes[allowed.index(True)] == needs[method, path]
            assert allowed == sorted(allowed)
    assert needs["GET", "/v1/fits"] == needs["POST", "/v1/fits/x/scores"] == "read"
    assert needs["POST", "/v1/fits"] == needs["DELETE", "/v1/datasets/x"] == "write"
    assert needs["GET", "/v1/webhooks"] == "admin"


def test_revoking_the_last_key_leaves_the_service_closed(client, context, make_client, make_key):
    key = make_key()
    assert client.get("/v1/fits", headers=key).status_code == 200
    revoke_all(context)
    restarted = make_client(context)
    for service in (client, restarted):
        assert refused(service.get("/v1/fits", headers=key)) == (401, "invalid_key")
        assert refused(service.get("/v1/fits")) == (401, "key_required")


def test_a_wrong_key_is_refused(client, make_key):
    make_key()
    for header in (f"Bearer {new_key()}", "Bearer", "Basic YTpi", b"Bearer \xff"):
        assert client.get("/v1/fits", headers={"Authorization": header}).status_code == 401


def test_without_keys_loopback_names_are_served(client):
    for host in ("localhost:8000", "LOCALHOST", "127.0.0.1:9", "[::1]:8000"):
        headers = {"Host": host, "Origin": f"http://{host}"}
        assert client.get("/v1/fits", headers=headers).status_code == 200


def test_a_foreign_host_is_served_only_with_a_key(client, make_key):
    for host in ("localhost.example", "127.0.0.1.example", "a@localhost", "0.0.0.0", "a.example"):
        assert refused(client.get("/v1/fits", headers={"Host": host})) == (403, "foreign_host")
    assert client.get("/v1/fits", headers={"Host": host} | make_key()).status_code == 200


def test_without_keys_a_caller_on_another_machine_is_refused(client):
    remote = TestClient(client.app, base_url="http://localhost", client=("192.0.2.1", 50000))
    assert refused(remote.get("/v1/fits")) == (403, "foreign_host")
    assert remote.get("/healthz").status_code == 200


@pytest.mark.parametrize("origin", [DASHBOARD, "http://localhost:3000", "null"])
def test_without_keys_a_foreign_page_can_store_nothing(client, origin):
    reply = client.post("/v1/datasets", json=arrays(), headers={"Origin": origin})
    assert refused(reply) == (403, "foreign_origin")
    assert "access-control-allow-origin" not in reply.headers
    assert client.get("/v1/datasets").json()["items"] == []


def test_cors_serves_the_listed_origins_only(make_context, make_client, make_key):
    client = make_client(make_context(cors_origins=[DASHBOARD]))
    assert client.get("/v1/fits", headers={"Origin": DASHBOARD}).status_code == 200
    make_key()

    def preflight(origin):
        asked = {"Access-Control-Request-Method": "POST", "Origin": origin}
        asked["Access-Control-Request-Headers"] = "authorization,content-type,idempotency-key"
        return client.options("/v1/fits", headers=asked)

    assert preflight(DASHBOARD).status_code == 200
    assert "access-control-allow-credentials" not in preflight(DASHBOARD).headers
    assert "access-control-allow-origin" not in preflight("https://other.example").headers
    reply = client.get("/v1/fits", headers={"Origin": DASHBOARD})
    assert (reply.status_code, reply.headers["access-control-allow-origin"]) == (401, DASHBOARD)


@pytest.fixture
def cookie(client, context, make_key):
    secret = make_key()["Authorization"].removeprefix("Bearer ")
    with context.database.write() as session:
        assert sign_in(session, new_key()) is None
        cookie = sign_in(session, secret)
    client.cookies.set(COOKIE, cookie)
    return cookie


def test_a_signed_in_browser_writes_only_from_our_pages_with_its_token(client, context, cookie):
    with context.database.read() as session:
        token = {"X-CSRF-Token": signed_in_caller(session, cookie).csrf_token}

    def post(headers):
        return client.post("/v1/datasets", json=arrays(), headers=headers)

    assert refused(post({})) == (403, "invalid_csrf_token")
    assert refused(post({"X-CSRF-Token": "guess"})) == (403, "invalid_csrf_token")
    assert refused(post(token | {"Origin": DASHBOARD})) == (403, "foreign_origin")
    assert post(token | {"Origin": "http://localhost"}).status_code == 201
    assert refused(client.get("/v1/webhooks")) == (403, "insufficient_scope")


@pytest.mark.parametrize("ending", ["sign out", "expiry", "revocation"])
def test_a_sign_in_ends(client, context, cookie, ending):
    assert client.get("/v1/fits").status_code == 200
    if ending == "revocation":
        revoke_all(context)
    with context.database.write() as session:
        if ending == "sign out":
            sign_out(session, cookie)
        if ending == "expiry":
            session.execute(sa.update(SignIn).values(expires_at=now() - timedelta(seconds=1)))
    assert refused(client.get("/v1/fits")) == (401, "key_required")
    page = client.get("/fits?a=1", headers={"Accept": "text/html"}, follow_redirects=False)
    assert page.headers["location"] == "/sign-in?next=%2Ffits%3Fa%3D1"

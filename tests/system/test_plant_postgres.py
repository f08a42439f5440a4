"""Postgres as a plant has it: its settings, its pooler, its failovers and its passwords."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import psycopg
import pytest
import sqlalchemy as sa
from fastapi.testclient import TestClient

import linecause_migrations
from linecause.api.factory import create_app
from linecause.service.basis.config import Config
from linecause.service.basis.database import Database
from linecause.service.jobs.runner import CONNECTIONS, Runner
from linecause.service.keys.service import create_key
from linecause.service.operations.logs import JsonFormatter
from linecause.service.wiring import open_context
from linecause_migrations import SchemaError, check_schema, encoding_advice, migrate
from tests.small_line import accepted, arrays, queue_fit, refused, upload
from tests.system.plant import PgBouncer
from tests.system.servers import Postgres, linecause, wait_for

NAME = "Δ tension"


@pytest.fixture(scope="module")
def postgres():
    """Of its own, since these tests restart it and change its rules."""
    with Postgres() as server:
        yield server


@pytest.fixture(scope="module")
def pooler(postgres):
    with PgBouncer(postgres) as server:
        yield server


@contextmanager
def service(url, **fields):
    """A client with a key, and the context behind it."""
    context = open_context(Config(database_url=url, **fields))
    with closing(context.database):
        migrate(context.database)
        with context.database.write() as session:
            _, secret = create_key(session, "test", "admin")
        with TestClient(create_app(context), headers={"Authorization": f"Bearer {secret}"}) as http:
            yield http, context


def name_of(url):
    return url.rpartition("/")[2]


def narrow(postgres, encoding):
    return postgres.new_database(f"ENCODING '{encoding}' TEMPLATE template0")


def do_a_days_work(http, context):
    def batch(first):
        body = arrays(first=first) | {"variables": [NAME, "force", "speed"], "name": NAME}
        return body | {"y": [value / 3 for value in body["y"]]}

    dataset_id = upload(http, batch(0))
    path = f"/v1/datasets/{dataset_id}"
    assert accepted(http.post(f"{path}/products", json=batch(120)))["products_added"] == 120
    assert accepted(http.post(f"{path}/products", json=batch(120)))["unchanged"] == 120
    fit_id = queue_fit(http, dataset_id)
    runner = Runner(context, "test")
    runner.start()
    runner.drain()
    wait_for(lambda: http.get("/readyz").is_success, "readiness", 10)
    runner.stop()
    # Often enough for psycopg to prepare a statement, and at once so that sessions are swapped.
    with ThreadPoolExecutor(4) as pool:
        paths = [f"/v1/fits/{fit_id}", path] * 30
        fit, dataset, *_ = [accepted(reply) for reply in pool.map(http.get, paths)]
    assert dataset["name"] == NAME
    assert fit["result"]["causes"][0]["variable"] == NAME
    assert dataset["created_at"] < fit["created_at"] < fit["finished_at"]
    with context.database.read() as session:
        assert NAME in session.scalars(sa.text("SELECT variable FROM selection_rates")).all()


def test_a_servers_own_styles_change_nothing(postgres):
    url = postgres.new_database()
    for setting in (
        "DateStyle = German",
        "TimeZone = 'Asia/Kathmandu'",
        "IntervalStyle = sql_standard",
        "extra_float_digits = 0",
        "bytea_output = escape",
        "client_encoding = LATIN1",
        "default_transaction_isolation = serializable",
    ):
        postgres.run(f"ALTER DATABASE {name_of(url)} SET {setting}")
    with service(url) as opened:
        do_a_days_work(*opened)


def test_pgbouncer_in_transaction_mode(postgres, pooler):
    url = postgres.new_database()
    postgres.run(f"ALTER DATABASE {name_of(url)} SET DateStyle = German")
    with service(pooler.before(url)) as opened:
        do_a_days_work(*opened)


def test_sql_ascii_holds_any_name(postgres):
    with service(narrow(postgres, "SQL_ASCII")) as opened:
        do_a_days_work(*opened)


def test_a_narrow_encoding_is_refused_with_the_remedy(postgres):
    run = linecause("migrate", database_url=narrow(postgres, "WIN1252"))
    assert run.returncode == 1
    assert "encoding is WIN1252" in run.stderr and "Traceback" not in run.stderr
    postgres.run(run.stderr[run.stderr.index("CREATE DATABASE") :].partition(";")[0])
    with closing(Database(Config(database_url=postgres.url("linecause")))) as database:
        with pytest.raises(SchemaError, match="linecause migrate"):
            check_schema(database)
        migrate(database)


def test_a_store_that_is_already_in_a_narrow_encoding_opens_and_names_its_limit(
    postgres, monkeypatch
):
    url = narrow(postgres, "WIN1252")
    with monkeypatch.context() as patch, closing(Database(Config(database_url=url))) as database:
        patch.setattr(linecause_migrations, "_encoding_advice", lambda _: None)
        migrate(database)
    with service(url) as (http, context):
        assert "WIN1252" in encoding_advice(context.database)
        assert upload(http, arrays() | {"name": "Größe"})
        named = http.post("/v1/datasets", json=arrays() | {"name": NAME})
        assert refused(named) == (422, "unstorable_text")
        fit_id = queue_fit(http, upload(http, arrays() | {"variables": [NAME, "b", "c"]}))
        Runner(context, "test").drain()
        assert accepted(http.get(f"/v1/fits/{fit_id}"))["error"]["code"] == "unstorable_text"


def assert_only_reads_work(http, dataset_id):
    for _ in range(3):
        assert accepted(http.get(f"/v1/datasets/{dataset_id}"))["id"] == dataset_id
    assert "linecause_database_up 1" in http.get("/metrics").text
    write, readiness = http.post("/v1/datasets", json=arrays()), http.get("/readyz")
    assert refused(write) == (503, "database_unavailable") and write.headers["retry-after"]
    assert refused(readiness) == (503, "not_ready")
    assert "read-only" in write.json()["detail"] and "read-only" in readiness.json()["detail"]


def test_a_standby_serves_reads_until_it_is_promoted(postgres):
    # So low a cap is counted in the database at every request.
    with service(postgres.new_database(), key_requests_per_minute=100) as (http, _):
        dataset_id = upload(http)
        postgres.stop()
        (postgres.folder / "data" / "standby.signal").touch()
        postgres.start()
        try:
            assert_only_reads_work(http, dataset_id)
        finally:
            postgres.run("SELECT pg_promote()")
        assert upload(http)


def test_connections_that_stay_read_only_are_dropped(postgres):
    """As when an address moves to the new primary and the old one stays up."""
    url = postgres.new_database()
    with service(url) as (http, context):
        dataset_id = upload(http)
        postgres.run(f"ALTER DATABASE {name_of(url)} SET default_transaction_read_only = on")
        context.database.close()
        assert_only_reads_work(http, dataset_id)
        accepted(http.get("/v1/datasets"))
        postgres.run(f"ALTER DATABASE {name_of(url)} RESET ALL")
        statuses = [http.post("/v1/datasets", json=arrays()).status_code for _ in range(2)]
        assert statuses == [503, 201]


def test_a_changed_password_is_explained_once_in_the_log_and_not_shown(postgres, caplog):
    postgres.run("CREATE USER plant PASSWORD 'hunter2'")
    rules = postgres.folder / "data" / "pg_hba.conf"
    rules.write_text(f"host all plant 127.0.0.1/32 scram-sha-256\n{rules.read_text()}")
    postgres.run("SELECT pg_reload_conf()")
    url = postgres.new_database("OWNER plant").replace("postgres@", "plant:hunter2@")
    caplog.handler.setFormatter(JsonFormatter())
    with service(url) as (http, context):
        postgres.run("ALTER USER plant PASSWORD 'another'")
        context.database.close()
        caplog.clear()
        replies = [http.get(path) for path in ("/v1/fits", "/readyz", "/datasets")]
    assert [reply.status_code for reply in replies] == [503] * 3
    (reason,) = [
        line["reason"] for line in map(json.loads, caplog.text.splitlines()) if "reason" in line
    ]
    assert 'password authentication failed for user "plant"' in reason
    assert "hunter2" not in caplog.text + "".join(reply.text for reply in replies)


def test_writers_that_wait_for_a_row_keep_within_the_pool_and_leave_room_for_readers(postgres):
    url = postgres.new_database()
    counts = (
        "SELECT count(*), count(*) FILTER (WHERE wait_event_type = 'Lock') FROM pg_stat_activity "
        f"WHERE datname = '{name_of(url)}' AND application_name = 'linecause'"
    )
    with service(url) as (http, _), ThreadPoolExecutor(60) as pool:
        dataset_id = upload(http)
        path = f"/v1/datasets/{dataset_id}"
        with psycopg.connect(url) as holder:
            holder.execute("SELECT * FROM datasets FOR UPDATE")
            appends = [
                pool.submit(http.post, f"{path}/products", json=arrays(1, first=200 + number))
                for number in range(50)
            ]
            wait_for(lambda: postgres.run(counts)[1] >= 10, "the writers to queue")
            for _ in range(10):
                assert accepted(http.get(path))["n_products"] == 120
            assert not any(append.done() for append in appends)
        assert {append.result().status_code for append in appends} == {200}
        assert postgres.run(counts)[0] <= Config().database_connections


def test_the_manuals_largest_installation_fits_a_default_postgres(postgres):
    allowed = int(postgres.run("SHOW max_connections")[0])
    reserved = int(postgres.run("SHOW superuser_reserved_connections")[0])
    assert 2 * Config().database_connections + 3 * 8 * CONNECTIONS < allowed - reserved

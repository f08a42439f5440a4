"""The manual's recipes for backing up, restoring and upgrading, run as they stand.

The backup is restored on a second server, which lacks the first one's roles.
"""

from contextlib import closing

import psycopg
import pytest
import yaml
from fastapi.testclient import TestClient

from linecause.api.factory import create_app
from linecause.service.basis.config import Config
from linecause.service.jobs.runner import Runner
from linecause.service.wiring import open_context
from linecause_migrations import check_schema, migrate
from tests.small_line import accepted, queue_fit, upload
from tests.system.recipes import MANUAL, ROOT, follow
from tests.system.servers import Postgres, linecause


def own_database(server, name):
    """Owned by a role that is no superuser."""
    server.run(f"CREATE DATABASE {name} OWNER linecause")
    return server.url(name).replace("postgres@", "linecause@")


@pytest.fixture(scope="module")
def first():
    """A server with a finished fit, a queued one, and the reporting role of docs/api.md."""
    with Postgres() as server:
        server.run("CREATE USER linecause CREATEDB; CREATE USER grafana")
        url = own_database(server, "linecause")
        context = open_context(Config(database_url=url))
        with closing(context.database), psycopg.connect(url, autocommit=True) as connection:
            migrate(context.database)
            connection.execute("GRANT SELECT ON selection_rates TO grafana")
            http = TestClient(create_app(context), base_url="http://localhost")
            dataset_id = upload(http)
            done = queue_fit(http, dataset_id)
            Runner(context, "test").drain()
            yield server, url, accepted(http.get(f"/v1/fits/{done}")), queue_fit(http, dataset_id)


@pytest.fixture(scope="module")
def second():
    with Postgres() as server:
        server.run("CREATE USER linecause CREATEDB")
        yield server


@pytest.mark.parametrize(
    ("way", "database"), [("by hand", "restored"), ("under Compose", "linecause")]
)
def test_a_backup_is_restored_on_a_second_server(first, second, tmp_path, way, database):
    server, url, done, queued = first
    follow(f"Backing Postgres up {way}", server, url, tmp_path)
    new_url = own_database(second, database)
    if way == "under Compose":  # As after a first `up`, which makes the tables.
        assert linecause("migrate", database_url=new_url).returncode == 0
    follow(f"Restoring Postgres {way}", second, new_url, tmp_path)

    context = open_context(Config(database_url=new_url))
    with closing(context.database):
        check_schema(context.database)
        http = TestClient(create_app(context), base_url="http://localhost")
        assert accepted(http.get(f"/v1/fits/{done['id']}")) == done
        Runner(context, "test").drain()
        assert accepted(http.get(f"/v1/fits/{queued}"))["result"] == done["result"]


def test_an_upgrade_under_compose_keeps_the_reporting_roles_grant(first, tmp_path):
    server, url, done, _ = first
    follow("Upgrading under Compose", server, url, tmp_path)
    with psycopg.connect(url.replace("linecause@", "grafana@")) as connection:
        found = connection.execute("SELECT DISTINCT fit_id FROM selection_rates").fetchall()
    assert found == [(done["id"],)]


def test_the_manual_names_the_compose_that_the_file_needs():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    assert {"api", "worker", "migrate", "postgres"} <= services.keys()
    assert "required" in services["api"]["env_file"][0] and "Compose 2.24" in MANUAL

"""Fixtures for tests that run the service inside the test's own process, and `--quick`."""

import gc
import os
import shutil
from contextlib import closing
from pathlib import Path

import pytest
from fastapi.testclient import TestClient

from linecause.api.factory import create_app
from linecause.service.basis.config import Config
from linecause.service.basis.database import SQLITE_FILE, Database
from linecause.service.jobs.runner import Runner
from linecause.service.wiring import open_context
from linecause_migrations import migrate
from tests.system import servers

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
SERVER_FOLDERS = [Path(__file__).with_name(name) for name in ("browser", "system")]


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="No servers, browser or studies.")


def pytest_configure(config):
    config.addinivalue_line("markers", "study: many simulated fits; left out by --quick")


def pytest_ignore_collect(collection_path, config):
    return (config.getoption("quick") and collection_path in SERVER_FOLDERS) or None


def pytest_collection_modifyitems(config, items):
    _keep_ids_distinct(items)
    if config.getoption("quick"):
        config.hook.pytest_deselected(items=[item for item in items if not _is_quick(item)])
        items[:] = [item for item in items if _is_quick(item)]


def pytest_collection_finish():
    # Otherwise each full garbage collection walks through every library that any test imports.
    gc.freeze()


def _is_quick(item):
    parameters = item.callspec.params if hasattr(item, "callspec") else {}
    postgres = "postgres" in item.fixturenames or parameters.get("database_kind") == "postgres"
    return not (postgres or item.get_closest_marker("study"))


def _keep_ids_distinct(items):
    """Of tests that share an id, xdist runs one and drops the rest without a word."""
    for item in items:
        # Under pytest 9.2, Schemathesis gives the tests of all operations one id.
        if not item.nodeid.endswith(item.name):
            item._id = item.parent.id.child(item.name)
    if len({item.nodeid for item in items}) < len(items):
        raise pytest.UsageError("Some tests share an id.")


@pytest.fixture(scope="session", autouse=True)
def _no_outside_configuration():
    """A developer's own LINECAUSE_* variables must never point a test at their database."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("LINECAUSE_")]:
            patch.delenv(name)
        yield


@pytest.fixture(scope="session", autouse=True)
def _no_servers_when_quick(request):
    """A test that starts a server in its own body shows it only once it runs."""
    with pytest.MonkeyPatch.context() as patch:
        if request.config.getoption("quick"):
            patch.setattr(
                servers.Server, "__init__", lambda *_, **__: pytest.skip("needs a server")
            )
        yield


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public data sets, which is not part of the repository."""
    if not SHARED_DATA.is_dir():
        reason = "the public data sets are not in ../shared/data"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    return SHARED_DATA


@pytest.fixture(scope="session")
def postgres():
    """A private Postgres server."""
    with servers.Postgres() as server:
        yield server


@pytest.fixture
def database_kind():
    """Overridden by `@pytest.mark.parametrize("database_kind", ["sqlite", "postgres"])`."""
    return "sqlite"


@pytest.fixture
def place(request, database_kind, tmp_path):
    """Where the test's own database is, as fields of Config. It starts empty."""
    place = {"data_dir": tmp_path / "store"}
    if database_kind == "postgres":
        place["database_url"] = request.getfixturevalue("postgres").new_database()
    return place


@pytest.fixture(scope="session")
def migrated_sqlite(tmp_path_factory):
    """An empty store's file, which is far quicker to copy than to migrate again."""
    folder = tmp_path_factory.mktemp("migrated")
    with closing(Database(Config(data_dir=folder))) as database:
        migrate(database)
    return folder / SQLITE_FILE


@pytest.fixture
def make_context(place, migrated_sqlite):
    """Opens the test's own migrated database; keywords are fields of Config."""
    opened = []

    def make(**fields):
        opened.append(open_context(Config(**place, **fields)))
        if "database_url" in place | fields or place["data_dir"].exists():
            migrate(opened[-1].database)
        else:
            place["data_dir"].mkdir(mode=0o700)
            shutil.copy(migrated_sqlite, place["data_dir"])
        return opened[-1]

    yield make
    for context in opened:
        context.database.close()


@pytest.fixture
def context(make_context):
    return make_context()


@pytest.fixture
def make_client():
    return lambda context: TestClient(create_app(context), base_url="http://localhost")


@pytest.fixture
def client(make_client, context):
    """No workers and no chores run: call `run_jobs` to carry out what is queued."""
    with make_client(context) as client:
        yield client


@pytest.fixture
def run_jobs(context):
    return Runner(context, "test").drain

from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa
from alembic import command
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from linecause.service.basis.config import Config
from linecause.service.basis.database import Database
from linecause_migrations import VERSION_TABLE, SchemaError, alembic_config, check_schema, migrate
from linecause_migrations.schema import metadata
from tests.system.servers import linecause

both_databases = pytest.mark.parametrize("database_kind", ["sqlite", "postgres"])
SHARED_TABLE = "CREATE TABLE alembic_version (version_num VARCHAR(32) PRIMARY KEY)"


@pytest.fixture
def empty(request, database_kind, tmp_path):
    url = request.getfixturevalue("postgres").new_database() if database_kind != "sqlite" else None
    database = Database(Config(data_dir=tmp_path, database_url=url))
    yield database
    database.close()


def run(database, *statements):
    with database.write() as session:
        for statement in statements:
            session.execute(sa.text(statement))


def shared_revisions(database):
    with database.read() as session:
        return MigrationContext.configure(session.connection()).get_current_heads()


@both_databases
def test_migrations_match_the_models(context):
    with context.database.read() as session:
        options = {"compare_type": True, "version_table": VERSION_TABLE}
        migrated = MigrationContext.configure(session.connection(), opts=options)
        assert compare_metadata(migrated, metadata()) == []
        views = sa.inspect(session.connection()).get_view_names()
        assert sorted(views) == ["fit_findings", "selection_rates"]


@both_databases
def test_a_later_schema_is_refused(context):
    with context.database.write() as session:
        session.execute(sa.text("UPDATE linecause_version SET version_num = '9999'"))
    for step in (migrate, check_schema):
        with pytest.raises(SchemaError, match="later release"):
            step(context.database)


def test_postgres_is_migrated_only_on_request_and_by_one_process_at_a_time(postgres):
    url = postgres.new_database()
    refusal = linecause("serve", database_url=url)
    assert refusal.returncode == 1
    assert "run `linecause migrate`" in refusal.stderr

    with ThreadPoolExecutor(2) as pool:
        runs = list(pool.map(lambda _: linecause("migrate", database_url=url), range(2)))
    assert [run.returncode for run in runs] == [0, 0]
    database = Database(Config(database_url=url))
    check_schema(database)
    database.close()


@both_databases
@pytest.mark.parametrize("theirs", ["3f2a9c1b7d10", "0001"])
def test_another_programs_version_table_is_left_alone(empty, theirs):
    run(empty, SHARED_TABLE, f"INSERT INTO alembic_version VALUES ('{theirs}')")
    with pytest.raises(SchemaError, match="linecause migrate"):
        check_schema(empty)
    assert migrate(empty) == migrate(empty)
    check_schema(empty)
    run(empty, "SELECT * FROM selection_rates")
    assert shared_revisions(empty) == (theirs,)


@both_databases
@pytest.mark.parametrize("theirs", [(), ("3f2a9c1b7d10",)])
def test_the_first_releases_revision_moves_out_of_the_shared_table(empty, theirs):
    with empty.write() as session:
        command.upgrade(alembic_config(session.connection()), "0001")
    rows = [f"INSERT INTO alembic_version VALUES ('{each}')" for each in ("0001", *theirs)]
    run(empty, f"DROP TABLE {VERSION_TABLE}", SHARED_TABLE, *rows)
    migrate(empty)
    check_schema(empty)
    assert shared_revisions(empty) == theirs


@both_databases
def test_another_programs_table_of_one_of_our_names_is_named(empty):
    run(empty, "CREATE TABLE jobs (id INTEGER)")
    with pytest.raises(SchemaError, match="names that linecause needs: jobs"):
        migrate(empty)

from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from linecause.service.basis.config import Config
from linecause.service.basis.database import Database
from linecause_migrations import SchemaError, check_schema, migrate
from linecause_migrations.schema import metadata
from tests.system.servers import linecause

both_databases = pytest.mark.parametrize("database_kind", ["sqlite", "postgres"])


@both_databases
def test_migrations_match_the_models(context):
    with context.database.read() as session:
        migrated = MigrationContext.configure(session.connection(), opts={"compare_type": True})
        assert compare_metadata(migrated, metadata()) == []
        assert sa.inspect(session.connection()).get_view_names() == ["selection_rates"]


@both_databases
def test_a_later_schema_is_refused(context):
    with context.database.write() as session:
        session.execute(sa.text("UPDATE alembic_version SET version_num = '9999'"))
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

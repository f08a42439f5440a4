"""The database's schema and its history."""

from pathlib import Path

from alembic import command
from alembic.config import Config as AlembicConfig
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, func, select

from linecause.service.basis.database import Database

_LOCK = int.from_bytes(b"linecaus", "big")


class SchemaError(Exception):
    """The database's schema is not the one that this release works with."""


def migrate(database: Database) -> str:
    """Bring the schema up to date, all or nothing, and return its revision."""
    with database.write() as session:
        connection = session.connection()
        if not database.is_sqlite:
            connection.execute(select(func.pg_advisory_xact_lock(_LOCK)))
        if not _is_current(connection):
            command.upgrade(alembic_config(connection), "head")
        return str(MigrationContext.configure(connection).get_current_revision())


def check_schema(database: Database) -> None:
    with database.read() as session:
        if not _is_current(session.connection()):
            raise SchemaError(
                "The database is not set up for this release: run `linecause migrate`."
            )


def alembic_config(connection: Connection) -> AlembicConfig:
    config = AlembicConfig(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    return config


def _is_current(connection: Connection) -> bool:
    scripts = ScriptDirectory.from_config(alembic_config(connection))
    found = MigrationContext.configure(connection).get_current_revision()
    if found is not None and found not in {script.revision for script in scripts.walk_revisions()}:
        raise SchemaError(
            f"The database has schema {found}, written by a later release. Upgrade linecause."
        )
    return found == scripts.get_current_head()

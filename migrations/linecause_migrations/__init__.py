"""The database's schema and its history."""

from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config as AlembicConfig
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from linecause.service.basis.database import Database
from linecause_migrations.schema import metadata

VERSION_TABLE = "linecause_version"
"""Not Alembic's usual name, which another program in the same database may have taken."""

_LOCK = int.from_bytes(b"linecaus", "big")
_FIRST_REVISION = "0001"


class SchemaError(Exception):
    """The database's schema is not the one that this release works with."""


def migrate(database: Database) -> str:
    """Bring the schema up to date, all or nothing, and return its revision."""
    with database.read() as session:  # Most commands start here, and need not wait for a writer.
        if _is_current(session.connection()):
            return str(_revision(session.connection()))
    with database.write() as session:
        connection = session.connection()
        if not database.is_sqlite:
            connection.execute(sa.text("SET LOCAL statement_timeout = 0"))
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_LOCK)))
        if _revision(connection) is None:
            if _is_first_release(connection):
                _leave_shared_version_table(connection)
            elif advice := _encoding_advice(connection):
                raise SchemaError(advice)
            else:
                _check_names_are_free(connection)
        if not _is_current(connection):
            command.upgrade(alembic_config(connection), "head")
        return str(_revision(connection))


def check_schema(database: Database) -> None:
    with database.read() as session:
        if not _is_current(session.connection()):
            raise SchemaError(
                "The database is not set up for this release: run `linecause migrate`."
            )


def encoding_advice(database: Database) -> str | None:
    """For a store that 0.1.0 made in a narrow encoding. It still opens; no new one is made."""
    with database.read() as session:
        return _encoding_advice(session.connection())


def alembic_config(connection: sa.Connection) -> AlembicConfig:
    config = AlembicConfig(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    return config


def _revision(connection: sa.Connection) -> str | None:
    context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE})
    return context.get_current_revision()


def _is_current(connection: sa.Connection) -> bool:
    scripts = ScriptDirectory.from_config(alembic_config(connection))
    found = _revision(connection)
    if found is not None and found not in {script.revision for script in scripts.walk_revisions()}:
        raise SchemaError(
            f"The database has schema {found}, written by a later release. Upgrade linecause."
        )
    return found == scripts.get_current_head()


def _encoding_advice(connection: sa.Connection) -> str | None:
    if connection.dialect.name == "sqlite":
        return None
    encoding = connection.scalar(sa.text("SHOW server_encoding"))
    if encoding in ("UTF8", "SQL_ASCII"):  # The second stores whatever bytes it is given.
        return None
    return (
        f"The database's encoding is {encoding}, which cannot hold every character that a column's "
        "name may have. Use one made by CREATE DATABASE linecause ENCODING 'UTF8' LOCALE 'C' "
        "TEMPLATE template0; a backup of this one can be restored into it."
    )


def _is_first_release(connection: sa.Connection) -> bool:
    """Release 0.1.0 kept its revision in `alembic_version`.

    Other programs number theirs from 0001 too, so it is known by its tables as well.
    """
    has_table = sa.inspect(connection).has_table
    return (
        all(map(has_table, ("dataset_chunks", "fit_totals", "alembic_version")))
        and _FIRST_REVISION in MigrationContext.configure(connection).get_current_heads()
    )


def _leave_shared_version_table(connection: sa.Connection) -> None:
    command.stamp(alembic_config(connection), _FIRST_REVISION)
    shared = sa.Table("alembic_version", sa.MetaData(), sa.Column("version_num", sa.Text))
    connection.execute(shared.delete().where(shared.c.version_num == _FIRST_REVISION))
    if connection.execute(shared.select()).first() is None:
        shared.drop(connection)


def _check_names_are_free(connection: sa.Connection) -> None:
    inspector = sa.inspect(connection)
    present = inspector.get_table_names(inspector.default_schema_name)
    if taken := sorted(metadata().tables.keys() & present):
        raise SchemaError(
            f"Another program's tables have names that linecause needs: {', '.join(taken)}. "
            "Give linecause a database of its own, or a schema of its own in its role's "
            "search_path."
        )

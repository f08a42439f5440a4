"""Alembic's entry point; `linecause_migrations.alembic_config` supplies the connection."""

from alembic import context

from linecause_migrations import VERSION_TABLE
from linecause_migrations.schema import metadata

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=metadata(),
    render_as_batch=True,
    version_table=VERSION_TABLE,
)
with context.begin_transaction():
    context.run_migrations()

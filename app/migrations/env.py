"""Alembic's entry point; `app.migrations.alembic_config` supplies the connection."""

from alembic import context

from app.migrations.schema import metadata

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=metadata(),
    render_as_batch=True,
)
with context.begin_transaction():
    context.run_migrations()

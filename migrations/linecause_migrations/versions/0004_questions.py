"""Let a fit ask its own question of a dataset, and start unfinished fits again.

The plans and shards that 0.1.0 left in `jobs` have a form that this engine cannot read.
"""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("fits", sa.Column("question", sa.JSON(), nullable=True))
    op.add_column("fits", sa.Column("pareto_of", sa.Text(), nullable=True))
    op.create_index("ix_fits_pareto_of", "fits", ["pareto_of"], unique=False)

    op.execute("DELETE FROM jobs WHERE step > 0")
    op.execute(
        "UPDATE jobs SET state = 'queued', attempts = 0, worker_id = NULL, leased_until = NULL, "
        "output = NULL"
    )
    op.execute(
        "UPDATE fits SET status = 'queued', progress = 0, started_at = NULL "
        "WHERE status = 'running'"
    )

"""Let a monitor ask a question, and start unfinished fits again.

The plans and shards that 0.2.0 left in `jobs` have a form that this engine cannot read.
"""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("monitors", sa.Column("question", sa.JSON(), nullable=True))

    op.execute("DELETE FROM jobs WHERE step > 0")
    op.execute(
        "UPDATE jobs SET state = 'queued', attempts = 0, worker_id = NULL, leased_until = NULL, "
        "output = NULL"
    )
    op.execute(
        "UPDATE fits SET status = 'queued', progress = 0, started_at = NULL "
        "WHERE status = 'running'"
    )

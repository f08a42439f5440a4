"""Keep each product's other results beside its quality, since they too may come late."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("dataset_products", sa.Column("outcomes", sa.LargeBinary(), nullable=True))

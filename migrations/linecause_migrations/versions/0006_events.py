"""Let a product be found by its id and grow by events, and many small chunks be read as one."""

import hashlib
import json
import zlib

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

_CHUNKS = sa.text(
    "SELECT dataset_id, version, part FROM dataset_chunks WHERE readings IS NOT NULL "
    "ORDER BY dataset_id, version, part"
)
_LABELS = sa.text(
    "SELECT labels FROM dataset_chunks "
    "WHERE dataset_id = :dataset_id AND version = :version AND part = :part"
)
_LOCATE = sa.text(
    "UPDATE dataset_products SET version = :version, part = :part "
    "WHERE dataset_id = :dataset_id AND key = :key"
)


def upgrade() -> None:
    op.add_column("dataset_products", sa.Column("version", sa.Integer(), nullable=True))
    op.add_column("dataset_products", sa.Column("part", sa.Integer(), nullable=True))
    op.add_column("dataset_products", sa.Column("visits", sa.LargeBinary(), nullable=True))
    op.create_table(
        "dataset_compacted_chunks",
        sa.Column("dataset_id", sa.Text(), nullable=False),
        sa.Column("first_version", sa.Integer(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("part", sa.Integer(), nullable=False),
        sa.Column("labels", sa.LargeBinary(), nullable=False),
        sa.Column("readings", sa.LargeBinary(), nullable=True),
        sa.ForeignKeyConstraint(
            ["dataset_id"],
            ["datasets.id"],
            name="fk_dataset_compacted_chunks_dataset_id",
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint(
            "dataset_id", "first_version", "version", "part", name="pk_dataset_compacted_chunks"
        ),
    )
    _locate_products(op.get_bind())


def _locate_products(connection: sa.Connection) -> None:
    """Oldest chunk first, so that a product that was replaced ends at its last."""
    for chunk in connection.execute(_CHUNKS).mappings().all():
        stored = connection.execute(_LABELS, dict(chunk)).scalar_one()
        labels = json.loads(zlib.decompress(stored))
        keys = (hashlib.sha256(json.dumps(i).encode()).digest()[:16] for i in labels.get("id", ()))
        if products := [{**chunk, "key": key} for key in sorted(keys)]:
            connection.execute(_LOCATE, products)

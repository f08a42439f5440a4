"""Add the view of findings, filled for stored results, and the health and episodes of monitors."""

from collections.abc import Iterator
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_COLUMNS = """r.number, r.kind, r.status, r.first_column, r.other_columns, r.variable, r.stage,
    r.description, r.selection_rate, r.explained, r.lag, r.origin, r.origin_share"""
_RUNS = "FROM monitor_runs u WHERE u.monitor_id = monitors.id"


def upgrade() -> None:
    _copy_findings(_create_findings())
    _extend_monitors()


def _create_findings() -> sa.Table:
    table = op.create_table(
        "finding_rows",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("fit_id", sa.Text()),
        sa.Column("run_id", sa.Text()),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("kind", sa.Text()),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("first_column", sa.Text()),
        sa.Column("other_columns", sa.Text()),
        sa.Column("variable", sa.Text()),
        sa.Column("stage", sa.Text()),
        sa.Column("description", sa.Text()),
        sa.Column("selection_rate", sa.Double(), nullable=False),
        sa.Column("explained", sa.Double()),
        sa.Column("lag", sa.Integer()),
        sa.Column("origin", sa.Text()),
        sa.Column("origin_share", sa.Double()),
        sa.ForeignKeyConstraint(
            ["fit_id"], ["fits.id"], name="fk_finding_rows_fit_id", ondelete="CASCADE"
        ),
        sa.ForeignKeyConstraint(
            ["run_id"], ["monitor_runs.id"], name="fk_finding_rows_run_id", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name="pk_finding_rows"),
    )
    op.create_index("ix_finding_rows_fit_id", "finding_rows", ["fit_id"])
    op.create_index("ix_finding_rows_run_id", "finding_rows", ["run_id"])
    op.execute(f"""
        CREATE VIEW fit_findings AS
        SELECT f.finished_at, f.id AS fit_id, d.id AS dataset_id, d.name AS dataset_name,
               CAST(NULL AS TEXT) AS monitor_id, CAST(NULL AS TEXT) AS monitor_name, f.verdict,
               {_COLUMNS}
        FROM finding_rows r
        JOIN fits f ON f.id = r.fit_id
        JOIN datasets d ON d.id = f.dataset_id
        UNION ALL
        SELECT u.finished_at, u.fit_id, d.id, d.name, m.id, m.name, u.verdict, {_COLUMNS}
        FROM finding_rows r
        JOIN monitor_runs u ON u.id = r.run_id
        JOIN monitors m ON m.id = u.monitor_id
        JOIN datasets d ON d.id = m.dataset_id
    """)
    return table


def _copy_findings(table: sa.Table) -> None:
    connection = op.get_bind()
    stored = sa.text("""
        SELECT f.id, u.id FROM fits f LEFT JOIN monitor_runs u ON u.fit_id = f.id
        WHERE f.format_version = 1
    """)
    # One at a time, since a result can take megabytes.
    read = sa.text("SELECT result FROM fits WHERE id = :id").columns(result=sa.JSON)
    for fit_id, run_id in connection.execute(stored).all():
        owner = {"fit_id": None if run_id else fit_id, "run_id": run_id}
        findings = _findings(connection.scalar(read, {"id": fit_id}))
        if rows := [owner | {"number": number} | row for number, row in enumerate(findings)]:
            connection.execute(table.insert(), rows)
    # A run outlives its fit, and its rates still say which cells it named.
    op.execute("""
        INSERT INTO finding_rows
            (run_id, number, status, first_column, variable, stage, selection_rate)
        SELECT r.run_id,
               ROW_NUMBER() OVER (PARTITION BY r.run_id ORDER BY ABS(r.effect) DESC, r.id) - 1,
               'cause', r.stage || ' | ' || r.variable, r.variable, r.stage, r.selection_rate
        FROM rates r JOIN monitor_runs u ON u.id = r.run_id
        WHERE r.kind = 'cell' AND r.crucial
          AND NOT EXISTS (SELECT 1 FROM fits f WHERE f.id = u.fit_id)
    """)


def _findings(result: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Those that the service gives a result of format 1."""
    rates = {(cell["variable"], cell["stage"]): cell["selection_rate"] for cell in result["cells"]}
    explained = max(result["validation"]["explained"], 0.0) if result["validation"] else 0.0
    for cause in result["causes"]:
        yield _place(cause) | {
            "kind": "slope" if cause["centre"] is None else "two_sided",
            "status": "cause",
            "description": cause["description"].replace("the reading", _words(cause), 1),
            "selection_rate": rates[cause["variable"], cause["stage"]],
            "explained": explained * cause["importance"],
        }
    for suspect in result["suspects"]:
        yield _place(suspect) | {
            "kind": "episode",
            "status": "suspect",
            "description": suspect["reason"].replace("It", _words(suspect), 1),
            "selection_rate": 0.0,
            "explained": 0.0,
        }


def _place(cell: dict[str, Any]) -> dict[str, Any]:
    variable, stage = cell["variable"], cell["stage"]
    return {"first_column": f"{stage} | {variable}", "variable": variable, "stage": stage}


def _words(cell: dict[str, Any]) -> str:
    axes = ("variable", "stage")
    return " at ".join(f"{a} {cell[a]}" if cell[a].isdigit() else cell[a] for a in axes)


def _extend_monitors() -> None:
    for name in ("episodes", "ongoing_episode", "last_error"):
        op.add_column("monitors", sa.Column(name, sa.JSON(none_as_null=True)))
    for name in ("last_result_at", "fresh_at"):
        op.add_column("monitors", sa.Column(name, sa.DateTime(timezone=True)))
    findings = sa.Column(
        "findings", sa.JSON(none_as_null=True), nullable=False, server_default="[]"
    )
    op.add_column("monitor_events", findings)
    op.add_column("monitor_events", sa.Column("episode", sa.JSON(none_as_null=True)))
    op.execute(f"""
        UPDATE monitors SET
            last_error = (
                SELECT u.error {_RUNS} AND u.status IN ('succeeded', 'failed')
                ORDER BY u.number DESC LIMIT 1
            ),
            last_result_at = (SELECT MAX(u.finished_at) {_RUNS} AND u.status = 'succeeded'),
            fresh_at = (
                SELECT u.finished_at {_RUNS} AND u.status = 'succeeded'
                ORDER BY u.dataset_version DESC, u.number LIMIT 1
            )
    """)

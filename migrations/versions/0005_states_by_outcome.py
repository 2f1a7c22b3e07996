"""Key the cached states by outcome, and mark every model for app/store/upgrade.py."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.execute("UPDATE models SET redactions = NULL")
    if op.get_bind().dialect.name == "postgresql":  # in place, so that the table keeps its grants
        op.execute("TRUNCATE states")
        op.execute(
            "ALTER TABLE states ADD COLUMN IF NOT EXISTS outcome text NOT NULL, DROP CONSTRAINT states_pkey, "
            "ADD PRIMARY KEY (model_id, cluster, version, outcome)"
        )
        return
    op.drop_table("states")  # SQLite cannot change a primary key
    op.create_table(
        "states",
        sa.Column("model_id", sa.Integer, primary_key=True),
        sa.Column("cluster", sa.Text, primary_key=True),
        sa.Column("version", sa.Integer, primary_key=True),
        sa.Column("outcome", sa.Text, primary_key=True),
        sa.Column("revision", sa.BigInteger, nullable=False),
        sa.Column("state", sa.LargeBinary, nullable=False),
    )

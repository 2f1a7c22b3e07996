"""The schema of the first release."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

NAME = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "models",
        sa.Column("id", ID, primary_key=True),
        sa.Column("name", NAME, unique=True),
        sa.Column("note", sa.Text),
        sa.Column("active_version", sa.Integer),
        sa.Column("revision", sa.BigInteger, nullable=False),
        sa.Column("last_observation", sa.BigInteger, nullable=False),
        sa.Column("n_observations", sa.BigInteger, nullable=False),
        sa.Column("n_clusters", sa.BigInteger, nullable=False),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("touched_at", sa.Double, nullable=False),
        sa.Column("definition", sa.JSON, nullable=False),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "versions",
        sa.Column("model_id", ID, sa.ForeignKey("models.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("job_id", sa.Text, nullable=False, unique=True),
        sa.Column("status", sa.Text, nullable=False, index=True),
        sa.Column("attempts", sa.Integer, nullable=False),
        sa.Column("progress", sa.Double, nullable=False),
        sa.Column("stage", sa.Text),
        sa.Column("error", sa.Text),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("finished_at", sa.Double),
        sa.Column("n_forecasts", sa.BigInteger, nullable=False),
        sa.Column("n_covered", sa.BigInteger, nullable=False),
        sa.Column("params", sa.JSON, nullable=False),
    )
    op.create_table(
        "fits",
        sa.Column("job_id", sa.Text, sa.ForeignKey("versions.job_id", ondelete="CASCADE"), primary_key=True),
        sa.Column("report", sa.JSON, nullable=False),
        sa.Column("file", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "observations",
        sa.Column("id", ID, primary_key=True, autoincrement=False),
        sa.Column("model_id", ID, nullable=False),
        sa.Column("cluster", NAME, nullable=False),
        sa.Column("numbers", sa.LargeBinary, nullable=False),
        sa.Column("labels", sa.LargeBinary, nullable=False),
        sa.Index("ix_observations_cluster", "model_id", "cluster"),
    )
    op.create_table(
        "clusters",
        sa.Column("model_id", ID, primary_key=True),
        sa.Column("cluster", NAME, primary_key=True),
        sa.Column("revision", sa.BigInteger, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "states",
        sa.Column("model_id", ID, primary_key=True),
        sa.Column("cluster", NAME, primary_key=True),
        sa.Column("version", sa.Integer, primary_key=True),
        sa.Column("revision", sa.BigInteger, nullable=False),
        sa.Column("state", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "replays",
        sa.Column("key", sa.Text, primary_key=True),
        sa.Column("model_id", ID, sa.ForeignKey("models.id", ondelete="CASCADE"), nullable=False, index=True),
        sa.Column("created_at", sa.Double, nullable=False, index=True),
        sa.Column("fingerprint", sa.Text),
        sa.Column("answer", sa.LargeBinary),
    )
    op.create_table(
        "replay_clusters",
        sa.Column("key", sa.Text, sa.ForeignKey("replays.key", ondelete="CASCADE"), primary_key=True),
        sa.Column("cluster", NAME, primary_key=True, index=True),
    )
    op.create_table(
        "audit",
        sa.Column("id", ID, primary_key=True),
        sa.Column("at", sa.Double, nullable=False),
        sa.Column("key", sa.Text, nullable=False),
        sa.Column("request_id", sa.Text),
        sa.Column("action", sa.Text, nullable=False),
        sa.Column("model", sa.Text, nullable=False, index=True),
        sa.Column("details", sa.JSON, nullable=False),
    )
    op.create_table(
        "workers",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("seen_at", sa.Double, nullable=False),
    )

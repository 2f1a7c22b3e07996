"""Keep a score for each posted value, so that a withdrawn one can leave the metrics; and stage versions."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    an_id = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
    op.create_table(
        "live_scores",
        sa.Column("observation_id", an_id, primary_key=True),
        sa.Column("marker", sa.Text, primary_key=True),
        sa.Column("version", sa.Integer, primary_key=True),
        sa.Column("model_id", an_id, nullable=False),
        sa.Column("n_values", sa.BigInteger, nullable=False),
        sa.Column("n_covered", sa.BigInteger),
        sa.Column("error", sa.Double),
        sqlite_with_rowid=False,
    )
    # The counts so far become one row for each version, under the id before the model's first.
    op.execute(
        "INSERT INTO live_scores (observation_id, marker, version, model_id, n_values, n_covered) "
        "SELECT model_id * 10000000000, '', number, model_id, n_forecasts, n_covered FROM versions "
        "WHERE n_forecasts > 0"
    )
    for column in ("n_forecasts", "n_covered"):
        op.execute(f"ALTER TABLE versions DROP COLUMN {column}")
    op.add_column("versions", sa.Column("activate", sa.Boolean))
    op.add_column("versions", sa.Column("comparison", sa.JSON))

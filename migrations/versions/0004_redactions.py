"""Count the times that a model was cleared of patients' traces. app/store/upgrade.py is the first."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    connection = op.get_bind()
    if "redactions" not in {column["name"] for column in sa.inspect(connection).get_columns("models")}:
        op.add_column("models", sa.Column("redactions", sa.Integer))
    if connection.dialect.name == "postgresql":
        # A failed fit's reason may quote a cell. Setting the same type again drops the statistics.
        op.execute("ALTER TABLE versions ALTER error TYPE text, ALTER error SET STATISTICS 0")

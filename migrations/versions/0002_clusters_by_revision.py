"""An index by which to find the clusters that changed since a revision."""

from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_index("ix_clusters_revision", "clusters", ["model_id", "revision"])

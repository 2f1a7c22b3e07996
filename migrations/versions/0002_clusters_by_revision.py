"""An index by which to find the clusters that changed since a revision."""

from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    if op.get_bind().dialect.name == "postgresql":
        # A running replica's write locks its model before it changes `clusters`. Revision 0003 locks `models`
        # in this same transaction, so taking the two in the other order would deadlock. Reads go on.
        op.execute("LOCK TABLE models IN EXCLUSIVE MODE")
    op.create_index("ix_clusters_revision", "clusters", ["model_id", "revision"])

"""Keep patients' values out of PostgreSQL's statistics, and past erasures out of SQLite's file."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

# No query filters on these, so the planner loses nothing with their statistics.
VALUE_COLUMNS = (
    ("observations", "numbers"),
    ("observations", "labels"),
    ("states", "state"),
    ("replays", "answer"),
)
# See app/db/planner_statistics.py.
TABLES_WITH_IDS = ("observations", "clusters", "states", "replay_clusters")


def upgrade() -> None:
    if op.get_bind().dialect.name == "sqlite":
        _note_past_erasures()
    else:
        _limit_statistics()


def _note_past_erasures() -> None:
    """See app/db/vacuum.py."""
    erasures = sa.text("SELECT 1 FROM audit WHERE action IN ('erase_cluster', 'delete_model') LIMIT 1")
    if op.get_bind().scalar(erasures):
        op.execute("PRAGMA user_version = 1")


def _limit_statistics() -> None:
    # Requests begin at `models`, so those of a running replica queue there and do not deadlock with this.
    op.execute("LOCK TABLE models")
    for table, column in VALUE_COLUMNS:
        # Setting the same type again drops the statistics that were gathered, and rewrites nothing.
        op.execute(f"ALTER TABLE {table} ALTER {column} TYPE bytea, ALTER {column} SET STATISTICS 0")
    # From so small a sample, ANALYZE would count far too few patients. Tell it to assume ten visits each.
    op.execute("ALTER TABLE observations ALTER cluster SET (n_distinct = -0.1)")
    for table in TABLES_WITH_IDS:
        op.execute(f"ALTER TABLE {table} ALTER cluster SET STATISTICS 10")
        # Only a table with rows: one that is analysed empty is planned as tiny until it is analysed again.
        if op.get_bind().scalar(sa.text(f"SELECT 1 FROM {table} LIMIT 1")):
            op.execute(f"ANALYZE {table} (cluster)")

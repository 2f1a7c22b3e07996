"""The schema. A change here needs a revision in migrations/. Times are seconds since 1970, UTC."""

import sqlalchemy as sa

metadata = sa.MetaData()

# Byte order on both databases, so that pages and prefix searches agree and can use the index.
_Name = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
_Id = sa.BigInteger().with_variant(sa.Integer(), "sqlite")

models = sa.Table(
    "models",
    metadata,
    sa.Column("id", _Id, primary_key=True),
    # A large history is written and removed in many short transactions. Meanwhile its model has no name,
    # so no request can see it.
    sa.Column("name", _Name, unique=True),
    sa.Column("note", sa.Text),
    sa.Column("active_version", sa.Integer),
    sa.Column("revision", sa.BigInteger, nullable=False),  # counts the changes to the history
    sa.Column("last_observation", sa.BigInteger, nullable=False),
    sa.Column("n_observations", sa.BigInteger, nullable=False),
    sa.Column("n_clusters", sa.BigInteger, nullable=False),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Column("touched_at", sa.Double, nullable=False),  # tells an upload under way from an abandoned one
    sa.Column("definition", sa.JSON, nullable=False),
    # Counts the times that erased text was cleared from the definition and the fits. Null until upgraded.
    sa.Column("redactions", sa.Integer),
    sqlite_autoincrement=True,
)

versions = sa.Table(
    "versions",
    metadata,
    sa.Column("model_id", sa.ForeignKey("models.id", ondelete="CASCADE"), primary_key=True),
    sa.Column("number", sa.Integer, primary_key=True),
    sa.Column("job_id", sa.Text, nullable=False, unique=True),  # random, so it also keys the caches
    sa.Column("status", sa.Text, nullable=False, index=True),
    sa.Column("attempts", sa.Integer, nullable=False),
    sa.Column("progress", sa.Double, nullable=False),
    sa.Column("stage", sa.Text),
    sa.Column("error", sa.Text),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Column("finished_at", sa.Double),
    sa.Column("params", sa.JSON, nullable=False),
    sa.Column("activate", sa.Boolean),  # as the retrain asked. Null leaves it to the comparison
    sa.Column("comparison", sa.JSON),  # with the version that was active
)

# Apart from `versions`, whose rows every prediction reads, and so must stay small.
fits = sa.Table(
    "fits",
    metadata,
    sa.Column("job_id", sa.ForeignKey("versions.job_id", ondelete="CASCADE"), primary_key=True),
    sa.Column("report", sa.JSON, nullable=False),
    sa.Column("file", sa.LargeBinary, nullable=False),
)

observations = sa.Table(
    "observations",
    metadata,
    sa.Column("id", _Id, primary_key=True, autoincrement=False),
    sa.Column("model_id", _Id, nullable=False),
    sa.Column("cluster", _Name, nullable=False),
    # float64: the outcomes, and then the inputs that are numbers or dates. The definition names each.
    sa.Column("numbers", sa.LargeBinary, nullable=False),
    # A JSON array of the categories and then, only if an outcome is censored, the side of each: -1, 0 or 1.
    sa.Column("labels", sa.LargeBinary, nullable=False),
    sa.Index("ix_observations_cluster", "model_id", "cluster"),
)

clusters = sa.Table(
    "clusters",
    metadata,
    sa.Column("model_id", _Id, primary_key=True),
    sa.Column("cluster", _Name, primary_key=True),
    sa.Column("revision", sa.BigInteger, nullable=False),  # the model's, when this history last changed
    sa.Index("ix_clusters_revision", "model_id", "revision"),
    sqlite_with_rowid=False,
)

# A cache. A row counts only while its revision is the cluster's.
states = sa.Table(
    "states",
    metadata,
    sa.Column("model_id", _Id, primary_key=True),
    sa.Column("cluster", _Name, primary_key=True),
    sa.Column("version", sa.Integer, primary_key=True),
    sa.Column("outcome", sa.Text, primary_key=True),
    sa.Column("revision", sa.BigInteger, nullable=False),
    sa.Column("state", sa.LargeBinary, nullable=False),
)

# How each posted value met the forecast and the prediction of a version just before it.
live_scores = sa.Table(
    "live_scores",
    metadata,
    sa.Column("observation_id", _Id, primary_key=True),
    sa.Column("marker", sa.Text, primary_key=True),  # empty for the target
    sa.Column("version", sa.Integer, primary_key=True),
    sa.Column("model_id", _Id, nullable=False),
    sa.Column("n_values", sa.BigInteger, nullable=False),  # 1, but in a total that a migration brought along
    sa.Column("n_covered", sa.BigInteger),
    sa.Column("error", sa.Double),  # the estimate less the value
    sqlite_with_rowid=False,
)

replays = sa.Table(
    "replays",
    metadata,
    sa.Column("key", sa.Text, primary_key=True),  # a digest: callers may build their keys from patient ids
    sa.Column("model_id", sa.ForeignKey("models.id", ondelete="CASCADE"), nullable=False, index=True),
    sa.Column("created_at", sa.Double, nullable=False, index=True),
    sa.Column("fingerprint", sa.Text),  # this and the answer are null once erased
    sa.Column("answer", sa.LargeBinary),
)

replay_clusters = sa.Table(
    "replay_clusters",
    metadata,
    sa.Column("key", sa.ForeignKey("replays.key", ondelete="CASCADE"), primary_key=True),
    sa.Column("cluster", _Name, primary_key=True, index=True),
)

audit = sa.Table(
    "audit",
    metadata,
    sa.Column("id", _Id, primary_key=True),
    sa.Column("at", sa.Double, nullable=False),
    sa.Column("key", sa.Text, nullable=False),
    sa.Column("request_id", sa.Text),
    sa.Column("action", sa.Text, nullable=False),
    sa.Column("model", sa.Text, nullable=False, index=True),
    sa.Column("details", sa.JSON, nullable=False),
)

workers = sa.Table(
    "workers",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("seen_at", sa.Double, nullable=False),
)

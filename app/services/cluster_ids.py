"""Clusters' ids: which of them can be stored, and reading one from a URL."""

import numpy as np

from app.errors import NotFoundError
from app.files import ColumnReading, read_value
from gbmixed_core.errors import InputError
from gbmixed_core.tables import Rows, cluster_id

MAX_ID_LENGTH = 256  # PostgreSQL's indexes take 2,700 bytes
_AS_ID = ColumnReading(name="id", kind="text")


def storable_ids(rows: Rows) -> list[str]:
    """The ids in `rows` that could have a history. Any other is a new cluster, and is not looked up."""
    return [cluster for cluster in rows.names if cluster and _is_storable(cluster)]


def require_storable_ids(rows: Rows, column: str, kept: np.ndarray) -> None:
    """Refuse rows to store if an id is missing or unfit. `kept` holds each row's position in the input."""
    for code, cluster in enumerate(rows.names):
        if not _is_storable(cluster):
            row = int(kept[(rows.codes == code).argmax()])
            rule = (
                "the id is missing, and an observation needs its cluster"
                if cluster is None
                else f"an id must have at most {MAX_ID_LENGTH} characters, with no line break or NUL"
            )
            raise InputError(f"Column {column!r}, row {row + 1}: {rule}.", row=row, column=column)


def id_from_url(model_name: str, text: str) -> str:
    """The id that `text` would be in a row. Text that could be no stored id is not found."""
    try:
        cluster = cluster_id(read_value(text, _AS_ID))
    except InputError:
        cluster = None
    if cluster is None or not _is_storable(cluster):
        raise no_such_cluster(model_name)
    return cluster


def no_such_cluster(model_name: str) -> NotFoundError:
    return NotFoundError(
        f"Model {model_name!r} has no cluster with that id. GET /models/{model_name}/clusters lists them."
    )


def _is_storable(cluster: str | None) -> bool:
    """PostgreSQL cannot hold a NUL, and nobody could type an id with a line break to look it up."""
    return (
        cluster is not None and len(cluster) <= MAX_ID_LENGTH and "\0" not in cluster and "\n" not in cluster
    )

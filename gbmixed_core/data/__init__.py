"""From the user's table to arrays: columns, types, ids and clusters."""

from .cells import cluster_id, label
from .clusters import Clusters, group_rows
from .columns import Column
from .description import Description
from .schema import Rows, Schema
from .tables import Table
from .training import TrainingSet, prepare

__all__ = [
    "Clusters",
    "Column",
    "Description",
    "Rows",
    "Schema",
    "Table",
    "TrainingSet",
    "cluster_id",
    "group_rows",
    "label",
    "prepare",
]

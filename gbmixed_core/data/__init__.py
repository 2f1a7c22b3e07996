"""From the user's table to arrays: columns, kinds, ids, clusters, and the checks on a table."""

from .cells import cluster_id, label
from .clusters import Clusters, group_rows
from .columns import Column
from .description import Description
from .moments import mean_and_sd
from .rows import Rows
from .schema import Schema
from .tables import Table, rows_named
from .training import MIN_ROWS, TrainingSet, prepare

__all__ = [
    "MIN_ROWS",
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
    "mean_and_sd",
    "prepare",
    "rows_named",
]

"""From the user's table to arrays: columns, kinds, ids, clusters, and the checks on a table.

Start at `prepare`, in `training.py`. It turns the user's `Description` and a table into a `Schema`, which
codes that table and every later one as `Rows`. `group_rows` sorts those into the `Clusters` that the engine
uses.
"""

from .cells import cluster_id, label
from .clusters import Clusters, group_rows
from .columns import Column
from .description import SAMPLE_WEIGHT, Description, plain_start
from .encoding import gap_warnings
from .facts import fill_facts, merge_fact_rows
from .findings import Finding
from .moments import mean_and_sd, one_way_anova
from .outcome_options import level_numbers
from .privacy import (
    FEWEST_CLUSTERS,
    are_many,
    may_be_personal,
    named_levels,
    rounded_points,
    rounded_range,
    with_levels_erased,
    with_rounded_range,
)
from .row_names import rows_named
from .rows import Rows
from .schema import Schema
from .tables import Table
from .target import ABOVE, BELOW, EXACT, Target
from .training import MIN_ROWS, TrainingSet, prepare

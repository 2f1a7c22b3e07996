"""From the user's table to arrays, in the same way for a data frame, a file and JSON.

Each is first a `Grid` of untyped cells. `cells/` reads those into a typed `Table`, and records in a `Column`
how it did so. `prepare` decides a training table's `Schema`, by which `RequestReader` reads every later one.
`encode` codes a table as `Rows`, and `group_rows` sorts those into the `Clusters` that a model works on.
"""

from .clusters import Clusters, group_rows
from .column import Column, by_name
from .description import SAMPLE_WEIGHT, Description, level_numbers, plain_start
from .encoding import encode, gaps_in
from .ends import Ends, check_ends, ends_of, require_visits
from .facts import fill_facts, whole_histories, with_constants, with_kept_arms
from .frames import Frame, grid_of
from .grid import CellOptions, Cells, Codebook, Grid, Headers
from .history import CENSORED, History, ties_in
from .moments import mean_and_sd, one_way_anova
from .preparation import MIN_ROWS, TrainingSet, prepare, prepare_table
from .privacy import FEWEST_CLUSTERS, are_many, named_levels, rounded_points, rounded_range
from .reading import read_for_training, read_value
from .requests import RequestReader, Visits, read_time
from .rows import Rows
from .schema import Schema
from .table import Table
from .target import ABOVE, BELOW, EXACT, Target
from .values import label

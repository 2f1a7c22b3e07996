"""From a training table and its description to a schema, with every check that needs no fit."""

from .checks import MAX_ARMS
from .features import why_uninformative, with_columns_read_anew
from .naming import as_in_table, no_such_column, read_arm
from .outcome import suggest_family
from .prepare import TrainingSet, prepare, prepare_table
from .usable_rows import MIN_ROWS

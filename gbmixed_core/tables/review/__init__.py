"""The review of a training table, for layouts and slips that would give wrong numbers with no error.

Each file looks for one kind, in the data and never in the columns' names. `docs/tables.md` lists them.
"""

from .summary_rows import refuse_summary_rows
from .table_review import Review, review_table

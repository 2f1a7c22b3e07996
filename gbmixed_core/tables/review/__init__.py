"""The review of a training table, for layouts and slips that would give wrong numbers with no error.

`table_review.py` applies a few rules about time and structure, each in a file. `docs/tables.md` lists them.
"""

from .randomised_units import Regrouping
from .summary_rows import refuse_summary_rows
from .table_review import Review, review_table

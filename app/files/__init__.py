"""Uploaded bytes to a typed table, and records back to CSV.

`formats/` finds the headers and cells in a file, `reshaping` gives it a row for each observation, `cells/`
decides what each column holds, and `reading` joins the three.
"""

from app.files.cells.limits import with_limits
from app.files.errors import FileError, FileLimitError
from app.files.options import ColumnReading, FormatOptions, ReadLimits, ReadOptions
from app.files.preview import ColumnPreview, FilePreview, preview_table
from app.files.reading import AsTrained, read_records, read_table, read_value
from app.files.reshaping import Layout
from app.files.roles import Roles
from app.files.table import Table
from app.files.writing import write_csv, write_csv_columns

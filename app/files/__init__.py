"""Uploaded bytes to a typed table, and records back to CSV.

`formats/` finds the headers and cells in a file, `cells/` decides what each column holds, and `reading` joins
the two.
"""

from app.files.errors import FileError, FileLimitError
from app.files.options import ColumnReading, ReadLimits, ReadOptions
from app.files.preview import Preview, preview_table
from app.files.reading import read_records, read_table, read_value
from app.files.table import Table
from app.files.writing import write_csv

__all__ = [
    "ColumnReading",
    "FileError",
    "FileLimitError",
    "Preview",
    "ReadLimits",
    "ReadOptions",
    "Table",
    "preview_table",
    "read_records",
    "read_table",
    "read_value",
    "write_csv",
]

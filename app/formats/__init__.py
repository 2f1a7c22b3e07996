"""Bytes and JSON to a grid of cells, and answers back to CSV. What the cells mean is the engine's concern.

Start at `sources.py`. `recognition.py` picks a format's reader; `reshaping.py` applies `where` and `wide`.
"""

from app.formats.options import FileLimitError, FormatOptions, ReadLimits, ReadOptions
from app.formats.reshaping import Layout
from app.formats.sources import File, Inline, Source
from app.formats.writing import write_csv, write_csv_columns

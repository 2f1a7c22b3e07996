"""Recognising a file's format and reducing it to a `Grid`."""

import re

from app.files.errors import FileError
from app.files.formats.archives import unpack
from app.files.formats.delimited import read_delimited
from app.files.formats.encoding import to_utf8
from app.files.formats.parquet import read_parquet
from app.files.formats.records import read_json
from app.files.formats.statistical import read_statistical, statistical_format
from app.files.formats.workbook import read_workbook
from app.files.options import ReadLimits, ReadOptions
from app.files.table import Grid

_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# A header such as `[id],[dose]` is not JSON, so one bracket is too little to go by.
_JSON_START = re.compile(rb'\s*(?:\[\s*[\[{\]]|\{\s*["}])')
_CODE_FENCE = re.compile(rb"\s*```\w*")


def read_grid(
    content: bytes, filename: str | None, content_type: str | None, options: ReadOptions, limits: ReadLimits
) -> Grid:
    """The content decides the format. Names and media types are often wrong, and only break ties."""
    content = unpack(content, limits)
    if content.startswith(_WORKBOOK_SIGNATURES):
        grid = read_workbook(content, options.sheet, limits)
    elif content.startswith(b"PAR1") and (content.endswith(b"PAR1") or b"\0" in content[:1024]):
        grid = read_parquet(content, limits)
    elif file_format := statistical_format(content):
        grid = read_statistical(content, file_format, options.encoding, limits)
    else:
        content, warnings = to_utf8(content, options.encoding)
        if fence := _CODE_FENCE.match(content):
            content = content[fence.end() :].rstrip().removesuffix(b"```")
        if not content or content.isspace():
            raise FileError("The file is empty. Export it again.")
        called_json = re.search(r"json(l|lines)?(\.gz)?$", filename or content_type or "", re.IGNORECASE)
        if _JSON_START.match(content) or (called_json and content.lstrip().startswith((b"[", b"{", b"/"))):
            grid = read_json(content, limits)
        else:
            grid = read_delimited(content, options.delimiter, limits)
        grid.warnings[:0] = warnings
    if not grid.n_rows:
        raise FileError("The file has no rows of data. Check that the export finished.")
    return grid

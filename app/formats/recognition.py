"""Unpacking a file, recognising its format, and reducing it to a `Grid`."""

import gzip
import io
import re
import zipfile
import zlib
from typing import IO

from app.formats.delimited import read_delimited
from app.formats.encoding import to_utf8
from app.formats.options import ReadLimits, ReadOptions
from app.formats.parquet import read_parquet
from app.formats.records import read_json
from app.formats.statistical import read_statistical, statistical_format
from app.formats.workbook import read_workbook
from gbmixed_core.errors import InputError
from gbmixed_core.tables.grid import Grid

_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# A header such as `[id],[dose]` is not JSON, so one bracket is too little to go by.
_JSON_START = re.compile(rb'\s*(?:\[\s*[\[{\]]|\{\s*["}])')
_CODE_FENCE = re.compile(rb"\s*```\w*")
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}
_CHUNK = 1 << 20


def read_grid(
    content: bytes, filename: str | None, content_type: str | None, options: ReadOptions, limits: ReadLimits
) -> Grid:
    """The content decides the format. Names and media types are often wrong, and only break ties."""
    content = unpack(content, limits)
    if content.startswith(_WORKBOOK_SIGNATURES):
        grid = read_workbook(content, options, limits)
    elif content.startswith(b"PAR1") and (content.endswith(b"PAR1") or b"\0" in content[:1024]):
        grid = read_parquet(content, limits)
    elif file_format := statistical_format(content):
        grid = read_statistical(content, file_format, options.encoding, limits)
    else:
        content, findings = to_utf8(content, options.encoding)
        if fence := _CODE_FENCE.match(content):
            content = content[fence.end() :].rstrip().removesuffix(b"```")
        if not content or content.isspace():
            raise InputError("The file is empty. Export it again.")
        called_json = re.search(r"json(l|lines)?(\.gz)?$", filename or content_type or "", re.IGNORECASE)
        if _JSON_START.match(content) or (called_json and content.lstrip().startswith((b"[", b"{", b"/"))):
            grid = read_json(content, limits)
        else:
            grid = read_delimited(content, options.delimiter, limits)
        grid.findings[:0] = findings
    if not grid.n_rows:
        raise InputError("The file has no rows of data. Check that the export finished.")
    return grid


def unpack(content: bytes, limits: ReadLimits) -> bytes:
    """The one file inside an archive. A workbook, or anything that is no archive, is returned as it is."""
    try:
        if content.startswith(b"\x1f\x8b"):
            # Measured first and kept only on a second pass, so that a refusal costs no memory.
            _measure(gzip.GzipFile(fileobj=io.BytesIO(content)), limits)
            return gzip.GzipFile(fileobj=io.BytesIO(content)).read()
        if content.startswith(b"PK\x03\x04"):
            return _unzip(content, limits)
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            "The file is a compressed archive or workbook that is damaged, cut short or encrypted. "
            "Save it again without a password."
        ) from error
    return content


def _measure(stream: IO[bytes] | gzip.GzipFile, limits: ReadLimits) -> None:
    size = 0
    while chunk := stream.read(_CHUNK):
        size += len(chunk)
        limits.check_size(size)


def _unzip(content: bytes, limits: ReadLimits) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.check_size(sum(member.file_size for member in archive.infolist()))
        if _WORKBOOK_PARTS & set(archive.namelist()):
            return content
        files = [
            member
            for member in archive.infolist()
            if not member.is_dir() and not member.filename.startswith(("__MACOSX/", "."))
        ]
        if len(files) != 1:
            raise InputError(f"The zip archive holds {len(files)} files. Send the one with the table.")
        # Other methods are inflated in one piece, whatever size the archive declares.
        if files[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError("The zip archive uses a compression method other than deflate. Unpack it first.")
        with archive.open(files[0]) as stream:
            return b"".join(iter(lambda: stream.read(_CHUNK), b""))

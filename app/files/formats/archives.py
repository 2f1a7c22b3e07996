"""Unpacking gzip and zip files, never past the limit."""

import gzip
import io
import zipfile
import zlib
from typing import IO

from app.files.errors import FileError
from app.files.options import ReadLimits

_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}
_CHUNK = 1 << 20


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
        if isinstance(error, FileError):
            raise
        raise FileError(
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
            raise FileError(f"The zip archive holds {len(files)} files. Send the one with the table.")
        # Other methods are inflated in one piece, whatever size the archive declares.
        if files[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise FileError("The zip archive uses a compression method other than deflate. Unpack it first.")
        with archive.open(files[0]) as stream:
            return b"".join(iter(lambda: stream.read(_CHUNK), b""))

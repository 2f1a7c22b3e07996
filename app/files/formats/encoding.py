"""Text in any common encoding to UTF-8."""

import codecs
import re
from functools import partial

from app.files.errors import FileError, quoted
from app.files.formats.code_pages import DOUBLE_BYTE_PAGES, distinct_cells, guess_code_page

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
_SAMPLE = 1 << 16


def to_utf8(content: bytes, encoding: str | None) -> tuple[bytes, list[str]]:
    """The text without a byte-order mark, and a warning if its encoding had to be guessed."""
    declared = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    encoding = declared or encoding or _bare_utf16(content[:1024])
    if encoding:
        return _transcode(content, encoding), []
    head = content[:4096]
    if head.startswith(b"%PDF") or len(_CONTROL.findall(head)) > max(2, len(head) / 20):
        raise FileError(
            "The file is not CSV, TSV, Excel, OpenDocument, Parquet, JSON, JSON Lines, SAS, SPSS or Stata. "
            "Export the table as one of these."
        )
    if content.isascii():
        return content, []
    try:
        content.decode()
    except UnicodeDecodeError as error:
        first = error.start
    else:
        return content, []

    encoding = guess_code_page(
        content[max(0, first - 100) : first + 16 * _SAMPLE], partial(_is_valid, content)
    )
    if is_mostly_utf8(content[max(0, first - _SAMPLE) : first + _SAMPLE], encoding):
        raise FileError(
            f"The file is UTF-8, but line {_line_at(content, first)} has a character in another encoding. "
            "Retype it, or set the option `encoding`."
        )
    if encoding is None:
        raise FileError("The file's encoding is not UTF-8 and cannot be told. Set the option `encoding`.")
    return _transcode(content, encoding), [
        f"The file is not UTF-8 and was read as {encoding}. If letters look wrong, as in line "
        f"{_line_at(content, first)}, set the option `encoding`."
    ]


def _is_valid(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def is_mostly_utf8(sample: bytes, code_page: str | None) -> bool:
    """Whether the bytes that are not UTF-8 are strays, and not a sign that all the text is in `code_page`."""
    if code_page in DOUBLE_BYTE_PAGES:
        # A word can be valid UTF-8 by chance and stand in most rows, as 女 can in GBK.
        cells = distinct_cells(sample)
        if 2 * sum(len(cell) for cell in cells if _is_valid(cell, "utf-8")) <= sum(map(len, cells)):
            return False
    text = sample.decode(errors="replace")
    return len(re.findall(r"[^\0-\x7f]", text)) >= 2 * text.count("\ufffd")


def _bare_utf16(head: bytes) -> str | None:
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def check_encoding(encoding: str) -> None:
    try:
        # Python also has codecs that are no character set, and some take quadratic time.
        if codecs.lookup(encoding).name in ("idna", "punycode", "unicode-escape", "raw-unicode-escape"):
            raise LookupError(encoding)
        "a".encode(encoding)
    except (LookupError, ValueError) as error:
        raise FileError(
            f"{quoted(encoding)} is not a text encoding. Use a name such as utf-8 or cp1252.",
            field="encoding",
        ) from error


def _transcode(content: bytes, encoding: str) -> bytes:
    check_encoding(encoding)
    try:
        return content.decode(encoding).removeprefix("\ufeff").encode()
    except UnicodeError as error:
        before = content[: error.start] if isinstance(error, UnicodeDecodeError) else b""
        line = before.decode(encoding, errors="replace").count("\n") + 1
        raise FileError(
            f"Line {line} is not valid {encoding} text. Save the file as UTF-8, or set the option `encoding`."
        ) from error


def _line_at(content: bytes, offset: int) -> int:
    return max(content.count(b"\n", 0, offset), content.count(b"\r", 0, offset)) + 1

"""Text in any common encoding to UTF-8."""

import codecs
import re

import chardet

from gbmixed_core.errors import InputError
from gbmixed_core.findings import Finding, quoted, repaired

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_DOUBLE_BYTE_PAGES = ["cp932", "gb18030", "cp949", "cp950"]
# What a spreadsheet on Windows saves. With more to choose from, chardet is right less often on a few words.
_CODE_PAGES = [f"cp{number}" for number in range(1250, 1258)] + _DOUBLE_BYTE_PAGES
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
_SAMPLE = 1 << 20


def to_utf8(content: bytes, encoding: str | None) -> tuple[bytes, list[Finding]]:
    """The text without a byte-order mark, and a finding if its code page had to be guessed."""
    declared = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    encoding = declared or encoding or _bare_utf16(content[:1024])
    if encoding:
        return _transcode(content, encoding), []
    # chardet is not asked whether a file is text: it takes one that starts with `BMI` for a bitmap.
    head = content[:4096]
    if head.startswith(b"%PDF") or len(_CONTROL.findall(head)) > max(2, len(head) / 20):
        raise InputError(
            "The file is not CSV, TSV, Excel, OpenDocument, Parquet, JSON, JSON Lines, SAS, SPSS or Stata. "
            "Export the table as one of these."
        )
    if (first := _first_not_utf8(content)) is None:
        return content, []

    line = max(content.count(b"\n", 0, first), content.count(b"\r", 0, first)) + 1
    encoding = guess_encoding((content + b"\n")[max(0, first - _SAMPLE) : first + _SAMPLE])
    if encoding == "utf-8":
        raise InputError(
            f"The file is UTF-8, but line {line} has a character in another encoding. "
            "Retype it, or set the option `encoding`."
        )
    words = (
        "The file is not UTF-8 and was read as {encoding}. If letters look wrong, as in line {line}, set the "
        "option `encoding`."
    )
    return _transcode(content, encoding), [repaired("encoding_guessed", words, encoding=encoding, line=line)]


def guess_encoding(sample: bytes) -> str:
    """The code page of text that is not valid UTF-8, or "utf-8" if only stray characters are not.

    What follows the last delimiter or line end is ignored, since a sample may stop within a character.
    """
    # Digits and repeated cells would drown a table's few words.
    cells = [cell for cell in dict.fromkeys(re.split(rb'[,;\t\r\n"]', sample)[:-1]) if not cell.isascii()]
    words = b"\n".join([b"", *cells, b""])  # after an empty line, no word passes for a file's signature
    page = chardet.detect(words, include_encodings=_CODE_PAGES, compat_names=False)["encoding"]
    page = "cp950" if page == "big5hkscs" else page  # chardet has one name for every kind of Big5
    if page is None:
        raise InputError("The file's encoding is not UTF-8 and cannot be told. Set the option `encoding`.")
    # A word in a double-byte page can be valid UTF-8 by chance and stand in most rows, as 女 can in GBK.
    n_valid = sum(len(cell) for cell in cells if _first_not_utf8(cell) is None)
    if page in _DOUBLE_BYTE_PAGES and 2 * n_valid <= sum(map(len, cells)):
        return page
    text = sample.decode(errors="replace")
    return "utf-8" if len(re.findall(r"[^\0-\x7f]", text)) >= 2 * text.count("\ufffd") else page


def _bare_utf16(head: bytes) -> str | None:
    """UTF-16 without a mark. chardet can take an ordinary table for Chinese in the other byte order."""
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _first_not_utf8(content: bytes) -> int | None:
    try:
        if not content.isascii():  # which is quicker, and makes no copy
            content.decode()
    except UnicodeDecodeError as error:
        return error.start
    return None


def check_encoding(encoding: str) -> None:
    try:
        # Python also has codecs that are no character set, and some take quadratic time.
        if codecs.lookup(encoding).name in ("idna", "punycode", "unicode-escape", "raw-unicode-escape"):
            raise LookupError(encoding)
        "a".encode(encoding)
    except (LookupError, ValueError) as error:
        raise InputError(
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
        raise InputError(
            f"Line {line} is not valid {encoding} text. Save the file as UTF-8, or set the option `encoding`."
        ) from error

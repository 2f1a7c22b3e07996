"""Text in any common encoding to UTF-8."""

import codecs
import re

import charset_normalizer

from app.files.errors import FileError, quoted

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_LATIN_PAGES = ["cp1250", "cp1254", "cp1257", "cp1252"]
_OTHER_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950"]
# What Western European text uses beyond ASCII. Bytes that cp1252 shows as anything else suggest another page.
_WESTERN = re.compile(
    "(?:[\0-\x7fà-ïñ-öø-üßÀ-ÏÑ-ÖØ-ÜœŒ€°µ–—‘’“”„«»…\xa0±×÷®©™§ºª‰·´•¡¿¥¢]|[²³£½¼¾](?![a-z]))*"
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
            "The file is not CSV, TSV, Excel, Parquet, JSON or JSON Lines. Export the table as one of these."
        )
    if content.isascii():
        return content, []
    try:
        content.decode()
    except UnicodeDecodeError as error:
        first = error.start
    else:
        return content, []

    around = content[max(0, first - _SAMPLE) : first + _SAMPLE].decode(errors="replace")
    n_broken = around.count("\ufffd")
    if len(re.findall(r"[^\0-\x7f]", around)) >= 2 * n_broken:
        raise FileError(
            f"The file is UTF-8, but line {_line_at(content, first)} has a character in another encoding. "
            "Retype it, or set the option `encoding`."
        )
    encoding = _guess_code_page(content[max(0, first - 100) : first + 16 * _SAMPLE])
    return _transcode(content, encoding), [
        f"The file is not UTF-8 and was read as {encoding}. If letters look wrong, as in line "
        f"{_line_at(content, first)}, set the option `encoding`."
    ]


def _bare_utf16(head: bytes) -> str | None:
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _guess_code_page(sample: bytes) -> str:
    # Digits and delimiters would drown the few words that tell code pages apart.
    cells = [cell for cell in re.split(rb'[,;\t\r\n"]', sample)[:-1] or [sample] if not cell.isascii()]
    words = b" ".join(list(dict.fromkeys(cells))[:500])
    n_high = sum(byte > 127 for byte in words)
    is_latin = 3 * sum(map(len, re.findall(rb"[\x80-\xff]{3,}", words))) < n_high
    if is_latin and _WESTERN.fullmatch(words.decode("cp1252", errors="replace")):
        return "cp1252"
    for page in _LATIN_PAGES if is_latin else ():
        if all(
            letter.isalpha() or _WESTERN.fullmatch(letter) for letter in words.decode(page, errors="replace")
        ):
            return page
    best = charset_normalizer.from_bytes(words, cp_isolation=_OTHER_PAGES, threshold=0.5).best()
    if best is None:
        raise FileError("The file's encoding is not UTF-8 and cannot be told. Set the option `encoding`.")
    return best.encoding


def _transcode(content: bytes, encoding: str) -> bytes:
    try:
        # Python also has codecs that are no character set, and some take quadratic time.
        if codecs.lookup(encoding).name in ("idna", "punycode", "unicode-escape", "raw-unicode-escape"):
            raise LookupError(encoding)
        return content.decode(encoding).removeprefix("\ufeff").encode()
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, errors="replace").count("\n") + 1
        raise FileError(
            f"Line {line} is not valid {encoding} text. Save the file as UTF-8, or set the option `encoding`."
        ) from error
    except (LookupError, ValueError) as error:
        raise FileError(
            f"{quoted(encoding)} is not a text encoding. Use a name such as utf-8 or cp1252.",
            field="encoding",
        ) from error


def _line_at(content: bytes, offset: int) -> int:
    return max(content.count(b"\n", 0, offset), content.count(b"\r", 0, offset)) + 1

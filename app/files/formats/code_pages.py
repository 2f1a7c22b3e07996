"""Guessing the Windows code page of text that is not UTF-8."""

import codecs
import re
import unicodedata
from collections.abc import Callable

import chardet

DOUBLE_BYTE_PAGES = ["cp932", "gb18030", "cp949", "cp950"]
_LATIN_PAGES = ["cp1252", "cp1250", "cp1254", "cp1257"]
_OTHER_ALPHABETS = ["cp1251", "cp1253", "cp1255", "cp1256"]
_PAGES = [*_LATIN_PAGES, *_OTHER_ALPHABETS, *DOUBLE_BYTE_PAGES]
_CHARDET_NAMES = {"big5hkscs": "cp950"}
# Often a table's only words, and too short for statistics. A pair counts if both are cells.
_COMMON_PAIRS = {
    "cp1251": ["М Ж", "м ж", "Ч Ж", "муж жен", "да нет", "Да Нет", "так ні"],
    "cp1253": ["Α Θ", "ΑΡΡΕΝ ΘΗΛΥ", "Ναι Όχι", "ΝΑΙ ΟΧΙ"],
    "cp1255": ["זכר נקבה", "כן לא"],
    "cp1256": ["ذكر أنثى", "نعم لا"],
    "cp932": ["男 女", "男性 女性", "有 無"],
    "gb18030": ["男 女", "男性 女性", "是 否", "有 无"],
    "cp949": ["남 여", "남 녀", "유 무"],
    "cp950": ["男 女", "男性 女性", "是 否", "有 無"],
    "cp1250": ["muž žena", "férfi nő"],
}
# What Western European text uses beyond ASCII. Bytes that cp1252 shows as anything else suggest another page.
_WESTERN = re.compile(
    "(?:[\0-\x7fà-ïñ-öø-üßÀ-ÏÑ-ÖØ-ÜœŒ€°µ–—‘’“”„«»…\xa0±×÷®©™§ºª‰·´•¥¢]|[¡¿](?<![a-zà-ü].)|[²³£½¼¾](?![a-z]))*"
)
# Accented letters with no plain one beside them, except those that are a Western word or abbreviation.
_FOREIGN_WORD = re.compile(r"(?<![A-Za-zÀ-ÿ])(?![àáåèéíóöøÀÁÄÅÈÉÖØÜ×÷](?![À-ÿ]))[À-ÿ]+(?![A-Za-zÀ-ÿ])")
_BESIDE_LATIN = re.compile(r"[A-Za-z](?=[^\W\0-\x7f])|(?<=[^\W\0-\x7f]|”)[A-Za-z]")
_NOT_LATIN = re.compile(r"[^\0-\x7f]{4,}|”\w")
_COMMON_SIGNS = "€°–—‘’“”„«»…\xa0±×§·№،؛؟"
# The older standard within each page, which holds the characters in everyday use.
_EVERYDAY = {"cp932": "shift_jis", "gb18030": "gb2312", "cp949": "euc_kr", "cp950": "big5"}
_ODD_SHARE = 0.2
_CELLS_SAMPLED = 500
_BYTES_SAMPLED = 1 << 15


def guess_code_page(sample: bytes, is_valid: Callable[[str], bool]) -> str | None:
    """The likeliest page for `sample` among those in which the whole file `is_valid`."""
    cells = distinct_cells(sample)
    for page in _pages_of_common_pairs(cells):
        if is_valid(page):
            return page
    words = b" ".join(cells)[:_BYTES_SAMPLED]
    if _looks_western(words) and is_valid("cp1252"):
        return "cp1252"
    ranked = _ranked_by_statistics(words)
    # chardet leaves out a page that it has too little evidence for.
    plausible = [page for page in dict.fromkeys([*ranked, *_PAGES]) if _is_plausible(words, page)]
    return next(filter(is_valid, [*plausible, *ranked]), None)


def distinct_cells(sample: bytes) -> list[bytes]:
    """The cells that are not ASCII, once each. Digits and delimiters would drown these few words."""
    cells = [cell for cell in re.split(rb'[,;\t\r\n"]', sample)[:-1] or [sample] if not cell.isascii()]
    return list(dict.fromkeys(cells))[:_CELLS_SAMPLED] or [sample]


def _pages_of_common_pairs(cells: list[bytes]) -> list[str]:
    present = {cell.strip() for cell in cells}
    return [
        page
        for page, pairs in _COMMON_PAIRS.items()
        if any(present.issuperset(pair.encode(page).split()) for pair in pairs)
    ]


def _looks_western(words: bytes) -> bool:
    """Whether cp1252, by far the commonest page, fits. Statistics say little about one `ü` or `µg`."""
    n_high = sum(byte > 127 for byte in words)
    text = words.decode("cp1252", errors="replace")
    n_foreign = sum(map(len, _FOREIGN_WORD.findall(text)))
    return _has_scattered_accents(words) and 2 * n_foreign < n_high and bool(_WESTERN.fullmatch(text))


def _has_scattered_accents(words: bytes) -> bool:
    n_in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", words)))
    return 3 * n_in_runs < sum(byte > 127 for byte in words)


def _ranked_by_statistics(words: bytes) -> list[str]:
    guesses = chardet.detect_all(
        words, ignore_threshold=True, include_encodings=_PAGES, compat_names=False, prefer_superset=True
    )
    names = [codecs.lookup(guess["encoding"]).name for guess in guesses if guess["encoding"]]
    return [_CHARDET_NAMES.get(name, name) for name in names]


def _is_plausible(words: bytes, page: str) -> bool:
    """Whether the text has the shape of words. On a few letters, chardet's favourite may not."""
    text = words.decode(page, errors="replace")
    foreign = [character for character in text if not character.isascii()]
    if page in DOUBLE_BYTE_PAGES:
        n_odd = sum(not _is_everyday(character, page) for character in foreign)
    else:
        misplaced = _BESIDE_LATIN if page in _OTHER_ALPHABETS else _NOT_LATIN
        n_odd = sum(map(len, misplaced.findall(text))) + sum(map(_is_stray_sign, foreign))
    return n_odd <= _ODD_SHARE * len(foreign)


def _is_everyday(character: str, page: str) -> bool:
    if page == "cp949" and unicodedata.name(character, "").startswith("CJK"):
        return False  # Korean is written in Hangul; Chinese that is read as Korean has ideographs among it
    return len(character.encode(_EVERYDAY[page], errors="ignore")) in (1, 2)


def _is_stray_sign(character: str) -> bool:
    return not character.isalpha() and character not in _COMMON_SIGNS

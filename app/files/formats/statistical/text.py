"""Decoding the text of a file that declares no encoding, or the wrong one.

The decoder passes each byte on as the Latin-1 character of its value.
"""

import codecs
from functools import partial

from app.files.errors import FileError, quoted
from app.files.formats.code_pages import guess_code_page
from app.files.formats.encoding import check_encoding, is_mostly_utf8
from app.files.formats.statistical.variables import Variable

_FIELDS_SAMPLED = 10_000


def decode_text(variables: list[Variable], encoding: str | None) -> tuple[list[Variable], list[str]]:
    """The variables with their text decoded, and a warning if the encoding had to be guessed."""
    warnings = []
    if encoding:
        check_encoding(encoding)
    else:
        fields = [text for variable in variables for text in variable.all_text() if not text.isascii()]
        encoding = _guess_encoding(fields)
        if encoding != "utf-8":
            letter = max(_decode(fields[0], encoding), default="")  # and no cell, since the warning is stored
            warnings.append(
                f"The file's text is not UTF-8 and was read as {encoding}. If letters such as "
                f"{quoted(letter)} look wrong, set the option `encoding`."
            )
    return [_decoded(variable, encoding) for variable in variables], warnings


def _guess_encoding(fields: list[str]) -> str:
    sample = "".join(f"{field}\n" for field in fields[:_FIELDS_SAMPLED]).encode("latin-1")
    # `café` in Latin-1 passes for UTF-8 that was cut within a character, so a whole one is needed too.
    if not fields or (_are_valid(fields, "utf-8") and not sample.decode(errors="ignore").isascii()):
        return "utf-8"
    page = guess_code_page(sample, partial(_are_valid, fields))
    if is_mostly_utf8(sample, page):
        return "utf-8"  # which will be refused, with the column that is not
    if page is None:
        raise FileError(
            "The file's text is not UTF-8, and its encoding cannot be told. Set the option `encoding`."
        )
    return page


def _are_valid(fields: list[str], encoding: str) -> bool:
    try:
        for field in fields:
            _decode(field, encoding)
    except UnicodeError:
        return False
    return True


def _decode(field: str, encoding: str) -> str:
    """A field of fixed width can end within a character, which is then dropped."""
    if field.isascii():
        return field
    text = codecs.getincrementaldecoder(encoding)().decode(field.encode("latin-1"), final=False)
    text.encode()  # some codecs can give half of a surrogate pair
    return text


def _decoded(variable: Variable, encoding: str) -> Variable:
    try:
        return variable.recoded(partial(_decode, encoding=encoding))
    except UnicodeError as error:
        raise FileError(
            f"Column {quoted(variable.name)} has text or a label that is not valid {encoding}. "
            "Retype it, or set the option `encoding`.",
            column=variable.name,
        ) from error

"""What ReadStat does not check in a SAS transport file, which is a series of 80-byte records.

It would read a second data set as more rows of the first, and a file that was cut short as a shorter table.
"""

import re

from gbmixed_core.errors import InputError
from gbmixed_core.findings import quoted

_RECORD = 80
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(?:ER|V8)  HEADER RECORD!{7}")
_VARIABLES = re.compile(rb"HEADER RECORD\*{7}NAM(?:ESTR|STV8) HEADER RECORD!{7}\d{5}(?P<count>\d{5})")
_ROWS = re.compile(rb"HEADER RECORD\*{7}OBS(?:  |V8)   HEADER RECORD!{7}(?P<count>.{15})", re.DOTALL)
_VARIABLE_BYTES = 140
_WIDTH_OFFSET = 4


def refuse_several_members(content: bytes) -> None:
    members = [header for header in _MEMBER.finditer(content) if header.start() % _RECORD == 0]
    if len(members) > 1:
        names = ", ".join(quoted(_member_name(content, header)) for header in members[:20])
        raise InputError(
            f"The SAS transport file holds {len(members)} data sets: {names}. "
            "Export the one with the table to a file of its own."
        )


def _member_name(content: bytes, header: re.Match[bytes]) -> str:
    start = header.start() + 2 * _RECORD + len("SAS     ")
    length = 32 if b"V8" in header[0] else 8
    return content[start : start + length].decode("latin-1").strip()


def is_whole_transport(content: bytes) -> bool:
    """Whether the file ends where its rows do.

    Version 5 has no count of rows, so there a cut at the end of both a row and a record cannot be seen.
    """
    variables, rows = _VARIABLES.search(content), _ROWS.search(content)
    if len(content) % _RECORD or not variables or not rows:
        return False
    first = variables.start() + _RECORD + _WIDTH_OFFSET
    offsets = range(first, first + int(variables["count"]) * _VARIABLE_BYTES, _VARIABLE_BYTES)
    row_bytes = sum(int.from_bytes(content[offset : offset + 2], "big") for offset in offsets)
    if not row_bytes:
        return not offsets
    n_rows, n_left_over = divmod(len(content) - rows.start() - _RECORD, row_bytes)
    n_declared = int(rows["count"]) if rows["count"].strip().isdigit() else 0
    is_padding = n_left_over < _RECORD and not content[len(content) - n_left_over :].strip(b" \0")
    return is_padding and n_rows >= n_declared

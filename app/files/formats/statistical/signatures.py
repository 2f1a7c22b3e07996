"""Telling the files of SAS, SPSS and Stata by their first bytes."""

import re
from typing import Literal, NamedTuple

from app.files.errors import FileError

Program = Literal["SAS", "SPSS", "Stata"]


class StatisticalFormat(NamedTuple):
    program: Program
    extension: str
    declares_encoding: bool


_SIGNATURES = {
    rb"\0{12}\xc2\xea\x81\x60": StatisticalFormat("SAS", "sas7bdat", True),
    rb"HEADER RECORD\*{7}LIB(RARY|V8)": StatisticalFormat("SAS", "xpt", False),
    rb"\$FL[23].{60}([\x02\x03]\0\0\0|\0\0\0[\x02\x03])|\$FL[23]@\(#\)": StatisticalFormat(
        "SPSS", "sav", True
    ),
    rb".{40}ASCII SPSS PORT FILE|.{0,200}SPSS PORT FILE.{0,500}SPSSPORT": StatisticalFormat(
        "SPSS", "por", True
    ),
    # Releases 102 to 115 start with their number, the byte order and a 1. From 118 on, text is UTF-8.
    rb"[\x66-\x73][\x01\x02]\x01|<stata_dta><header><release>117": StatisticalFormat("Stata", "dta", False),
    rb"<stata_dta>": StatisticalFormat("Stata", "dta", True),
}
_UNREADABLE = {
    rb"\*\*COMPRESSED\*\* \*\*COMPRESSED|LIB CONTROL [ -~]{0,30}SAS": (
        "The file was written by SAS's PROC CPORT, which only SAS can read. "
        "Write the data set with the XPORT engine (LIBNAME ... XPORT), or send its .sas7bdat file."
    ),
    rb"\0{12}\xc2\xea\x81\x63": (
        "The file is a SAS catalog of formats, which holds no data. Send the .sas7bdat file."
    ),
    rb"\x1c\0{7}ENCRYPTED": "The SPSS file is encrypted with a password. Save a copy without one.",
}


def statistical_format(content: bytes) -> StatisticalFormat | None:
    """The format, or None for another program's file. A kind that cannot be read is refused."""
    for signature, message in _UNREADABLE.items():
        if re.match(signature, content):
            raise FileError(message)
    return next((found for start, found in _SIGNATURES.items() if re.match(start, content, re.DOTALL)), None)

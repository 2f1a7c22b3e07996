"""The dates of SAS, SPSS and Stata. Each is a count from an origin, and only its display format shows that.

pyreadstat's own conversion leaves formats such as MONYY, MOYR, %tm and %tdDD/NN/CCYY as numbers, takes
DTDATE's seconds for days, and fails the whole file on one count that is out of range.
"""

import re
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa

Program = Literal["SAS", "SPSS", "Stata"]


class DateScale(NamedTuple):
    origin: str
    unit: str  # as numpy names it, or "W" for Stata's weeks
    step: int = 1


_SAS_DAYS = (
    "DATE|DAY|DOWNAME|JULDAY|JULIAN|MINGUO|MONNAME|MONTH|MONYY|NENGO|QTRR?|WEEKDAT[EX]|WEEKDAY|WEEK[UVW]"
    "|WORDDAT[EX]|YEAR|YYMON|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|YYWEEK[UVW]|[BE]8601DA|IS8601DA"
    "|NLDATE[A-Z]*|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)"
)
_SAS_SECONDS = (
    "DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|([BE]|IS)8601(D[NTXZ]|LX)"
    "|NLDATM[A-Z]*|[A-Z]{3}DFDT"
)
_SPSS_SECONDS = "[AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR"
_WIDTH = r"\d*\.?\d*"
_SCALES: dict[Program, dict[str, DateScale]] = {
    "SAS": {
        f"(?i:{_SAS_DAYS}){_WIDTH}": DateScale("1960-01-01", "D"),
        f"(?i:{_SAS_SECONDS}){_WIDTH}": DateScale("1960-01-01", "s"),
    },
    "SPSS": {f"(?:{_SPSS_SECONDS}){_WIDTH}": DateScale("1582-10-14", "s")},
    "Stata": {
        "%-?t?d.*": DateScale("1960-01-01", "D"),
        "%-?t[cC].*": DateScale("1960-01-01", "ms"),
        "%-?tw.*": DateScale("1960", "W"),
        "%-?tm.*": DateScale("1960-01", "M"),
        "%-?tq.*": DateScale("1960-01", "M", 3),
        "%-?th.*": DateScale("1960-01", "M", 6),
    },
}
_MICROSECONDS = {"ms": 1e3, "s": 1e6, "D": 86_400e6, "W": 7 * 86_400e6, "M": 31 * 86_400e6}
_LARGEST_OFFSET = 2.0**62  # in microseconds, so that adding the origin cannot overflow
_FIRST_DAY, _LAST_DAY = np.datetime64("0001-01-01"), np.datetime64("9999-12-31")
_WEEKS_PER_YEAR = 52  # Stata's last week takes the days that are left


def date_scale(program: Program, display_format: str) -> DateScale | None:
    scales = _SCALES[program].items()
    return next((scale for pattern, scale in scales if re.fullmatch(pattern, display_format)), None)


def to_dates(counts: np.ndarray, scale: DateScale) -> pa.Array | None:
    """The counts as dates, with a longer period as its first day. None if any is outside years 1 to 9999."""
    missing = np.isnan(counts)
    counts = np.where(missing, 0, counts)
    if np.abs(counts).max() > _LARGEST_OFFSET / (scale.step * _MICROSECONDS[scale.unit]):
        return None
    moments = _moments(counts * scale.step, scale)
    days = moments.astype("datetime64[D]")
    if days.min() < _FIRST_DAY or days.max() > _LAST_DAY:
        return None
    return pa.array(days if (days == moments).all() else moments, mask=missing)


def _moments(counts: np.ndarray, scale: DateScale) -> np.ndarray:
    origin, whole = np.datetime64(scale.origin), np.floor(counts).astype(np.int64)
    if scale.unit == "W":
        years, weeks = np.divmod(whole, _WEEKS_PER_YEAR)
        return (origin + years).astype("datetime64[D]") + 7 * weeks
    if scale.unit in ("D", "M"):
        return origin + whole
    # The fraction apart, because a double cannot count the microseconds since 1582.
    per_count = int(_MICROSECONDS[scale.unit])
    microseconds = whole * per_count + np.round((counts - whole) * per_count).astype(np.int64)
    return origin + microseconds.astype("timedelta64[us]")

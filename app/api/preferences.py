"""The `Prefer` header of RFC 7240. Only `wait` is understood, and no preference is ever an error."""

import re
from collections.abc import Iterable

LONGEST_WAIT = 300  # seconds; half the read timeout in deploy/nginx.conf
APPLIED_HEADER = "Preference-Applied"
VARIES = {"Vary": "Prefer"}  # for every answer that a preference could change, even if none was sent

# Commas part the preferences, except within quotes.
_PREFERENCE = re.compile(r'(?:[^,"]|"(?:[^"\\]|\\.)*"?)+')
_SECONDS = re.compile(r'=[ \t]*("?)([0-9]+)\1[ \t]*(?:;|$)')


def seconds_to_wait(headers: Iterable[str]) -> int | None:
    """The wait that these `Prefer` headers ask for. Only the first `wait` counts, even if malformed."""
    for preference in (found for header in headers for found in _PREFERENCE.findall(header)):
        name = re.split("[=;]", preference, maxsplit=1)[0]
        if name.strip().lower() == "wait":
            seconds = _SECONDS.match(preference, len(name))
            # As a float, because int() refuses thousands of digits.
            return int(min(float(seconds[2]), LONGEST_WAIT)) if seconds else None
    return None

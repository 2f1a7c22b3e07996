"""Numbers that are written with their unit, such as `12.5 mg`."""

import re
from collections.abc import Collection

from .kinds import FEW_LEVELS

# A unit that is attached to its number must be a known one: 3a and 2nd are grades. The pattern suits RE2 too.
KNOWN_UNIT = r"[%‰$€£¥]|°[CF]|(?i:[mµμnk]?g|[mdµμ]?l|[mck]m|mmhg|mmol|i?u)(?:/\S+)?"
_SPACED_UNIT = re.compile(
    rf"{KNOWN_UNIT}|\S+/\S+|(?i:(?:year|yr|month|week|day|hour|hr|min|sec|lb|point)s?|[hsm]|ms|bpm|kpa|kcal|mcg)"
)
_AMOUNT = re.compile(
    rf"(?P<number>[+-]?[.,]?\d[\d.,]*)(?:\s*(?P<known>{KNOWN_UNIT})|\s+(?P<other>(?:[^\W\d]|°)\S{{0,15}}))"
)


def may_be_amount(text: str) -> bool:
    return _AMOUNT.fullmatch(text.strip()) is not None


def shared_unit(texts: Collection[str]) -> str | None:
    """The unit, if each of these distinct texts is a number with the same one.

    An unknown word is a unit only after many numbers: 3 West and 4 West are wards.
    """
    shared = None
    for text in texts:
        match = _AMOUNT.fullmatch(text.strip())
        if match is None:
            return None
        unit = match["known"] or match["other"]
        if shared is not None and unit.casefold() != shared.casefold():
            return None
        shared = shared or unit
    is_known = shared is not None and _SPACED_UNIT.fullmatch(shared) is not None
    return shared if is_known or len(texts) > FEW_LEVELS else None


def without_unit(text: str, unit: str) -> str:
    """A text with another unit, or with none, is left as it is."""
    text = text.strip()
    return text[: -len(unit)].rstrip() if text.casefold().endswith(unit.casefold()) else text


def unit_note(column: str, unit: str) -> str:
    return (
        f"Every cell of column {column!r} has the unit {unit!r}, so it was read as numbers. "
        "If they are categories, list the column in `categorical`."
    )

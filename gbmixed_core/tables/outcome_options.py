"""The options that say what kind of outcome the target is, and which of them go together."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, Literal, get_args

import numpy as np

from gbmixed_core.errors import InputError, did_you_mean

from . import cells as cell
from .row_names import listed

FamilyName = Literal["gaussian", "binary", "count", "ordinal"]
Level = bool | float | str
Bounds = tuple[float | None, float | None]

FAMILIES: tuple[str, ...] = get_args(FamilyName)
FAMILIES_WITH_LEVELS = ("binary", "ordinal")
MAX_LEVELS = 50

_FAMILIES_OF_OPTION = {
    "transform": ("gaussian",),
    "bounds": ("gaussian",),
    "weight": ("gaussian",),
    "exposure": ("count",),
    "levels": FAMILIES_WITH_LEVELS,
}
_OTHER_NAMES = {
    "normal": "gaussian",
    "binomial": "binary",
    "bernoulli": "binary",
    "logistic": "binary",
    "poisson": "count",
    "negative_binomial": "count",
}


def check_family(family: Any, options_given: Iterable[str]) -> None:
    if not isinstance(family, str) or family not in FAMILIES:
        hint = did_you_mean(_OTHER_NAMES.get(str(family).casefold(), str(family)), FAMILIES)
        choices = ", ".join(map(repr, FAMILIES))
        raise InputError(f"family must be one of {choices}, not {family!r}.{hint}", "family")
    for option in options_given:
        if family not in (families := _FAMILIES_OF_OPTION[option]):
            detail = (
                f"{option} has no meaning for family={family!r}. It is for "
                f"{listed(list(map(repr, families)))} targets: leave it out, or change the family."
            )
            raise InputError(detail, option)


def checked_levels(levels: Any, family: str) -> tuple[Level, ...]:
    """The user's `levels`, checked, and in the types that JSON holds."""
    if isinstance(levels, str | Mapping | set) or not isinstance(levels, Iterable):
        raise InputError("levels must list the target's values, lowest first, as in ['no', 'yes'].", "levels")
    plain = tuple(map(_plain_level, levels))
    names = [str(cell.label(level)) for level in plain]
    folded = [name.casefold() for name in names]
    if repeated := [name for name in names if folded.count(name.casefold()) > 1]:
        raise InputError(f"levels lists {repeated[0]!r} twice.", "levels")
    if family == "binary" and len(plain) != 2:
        detail = f"A binary target has two levels, not {len(plain)}. For more, use family='ordinal'."
        raise InputError(detail, "levels")
    if not 2 <= len(plain) <= MAX_LEVELS:
        raise InputError(f"An ordinal target has from 2 to {MAX_LEVELS} levels, not {len(plain)}.", "levels")
    if (numbers := level_numbers(plain)) is not None and len(set(np.sign(np.diff(numbers)))) > 1:
        raise InputError(f"levels that are numbers must rise or fall in order: {', '.join(names)}.", "levels")
    return plain


def level_numbers(levels: Iterable[Level]) -> np.ndarray | None:
    """The levels as numbers; None if any is text."""
    try:
        return np.array([cell.number(level) for level in levels])
    except ValueError:
        return None


def _plain_level(level: Any) -> Level:
    level = level.item() if isinstance(level, np.generic) else level
    if isinstance(level, str) and level.strip():
        return level.strip()
    if isinstance(level, int | float) and math.isfinite(cell.number(level)):
        return int(level) if isinstance(level, float) and level.is_integer() else level
    raise InputError(f"Each of levels must be a number, a text, true or false, not {level!r}.", "levels")


def checked_bounds(bounds: Any, transform: str) -> Bounds | None:
    """The user's `bounds`, checked, with None for an infinite end; or None if both are infinite."""
    ends = list(bounds) if isinstance(bounds, list | tuple | np.ndarray) else []
    if len(ends) != 2 or not all(end is None or _is_number(end) for end in ends):
        raise InputError(f"bounds must be [low, high], each a number or null, not {bounds!r}.", "bounds")
    low = -math.inf if ends[0] is None else cell.number(ends[0])
    high = math.inf if ends[1] is None else cell.number(ends[1])
    if low >= high:
        raise InputError(f"bounds must be [low, high] with low below high, not {bounds!r}.", "bounds")
    if transform == "log" and high <= 0:
        raise InputError("Under transform='log' the upper of the bounds must be positive.", "bounds")
    if math.isinf(low) and math.isinf(high):
        return None
    return (None if math.isinf(low) else low, None if math.isinf(high) else high)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not cell.is_missing(value)

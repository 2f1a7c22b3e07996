"""The family that a description names."""

from gbmixed_core.tables import Description, level_numbers

from .count import Count
from .gaussian import Gaussian
from .ordinal import Binary, Ordinal
from .protocol import Family
from .successes import Successes


def family_of(description: Description, events_per_count: int = 1) -> Family:
    """The family of a schema's description, in which any levels have been filled in."""
    match description.family:
        case "binary":
            return Successes() if description.trials else Binary()
        case "count":
            return Count(events_per_count)
        case "ordinal":
            levels = description.levels or ()
            numbers = level_numbers(levels)
            return Ordinal(tuple(map(float, range(len(levels)) if numbers is None else numbers)))
        case _:
            return Gaussian(*description.modelled_bounds)

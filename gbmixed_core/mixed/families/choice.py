"""The family that a description names."""

from gbmixed_core.tables import Description, level_numbers

from .count import Count
from .gaussian import Gaussian
from .ordinal import Binary, Ordinal
from .protocol import Family


def family_of(description: Description) -> Family:
    """The family of a schema's description, in which any levels have been filled in."""
    match description.family:
        case "binary":
            return Binary()
        case "count":
            return Count()
        case "ordinal":
            levels = description.levels or ()
            numbers = level_numbers(levels)
            return Ordinal(tuple(map(float, range(len(levels)) if numbers is None else numbers)))
        case _:
            return Gaussian(*description.modelled_bounds)

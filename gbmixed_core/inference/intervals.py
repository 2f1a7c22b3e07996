"""How many standard deviations an interval reaches on each side, and the way back to the user's units."""

import math
from numbers import Real

import numpy as np
from scipy.special import ndtri

from gbmixed_core.errors import InputError
from gbmixed_core.model import NEW, OBSERVED, Model

_LARGEST_LOG = 700.0


def check_level(level: float) -> None:
    if not (isinstance(level, Real) and 0 < level < 1):
        raise InputError(f"level must lie between 0 and 1, such as 0.9, not {level!r}.", "level")


def normal_quantile(level: float) -> float:
    check_level(level)
    return -float(ndtri((1 - level) / 2))


def multipliers(
    model: Model, observed: np.ndarray, level: float, interval: str
) -> tuple[float | np.ndarray, float | np.ndarray]:
    """The interval is from estimate + the first · sd to estimate + the second · sd."""
    z = normal_quantile(level)
    if interval == "normal":
        return -z, z
    if interval != "conformal":
        raise InputError(f"interval must be 'normal' or 'conformal', not {interval!r}.", "interval")
    ends = np.empty((2, len(observed)))
    for status, rows in ((OBSERVED, observed), (NEW, ~observed)):
        if rows.any():
            ends[:, rows] = _conformal_ends(model, status, level)[:, None]
    return ends[0], ends[1]


def _conformal_ends(model: Model, status: str, level: float) -> np.ndarray:
    """Order statistics that a further error falls below, or above, with chance at most (1 − level)/2 each."""
    errors = model.errors.get(status, np.empty(0))
    outside = int((len(errors) + 1) * (1 - level) / 2 + 1e-9)
    if outside == 0:
        remedy = "Ask for a lower level" if len(errors) else "Fit with rows held out (a patience)"
        raise InputError(
            f"Too few out-of-fold errors for a conformal interval at level {level}: {status} clusters need "
            f"{math.ceil(2 / (1 - level) - 1 - 1e-9)}, and this model has {len(errors)}. {remedy}, "
            "or use interval='normal'.",
            "level",
        )
    return errors[[outside - 1, -outside]]


def in_user_units(model: Model, values: np.ndarray) -> np.ndarray:
    """Undo the transform of the target."""
    if model.schema.description.transform == "log":
        return np.exp(np.minimum(np.maximum(values, -_LARGEST_LOG), _LARGEST_LOG))
    return values

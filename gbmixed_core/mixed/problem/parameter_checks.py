"""The values that each fitting parameter may take."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from gbmixed_core.errors import Fault, InputError, did_you_mean
from gbmixed_core.mixed.learners.forest import MAX_DEPTH
from gbmixed_core.tables import Description
from gbmixed_core.tables.outcome_options import FAMILIES_WITH_LEVELS

from .params import LEARNERS, VARIANTS, Params, grid_points

_LARGEST_INT32 = 2**31 - 1
_NONE_HAS_A_MEANING = ("patience", "tune", "random_state")  # beside those whose default it is
_NOT_TUNABLE = ("tune", "n_jobs")


def check_params(params: Params, description: Description) -> None:
    """Raise an InputError that names every fault."""
    faults = []
    for field in fields(params):
        value, rule = getattr(params, field.name), _RULES[field.name]
        may_be_none = field.default is None or field.name in _NONE_HAS_A_MEANING
        if not (rule.holds(value) or (value is None and may_be_none)):
            faults.append(Fault(f"{field.name} must be {rule.wording}, not {value!r}.", field.name))
    if params.serial == "ou" and description.time is None:
        faults.append(Fault("serial='ou' needs time, the column that dates each row.", "serial"))
    if params.random_effect_learner == "none" and description.random_slopes:
        detail = "random_effect_learner='none' sets G to 0, which leaves no room for random_slopes."
        faults.append(Fault(detail, "random_effect_learner"))
    if description.family in FAMILIES_WITH_LEVELS:
        faults += _residual_faults(params)
    if faults:
        raise InputError.of(faults)
    if isinstance(params.tune, Mapping):
        _check_grid(params, params.tune, description)


def _residual_faults(params: Params) -> list[Fault]:
    is_given = {
        "variant": params.variant == "rboost",
        "residual_learner": params.residual_learner not in (None, "constant"),
        "residual_learning_rate": params.residual_learning_rate is not None,
    }
    return [
        Fault(
            f"{name}={getattr(params, name)!r} is for the residual SD, and a target with levels has none.",
            name,
        )
        for name in is_given
        if is_given[name]
    ]


def _check_grid(params: Params, grid: Mapping[str, Any], description: Description) -> None:
    tunable = [name for name in _RULES if name not in _NOT_TUNABLE]
    for name, values in grid.items():
        if name not in tunable:
            raise InputError(f"tune: {name!r} is not a parameter.{did_you_mean(str(name), tunable)}", "tune")
        if not isinstance(values, list | tuple | range | np.ndarray) or len(values) == 0:
            raise InputError(f"tune: {name!r} needs a list of one or more values.", "tune")
    for point in grid_points(grid):
        try:
            check_params(params.at(point), description)
        except InputError as error:
            raise InputError(f"tune: {error}", "tune") from None


class _Rule(NamedTuple):
    wording: str  # completes "must be"
    holds: Callable[[Any], bool]


def _one_of(*options: str) -> _Rule:
    listed = ", ".join(map(repr, options))
    return _Rule(f"one of {listed}", lambda value: isinstance(value, str) and value in options)


def _whole_number(least: int, most: int = _LARGEST_INT32) -> _Rule:
    def holds(value: Any) -> bool:
        return isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most

    if most < _LARGEST_INT32:
        return _Rule(f"a whole number from {least} to {most}", holds)
    return _Rule(f"a whole number, {least} or more", holds)


def _is_share(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) <= 1


_SHARE = _Rule("above 0 and at most 1", _is_share)
_RULES = {
    "variant": _one_of(*VARIANTS),
    "mean_learner": _one_of(*LEARNERS),
    "random_effect_learner": _one_of(*LEARNERS, "none"),
    "residual_learner": _one_of(*LEARNERS),
    "algorithm": _one_of("fisher", "gradient"),
    "covariance": _one_of("log_cholesky", "cholesky"),
    "serial": _one_of("auto", "ou", "none"),
    "max_rounds": _whole_number(1),
    "patience": _whole_number(1),
    "learning_rate": _SHARE,
    "random_effect_learning_rate": _SHARE,
    "residual_learning_rate": _SHARE,
    "max_depth": _whole_number(1, MAX_DEPTH),
    "variance_max_depth": _whole_number(1, MAX_DEPTH),
    "min_leaf_size": _whole_number(1),
    "max_bins": _whole_number(2, 4096),
    "mars_degree": _whole_number(1, 5),
    "mars_min_span": _whole_number(1),
    "cluster_fraction": _SHARE,
    "feature_fraction": _SHARE,
    "tune": _Rule(
        "true, false or a grid of {parameter: [values]}", lambda value: isinstance(value, bool | Mapping)
    ),
    "random_state": _whole_number(0, 2**32 - 1),
    "n_jobs": _Rule(
        "a number of threads, or -1 for all", lambda value: isinstance(value, Integral) and value != 0
    ),
}

"""The fitting parameters, and the values that each may take. The estimator's docstring says what they do."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from itertools import product
from numbers import Integral, Real
from typing import Any, NamedTuple, Self

import numpy as np

from gbmixed_core.errors import Fault, InputError, did_you_mean
from gbmixed_core.mixed.learners.forest import MAX_DEPTH
from gbmixed_core.mixed.likelihood import MEAN, RANDOM_EFFECT, RESIDUAL, CovarianceOptions
from gbmixed_core.tables import Description

LEARNERS = ("auto", "constant", "linear", "mars", "tree")
VARIANTS = {
    "grboost": {MEAN: "auto", RANDOM_EFFECT: "auto", RESIDUAL: "auto"},
    "rboost": {MEAN: "auto", RANDOM_EFFECT: "constant", RESIDUAL: "auto"},
    "gboost": {MEAN: "auto", RANDOM_EFFECT: "auto", RESIDUAL: "constant"},
    "base": {MEAN: "auto", RANDOM_EFFECT: "constant", RESIDUAL: "constant"},
    "lmm": {MEAN: "linear", RANDOM_EFFECT: "constant", RESIDUAL: "constant"},
}

_LARGEST_INT32 = 2**31 - 1
_NONE_HAS_A_MEANING = ("patience", "tune", "random_state")  # beside those whose default it is
_NOT_TUNABLE = ("tune", "n_jobs")


@dataclass(frozen=True)
class Params:
    """How to fit. For all but `patience`, None is a default that suits the algorithm, learner and data."""

    variant: str = "grboost"
    mean_learner: str | None = None
    random_effect_learner: str | None = None
    residual_learner: str | None = None
    algorithm: str = "fisher"
    covariance: str | None = None
    serial: str = "auto"
    max_rounds: int = 1000
    patience: int | None = 20
    learning_rate: float | None = None
    random_effect_learning_rate: float | None = None
    residual_learning_rate: float | None = None
    max_depth: int = 4
    variance_max_depth: int = 2
    min_leaf_size: int | None = None
    max_bins: int = 255
    mars_degree: int = 3
    mars_min_span: int | None = None
    cluster_fraction: float | None = None
    feature_fraction: float | None = None
    tune: bool | Mapping[str, Sequence[Any]] | None = False
    random_state: int | None = 0
    n_jobs: int | None = None

    @property
    def fisher(self) -> bool:
        return self.algorithm == "fisher"

    @property
    def seed(self) -> int:
        return self.random_state or 0

    @property
    def default_family(self) -> str | None:
        """Gaussian for the textbook model, the paper's algorithm and any option for R."""
        for_r = self.variant == "rboost" or self.residual_learner or self.residual_learning_rate
        return "gaussian" if self.variant == "lmm" or not self.fisher or for_r else None

    @property
    def in_one_loop(self) -> bool:
        """Whether f, G and R are boosted together, as in the paper, and not in turn."""
        return not self.fisher or self.patience is None

    @property
    def covariance_options(self) -> CovarianceOptions:
        return CovarianceOptions(
            serial=self.serial,
            form=self.covariance or ("log_cholesky" if self.fisher else "cholesky"),
            random_effects=self.learner(RANDOM_EFFECT) != "none",
            priors=self.variant != "lmm",
        )

    def learner(self, component: str) -> str:
        """The one that the user named, or else the variant's. Any further covariance term is constant."""
        named = {
            MEAN: self.mean_learner,
            RANDOM_EFFECT: self.random_effect_learner,
            RESIDUAL: self.residual_learner,
        }
        return named.get(component) or VARIANTS[self.variant].get(component, "constant")

    def rate(self, component: str) -> float | None:
        """The learning rate that the user gave, if any."""
        rates = {
            MEAN: self.learning_rate,
            RANDOM_EFFECT: self.random_effect_learning_rate,
            RESIDUAL: self.residual_learning_rate,
        }
        return rates.get(component)

    def at(self, point: Mapping[str, Any]) -> Self:
        """The parameters at one point of the grid in `tune`."""
        return replace(self, **point, tune=False)


def grid_points(grid: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(grid, as_json_value(values), strict=True)) for values in product(*grid.values())]


def as_json_value(value: Any) -> Any:
    """A parameter's value in the types that JSON can hold."""
    if isinstance(value, Mapping):
        return {name: as_json_value(each) for name, each in value.items()}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Collection) and not isinstance(value, str):
        return [as_json_value(each) for each in value]
    return value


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
    if description.has_levels:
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

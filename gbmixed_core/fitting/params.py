"""The fitting parameters and their rules. docs/python.md says what each one does."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from itertools import product
from numbers import Integral, Real
from typing import Any, Self

import numpy as np

from gbmixed_core.data import Description
from gbmixed_core.errors import Fault, InputError, did_you_mean
from gbmixed_core.learners.forest import MAX_DEPTH
from gbmixed_core.likelihood import MEAN, RANDOM_EFFECT, RESIDUAL, SERIAL

_LEARNERS = ("auto", "constant", "linear", "mars", "tree")
_VARIANTS = {
    "grboost": {MEAN: "auto", RANDOM_EFFECT: "auto", RESIDUAL: "auto"},
    "rboost": {MEAN: "auto", RANDOM_EFFECT: "constant", RESIDUAL: "auto"},
    "gboost": {MEAN: "auto", RANDOM_EFFECT: "auto", RESIDUAL: "constant"},
    "base": {MEAN: "auto", RANDOM_EFFECT: "constant", RESIDUAL: "constant"},
    "lmm": {MEAN: "linear", RANDOM_EFFECT: "constant", RESIDUAL: "constant"},
}


@dataclass(frozen=True)
class Params:
    """For all but `patience`, None is a default that suits the algorithm, the learner and the data."""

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
    def log_diagonal(self) -> bool:
        form = self.covariance or ("log_cholesky" if self.fisher else "cholesky")
        return form == "log_cholesky" and self.learner(RANDOM_EFFECT) != "none"

    def learner(self, component: str) -> str:
        if component == SERIAL:
            return "constant"
        return getattr(self, f"{component}_learner") or _VARIANTS[self.variant][component]

    def rate(self, component: str) -> float | None:
        return self.learning_rate if component == MEAN else getattr(self, f"{component}_learning_rate", None)

    def check(self, description: Description) -> None:
        """Raise an InputError that names every fault."""
        faults = []
        for field in fields(self):
            value, (rule, holds) = getattr(self, field.name), _RULES[field.name]
            may_be_none = field.default is None or field.name in ("patience", "tune", "random_state")
            if not (holds(value) or (value is None and may_be_none)):
                faults.append(Fault(f"{field.name} must be {rule}, not {value!r}.", field.name))
        if self.serial == "ou" and description.time is None:
            faults.append(Fault("serial='ou' needs time, the column that dates each row.", "serial"))
        if self.random_effect_learner == "none" and description.random_slopes:
            detail = "random_effect_learner='none' sets G to 0, which leaves no room for random_slopes."
            faults.append(Fault(detail, "random_effect_learner"))
        if faults:
            raise InputError.of(faults)
        if isinstance(self.tune, Mapping):
            self._check_grid(self.tune, description)

    def _check_grid(self, grid: Mapping[str, Any], description: Description) -> None:
        tunable = [name for name in _RULES if name not in ("tune", "n_jobs")]
        for name, values in grid.items():
            if name not in tunable:
                raise InputError(
                    f"tune: {name!r} is not a parameter.{did_you_mean(str(name), tunable)}", "tune"
                )
            if not isinstance(values, list | tuple | range | np.ndarray) or len(values) == 0:
                raise InputError(f"tune: {name!r} needs a list of one or more values.", "tune")
        for point in grid_points(grid):
            try:
                self.at(point).check(description)
            except InputError as error:
                raise InputError(f"tune: {error}", "tune") from None

    def at(self, point: Mapping[str, Any]) -> Self:
        return replace(self, **point, tune=False)


def grid_points(grid: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(grid, plain(values), strict=True)) for values in product(*grid.values())]


def plain(value: Any) -> Any:
    """A parameter's value as JSON can hold it."""
    if isinstance(value, Mapping):
        return {name: plain(each) for name, each in value.items()}
    if isinstance(value, np.generic):
        return value.item()
    return (
        [plain(each) for each in value]
        if isinstance(value, Collection) and not isinstance(value, str)
        else value
    )


_Rule = tuple[str, Callable[[Any], bool]]


def _one_of(*options: str) -> _Rule:
    return (
        f"one of {', '.join(map(repr, options))}",
        lambda value: isinstance(value, str) and value in options,
    )


def _whole(least: int, most: int = 2**31 - 1) -> _Rule:
    rule = (
        f"a whole number from {least} to {most}" if most < 2**31 - 1 else f"a whole number, {least} or more"
    )
    return rule, lambda v: isinstance(v, Integral) and not isinstance(v, bool) and least <= int(v) <= most


_SHARE: _Rule = (
    "above 0 and at most 1",
    lambda v: isinstance(v, Real) and not isinstance(v, bool) and 0 < float(v) <= 1,
)
_RULES: dict[str, _Rule] = {
    "variant": _one_of(*_VARIANTS),
    "mean_learner": _one_of(*_LEARNERS),
    "random_effect_learner": _one_of(*_LEARNERS, "none"),
    "residual_learner": _one_of(*_LEARNERS),
    "algorithm": _one_of("fisher", "gradient"),
    "covariance": _one_of("log_cholesky", "cholesky"),
    "serial": _one_of("auto", "ou", "none"),
    "max_rounds": _whole(1),
    "patience": _whole(1),
    "learning_rate": _SHARE,
    "random_effect_learning_rate": _SHARE,
    "residual_learning_rate": _SHARE,
    "max_depth": _whole(1, MAX_DEPTH),
    "variance_max_depth": _whole(1, MAX_DEPTH),
    "min_leaf_size": _whole(1),
    "max_bins": _whole(2, 4096),
    "mars_degree": _whole(1, 5),
    "mars_min_span": _whole(1),
    "cluster_fraction": _SHARE,
    "feature_fraction": _SHARE,
    "tune": (
        "true, false or a grid of {parameter: [values]}",
        lambda value: isinstance(value, bool | Mapping),
    ),
    "random_state": _whole(0, 2**32 - 1),
    "n_jobs": (
        "a number of threads, or -1 for all",
        lambda value: isinstance(value, Integral) and value != 0,
    ),
}

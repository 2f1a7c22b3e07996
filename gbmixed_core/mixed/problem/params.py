"""The fitting parameters. The estimator's docstring says what each one does."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Self

import numpy as np

from gbmixed_core.mixed.likelihood import MEAN, RANDOM_EFFECT, RESIDUAL, CovarianceOptions

LEARNERS = ("auto", "constant", "linear", "mars", "tree")
VARIANTS = {
    "grboost": {MEAN: "auto", RANDOM_EFFECT: "auto", RESIDUAL: "auto"},
    "rboost": {MEAN: "auto", RANDOM_EFFECT: "constant", RESIDUAL: "auto"},
    "gboost": {MEAN: "auto", RANDOM_EFFECT: "auto", RESIDUAL: "constant"},
    "base": {MEAN: "auto", RANDOM_EFFECT: "constant", RESIDUAL: "constant"},
    "lmm": {MEAN: "linear", RANDOM_EFFECT: "constant", RESIDUAL: "constant"},
}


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

"""The fitted f, G and R."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gbmixed_core.data import Clusters, Schema
from gbmixed_core.learners import Function
from gbmixed_core.likelihood import (
    MEAN,
    RANDOM_EFFECT,
    RESIDUAL,
    SERIAL,
    Design,
    Values,
    cholesky_factors,
    residual_sd,
)

from .report import Report
from .scaling import Scaling

COMPONENTS = (MEAN, RANDOM_EFFECT, RESIDUAL)

Functions = Mapping[str, Sequence[Function]]  # one for each row of each of the likelihood's `Values`


@dataclass(frozen=True)
class Model:
    """Its functions, and what its methods return, are in standardised units. x is (columns, n)."""

    schema: Schema
    scaling: Scaling
    log_diagonal: bool
    functions: Functions
    report: Report = field(default_factory=Report)
    trace: Mapping[str, list[Any]] = field(default_factory=dict)
    # Sorted out-of-fold errors over their predicted SDs, for new and for observed clusters.
    errors: Mapping[str, np.ndarray] = field(default_factory=dict)
    propensity: Sequence[Function] = ()  # for each arm, the log-odds that a row was given it

    @property
    def effect_names(self) -> list[str]:
        return ["intercept", *(slope.name for slope in self.scaling.slopes)]

    @cached_property
    def serial(self) -> tuple[float, float]:
        """The serial term's SD, which is 0 without one, and its range in the units of the time."""
        if SERIAL not in self.functions:
            return 0.0, 1.0
        log_sd, log_range = self.functions[SERIAL]
        return float(np.exp(log_sd.constant)), float(np.exp(log_range.constant))

    def f(self, x: np.ndarray) -> np.ndarray:
        return self.functions[MEAN][0](x)

    def R(self, x: np.ndarray) -> np.ndarray:
        return residual_sd(self.functions[RESIDUAL][0](x))

    def L(self, aggregates: np.ndarray) -> np.ndarray:
        """(c, q, q): the Cholesky factor of each cluster's G."""
        return cholesky_factors(evaluate(self.functions[RANDOM_EFFECT], aggregates), self.log_diagonal)

    def G_for_user(self, aggregates: np.ndarray) -> np.ndarray:
        """(c, q, q), in the user's units."""
        L = self.scaling.to_user @ self.L(aggregates)
        return L @ L.transpose(0, 2, 1)

    def likelihood_inputs(self, clusters: Clusters) -> tuple[Design, Values]:
        aggregates = clusters.aggregates()
        values = {
            component: evaluate(functions, clusters.x if component in (MEAN, RESIDUAL) else aggregates)
            for component, functions in self.functions.items()
        }
        return self.scaling.design(clusters, self.log_diagonal), values


def evaluate(functions: Sequence[Function], x: np.ndarray) -> np.ndarray:
    return np.array([function(x) for function in functions])

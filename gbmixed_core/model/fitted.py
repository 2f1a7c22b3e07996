"""The fitted f, G and R."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from gbmixed_core.data import Clusters, Schema
from gbmixed_core.families import Family
from gbmixed_core.learners import Function
from gbmixed_core.likelihood import (
    MEAN,
    RANDOM_EFFECT,
    RESIDUAL,
    CovarianceStructure,
    MarginalLikelihood,
    Posteriors,
    Values,
)

from .effect import EffectPosterior, as_treated
from .forecaster import FollowUp, Forecaster
from .report import Report
from .scaling import Scaling

COMPONENTS = (MEAN, RANDOM_EFFECT, RESIDUAL)  # those that a user gives a learner, and may inspect

_LOG_NOISE_WITHOUT_ARM = 9.0  # added to log R, which leaves the row no weight

Functions = Mapping[str, Sequence[Function]]  # one for each row of each of the likelihood's `Values`


@dataclass(frozen=True)
class Model:
    """Its functions, and what its methods return, are in standardised units.

    x is (columns, n), and `aggregates` is x̃, (columns, c).
    """

    schema: Schema
    family: Family
    scaling: Scaling
    structure: CovarianceStructure
    functions: Functions
    report: Report = field(default_factory=Report)
    trace: Mapping[str, list[Any]] = field(default_factory=dict)
    # Sorted out-of-fold quantile residuals, for new and for observed clusters.
    conformal_residuals: Mapping[str, np.ndarray] = field(default_factory=dict)
    propensity: Sequence[Function] = ()  # for each arm, the log-odds that a row was given it
    effect: EffectPosterior | None = None  # without one, the effect is read off f and taken as known
    forecaster: Forecaster | None = None  # release 1.0 stored none

    @property
    def effect_names(self) -> list[str]:
        return ["intercept", *(slope.name for slope in self.scaling.slopes)]

    @property
    def has_treatment_slope(self) -> bool:
        return any(slope.column == self.schema.treatment for slope in self.scaling.slopes)

    @property
    def follow_up(self) -> FollowUp | None:
        return None if self.forecaster is None else self.forecaster.follow_up

    @cached_property
    def changing_columns(self) -> np.ndarray:
        """Positions of the covariates that are known to change within clusters, apart from the time."""
        return np.zeros(0, np.int64) if self.forecaster is None else self.forecaster.covariates.columns

    @cached_property
    def constants(self) -> Values:
        """The values of the covariance terms that have no covariates, each (parameters, 1)."""
        return {
            name: np.array([[function.constant] for function in self.functions[name]])
            for name, term in self.structure.terms.items()
            if not term.has_covariates
        }

    def f(self, x: np.ndarray) -> np.ndarray:
        return self.functions[MEAN][0](as_treated(self.schema, x))

    def R(self, x: np.ndarray) -> np.ndarray:
        return self.structure.residual.sd(evaluate(self.functions[RESIDUAL], as_treated(self.schema, x)))

    def z(self, x: np.ndarray) -> np.ndarray:
        """(q, n)."""
        return self.scaling.z(as_treated(self.schema, x))

    def G(self, aggregates: np.ndarray, in_user_units: bool = False) -> np.ndarray:
        """(c, q, q)."""
        parameters = evaluate(self.functions[RANDOM_EFFECT], aggregates)
        transform = self.scaling.to_user if in_user_units else None
        return self.structure.random_effect.covariance(parameters, transform)

    def priors(self, aggregates: np.ndarray) -> Posteriors:
        """The records of clusters that have no history."""
        return self.structure.priors(evaluate(self.functions[RANDOM_EFFECT], aggregates))

    def likelihood_of(self, clusters: Clusters) -> tuple[MarginalLikelihood, Values]:
        """The likelihood of these rows, and this model's values on them."""
        clusters = replace(clusters, x=as_treated(self.schema, clusters.x))
        aggregates = clusters.aggregates()
        values = {
            component: evaluate(functions, clusters.x if self.structure.by_row(component) else aggregates)
            for component, functions in self.functions.items()
        }
        if self.effect is not None and self.has_treatment_slope:
            # Such a row would be taken for a mixture of the arms, and so sway the cluster's own effect.
            values[RESIDUAL][:, np.isnan(clusters.x[self.schema.treatment])] += _LOG_NOISE_WITHOUT_ARM
        return self.family.likelihood(self.scaling.design(clusters), self.structure), values


def evaluate(functions: Sequence[Function], x: np.ndarray) -> np.ndarray:
    """(functions, units)."""
    return np.array([function(x) for function in functions])

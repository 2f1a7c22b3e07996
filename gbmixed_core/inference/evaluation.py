"""Responses beside the distributions that were predicted for them, in validation and as visits arrive."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from gbmixed_core.data import Clusters, Rows, rows_named
from gbmixed_core.families import Latent, PredictiveDistribution
from gbmixed_core.model import COVERAGE_LEVEL, Model

from .facts import with_facts
from .prediction import prediction_for
from .states import State, cluster_states

_OUTLYING_RESIDUAL = 6


class RowScores(NamedTuple):
    """Each is (n,), and on the modelled scale."""

    squared_error: np.ndarray
    crps: np.ndarray
    covered: np.ndarray  # by the interval at COVERAGE_LEVEL
    quantile_residual: np.ndarray

    @classmethod
    def of(cls, distribution: PredictiveDistribution, y: np.ndarray) -> Self:
        squared_error = (y - distribution.mean) ** 2
        covered = _is_covered(distribution, y)
        return cls(squared_error, distribution.crps(y), covered, distribution.quantile_residuals(y))

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate(field) for field in zip(*parts, strict=True)))

    @property
    def n_rows(self) -> int:
        return len(self.crps)


def score_new_clusters(model: Model, clusters: Clusters) -> RowScores:
    """Every row, predicted with no history."""
    return RowScores.of(prediction_for(model, clusters.rows(), {}).distribution, clusters.y)


def score_forecasts(model: Model, clusters: Clusters, later: np.ndarray) -> RowScores:
    """The rows in the mask `later`, predicted from the other rows of their clusters."""
    rows = clusters.rows()
    states = cluster_states(model, rows.take(np.flatnonzero(~later)), clusters.y[~later])
    prediction = prediction_for(model, rows.take(np.flatnonzero(later)), states)
    return RowScores.of(prediction.distribution, clusters.y[later])


def score_leave_one_out(model: Model, clusters: Clusters) -> RowScores:
    """Every row that is not alone in its cluster, predicted from all the others there."""
    likelihood, values = model.likelihood_of(clusters)
    rows, *standardised = likelihood.leave_one_out(values)
    mean, sd, residual_sd = (model.scaling.scale * part for part in standardised)
    latent = Latent(model.scaling.centre + mean, sd, residual_sd)
    return RowScores.of(model.family.predictive(latent), clusters.y[rows])


class VisitCheck(NamedTuple):
    n_covered: int  # by the interval at COVERAGE_LEVEL
    warnings: list[str]


def check_visits(model: Model, rows: Rows, y: np.ndarray, states: Mapping[str, State]) -> VisitCheck:
    """Compare new visits with what the `states` from before them predict."""
    distribution = prediction_for(model, with_facts(model.schema, rows, states), states).distribution
    outliers = np.flatnonzero(np.abs(distribution.quantile_residuals(y)) > _OUTLYING_RESIDUAL)
    warnings = []
    if len(outliers):
        warnings.append(
            f"Column {model.schema.target!r} is more than {_OUTLYING_RESIDUAL} standard deviations "
            f"from its forecast in {rows_named(outliers)}. Check the value and its unit."
        )
    return VisitCheck(int(_is_covered(distribution, y).sum()), warnings)


def _is_covered(distribution: PredictiveDistribution, y: np.ndarray) -> np.ndarray:
    lower, upper = distribution.interval(COVERAGE_LEVEL)
    return (lower <= y) & (y <= upper)

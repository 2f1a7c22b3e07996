"""Responses beside the distributions that were predicted for them, in validation and as visits arrive."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gbmixed_core.data import Clusters, Rows, Target, rows_named
from gbmixed_core.families import RowScores
from gbmixed_core.likelihood import RESIDUAL
from gbmixed_core.model import COVERAGE_LEVEL, Model

from .facts import with_facts
from .prediction import prediction_for
from .states import State, cluster_states

_OUTLYING_RESIDUAL = 6


def score_new_clusters(model: Model, clusters: Clusters) -> RowScores:
    """Every row, predicted with no history."""
    return prediction_for(model, clusters.rows(), {}).distribution.scores(clusters.target, COVERAGE_LEVEL)


def score_forecasts(model: Model, clusters: Clusters, later: np.ndarray) -> RowScores:
    """The rows in the mask `later`, predicted from the other rows of their clusters."""
    rows = clusters.rows()
    states = cluster_states(model, rows.take(np.flatnonzero(~later)), clusters.target.take(~later))
    prediction = prediction_for(model, rows.take(np.flatnonzero(later)), states)
    return prediction.distribution.scores(clusters.target.take(later), COVERAGE_LEVEL)


def score_leave_one_out(model: Model, clusters: Clusters) -> RowScores:
    """Every row that is not alone in its cluster, predicted from all the others there."""
    likelihood, values = model.likelihood_of(clusters)
    rows, mean, sd = likelihood.leave_one_out(values)
    x = clusters.x.compress(rows, axis=1)
    latent = model.latent(
        mean + model.schema.log_exposures(x), sd, model.weighted_R(values[RESIDUAL][:, rows], x)
    )
    return model.family.predictive(latent).scores(clusters.target.take(rows), COVERAGE_LEVEL)


class VisitCheck(NamedTuple):
    n_covered: (
        int  # by the interval at COVERAGE_LEVEL. A binary target's is not of the response, and covers none
    )
    warnings: list[str]


def check_visits(model: Model, rows: Rows, target: Target, states: Mapping[str, State]) -> VisitCheck:
    """Compare new visits with what the `states` from before them predict."""
    distribution = prediction_for(model, with_facts(model.schema, rows, states), states).distribution
    scores = distribution.scores(target, COVERAGE_LEVEL)
    outliers = np.flatnonzero(np.abs(scores.quantile_residual) > _OUTLYING_RESIDUAL)
    warnings = []
    if len(outliers):
        warnings.append(
            f"Column {model.schema.target!r} is more than {_OUTLYING_RESIDUAL} standard deviations "
            f"from its forecast in {rows_named(outliers)}. Check the value and its unit."
        )
    return VisitCheck(int(np.nansum(scores.covered)), warnings)

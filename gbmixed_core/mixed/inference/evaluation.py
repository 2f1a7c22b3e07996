"""Responses beside the distributions that were predicted for them, in validation and as visits arrive."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gbmixed_core.mixed.families import RowScores
from gbmixed_core.mixed.fitted import COVERAGE_LEVEL, MixedModel
from gbmixed_core.mixed.likelihood import RESIDUAL
from gbmixed_core.tables import Clusters, Rows, Schema, Target, rows_named

from .facts import with_facts
from .groups import GroupMessages
from .prediction import prediction_for
from .screening import impossible_visits
from .states import CohortState, cluster_states

_OUTLYING_RESIDUAL = 6


def score_new_clusters(
    model: MixedModel, clusters: Clusters, others: GroupMessages | None = None
) -> RowScores:
    """Score every row as if its cluster had no history.

    Its levels have what the `others` say of them, or else no history either.
    """
    rows, states = clusters.rows(), CohortState.none(model)
    if others is not None:
        x, priors = others.kept_apart(rows.x, rows.codes, clusters.ids)
        rows, states = replace(rows, x=x), CohortState({}, model.level_posterior(None, priors))
    return prediction_for(model, rows, states).distribution.scores(clusters.target, COVERAGE_LEVEL)


def score_forecasts(
    model: MixedModel, clusters: Clusters, later: np.ndarray, scored: np.ndarray | None = None
) -> RowScores:
    """Score the rows in the mask `later`, or those of them that are `scored`, given the other rows."""
    rows, scored = clusters.rows(), later if scored is None else later & scored
    earlier = cluster_states(model, rows.take(np.flatnonzero(~later)), clusters.target.take(~later))
    states = GroupMessages.empty(model).updated(earlier).states(earlier)
    prediction = prediction_for(model, rows.take(np.flatnonzero(scored)), states)
    return prediction.distribution.scores(clusters.target.take(scored), COVERAGE_LEVEL)


def score_leave_one_out(model: MixedModel, clusters: Clusters, scored: np.ndarray) -> RowScores:
    """Score every `scored` row that is not alone in its cluster, given all the other rows."""
    likelihood, values = model.likelihood_of(clusters)
    has_others, mean, sd = likelihood.leave_one_out(values)
    rows, mean, sd = has_others & scored, mean[scored[has_others]], sd[scored[has_others]]
    x = clusters.x.compress(rows, axis=1)
    latent = model.latent(
        mean + model.schema.log_exposures(x), sd, model.weighted_R(values[RESIDUAL][:, rows], x)
    )
    return model.family.predictive(latent).scores(clusters.target.take(rows), COVERAGE_LEVEL)


class VisitCheck(NamedTuple):
    """How new visits compare with their predictions."""

    # By the interval at COVERAGE_LEVEL. A binary target's is not of the response, and covers none.
    n_covered: int
    is_outlier: np.ndarray  # (n,)
    is_impossible: np.ndarray  # (n,)


def check_visits(model: MixedModel, rows: Rows, target: Target, states: CohortState) -> VisitCheck:
    """Compare new visits with what the `states` from before them predict."""
    rows = with_facts(model.schema, rows, states)
    scores = prediction_for(model, rows, states).distribution.scores(target, COVERAGE_LEVEL)
    is_outlier = np.abs(scores.quantile_residual) > _OUTLYING_RESIDUAL
    return VisitCheck(int(np.nansum(scores.covered)), is_outlier, impossible_visits(model, rows, target))


def outlier_warnings(schema: Schema, is_outlier: np.ndarray) -> list[str]:
    if not is_outlier.any():
        return []
    return [
        f"Column {schema.target!r} is more than {_OUTLYING_RESIDUAL} standard deviations from its forecast "
        f"in {rows_named(np.flatnonzero(is_outlier))}. Check the value and its unit."
    ]

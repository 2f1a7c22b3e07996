"""Responses beside the distributions that were predicted for them, in validation and as visits arrive."""

from dataclasses import replace

import numpy as np

from gbmixed_core.findings import Finding, note
from gbmixed_core.mixed.families import RowScores
from gbmixed_core.mixed.fitted import COVERAGE_LEVEL, MixedModel
from gbmixed_core.mixed.likelihood import RESIDUAL
from gbmixed_core.tables import Clusters, Rows, Target, gaps_in

from .completion import new_level_findings, with_facts
from .extremes import extreme_visits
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
        x, mean + model.schema.log_exposures(x), sd, model.weighted_R(values[RESIDUAL][:, rows], x)
    )
    return model.family.predictive(latent).scores(clusters.target.take(rows), COVERAGE_LEVEL)


def check_visits(model: MixedModel, rows: Rows, target: Target, states: CohortState) -> list[Finding]:
    """Any doubts about new visits, beside what the `states` from before them predict."""
    schema, filled = model.schema, with_facts(model, rows, states)
    fixed_groups = {*schema.groups} & {*schema.facts}
    findings = [*gaps_in(schema, filled.x, fixed_groups), *new_level_findings(schema, rows, states)]
    scores = prediction_for(model, filled, states).distribution.scores(target, COVERAGE_LEVEL)
    is_surprising = np.abs(scores.quantile_residual) > _OUTLYING_RESIDUAL
    findings += extreme_visits(model, rows, target, is_surprising)
    if len(outliers := np.flatnonzero(is_surprising)):
        words = (
            f"Column {{column}} is more than {_OUTLYING_RESIDUAL} standard deviations from its forecast in "
            "{rows}. Check the value and its unit."
        )
        findings.append(note("far_from_forecast", words, schema.target, outliers))
    if len(impossible := np.flatnonzero(impossible_visits(model, filled, target))):
        words = (
            "The visit in {rows} is too far from all of training to be real, so no answer counts it. Check "
            "its values and their units, and withdraw it."
        )
        findings.append(note("impossible_visit", words, rows=impossible))
    return findings

"""How well a fit predicts rows that it did not see, through the code that will serve it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gbmixed_core.mixed.families import RowScores
from gbmixed_core.mixed.fitted import COVERAGE_LEVEL, NEW, NEW_GROUP, OBSERVED, MixedModel
from gbmixed_core.mixed.inference import (
    GroupMessages,
    score_forecasts,
    score_leave_one_out,
    score_new_clusters,
)
from gbmixed_core.mixed.problem import Fold, Problem, later_rows
from gbmixed_core.tables import Clusters

_MIN_CLUSTERS_TO_THIN = 1_000
_MAX_RESIDUALS_KEPT = 20_000
# A new cluster's errors all share its random effect, so a large one counts as at most this many usual ones.
_MAX_SIZE_IN_MEDIANS = 4

HeldOutScores = dict[str, RowScores]  # for NEW and for OBSERVED clusters, and with groups for NEW_GROUP


class Validation(NamedTuple):
    """The held-out scores of a fit, and those of the linear mixed model on the same folds."""

    model: HeldOutScores
    baseline: HeldOutScores
    baseline_by_fold: Sequence[MixedModel]  # for each fold of the data, one that did not see its held rows

    def report(self) -> dict[str, Any]:
        return {
            "level": COVERAGE_LEVEL,
            "model": {status: _summary(scores) for status, scores in self.model.items()},
            "linear_mixed_model": {status: _summary(scores) for status, scores in self.baseline.items()},
        }

    def conformal_residuals(self) -> dict[str, np.ndarray]:
        return {
            status: np.sort(scores.quantile_residual[:: 1 + scores.n_rows // _MAX_RESIDUALS_KEPT])
            for status, scores in self.model.items()
            if status != NEW_GROUP
        }


def score_folds(problem: Problem, by_fold: Sequence[MixedModel]) -> HeldOutScores:
    """Score each fold's held-out rows with the model that did not see them, as new and as observed.

    A new cluster's rows are predicted from nothing, or with groups also from the other clusters.

    An observed cluster's later rows are forecast from its earlier ones: in the fold for forecasts, or if
    there is none, in the held-out clusters. Without a time, each row is predicted from the others.
    """
    data = problem.data
    max_size = _MAX_SIZE_IN_MEDIANS * int(np.median(problem.design.sizes))
    scores: dict[str, list[RowScores]] = {NEW: [], OBSERVED: []}
    for fold, model in zip(data.folds, by_fold, strict=True):
        scored = _rows_to_score(data.clusters, fold, data.family.rules.max_rows_scored)
        used = data.linked_to(scored)
        clusters, scored = data.clusters.select(used), scored[used]
        if not fold.is_forecast:
            as_new = _thinned(clusters.select(scored), max_size)
            scores[NEW].append(score_new_clusters(model, as_new, GroupMessages.of_clusters(model, clusters)))
            if problem.schema.groups:
                scores.setdefault(NEW_GROUP, []).append(score_new_clusters(model, as_new))
        if not data.time_varies:
            scores[OBSERVED].append(score_leave_one_out(model, clusters, scored))
        elif fold.is_forecast or data.forecast_fold is None:
            later = later_rows(clusters) & fold.held[used]
            scores[OBSERVED].append(score_forecasts(model, clusters, later, scored))
    return {status: RowScores.concatenate(parts) for status, parts in scores.items()}


def _rows_to_score(clusters: Clusters, fold: Fold, max_rows: int) -> np.ndarray:
    """A mask of whole clusters, so that their later rows are the fold's. Of many, evenly spaced ones."""
    is_held = fold.held[clusters.starts[:-1]] | fold.is_forecast
    if is_held.sum() > _MIN_CLUSTERS_TO_THIN:
        stride = 1 + clusters.sizes[is_held].sum() // max_rows
        is_held &= (np.cumsum(is_held) - 1) % stride == 0
    return clusters.to_rows(is_held)


def _thinned(clusters: Clusters, max_size: int) -> Clusters:
    """At most this many rows of each: those at which position · max_size / size passes a whole number."""
    position = np.arange(len(clusters.y)) - clusters.to_rows(clusters.starts[:-1])
    size = clusters.to_rows(clusters.sizes)
    return clusters.select((position * max_size) % size < max_size)


def _summary(scores: RowScores) -> dict[str, Any] | None:
    if scores.n_rows == 0:
        return None
    summary: dict[str, Any] = {
        "n_rows": scores.n_rows,
        "mse": float(scores.squared_error.mean()),
        "crps": float(scores.crps.mean()),
        "coverage": None if np.isnan(scores.covered).any() else float(scores.covered.mean()),
    }
    if not np.isnan(scores.log_loss).any():
        summary["log_loss"] = float(scores.log_loss.mean())
    return summary

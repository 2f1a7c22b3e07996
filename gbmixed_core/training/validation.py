"""How well a fit predicts rows that it did not see, through the code that will serve it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gbmixed_core.data import Clusters
from gbmixed_core.families import RowScores
from gbmixed_core.inference import score_forecasts, score_leave_one_out, score_new_clusters
from gbmixed_core.model import COVERAGE_LEVEL, NEW, OBSERVED, Model
from gbmixed_core.problem import Fold, Problem, later_rows

_MAX_ROWS_SCORED, _MAX_DISCRETE_ROWS_SCORED = 50_000, 20_000  # of one fold
_MIN_CLUSTERS_TO_THIN = 1_000
_MAX_RESIDUALS_KEPT = 20_000
# A new cluster's errors all share its random effect, so a large one counts as at most this many usual ones.
_MAX_SIZE_IN_MEDIANS = 4

HeldOutScores = dict[str, RowScores]  # for NEW and for OBSERVED clusters


class Validation(NamedTuple):
    model: HeldOutScores
    baseline: HeldOutScores
    baseline_by_fold: Sequence[Model]  # for each fold of the data, a baseline that did not see its held rows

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
        }


def score_folds(problem: Problem, by_fold: Sequence[Model]) -> HeldOutScores:
    """A new cluster's rows are predicted from nothing.

    An observed cluster's later rows are forecast from its earlier ones: in the fold for forecasts, or if
    there is none, in the held-out clusters. Without a time, each row is predicted from the others.
    """
    data = problem.data
    max_size = _MAX_SIZE_IN_MEDIANS * int(np.median(problem.design.sizes))
    max_rows = _MAX_DISCRETE_ROWS_SCORED if data.family.is_discrete else _MAX_ROWS_SCORED
    new, observed = [], []
    for fold, model in zip(data.folds, by_fold, strict=True):
        clusters = _clusters_to_score(data.clusters, fold, max_rows)
        if not fold.is_forecast:
            new.append(score_new_clusters(model, _thinned(clusters, max_size)))
        if not data.time_varies:
            observed.append(score_leave_one_out(model, clusters))
        elif fold.is_forecast or data.forecast_fold is None:
            observed.append(score_forecasts(model, clusters, later_rows(clusters)))
    return {NEW: RowScores.concatenate(new), OBSERVED: RowScores.concatenate(observed)}


def _clusters_to_score(every_cluster: Clusters, fold: Fold, max_rows: int) -> Clusters:
    """Whole clusters only, so that their later rows are the fold's. In a large fold, evenly spaced ones."""
    clusters = every_cluster if fold.is_forecast else every_cluster.select(fold.held)
    if len(clusters.ids) <= _MIN_CLUSTERS_TO_THIN:
        return clusters
    stride = 1 + len(clusters.y) // max_rows
    return clusters.select(clusters.to_rows(np.arange(len(clusters.ids)) % stride == 0))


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

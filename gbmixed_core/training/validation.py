"""How well a fit predicts rows that it did not see, through the code that will serve it."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from gbmixed_core.mixed.families import RowScores
from gbmixed_core.mixed.fitted import COVERAGE_LEVEL, NEW, NEW_GROUP, OBSERVED, MixedModel
from gbmixed_core.mixed.inference import (
    GroupMessages,
    score_forecasts,
    score_leave_one_out,
    score_new_clusters,
)
from gbmixed_core.mixed.problem import FitData, Fold, later_rows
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

    @classmethod
    def of(cls, data: FitData, by_fold: Sequence[MixedModel], baseline: Sequence[MixedModel]) -> Self:
        """Each has a model for each fold of the data, which did not see its held rows."""

        def scores_of(models: Sequence[MixedModel]) -> HeldOutScores:
            as_new = score_as_new(data, models)
            return {NEW: as_new[NEW], OBSERVED: score_as_observed(data, models), **as_new}

        scores = scores_of(by_fold)
        return cls(scores, scores if baseline is by_fold else scores_of(baseline))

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


def score_as_new(data: FitData, by_fold: Sequence[MixedModel]) -> HeldOutScores:
    """Predict each fold's held-out clusters from nothing or, with groups, also from the other clusters."""
    max_size = _MAX_SIZE_IN_MEDIANS * int(np.median(data.clusters.sizes))
    scores: dict[str, list[RowScores]] = {NEW: []}
    for fold, model in zip(data.cluster_folds, by_fold, strict=False):
        clusters, scored, _ = _held_out(data, fold)
        as_new = _thinned(clusters.select(scored), max_size)
        scores[NEW].append(score_new_clusters(model, as_new, GroupMessages.of_clusters(model, clusters)))
        if clusters.schema.groups:
            scores.setdefault(NEW_GROUP, []).append(score_new_clusters(model, as_new))
    return {status: RowScores.concatenate(parts) for status, parts in scores.items()}


def score_as_observed(
    data: FitData, by_fold: Sequence[MixedModel], at_unseen_times: bool = False
) -> RowScores:
    """Predict the held-out clusters' later rows from their earlier ones or, without a time, from the others.

    The fold for forecasts scores them `at_unseen_times`, which tests how a mean extrapolates.
    """
    scores = []
    for fold, model in zip(data.folds, by_fold, strict=True):
        if fold.is_forecast == at_unseen_times:
            clusters, scored, held = _held_out(data, fold)
            if data.time_varies:
                scores.append(score_forecasts(model, clusters, later_rows(clusters) & held, scored))
            else:
                scores.append(score_leave_one_out(model, clusters, scored))
    return RowScores.concatenate(scores)


def _held_out(data: FitData, fold: Fold) -> tuple[Clusters, np.ndarray, np.ndarray]:
    """The clusters that a fold's scores depend on, with masks of their rows that are scored, and held."""
    scored = _rows_to_score(data.clusters, fold, data.family.rules.max_rows_scored)
    used = data.linked_to(scored)
    return data.clusters.select(used), scored[used], fold.held[used]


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

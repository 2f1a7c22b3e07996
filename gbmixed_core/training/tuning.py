"""Cluster-level cross-validation over a grid of parameters."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from gbmixed_core.errors import InputError
from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.mixed.likelihood import MEAN
from gbmixed_core.mixed.problem import Fold, Params, Progress, cluster_folds, grid_points
from gbmixed_core.tables import Clusters

_N_FOLDS = 3
# The grids of `tune=True`, by the learner of the mean. The other learners have nothing of their own to tune.
_GRIDS: dict[str, dict[str, list[Any]]] = {
    "auto": {"max_depth": [2, 4, 6], "mars_degree": [1, 3]},
    "tree": {"max_depth": [2, 4, 6], "learning_rate": [0.03, 0.1]},
    "mars": {"mars_degree": [1, 2, 3], "mars_min_span": [10, 40]},
}
_RANDOM_EFFECT_GRID = {"random_effect_learner": ["constant", "auto"]}
_RESIDUAL_GRID = {"residual_learner": ["constant", "auto"]}

Fitter = Callable[[Clusters, Params], MixedModel]


def tune(clusters: Clusters, params: Params, fit: Fitter, progress: Progress) -> list[dict[str, Any]]:
    """Each point's held-out log-likelihood per row, in all and in each fold, and whether it is the best.

    Threads do the work unless `joblib.parallel_config` names Dask's back end.
    """
    points = grid_points(_grid(params, has_residual=clusters.schema.description.levels is None))
    folds = cluster_folds(clusters, params.seed, every_row=True, n_folds=_N_FOLDS)
    _check_folds(clusters, folds)

    jobs = (
        delayed(_held_out_log_likelihood)(clusters, fold.held, replace(params.at(point), n_jobs=1), fit)
        for point in points
        for fold in folds
    )
    n_fits = len(points) * len(folds) + 1  # with the final one
    totals = []
    for total in Parallel(params.n_jobs or -1, prefer="threads", return_as="generator")(jobs):
        totals.append(total)
        progress.report("tuning", len(totals) / n_fits)

    by_point_and_fold = np.reshape(totals, (len(points), len(folds)))
    scores = by_point_and_fold.sum(axis=1) / len(clusters.y)
    fold_scores = by_point_and_fold / [fold.held.sum() for fold in folds]
    converged = np.isfinite(scores)
    if not converged.any():
        raise InputError(
            "tune: the fit diverged at every point of the grid. Lower the learning rates.", "tune"
        )
    best = int(np.argmax(np.where(converged, scores, -np.inf)))
    return [
        {
            "params": point,
            "log_likelihood": float(scores[k]) if converged[k] else None,
            "by_fold": fold_scores[k].tolist() if converged[k] else None,
            "best": k == best,
        }
        for k, point in enumerate(points)
    ]


def _grid(params: Params, has_residual: bool) -> Mapping[str, Any]:
    if isinstance(params.tune, Mapping):
        return params.tune
    learner = params.learner(MEAN)
    if learner == "auto" and params.in_one_loop:
        learner = "tree"
    return _GRIDS.get(learner, _RANDOM_EFFECT_GRID | _RESIDUAL_GRID if has_residual else _RANDOM_EFFECT_GRID)


def _check_folds(clusters: Clusters, folds: list[Fold]) -> None:
    for fold in folds:
        sizes = clusters.sums(fold.train)
        if np.count_nonzero(sizes) < 2 or sizes.max() < 2:
            raise InputError("tune needs more clusters: every fold must leave two or more to fit.", "tune")


def _held_out_log_likelihood(clusters: Clusters, held: np.ndarray, params: Params, fit: Fitter) -> float:
    try:
        model = fit(clusters.select(~held), params)
    except InputError:  # it diverged
        return np.nan
    held_out = clusters.select(held)
    likelihood, values = model.likelihood_of(held_out)
    return model.scaling.user_log_likelihood(likelihood.reported_total(values), held_out.target)

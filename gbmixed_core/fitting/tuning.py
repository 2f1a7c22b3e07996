"""Cluster-level cross-validation over a grid of parameters."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from gbmixed_core.data import Clusters
from gbmixed_core.errors import InputError
from gbmixed_core.likelihood import MEAN, log_likelihood
from gbmixed_core.model import Model

from .folds import cluster_folds
from .params import Params, grid_points
from .problem import Progress

_FOLDS = 3
_TREE_GRID: dict[str, list[Any]] = {"max_depth": [2, 4, 6], "learning_rate": [0.03, 0.1]}
_GRIDS: dict[str, dict[str, list[Any]]] = {
    "auto": {"max_depth": [2, 4, 6], "mars_degree": [1, 3]},
    "tree": _TREE_GRID,
    "mars": {"mars_degree": [1, 2, 3], "mars_min_span": [10, 40]},
}
_VARIANT_GRID = {"random_effect_learner": ["constant", "auto"], "residual_learner": ["constant", "auto"]}

Fitter = Callable[[Clusters, Params], Model]


def tune(clusters: Clusters, params: Params, fit: Fitter, progress: Progress) -> list[dict[str, Any]]:
    """Each point's held-out log-likelihood per row, in all and in each fold.

    Threads do the work unless `joblib.parallel_config` names another back end, such as Dask's or Ray's.
    """
    points = grid_points(_grid(params))
    folds = cluster_folds(clusters, params.random_state or 0, every_row=True, count=_FOLDS)
    if any(
        len(part.ids) < 2 or len(part.ids) == len(part.y)
        for part in (clusters.select(f.train) for f in folds)
    ):
        raise InputError("tune needs more clusters: every fold must leave two or more to fit.", "tune")
    work = (
        delayed(_held_out)(clusters, fold.held, replace(params.at(point), n_jobs=1), fit)
        for point in points
        for fold in folds
    )
    totals = []
    for total in Parallel(params.n_jobs or -1, prefer="threads", return_as="generator")(work):
        totals.append(total)
        progress(len(totals) / (len(points) * len(folds) + 1), "tuning")
    by_fold = np.reshape(totals, (len(points), len(folds)))
    scores = by_fold.sum(axis=1) / len(clusters.y)
    if not np.isfinite(scores).any():
        raise InputError(
            "tune: the fit diverged at every point of the grid. Lower the learning rates.", "tune"
        )
    best = int(np.argmax(np.where(np.isfinite(scores), scores, -np.inf)))
    per_row = by_fold / [fold.held.sum() for fold in folds]
    return [
        {
            "params": point,
            "log_likelihood": float(scores[k]) if np.isfinite(scores[k]) else None,
            "by_fold": per_row[k].tolist() if np.isfinite(scores[k]) else None,
            "best": k == best,
        }
        for k, point in enumerate(points)
    ]


def _grid(params: Params) -> Mapping[str, Any]:
    if isinstance(params.tune, Mapping):
        return params.tune
    learner = params.learner(MEAN)
    in_one_loop = not params.fisher or params.patience is None
    return _TREE_GRID if learner == "auto" and in_one_loop else _GRIDS.get(learner, _VARIANT_GRID)


def _held_out(clusters: Clusters, held: np.ndarray, params: Params, fit: Fitter) -> float:
    try:
        model = fit(clusters.select(~held), params)
    except InputError:  # it diverged
        return np.nan
    total = log_likelihood(*model.likelihood_inputs(clusters.select(held))).sum()
    return float(total - held.sum() * np.log(model.scaling.scale))

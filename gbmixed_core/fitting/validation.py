"""How well a fit predicts rows that it did not see, through the code that will serve it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from gbmixed_core.data import Clusters
from gbmixed_core.inference import cluster_states, forecast
from gbmixed_core.likelihood import MEAN, Covariance
from gbmixed_core.model import NEW, OBSERVED, Functions, Model

from .folds import Fold, later_rows
from .problem import Problem

LEVEL = 0.9
_MOST_ROWS = 50_000  # of one fold
_MOST_ERRORS_KEPT = 20_000
_TIMES_USUAL_SIZE = 4


class Errors(NamedTuple):
    error: np.ndarray  # y less its prediction
    sd: np.ndarray

    @property
    def crps(self) -> np.ndarray:
        z = self.error / self.sd
        return self.sd * (
            z * (2 * ndtr(z) - 1) + np.sqrt(2 / np.pi) * np.exp(-(z**2) / 2) - 1 / np.sqrt(np.pi)
        )

    def scores(self) -> dict[str, Any] | None:
        if len(self.error) == 0:
            return None
        return {
            "n_rows": len(self.error),
            "mse": float(np.mean(self.error**2)),
            "crps": float(self.crps.mean()),
            "coverage": float(np.mean(np.abs(self.error) <= ndtri((1 + LEVEL) / 2) * self.sd)),
        }

    def standardised(self) -> np.ndarray:
        return np.sort((self.error / self.sd)[:: 1 + len(self.error) // _MOST_ERRORS_KEPT])


def validate(problem: Problem, by_fold: Sequence[Functions]) -> dict[str, Errors]:
    """A new cluster's rows are predicted from nothing.

    An observed cluster's later rows are forecast from its earlier ones; without a time, each row is
    predicted from the others.
    """
    data, timed = problem.data, later_rows(problem.data.clusters).any()
    found: dict[str, list[Errors]] = {NEW: [], OBSERVED: []}
    most_rows = _TIMES_USUAL_SIZE * int(np.median(problem.design.sizes))
    for fold, functions in zip(data.folds, by_fold, strict=True):
        model, clusters = problem.model(functions), _judged(problem, fold)
        if not fold.forecast:
            strangers = _thinned(clusters, most_rows)
            parts = forecast(model, strangers.rows(), {})
            found[NEW].append(Errors(strangers.y - parts.mean, parts.sd))
        if fold.forecast or not data.folds[-1].forecast:
            later = later_rows(clusters)
            found[OBSERVED].append(
                forecast_errors(model, clusters, later) if timed else _leave_one_out(model, clusters)
            )
    return {status: Errors(*map(np.concatenate, zip(*each, strict=True))) for status, each in found.items()}


def _judged(problem: Problem, fold: Fold) -> Clusters:
    """Whole clusters only, so that their later rows are the fold's."""
    clusters = problem.data.clusters if fold.forecast else problem.data.clusters.select(fold.held)
    every = 1 + len(clusters.y) // _MOST_ROWS if len(clusters.ids) > 1000 else 1
    return clusters.select(np.repeat(np.arange(len(clusters.ids)) % every == 0, np.diff(clusters.starts)))


def _thinned(clusters: Clusters, most: int) -> Clusters:
    """At most this many rows of each, evenly spread. A new cluster's errors all share its random effect."""
    sizes = np.diff(clusters.starts)
    place = np.arange(len(clusters.y)) - np.repeat(clusters.starts[:-1], sizes)
    return clusters.select(place * most % np.repeat(sizes, sizes) < most)


def forecast_errors(model: Model, clusters: Clusters, later: np.ndarray) -> Errors:
    rows = clusters.rows()
    states = cluster_states(model, rows.take(np.flatnonzero(~later)), clusters.y[~later])
    parts = forecast(model, rows.take(np.flatnonzero(later)), states)
    return Errors(clusters.y[later] - parts.mean, parts.sd)


def _leave_one_out(model: Model, clusters: Clusters) -> Errors:
    """Given the other rows, row j's error is α_j / (Σ⁻¹)_jj, with variance 1 / (Σ⁻¹)_jj."""
    design, values = model.likelihood_inputs(clusters)
    sigma = Covariance(design, values)
    rows = (design.sizes[design.cluster] > 1) & (sigma.diagonal > 0)
    alpha, precision = sigma.solve(design.y - values[MEAN])[0, rows], sigma.diagonal[rows]
    return Errors(model.scaling.scale * alpha / precision, model.scaling.scale / np.sqrt(precision))

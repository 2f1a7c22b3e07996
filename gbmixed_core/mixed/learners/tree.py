"""Regression trees, grown by LightGBM."""

from dataclasses import dataclass, replace

import numpy as np

from ._lightgbm import Booster, Dataset
from .covariates import Covariates, information_shares
from .function import Function
from .protocol import Objective

_MAX_LEAVES = 2**10
_MIN_CURVATURE_IN_LEAF = 1e-9
_MAX_SKIPPED_ROUNDS = 16
_GAIN_GROWTH, _MIN_GAIN_GROWTH = 1.05, 1e-9  # of the idle kind's gain each round, so that it is tried again
_BETWEEN_CLUSTERS = 0.5  # a column with a smaller share of its information varies mostly between clusters


@dataclass(frozen=True)
class TreeSettings:
    rate: float
    max_depth: int
    min_leaf_size: int
    max_bins: int
    feature_fraction: float = 1.0
    min_gain: float = 0.0  # of a split, in twice the log-likelihood, over the dispersion
    limit: float = np.inf  # of a leaf's output, before the rate
    seed: int = 0
    threads: int = 1


def binned_for_trees(covariates: Covariates, max_bins: int, threads: int = 1) -> Dataset:
    """The covariates as LightGBM's dataset. It is made once, on however many threads the first caller has."""
    return covariates.cached(Dataset, max_bins, threads=threads)


class TreeLearner:
    """Grows one tree each round, by Newton's method with the diagonal of the curvature."""

    def __init__(
        self, covariates: Covariates, settings: TreeSettings, slots: np.ndarray | None = None
    ) -> None:
        """`slots` marks the covariates that may be split on; by default, all."""
        self._settings = settings
        self.dataset = binned_for_trees(covariates, settings.max_bins, settings.threads)
        n_columns = max(len(covariates.columns), 1)
        n_drawn = max(int(settings.feature_fraction * n_columns), 1)  # LightGBM would round up
        options = {
            "max_depth": settings.max_depth,
            "num_leaves": min(2**settings.max_depth, _MAX_LEAVES),
            "min_data_in_leaf": settings.min_leaf_size,
            "min_data_per_group": settings.min_leaf_size,
            "min_sum_hessian_in_leaf": _MIN_CURVATURE_IN_LEAF,
            "min_gain_to_split": settings.min_gain,
            "max_delta_step": settings.limit if np.isfinite(settings.limit) else 0,
            "feature_fraction": n_drawn / n_columns,
            "seed": settings.seed % 2**31,  # LightGBM takes a signed 32-bit integer
            "num_threads": settings.threads,
        }
        if slots is not None:
            options["feature_contri"] = ",".join(map(str, slots.astype(int)))
        self._options = options
        self._booster: Booster | None = None  # made in the first round, and so on its fold's own thread
        self._weights: list[float] = []  # by round; NaN where no tree grew
        self._rounds_to_skip = self._next_skip = 0

    def propose(self, objective: Objective) -> np.ndarray | None:
        self._weights.append(np.nan)
        if not self.dataset.can_split:
            return None
        self._booster = self._booster or Booster(self.dataset, **self._options)
        if self._rounds_to_skip > 0:
            self._rounds_to_skip -= 1
            return None
        gradient, curvature = objective.gradient, objective.curvature
        if self._settings.min_gain:
            gradient, curvature = gradient / objective.dispersion, curvature / objective.dispersion
        step = self._booster.grow(gradient, curvature)
        if step is None:
            if self._settings.min_gain:  # the next rounds will look much like this one, so back off
                self._rounds_to_skip = self._next_skip
                self._next_skip = min(2 * self._next_skip + 1, _MAX_SKIPPED_ROUNDS)
            return None
        self._next_skip //= 2
        self._weights[-1] = self._settings.rate
        step *= self._settings.rate
        return step

    def accept(self, share: float) -> None:
        self._weights[-1] *= share

    def function(self, rounds: int) -> Function:
        weights = np.array(self._weights[:rounds])
        weights = weights[~np.isnan(weights)]
        if self._booster is None or len(weights) == 0:
            return Function()
        # A step of ν times the best one gains ν(2 − ν) times as much.
        return self._booster.function(weights, gain_weights=weights * (2 - min(self._settings.rate, 1)))


class ClusteredTreeLearner:
    """Trees for the mean, which also learn from covariates that hardly vary within a cluster.

    LightGBM knows only the diagonal of Σ⁻¹, which overstates the curvature along such covariates by about the
    size of a cluster. It would split on them too seldom and step too short, and G would absorb their signal.
    So they get trees of their own, every tree is scaled by an exact line search, and each round goes to the
    kind of tree that last gained more.
    """

    def __init__(self, covariates: Covariates, settings: TreeSettings) -> None:
        self._covariates, self._settings = covariates, settings
        # Trees on all columns; the first round may add trees on those that vary mostly between clusters.
        self._kinds = [TreeLearner(covariates, settings)]
        self._gains = [np.inf, np.inf]  # of each kind's latest tree
        self._turns: list[int] = []  # the kind that had each round
        self._step_size = 1.0

    def propose(self, objective: Objective) -> np.ndarray | None:
        if not self._turns:
            between = information_shares(self._kinds[0].dataset.codes, objective) < _BETWEEN_CLUSTERS
            if between.any():
                settings = replace(self._settings, feature_fraction=1)
                self._kinds.append(TreeLearner(self._covariates, settings, slots=between))
        turn = int(np.argmax(self._gains[: len(self._kinds)]))
        self._turns.append(turn)
        step, self._step_size = self._kinds[turn].propose(objective), 1.0
        if len(self._kinds) == 1:
            return step
        # This kind's gain is halved if no tree grew, and is otherwise measured again below.
        self._gains[turn] = np.nan_to_num(self._gains[turn], posinf=0) / 2
        idle = 1 - turn
        self._gains[idle] = _GAIN_GROWTH * self._gains[idle] + _MIN_GAIN_GROWTH
        if step is None:
            return None
        slope, curvature = objective.gradient @ step, objective.hessian_times(step[None])[0] @ step
        if curvature > 0:
            self._gains[turn] = slope**2 / curvature
            self._step_size = self._settings.rate * slope / curvature
        return self._step_size * step

    def accept(self, share: float) -> None:
        self._kinds[self._turns[-1]].accept(share * self._step_size)

    def function(self, rounds: int) -> Function:
        turns = self._turns[:rounds]
        return Function.sum(kind.function(turns.count(k)) for k, kind in enumerate(self._kinds))

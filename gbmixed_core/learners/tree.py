"""Regression trees, grown by LightGBM."""

from dataclasses import dataclass, replace

import numpy as np

from ._lightgbm import Booster, Dataset
from .covariates import Covariates, information_shares
from .function import Function
from .protocol import Objective

_LONGEST_REST = 16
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


class TreeLearner:
    def __init__(
        self, covariates: Covariates, settings: TreeSettings, slots: np.ndarray | None = None
    ) -> None:
        """`slots` marks the covariates that may be split on; by default, all."""
        self._settings = s = settings
        self.dataset = covariates.cached(Dataset, s.max_bins, s.threads)
        size = max(len(covariates.columns), 1)
        options = {
            "max_depth": s.max_depth,
            "num_leaves": 2 ** min(s.max_depth, 10),
            "min_data_in_leaf": s.min_leaf_size,
            "min_data_per_group": s.min_leaf_size,
            "min_sum_hessian_in_leaf": 1e-9,
            "min_gain_to_split": s.min_gain,
            "max_delta_step": s.limit if np.isfinite(s.limit) else 0,
            "feature_fraction": max(int(s.feature_fraction * size), 1) / size,  # LightGBM would round up
            "seed": s.seed % 2**31,
            "num_threads": s.threads,
        }
        if slots is not None:
            options["feature_contri"] = ",".join(map(str, slots.astype(int)))
        self._booster = Booster(self.dataset, **options) if self.dataset.can_split else None
        self._weights: list[float] = []  # by round; NaN where no tree grew
        self._rest = self._next_rest = 0

    def propose(self, objective: Objective) -> np.ndarray | None:
        self._weights.append(np.nan)
        if self._booster is None or self._rest:
            self._rest = max(self._rest - 1, 0)
            return None
        gradient, curvature = objective.gradient, objective.curvature
        if self._settings.min_gain:
            gradient, curvature = gradient / objective.dispersion, curvature / objective.dispersion
        step = self._booster.grow(gradient, curvature)
        if step is None:  # and the next rounds will look much like this one
            if self._settings.min_gain:
                self._rest, self._next_rest = self._next_rest, min(2 * self._next_rest + 1, _LONGEST_REST)
            return None
        self._weights[-1], self._next_rest = self._settings.rate, self._next_rest // 2
        step *= self._settings.rate
        return step

    def accept(self, share: float) -> None:
        self._weights[-1] *= share

    def function(self, rounds: int) -> Function:
        weights = np.array(self._weights[:rounds])
        weights = weights[~np.isnan(weights)]
        if self._booster is None or len(weights) == 0:
            return Function()
        return self._booster.function(weights, weights * (2 - min(self._settings.rate, 1)))


class ClusteredTreeLearner:
    """Trees for the mean, which also learn from covariates that hardly vary within a cluster.

    LightGBM knows only the diagonal of Σ⁻¹, which overstates the curvature along such covariates by about the
    size of a cluster. It would split on them too seldom and step too short, and G would absorb their signal.
    So they get trees of their own, every tree is scaled by an exact line search, and each round goes to the
    kind of tree that last gained more.
    """

    def __init__(self, covariates: Covariates, settings: TreeSettings) -> None:
        self._covariates, self._settings = covariates, settings
        self._kinds = [TreeLearner(covariates, settings)]
        self._gains = [np.inf, np.inf]
        self._turns: list[int] = []
        self._stretch = 1.0

    def propose(self, objective: Objective) -> np.ndarray | None:
        if not self._turns:
            between = information_shares(self._kinds[0].dataset.codes, objective) < _BETWEEN_CLUSTERS
            if between.any():
                self._kinds.append(
                    TreeLearner(self._covariates, replace(self._settings, feature_fraction=1), between)
                )
        turn = int(np.argmax(self._gains[: len(self._kinds)]))
        self._turns.append(turn)
        step, self._stretch = self._kinds[turn].propose(objective), 1.0
        if len(self._kinds) == 1:
            return step
        self._gains[turn] = np.nan_to_num(self._gains[turn], posinf=0) / 2  # if no tree grew
        self._gains[1 - turn] = 1.05 * self._gains[1 - turn] + 1e-9  # so that an old figure is checked again
        if step is None:
            return None
        slope, curvature = objective.gradient @ step, objective.information(step[None])[0] @ step
        if curvature > 0:
            self._gains[turn], self._stretch = slope**2 / curvature, self._settings.rate * slope / curvature
        return self._stretch * step

    def accept(self, share: float) -> None:
        self._kinds[self._turns[-1]].accept(share * self._stretch)

    def function(self, rounds: int) -> Function:
        turns = self._turns[:rounds]
        return Function.weighted_sum((1, kind.function(turns.count(k))) for k, kind in enumerate(self._kinds))

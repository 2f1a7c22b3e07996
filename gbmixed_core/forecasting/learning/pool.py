"""The backtests of all folds as one set of forecasts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gbmixed_core.mixed.families import Normal, drawn_beyond_limits
from gbmixed_core.mixed.inference import latest_responses
from gbmixed_core.tables import Target

from ..uncorrected import Uncorrected, uncorrected_forecast
from .backtests import FoldBacktest
from .correction import OutOfFold

_N_GROUPS = 5  # of clusters, by which a correction is cross-validated


class PooledBacktests:
    """The forecasts of all folds end to end, sorted into the groups for cross-validation."""

    def __init__(self, folds: Sequence[FoldBacktest]) -> None:
        self._folds = folds
        group = np.concatenate([(k + fold.backtest.cluster) % _N_GROUPS for k, fold in enumerate(folds)])
        self._order = np.argsort(group, kind="stable")
        self._group = group[self._order]

    def joined(self, by_fold: Sequence[Any]) -> Any:
        """Each fold's array, or named tuple of arrays, joined in the pooled order."""
        first = by_fold[0]
        if isinstance(first, tuple):
            return type(first)(*map(self.joined, zip(*by_fold, strict=True)))
        return np.concatenate(by_fold)[self._order]

    def uncorrected_forecasts(self) -> Uncorrected:
        return self.joined(
            [
                uncorrected_forecast(model, origins, backtest.stated(model))
                for model, backtest, origins in self._folds
            ]
        )

    @property
    def target(self) -> Target:
        return self.joined([fold.backtest.target for fold in self._folds])

    @property
    def latest_responses(self) -> np.ndarray:
        return self.joined([latest_responses(fold.model, fold.origins.summaries) for fold in self._folds])

    def out_of_fold(self, forecasts: Uncorrected) -> OutOfFold:
        """The forecasts beside their standardised responses.

        A censored response is drawn from the part of its forecast that lies beyond its limit.
        """
        scaling, (y, censoring) = self._folds[0].model.scaling, self.target
        y, normal = (y - scaling.centre) / scaling.scale, Normal(forecasts.mean, forecasts.sd)
        drawn = normal.at_quantile_residuals(drawn_beyond_limits(normal.quantile_residuals(y), censoring))
        weights = self.joined([fold.backtest.weights for fold in self._folds])
        return OutOfFold(forecasts.mean, forecasts.sd, np.where(censoring, drawn, y), weights, self._group)

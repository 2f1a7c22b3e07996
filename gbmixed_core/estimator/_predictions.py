"""The estimator's predictions, forecasts and updates."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError

from gbmixed_core import forecasting
from gbmixed_core.errors import InputError, about_argument
from gbmixed_core.mixed import inference
from gbmixed_core.mixed.fitted import MixedModel
from gbmixed_core.mixed.inference import ClusterState, CohortState, Threshold
from gbmixed_core.tables import Rows, Table, cluster_id
from gbmixed_core.tables.ids import join_id

from ._histories import Histories
from ._results import USERS_LINE, as_frame, warn


class PredictionMethods:
    """Each method encodes its input and asks the engine, as the service does."""

    _histories: Histories

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_histories")

    @property
    def _model(self) -> MixedModel:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError("This GBMixedRegressor is not fitted yet. Call fit(X, y) first.")
        return self._histories.model

    def predict(self, X: Table) -> np.ndarray:
        """Estimate the response of each row, using its cluster's history if it has one.

        Parameters
        ----------
        X : DataFrame
            The columns that the model was fitted on. An unknown or missing id makes a new cluster.

        Returns
        -------
        ndarray of shape (n_rows,)
            The estimates, in the response's units. Under the log transform they are medians. For a binary
            target they are the chance of the higher level, and for a count or a grade its expected value.
        """
        result = inference.estimates(self._model, self._model.schema.encode(X), self._histories.states)
        warn(result.warnings)
        return result.columns["estimate"]

    def predict_interval(
        self,
        X: Table,
        level: float = 0.9,
        interval: str = "normal",
        *,
        thresholds: Sequence[Threshold] | None = None,
        history: tuple[Table, Any] | None = None,
        include: Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """Estimate the response of each row, with a prediction interval.

        Parameters
        ----------
        X : DataFrame
            As for `predict`.
        level : float, default=0.9
            The chance that the interval holds the response.
        interval : {"normal", "conformal"}, default="normal"
            "normal" takes its quantiles from the normal distribution. "conformal" takes them from the
            out-of-fold errors, and so follows skew and heavy tails. It is for a Gaussian target alone.
        thresholds, history, include : optional
            As for `forecast`.

        Returns
        -------
        DataFrame
            With X's index. Under the log transform, the effects and the SDs are on the log scale.

            - ``cluster``, ``cluster_status``, ``n_observations``: the id, "observed" or "new", and the
              size of its history.
            - ``estimate``, ``lower``, ``upper``: the prediction and its interval.
            - ``fixed_effect``, ``random_effect``: f, and all that is specific to the cluster. They add up
              to the estimate. With `groups` the second includes their effects, and `group_effects` is a
              dict with each one's part.
            - ``sd``, ``random_effect_sd``, ``residual_sd``: the square of the first is the sum of the
              squares of the others.

            For a binary, count or ordinal target, the effects and ``random_effect_sd`` are on the link scale,
            and ``residual_sd`` is missing. A binary target's interval and ``sd`` are of the cluster's own
            chance. An ordinal one adds `probabilities`, a dict with the chance of each level.

        Raises
        ------
        InputError
            If a conformal interval at this level needs more out-of-fold errors than the model has.
        """
        rows = self._model.schema.encode(X)
        thresholds = inference.read_thresholds(self._model.schema, thresholds)
        result = inference.predict(self._model, rows, self._states_with(history), level, interval, thresholds)
        return as_frame(result, X, thresholds, include)

    def forecast(
        self,
        X: Table,
        level: float = 0.9,
        thresholds: Sequence[Threshold] | None = None,
        history: tuple[Table, Any] | None = None,
        include: Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """Forecast each row's response from its cluster's history, for a cluster that is still being seen.

        Parameters
        ----------
        X : DataFrame
            The cluster and the time. Any other feature that a row has states a scenario, such as the other
            arm. The rest come from the history, and the interval allows for their being unknown. A cluster
            with no history needs every feature. Without a time, the forecast is of the next visit.
        level : float, default=0.9
            The chance that the interval holds the response.
        thresholds : sequence, optional
            Values or levels of the response, for each of which to give the chance of being above it.
        history : tuple of (X, y), optional
            Observations as for `update`, which count for this call alone, on top of the stored ones.
        include : sequence of str, optional
            Columns of X to copy into the answer.

        Returns
        -------
        DataFrame
            With X's index, in the response's units.

            - ``cluster``, ``cluster_status``, ``n_observations``, ``time``: what was forecast, and from how
              long a history.
            - ``estimate``, ``lower``, ``upper``: the median and the interval, which need not be symmetric.
              For the other families they, and ``probabilities``, are as in `predict_interval`.
            - ``probability_above_<c>`` for each threshold c, and ``row.<name>`` for each included column.

        Warns
        -----
        GBMixedWarning
            If few of the training clusters, or none, were followed that far.
        """
        scenarios = forecasting.read_scenarios(self._model.schema, X)
        thresholds = inference.read_thresholds(self._model.schema, thresholds)
        result = forecasting.forecast(self._model, scenarios, self._states_with(history), level, thresholds)
        return as_frame(result, X, thresholds, include)

    def update(self, X: Table, y: Any, sample_weight: Any = None) -> Self:
        """Add observations to their clusters' histories. f, G and R stay as they are.

        Parameters
        ----------
        X : DataFrame
            The new rows, each with the id of an observed or a new cluster.
        y : array-like of shape (n_rows,)
            Their responses. None may be missing.
        sample_weight : array-like of shape (n_rows,), optional
            Their weights, for a model that was fitted with some. If it took them this way, the default is 1.

        Returns
        -------
        self
            Its later predictions for these clusters, and for others in their groups, use the new rows.
        """
        warn(self._histories.add_table(X, y, sample_weight))
        return self

    def cluster_state(self, cluster: Any) -> ClusterState:
        """Describe what one cluster's history says about its random effects.

        Parameters
        ----------
        cluster : str, number or tuple
            The id. ``7``, ``7.0`` and ``"7"`` are one cluster. One of several columns is ``("north", 7)`` or
            ``"north|7"``.

        Returns
        -------
        ClusterState
            ``effects`` (the best linear unbiased predictions, by name), their ``covariance`` given the
            history, the ``prior_covariance`` G, and ``n_observations``.

        Raises
        ------
        InputError
            If the cluster has no history.
        """
        parts = cluster if isinstance(cluster, tuple | list) else [cluster]
        model, name = self._model, join_id([cluster_id(part) for part in parts])
        if name is None or name not in self._histories.states:
            raise InputError(f"Cluster {name!r} has no history. Add observations with update().", "cluster")
        return inference.describe_state(model, name, self._histories.states)

    def random_effects(self) -> pd.DataFrame:
        """List the random effects of every cluster that has a history.

        Returns
        -------
        DataFrame
            A row for each cluster: ``cluster``, ``n_observations``, and for each random effect its
            prediction, ``<name>``, and its SD given the history, ``<name>_sd``.
        """
        return as_frame(inference.random_effects_table(self._model, self._histories.states))

    def group_effects(self, column: str, level: float = 0.9) -> pd.DataFrame:
        """List the effects of one group's levels, such as the sites, from all the histories as they stand.

        Parameters
        ----------
        column : str
            One of `groups`.
        level : float, default=0.9
            The level of the intervals.

        Returns
        -------
        DataFrame
            A row for each level that has a history: its name as ``group``, ``n_clusters``,
            ``n_observations``, and its effect's ``estimate``, ``lower``, ``upper`` and ``sd``. The effect is
            on the scale of ``random_effect``, and is shrunk towards 0 where there is little to go by.

        Raises
        ------
        InputError
            If the column is not one of the model's groups.
        """
        inference.group_number(self._model.schema, column)
        effects = inference.level_effects(self._histories.groups, column, level)
        return as_frame(inference.with_level_names(effects, self._histories.rows.level_names))

    def _states_with(self, history: tuple[Table, Any] | None) -> CohortState:
        if history is None:
            return self._histories.states
        if not (isinstance(history, tuple | list) and len(history) == 2):
            raise InputError("history must be a pair (X, y), as update() takes them.", "history")
        branch = self._histories.branch()
        try:
            warnings = branch.add_table(*history)
        except InputError as error:
            raise about_argument("history", error) from None
        warn((f"history: {warning}" for warning in warnings), USERS_LINE + 1)
        return branch.states

    def _observed_rows(self) -> Rows:
        if len(self._histories.rows) == 0:
            raise InputError(
                "This is computed from observations, and the model has none. Add them with update()."
            )
        return self._histories.rows

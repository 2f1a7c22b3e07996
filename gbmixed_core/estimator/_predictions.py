"""The estimator's predictions, updates and treatment effects."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError

from gbmixed_core import effects, inference
from gbmixed_core.data import Rows, Table, cluster_id, merge_fact_rows
from gbmixed_core.data.ids import join_id
from gbmixed_core.data.row_names import among, rename_rows, rows_renamed
from gbmixed_core.data.tables import index_warnings
from gbmixed_core.errors import InputError
from gbmixed_core.inference import ClusterState
from gbmixed_core.model import Model

from ._histories import Histories
from ._results import as_frame, warn


class PredictionMethods:
    """Each method encodes its input and asks the engine, as the service does."""

    _histories: Histories

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_histories")

    @property
    def _model(self) -> Model:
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
            The estimates, in the response's units. Under the log transform they are medians.
        """
        result = inference.predict(self._model, self._model.schema.encode(X), self._histories.states)
        warn(result.warnings)
        return result.columns["estimate"]

    def predict_interval(self, X: Table, level: float = 0.9, interval: str = "normal") -> pd.DataFrame:
        """Estimate the response of each row, with a prediction interval.

        Parameters
        ----------
        X : DataFrame
            As for `predict`.
        level : float, default=0.9
            The chance that the interval holds the response.
        interval : {"normal", "conformal"}, default="normal"
            "normal" takes its quantiles from the normal distribution. "conformal" takes them from the
            out-of-fold errors, and so follows skew and heavy tails.

        Returns
        -------
        DataFrame
            With X's index. Under the log transform, the last two items are on the log scale.

            - ``cluster``, ``cluster_status``, ``n_observations``: the id, "observed" or "new", and the
              size of its history.
            - ``estimate``, ``lower``, ``upper``: the prediction and its interval.
            - ``fixed_effect``, ``random_effect``: f, and all that is specific to the cluster. They add up
              to the estimate.
            - ``sd``, ``random_effect_sd``, ``residual_sd``: the square of the first is the sum of the
              squares of the others.

        Raises
        ------
        InputError
            If a conformal interval at this level needs more out-of-fold errors than the model has.
        """
        rows = self._model.schema.encode(X)
        return as_frame(inference.predict(self._model, rows, self._histories.states, level, interval), X)

    def update(self, X: Table, y: Any) -> Self:
        """Add observations to their clusters' histories. f, G and R stay as they are.

        Parameters
        ----------
        X : DataFrame
            The new rows, each with the id of an observed or a new cluster.
        y : array-like of shape (n_rows,)
            Their responses. None may be missing.

        Returns
        -------
        self
            Its later predictions for these clusters use the new rows.
        """
        schema = self._model.schema
        columns, target, kept = merge_fact_rows(schema, X, y)
        with rows_renamed(among(kept), kept):
            rows = schema.encode(columns)
            self._histories.add(rows, schema.encode_target(target))
        warn(index_warnings(X, y))
        warn(rename_rows(warning, among(kept), len(kept)) for warning in rows.warnings)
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
        return inference.describe_state(model, name, self._histories.states[name])

    def random_effects(self) -> pd.DataFrame:
        """List the random effects of every cluster that has a history.

        Returns
        -------
        DataFrame
            A row for each cluster: ``cluster``, ``n_observations``, and for each random effect its
            prediction, ``<name>``, and its SD given the history, ``<name>_sd``.
        """
        return as_frame(inference.random_effects_table(self._model, self._histories.states))

    def ite(
        self,
        X: Table,
        level: float = 0.9,
        control: Any = None,
        treated: Any = None,
        residual_correlation: float = 0.0,
    ) -> pd.DataFrame:
        """Estimate each row's individual treatment effect: its outcome if treated, less that under control.

        There are two intervals about the same estimate. That of the expected effect answers "does the
        treatment help this patient?". That of the realised effect adds the noise of one visit in each arm.

        Parameters
        ----------
        X : DataFrame
            As for `predict`. The treatment column is not needed.
        level : float, default=0.9
            The level of the interval.
        control, treated : optional
            The arms to compare, if not the estimator's own.
        residual_correlation : float, default=0.0
            The correlation of a visit's noise between the two arms, from -1 to 1. No data can tell it.

        Returns
        -------
        DataFrame
            With X's index.

            - ``cluster``, ``cluster_status``: the id, and "observed" or "new".
            - ``estimate``: the effect, on the modelled scale.
            - ``expected_lower``, ``expected_upper``, ``expected_sd``, ``expected_probability_positive``: the
              expected effect's interval, its SD, and the chance that it is above 0. They are missing, with a
              warning, for a model from release 1.0 or from ``algorithm="gradient"``.
            - ``lower``, ``upper``, ``sd``, ``probability_positive``: the same for the realised effect.
            - ``treated_estimate``, ``control_estimate``: the prediction under each arm.
            - ``ratio``, ``ratio_lower``, ``ratio_upper``: under the log transform, the effect as a ratio.
        """
        rows, states = self._model.schema.encode(X, without_treatment=True), self._histories.states
        result = effects.individual_effects(
            self._model, rows, states, level, control, treated, residual_correlation
        )
        return as_frame(result, X).astype({name: float for name in result.columns if "expected" in name})

    def average_effect(
        self, level: float = 0.9, control: Any = None, treated: Any = None, by: str | None = None
    ) -> effects.AverageEffect:
        """Estimate the average treatment effect, and how much the effect differs between clusters.

        The estimate is the mean of `ite` over all observations that follow the start of treatment. It is
        causal only if the features hold every confounder, and none of them is a consequence of the treatment.

        Parameters
        ----------
        level : float, default=0.9
            The level of the intervals.
        control, treated : optional
            The arms to compare, if not the estimator's own.
        by : str, optional
            A feature, or the time, within whose values or ranges the effect is also averaged.

        Returns
        -------
        AverageEffect
            The ``estimate``, its standard error ``sd``, ``lower`` and ``upper``; the ``heterogeneity``; and
            with `by`, the ``subgroups``.

        Raises
        ------
        InputError
            If an arm occurs in fewer than three clusters.
        """
        average = effects.average_effect(
            self._model, self._observed_rows(), self._histories.y, level, control, treated, by
        )
        warn(average.warnings)
        return average

    def _observed_rows(self) -> Rows:
        if len(self._histories.rows) == 0:
            raise InputError(
                "This is computed from observations, and the model has none. Add them with update()."
            )
        return self._histories.rows

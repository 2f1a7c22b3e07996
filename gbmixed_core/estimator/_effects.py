"""The estimator's treatment effects."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from gbmixed_core import effects, forecasting
from gbmixed_core.tables import Table

from ._predictions import PredictionMethods
from ._results import as_frame, warn


class EffectMethods(PredictionMethods):
    def ite(
        self,
        X: Table,
        level: float = 0.9,
        control: Any = None,
        treated: Any = None,
        residual_correlation: float = 0.0,
        *,
        carry_forward: bool = False,
        history: tuple[Table, Any] | None = None,
        include: Sequence[str] | None = None,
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
        carry_forward : bool, default=False
            Whether a row needs only the cluster and the time. What it leaves out is then the latest value
            in its history, or for a feature that moves with the time, such as an age, that value moved on.
        history, include : optional
            As for `forecast`.

        Returns
        -------
        DataFrame
            With X's index.

            - ``cluster``, ``cluster_status``: the id, and "observed" or "new".
            - ``estimate``: the effect, on the modelled scale. For other families, and with bounds, it is the
              difference between the arms' estimates: for a binary target, in risk.
            - ``expected_lower``, ``expected_upper``, ``expected_sd``, ``expected_probability_positive``: the
              expected effect's interval, its SD, and the chance that it is above 0. They are missing, with a
              warning, for a model from release 1.0 or from ``algorithm="gradient"``.
            - ``lower``, ``upper``, ``sd``, ``probability_positive``: the same for the realised effect.
            - ``treated_estimate``, ``control_estimate``: the prediction under each arm.
            - ``ratio``, ``ratio_lower``, ``ratio_upper``: under the log transform, the effect as a ratio. For
              a count, the ratio of the expected counts, with its own interval.
        """
        model, states = self._model, self._states_with(history)
        if carry_forward:
            rows = forecasting.carry_forward(model, forecasting.read_scenarios(model.schema, X), states)
        else:
            rows = model.schema.encode(X, without_treatment=True)
        result = effects.individual_effects(
            model, rows, states, level, control, treated, residual_correlation
        )
        return as_frame(result, X, include=include)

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
            self._model, self._observed_rows(), self._histories.target, level, control, treated, by
        )
        warn(average.warnings)
        return average

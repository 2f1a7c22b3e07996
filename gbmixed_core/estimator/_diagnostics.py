"""The estimator's diagnostics and their plots."""

from copy import deepcopy
from types import ModuleType
from typing import TYPE_CHECKING, Any

import pandas as pd

from gbmixed_core import diagnostics
from gbmixed_core.tables import Table

from ._effects import EffectMethods
from ._results import as_frame
from ._summary import Summary

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


class DiagnosticMethods(EffectMethods):
    """A diagnostic is a data frame, and its plot is drawn from that frame alone."""

    def summary(self, level: float = 0.9) -> Summary:
        """Describe the fit as lme4 does: the data, the choices, the variances, validation and warnings.

        It is of the training rows, so `update` does not change it.

        Parameters
        ----------
        level : float, default=0.9
            The level of the coefficients' intervals.

        Returns
        -------
        Summary
            Print it, or read its parts, such as ``variance_components`` and ``share_between_clusters``. A
            linear mean has ``coefficients``, a data frame by term, and an ``aic``.
        """
        model = self._model
        values = diagnostics.summarise(model, level, (self._histories.rows, self._histories.target))
        return Summary._of(deepcopy(values), diagnostics.summary_text(model, values))

    def explain(self, X: Table) -> pd.DataFrame:
        """Split each row's estimate into a baseline, each feature's contribution and the random effect.

        Parameters
        ----------
        X : DataFrame
            As for `predict`.

        Returns
        -------
        DataFrame
            With X's index: ``cluster``, ``cluster_status``, ``estimate``, and these parts, which add up to
            the linear predictor: without bounds, a Gaussian estimate on the modelled scale.

            - ``baseline``: f when nothing is known about the row.
            - ``contributions``: a dict of each feature's Shapley value for f, and any log exposure.
            - ``random_effect``: all that is specific to the cluster and to any groups, whose parts are in
              `group_effects`.
        """
        rows = self._model.schema.encode(X)
        return as_frame(diagnostics.explain(self._model, rows, self._histories.states), X)

    def variance_components(self, X: Table) -> pd.DataFrame:
        """Split each row's variance, before any history is used, into its sources.

        Parameters
        ----------
        X : DataFrame
            As for `predict`. An observed cluster's G comes from its history, and another's from its rows.

        Returns
        -------
        DataFrame
            With X's index, on the modelled scale: ``random_effect_variance`` from G, ``serial_variance``,
            and ``residual_variance``, which is R², and is missing for a binary or ordinal target. Any groups
            together add `groups_variance`.
        """
        rows = self._model.schema.encode(X)
        return as_frame(diagnostics.variance_components(self._model, rows, self._histories.states), X)

    def importance(self, component: str = "mean") -> pd.DataFrame:
        """Rank the covariates of one component.

        Parameters
        ----------
        component : {"mean", "random_effect", "residual"}, default="mean"
            f, G or R.

        Returns
        -------
        DataFrame
            A row for each ``feature``, with its share of the selections (``frequency``) and of the ``gain``
            in log-likelihood, by which it is sorted. Correlated features divide their gain between them.
        """
        return as_frame(diagnostics.importance(self._model, component))

    def partial_dependence(self, feature: str, component: str = "mean", grid_size: int = 30) -> pd.DataFrame:
        """Average one component over the observations, with one feature set to each of its values in turn.

        Parameters
        ----------
        feature : str
            A covariate of the component.
        component : {"mean", "random_effect", "residual"}, default="mean"
            f, the variances in G, or R².
        grid_size : int, default=30
            The most values of a number to try. A category has all its levels tried.

        Returns
        -------
        DataFrame
            A row for each ``value``, with the average as ``estimate``. For G that is the variance of the
            intercept, and each random slope adds a column ``variance:<name>``.
        """
        model, rows = self._model, self._observed_rows()
        return as_frame(
            diagnostics.partial_dependence(model, rows, self._histories.target, feature, component, grid_size)
        )

    def trace(self) -> pd.DataFrame:
        """Show how the fit went, round by round.

        Returns
        -------
        DataFrame
            A row for each ``round``, with its ``stage``.

            - ``log_likelihood``, ``validation_log_likelihood``: per training row, and per held-out row.
            - ``mse``: of the response about f.
            - ``mean_g``, ``mean_r``: the mean variance of the random intercept, and the mean of R.
        """
        return as_frame(diagnostics.trace(self._model))

    def plot_importance(self, component: str = "mean") -> "Figure":
        """Plot `importance` as bars, for the twenty features that gain the most.

        Parameters
        ----------
        component : {"mean", "random_effect", "residual"}, default="mean"
            f, G or R.

        Returns
        -------
        plotly.graph_objects.Figure
        """
        importance = self.importance(component)
        labelled = importance.assign(feature=importance["feature"].map(self._model.schema.description.label))
        return _plots().plot_importance(labelled, component)

    def plot_partial_dependence(self, feature: str, component: str = "mean", grid_size: int = 30) -> "Figure":
        """Plot `partial_dependence` as a curve, or for a category as points.

        Parameters
        ----------
        feature, component, grid_size
            As for `partial_dependence`.

        Returns
        -------
        plotly.graph_objects.Figure
        """
        dependence = self.partial_dependence(feature, component, grid_size)
        label = self._model.schema.description.label(feature)
        return _plots().plot_partial_dependence(dependence, label, component)

    def plot_trace(self) -> "Figure":
        """Plot `trace` in four panels: the log-likelihood, the MSE, and the means of G and R.

        Returns
        -------
        plotly.graph_objects.Figure
        """
        return _plots().plot_trace(self.trace())

    def plot_effects(
        self, X: Table, level: float = 0.9, control: Any = None, treated: Any = None
    ) -> "Figure":
        """Plot the rows' effects from `ite` in order of size, with the intervals of the expected effect.

        Parameters
        ----------
        X, level, control, treated
            As for `ite`.

        Returns
        -------
        plotly.graph_objects.Figure
        """
        as_ratio = self._model.schema.description.transform == "log"
        return _plots().plot_effects(self.ite(X, level, control, treated), level, as_ratio)


def _plots() -> ModuleType:
    from gbmixed_core.diagnostics import plots  # plotly is slow to import

    return plots

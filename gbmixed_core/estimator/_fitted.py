"""What a fitted estimator answers. Each method checks its input and asks the engine."""

import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError

from gbmixed_core import diagnostics, effects, inference
from gbmixed_core.data import Rows, Table, cluster_id
from gbmixed_core.errors import GBMixedWarning, InputError
from gbmixed_core.inference import ClusterState, Result
from gbmixed_core.model import Model

from ._histories import Histories

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


class Fitted:
    _histories: Histories

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_histories")

    @property
    def _model(self) -> Model:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError("This GBMixedRegressor is not fitted yet. Call fit(X, y) first.")
        return self._histories.model

    def predict(self, X: Table) -> np.ndarray:
        """The estimate for each row, which uses its cluster's history if it has one."""
        result = inference.predict(self._model, self._model.schema.encode(X), self._histories.states)
        warn(result.warnings, 3)
        return result.columns["estimate"]

    def predict_interval(self, X: Table, level: float = 0.9, interval: str = "normal") -> pd.DataFrame:
        """Each row's estimate, its "normal" or "conformal" interval, and the parts that make them up."""
        rows = self._model.schema.encode(X)
        return _frame(inference.predict(self._model, rows, self._histories.states, level, interval), X)

    def update(self, X: Table, y: Any) -> Self:
        """Add observations to their clusters' histories. f, G and R stay as they are."""
        rows = self._model.schema.encode(X)
        self._histories.add(rows, self._model.schema.encode_target(y))
        warn(rows.warnings, 3)
        return self

    def cluster_state(self, cluster: Any) -> ClusterState:
        """One cluster's random effects, their covariance given its history, and its G."""
        model, name = self._model, cluster_id(cluster)
        if name is None or name not in self._histories.states:
            raise InputError(f"Cluster {name!r} has no history. Add observations with update().", "cluster")
        return inference.describe_state(model, name, self._histories.states[name])

    def random_effects(self) -> pd.DataFrame:
        """A row for each cluster: its number of observations, each effect, and each effect's SD."""
        return _frame(inference.random_effects_table(self._model, self._histories.states))

    def ite(
        self,
        X: Table,
        level: float = 0.9,
        control: Any = None,
        treated: Any = None,
        residual_correlation: float = 0.0,
    ) -> pd.DataFrame:
        """For each row, its outcome under the `treated` arm less that under `control`, with an interval."""
        rows, states = self._model.schema.encode(X, without_treatment=True), self._histories.states
        return _frame(
            effects.individual_effects(
                self._model, rows, states, level, control, treated, residual_correlation
            ),
            X,
        )

    def average_effect(
        self, level: float = 0.9, control: Any = None, treated: Any = None
    ) -> effects.AverageEffect:
        """The doubly robust average effect over all observations, with a cluster-robust interval."""
        found = effects.average_effect(
            self._model, self._history(), self._histories.y, level, control, treated
        )
        warn(found.warnings, 3)
        return found

    def explain(self, X: Table) -> pd.DataFrame:
        """For each row a baseline, each feature's contribution and the random effect, which add up to it."""
        return _frame(
            diagnostics.explain(self._model, self._model.schema.encode(X), self._histories.states), X
        )

    def variance_components(self, X: Table) -> pd.DataFrame:
        """For each row, the variance that comes from G, from the serial term and from R."""
        rows = self._model.schema.encode(X)
        return _frame(diagnostics.variance_components(self._model, rows, self._histories.states), X)

    def importance(self, component: str = "mean") -> pd.DataFrame:
        """Each covariate's share of the selections and of the gain of one component."""
        return _frame(diagnostics.importance(self._model, component))

    def partial_dependence(self, feature: str, component: str = "mean", grid_size: int = 30) -> pd.DataFrame:
        """The average of f, of the variances in G, or of R², as one feature varies."""
        return _frame(
            diagnostics.partial_dependence(self._model, self._history(), feature, component, grid_size)
        )

    def trace(self) -> pd.DataFrame:
        """By round: the log-likelihood per row, on training and held-out rows, the MSE, mean G and mean R."""
        return _frame(diagnostics.trace(self._model))

    def plot_importance(self, component: str = "mean") -> "Figure":
        return _plots().plot_importance(self.importance(component), component)

    def plot_partial_dependence(self, feature: str, component: str = "mean", grid_size: int = 30) -> "Figure":
        return _plots().plot_partial_dependence(
            self.partial_dependence(feature, component, grid_size), feature, component
        )

    def plot_trace(self) -> "Figure":
        return _plots().plot_trace(self.trace())

    def plot_effects(
        self, X: Table, level: float = 0.9, control: Any = None, treated: Any = None
    ) -> "Figure":
        return _plots().plot_effects(self.ite(X, level, control, treated), level)

    def _history(self) -> Rows:
        if len(self._histories.rows) == 0:
            raise InputError(
                "This is computed from observations, and the model has none. Add them with update()."
            )
        return self._histories.rows


def warn(messages: Iterable[str], stacklevel: int) -> None:
    for message in messages:
        warnings.warn(message, GBMixedWarning, stacklevel=stacklevel)


def _frame(result: Result, X: Table | None = None) -> pd.DataFrame:
    warn(result.warnings, 4)
    return pd.DataFrame(result.columns, index=X.index if isinstance(X, pd.DataFrame) else None)


def _plots() -> Any:
    from gbmixed_core.diagnostics import plots  # plotly is slow to import

    return plots

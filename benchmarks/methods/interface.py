"""What every method is given, and what it must answer."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

_HELD_OUT_SHARE = 0.2


@dataclass(frozen=True)
class Task:
    """Training rows and the roles of their columns."""

    X: pd.DataFrame
    y: np.ndarray
    cluster: str
    features: list[str]
    time: str | None = None
    treatment: str | None = None
    slopes: list[str] = field(default_factory=list)  # the random slopes that the paper gave its mixed models
    paper: dict[str, Any] = field(default_factory=dict)  # the paper's choice of variant, learners and rates

    def matrix(self, X: pd.DataFrame) -> np.ndarray:
        """The features as numbers, for the methods that take no text."""
        return pd.get_dummies(X[self.features]).reindex(columns=self._dummies, fill_value=0).to_numpy(float)

    @cached_property
    def training_matrix(self) -> np.ndarray:
        return self.matrix(self.X)

    def held_out(self, seed: int) -> np.ndarray:
        """A mask of the rows on which a peer stops early.

        Where the job is to forecast, they are each cluster's last row; otherwise, a fifth of the clusters.
        """
        clusters = self.X[self.cluster]
        if self.time is not None:
            times = self.X.groupby(self.cluster)[self.time]
            last = times.transform("max")
            return ((self.X[self.time] == last) & (last > times.transform("min"))).to_numpy()
        ids = np.random.default_rng(seed).permutation(clusters.unique())
        return clusters.isin(ids[: round(_HELD_OUT_SHARE * len(ids))]).to_numpy()

    @cached_property
    def _dummies(self) -> pd.Index:
        return pd.get_dummies(self.X[self.features], drop_first=True).columns


@dataclass(frozen=True)
class Forecast:
    """A normal forecast per row, or only its mean from a method that gives no spread."""

    mean: np.ndarray
    sd: np.ndarray | None = None


class Fit(ABC):
    """A fitted method."""

    @abstractmethod
    def predict(self, X: pd.DataFrame) -> Forecast: ...

    def variances(self, X: pd.DataFrame) -> dict[str, np.ndarray]:
        """Per row of new clusters, those of "G" and "R" (as R²) that the method estimates."""
        return {}

    def effects(self, X: pd.DataFrame, treatment: str) -> Forecast:
        """The paper's S-learner. A random intercept cancels in the contrast, which leaves R(1)² + R(0)²."""
        control, treated = (X.assign(**{treatment: arm}) for arm in (0, 1))
        mean = self.predict(treated).mean - self.predict(control).mean
        in_control, in_treated = self.variances(control), self.variances(treated)
        return Forecast(mean, np.sqrt(in_control["R"] + in_treated["R"]) if "R" in in_control else None)

"""GBMixed in the configurations that the tables show. Its `lmm` variant is the linear mixed model."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

import gbmixed_core
from benchmarks.methods.interface import Fit, Forecast, Task


class GBMixed(Fit):
    def __init__(self, task: Task, seed: int, **parameters: Any) -> None:
        self.model = gbmixed_core.GBMixedRegressor(
            cluster=task.cluster,
            features=task.features,
            treatment=task.treatment,
            random_state=seed,
            **{"n_jobs": 1, **parameters},
        ).fit(task.X, task.y)

    def predict(self, X: pd.DataFrame) -> Forecast:
        return _forecast(self.model.predict_interval(X))

    def variances(self, X: pd.DataFrame) -> dict[str, np.ndarray]:
        parts = self.model.variance_components(X)
        return {"G": parts["random_effect_variance"].to_numpy(), "R": parts["residual_variance"].to_numpy()}

    def effects(self, X: pd.DataFrame, treatment: str) -> Forecast:
        warnings.filterwarnings("ignore", "This model gives no interval for the expected effect")
        return _forecast(self.model.ite(X))


def fit_default(task: Task, seed: int) -> GBMixed:
    """Told the roles of the columns, and nothing else."""
    return GBMixed(task, seed, time=task.time)


def fit_paper_configuration(task: Task, seed: int, algorithm: str) -> GBMixed:
    """The variant and learners that the paper picked for the task. It has no serial term."""
    settings = task.paper
    if algorithm == "gradient":
        settings = {"max_rounds": 1000, "patience": 150, **settings}
    else:  # the paper's rates are sized for raw gradients
        settings = {name: value for name, value in settings.items() if not name.endswith("learning_rate")}
    return GBMixed(task, seed, algorithm=algorithm, random_slopes=task.slopes, **settings)


def fit_lmm(task: Task, seed: int) -> GBMixed:
    return GBMixed(task, seed, variant="lmm", random_slopes=task.slopes)


def fit_serial_lmm(task: Task, seed: int) -> GBMixed:
    """A strong classical forecaster: a random slope on time, and serial correlation."""
    return GBMixed(task, seed, variant="lmm", time=task.time, random_slopes=[task.time], serial="ou")


def _forecast(result: pd.DataFrame) -> Forecast:
    return Forecast(result["estimate"].to_numpy(), result["sd"].to_numpy())

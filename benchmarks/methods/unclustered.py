"""Peers that ignore the clusters. The boosted ones stop early on held-out rows, then refit on all rows."""

from typing import Any

import lightgbm
import numpy as np
import pandas as pd
from sklearn.tree import DecisionTreeRegressor

from benchmarks.methods.interface import Fit, Forecast, Task

# Inside the ranges that the paper searched for its peers. LightGBM and GPBoost share them.
TREE_SETTINGS: dict[str, Any] = {
    "learning_rate": 0.05,
    "max_depth": 4,
    "num_leaves": 16,
    "min_data_in_leaf": 20,
    "verbose": -1,
}
MAX_ROUNDS = 1000
PATIENCE = 20


class LeastSquares(Fit):
    def __init__(self, task: Task, seed: int) -> None:
        self.task = task
        self.coefficients = np.linalg.lstsq(self._design(task.X), task.y)[0]

    def predict(self, X: pd.DataFrame) -> Forecast:
        return Forecast(self._design(X) @ self.coefficients)

    def _design(self, X: pd.DataFrame) -> np.ndarray:
        return np.column_stack([np.ones(len(X)), self.task.matrix(X)])


def fit_lightgbm(x: np.ndarray, y: np.ndarray, held: np.ndarray, seed: int, **loss: Any) -> lightgbm.Booster:
    """Stopped early on the rows in the mask `held`, and then refitted on all."""
    settings = {**TREE_SETTINGS, **loss, "num_threads": 1, "seed": seed}
    trial = lightgbm.train(
        settings,
        lightgbm.Dataset(x[~held], y[~held]),
        MAX_ROUNDS,
        valid_sets=[lightgbm.Dataset(x[held], y[held])],
        callbacks=[lightgbm.early_stopping(PATIENCE, verbose=False)],
    )
    return lightgbm.train(settings, lightgbm.Dataset(x, y), trial.best_iteration)


class LightGBM(Fit):
    def __init__(self, task: Task, seed: int) -> None:
        self.task = task
        self.booster = fit_lightgbm(
            task.training_matrix, task.y, task.held_out(seed), seed, objective="regression"
        )

    def predict(self, X: pd.DataFrame) -> Forecast:
        return Forecast(np.asarray(self.booster.predict(self.task.matrix(X), num_threads=1)))


class NGBoost(Fit):
    def __init__(self, task: Task, seed: int) -> None:
        from ngboost import NGBRegressor  # only the benchmark extra installs it

        self.task = task
        x, y, held = task.training_matrix, task.y, task.held_out(seed)
        settings = {
            "Base": DecisionTreeRegressor(
                max_depth=TREE_SETTINGS["max_depth"],
                min_samples_leaf=TREE_SETTINGS["min_data_in_leaf"],
                random_state=seed,
            ),
            "learning_rate": TREE_SETTINGS["learning_rate"],
            "random_state": seed,
            "verbose": False,
        }
        trial = NGBRegressor(n_estimators=MAX_ROUNDS, **settings)
        trial.fit(x[~held], y[~held], X_val=x[held], Y_val=y[held], early_stopping_rounds=PATIENCE)
        self.model = NGBRegressor(n_estimators=trial.best_val_loss_itr + 1, **settings).fit(x, y)

    def predict(self, X: pd.DataFrame) -> Forecast:
        normal = self.model.pred_dist(self.task.matrix(X))
        return Forecast(normal.loc, normal.scale)

    def variances(self, X: pd.DataFrame) -> dict[str, np.ndarray]:
        return {"R": self.model.pred_dist(self.task.matrix(X)).scale ** 2}

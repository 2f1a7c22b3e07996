"""GPBoost, the closest peer: boosted trees for the mean, with random effects of constant variance."""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks.methods.interface import Fit, Forecast, Task
from benchmarks.methods.unclustered import MAX_ROUNDS, PATIENCE, TREE_SETTINGS


class GPBoost(Fit):
    """Stops early on the held-out likelihood and refits on all rows, unless told how many `rounds` to run."""

    def __init__(
        self,
        task: Task,
        seed: int,
        likelihood: str = "gaussian",
        rounds: int | None = None,
        threads: int = 1,
        **tree_settings: Any,
    ) -> None:
        import gpboost  # only the benchmark extra installs it

        self.task, self.likelihood, self.threads = task, likelihood, threads
        x, y = task.training_matrix, task.y
        settings = {**TREE_SETTINGS, **tree_settings, "num_threads": threads, "seed": seed}
        if rounds is None:
            held = task.held_out(seed)
            random_effects = self._random_effects(task.X[~held])
            random_effects.set_prediction_data(**self._prediction_data(task.X[held]))
            training = gpboost.Dataset(x[~held], y[~held])
            rounds = gpboost.train(
                settings,
                training,
                MAX_ROUNDS,
                gp_model=random_effects,
                valid_sets=[gpboost.Dataset(x[held], y[held], reference=training)],
                early_stopping_rounds=PATIENCE,
                verbose_eval=False,
            ).best_iteration
        self.random_effects = self._random_effects(task.X)
        self.booster = gpboost.train(settings, gpboost.Dataset(x, y), rounds, gp_model=self.random_effects)

    def predict(self, X: pd.DataFrame) -> Forecast:
        response = self._predict(X, latent=False)
        return Forecast(response["response_mean"], np.sqrt(response["response_var"]))

    def linear_predictor(self, X: pd.DataFrame) -> Forecast:
        latent = self._predict(X, latent=True)
        return Forecast(
            latent["fixed_effect"] + latent["random_effect_mean"], np.sqrt(latent["random_effect_cov"])
        )

    def predict_given(self, history: pd.DataFrame, y: np.ndarray, X: pd.DataFrame) -> Forecast:
        """For clusters that training did not see, from their history and the fitted variances."""
        f_of_history, f = (self._predict(rows, latent=True)["fixed_effect"] for rows in (history, X))
        random_part = self._random_effects(history).predict(
            y=y - f_of_history,
            cov_pars=self.random_effects.get_cov_pars(format_pandas=False),
            predict_var=True,
            predict_response=True,
            **self._prediction_data(X),
        )
        return Forecast(f + random_part["mu"], np.sqrt(random_part["var"]))

    def variances(self, X: pd.DataFrame) -> dict[str, np.ndarray]:
        G = self._predict(X, latent=True)["random_effect_cov"]
        return {"G": G, "R": self._predict(X, latent=False)["response_var"] - G}

    def _predict(self, X: pd.DataFrame, latent: bool) -> dict[str, np.ndarray]:
        x = self.task.matrix(X)
        return self.booster.predict(x, predict_var=True, pred_latent=latent, **self._prediction_data(X))

    def _random_effects(self, X: pd.DataFrame) -> Any:
        import gpboost

        slopes = self.task.slopes
        return gpboost.GPModel(
            likelihood=self.likelihood,
            group_data=X[self.task.cluster].to_numpy(),
            group_rand_coef_data=X[slopes].to_numpy(float) if slopes else None,
            ind_effect_group_rand_coef=[1] * len(slopes) if slopes else None,
            num_parallel_threads=self.threads,
        )

    def _prediction_data(self, X: pd.DataFrame) -> dict[str, np.ndarray | None]:
        slopes = self.task.slopes
        return {
            "group_data_pred": X[self.task.cluster].to_numpy(),
            "group_rand_coef_data_pred": X[slopes].to_numpy(float) if slopes else None,
        }

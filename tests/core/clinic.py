"""Simulated data that the estimator's tests share, and alter to suit them."""

import numpy as np
import pandas as pd

from gbmixed_core import GBMixedRegressor


def make_clinic(n_patients=80, n_visits=5, seed=0):
    """Visits with a bent mean, a random intercept of SD 1, a drug effect of 1 and noise of SD 0.5."""
    rng = np.random.default_rng(seed)
    patient = np.arange(n_patients).repeat(n_visits)
    n = len(patient)
    X = pd.DataFrame(
        {
            "id": patient,
            "month": np.tile(np.arange(n_visits), n_patients) * 3 + rng.random(n),
            "drug": rng.integers(0, 2, n),
            "marker": rng.normal(0, 1, n),
            "age": rng.uniform(30, 80, n_patients)[patient],
            "ward": rng.choice(["east", "north", "west"], n),
        }
    )
    return X, clinic_mean(X) + rng.normal(0, 1, n_patients)[patient] + rng.normal(0, 0.5, n)


def clinic_mean(X):
    bend = 1.5 * np.maximum(X["marker"], 0)
    return (10 + bend + 0.03 * X["age"] + 0.05 * X["month"] + X["drug"] + (X["ward"] == "west")).to_numpy()


def study(seed, sizes, first_id=0):
    """A random intercept of SD 2, noise of SD 1, and an arm for each cluster whose effect is 1."""
    rng, cluster = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    X = pd.DataFrame({"id": first_id + cluster, "x": rng.normal(size=len(cluster))})
    X["arm"] = rng.integers(0, 2, len(sizes))[cluster]
    return X, X["x"] + X["arm"] + rng.normal(0, 2, len(sizes))[cluster] + rng.normal(size=len(X))


def fit(X, y, **parameters):
    return GBMixedRegressor(**{"cluster": "id", "n_jobs": 1, **parameters}).fit(X, y)


def fit_study(study, **parameters):
    """One of the designs in `benchmarks.effects`."""
    task = study.task
    roles = {name: getattr(task, name) for name in ("cluster", "features", "time", "treatment")}
    return fit(task.X, task.y, **roles, treatment_start=study.treatment_start, **parameters)


def expected_interval(effects):
    """The answer of `ite`, with the ends of the expected effect's interval as `lower` and `upper`."""
    return effects.assign(lower=effects["expected_lower"], upper=effects["expected_upper"])


def as_new(X):
    """The same rows, as clusters that no model has seen."""
    return X.assign(id="new " + X["id"].astype(str))


def coverage(result, outcome):
    outcome = np.asarray(outcome)
    return np.mean((result["lower"].to_numpy() <= outcome) & (outcome <= result["upper"].to_numpy()))


def rmse(estimate, truth):
    return np.sqrt(np.mean((np.asarray(estimate) - np.asarray(truth)) ** 2))

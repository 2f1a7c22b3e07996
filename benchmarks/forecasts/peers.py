"""Other forecasters. Each learns from the training clusters, and then sees the same histories as ours."""

from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.forecasts.quantiles import PROBABILITIES, Question, normal_quantiles
from benchmarks.methods import Task
from benchmarks.methods.gpboost import GPBoost
from benchmarks.methods.unclustered import fit_lightgbm

_N_HORIZON_BANDS = 4
_STOPPING_SHARE = 0.2  # of the training clusters


def last_value(question: Question, seed: int) -> np.ndarray:
    """With the spread of the training clusters' changes over like horizons, up or down."""
    pairs, asked = _training_pairs(question.training), _asked_pairs(question)
    edges = np.unique(pairs["horizon"].quantile(np.arange(1, _N_HORIZON_BANDS) / _N_HORIZON_BANDS, "lower"))
    band, asked_band = (
        np.searchsorted(edges[edges < pairs["horizon"].max()], each["horizon"]) for each in (pairs, asked)
    )
    changes = [pairs["change"][band == each] for each in range(band.max() + 1)]
    offsets = np.array([np.quantile([*each, *-each], PROBABILITIES) for each in changes])
    return asked["last"].to_numpy() + offsets[asked_band].T


def lightgbm_quantiles(question: Question, seed: int) -> np.ndarray:
    """A model for each quantile of the change, stopped early on held-out clusters and then refitted."""
    pairs, asked = _training_pairs(question.training), _asked_pairs(question)
    clusters = np.random.default_rng(seed).permutation(pairs["cluster"].unique())
    held = pairs["cluster"].isin(clusters[: round(_STOPPING_SHARE * len(clusters))]).to_numpy()
    features = pairs.columns.drop(["cluster", "change"])
    x, change = pairs[features].to_numpy(float), pairs["change"].to_numpy()
    changes = []
    for probability in PROBABILITIES:
        booster = fit_lightgbm(x, change, held, seed, objective="quantile", alpha=probability)
        changes.append(booster.predict(asked[features].to_numpy(float)))
    return asked["last"].to_numpy() + np.sort(np.array(changes), axis=0)


def gpboost(question: Question, seed: int) -> np.ndarray:
    """With a random intercept and a slope on the standardised time, at the latest covariates."""
    time = question.training.time
    centre, scale = question.training.X[time].agg(["mean", "std"])

    def with_slope(X: pd.DataFrame) -> pd.DataFrame:
        return X.assign(slope=(X[time] - centre) / scale)

    fit = GPBoost(replace(question.training, X=with_slope(question.training.X), slopes=["slope"]), seed)
    known, asked = question.known, question.with_latest_covariates()
    normal = fit.predict_given(with_slope(known.X), known.y, with_slope(asked))
    assert normal.sd is not None
    return normal_quantiles(normal.mean, normal.sd)


def _origins(task: Task, training: Task) -> pd.DataFrame:
    """For each row, what was known of its cluster by then."""
    cluster, time = task.X[task.cluster], task.X[task.time]
    y = pd.Series(task.y, index=task.X.index)
    so_far = y.groupby(cluster).expanding()
    step, gap = y.groupby(cluster).diff(), time.groupby(cluster).diff()
    since_first = time - time.groupby(cluster).transform("first")
    history = {
        "cluster": cluster,
        "origin": time,
        "last": y,
        "n_visits": y.groupby(cluster).cumcount() + 1,
        "above_mean": y - so_far.mean().droplevel(0),
        "sd": so_far.std().droplevel(0),
        "latest_slope": step / gap.where(gap > 0),
        "slope": (y - y.groupby(cluster).transform("first")) / since_first.where(since_first > 0),
    }
    covariates = pd.DataFrame(training.matrix(task.X), index=task.X.index).add_prefix("x")
    return pd.DataFrame(history).join(covariates)


def _training_pairs(task: Task) -> pd.DataFrame:
    """Each visit, with each later one of its cluster."""
    later = pd.DataFrame({"cluster": task.X[task.cluster], "time": task.X[task.time], "y": task.y})
    pairs = _origins(task, task).merge(later, on="cluster").query("time > origin")
    return pairs.assign(horizon=pairs["time"] - pairs["origin"], change=pairs.pop("y") - pairs["last"])


def _asked_pairs(question: Question) -> pd.DataFrame:
    latest = _origins(question.known, question.training).groupby("cluster").tail(1)
    asked = question.asked.set_axis(["cluster", "time"], axis=1).merge(latest, on="cluster", how="left")
    return asked.assign(horizon=asked["time"] - asked["origin"])

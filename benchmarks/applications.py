"""The paper's five forecasting tasks on PBC and PSID, with its splits and its log scale."""

import time

import numpy as np
import pandas as pd
from scipy.stats import gmean

from benchmarks import results
from benchmarks.methods import METHODS, Task
from benchmarks.options import Options
from benchmarks.scores import score
from benchmarks.tables import Metric, Target, markdown, metric_tables
from gbmixed_core.datasets import load_pbc, load_psid

TASKS = ("alk_phos", "bili", "sgot", "psid", "psid-decomposed")
COMPARED = tuple(METHODS)

Split = tuple[Task, pd.DataFrame, np.ndarray]  # the task, then the test rows and their response

# The paper's variants and learners. It tuned the rest over a grid, of which these are points.
_RATES = dict.fromkeys(["learning_rate", "random_effect_learning_rate", "residual_learning_rate"], 0.01)
_PBC_CONFIGURATION = {
    **dict.fromkeys(["mean_learner", "random_effect_learner", "residual_learner"], "tree"),
    "variant": "grboost",
    "max_depth": 3,
    "variance_max_depth": 1,
    "min_leaf_size": 50,
}
_PSID_CONFIGURATION = {
    "variant": "gboost",
    "mean_learner": "linear",
    "random_effect_learner": "tree",
    "variance_max_depth": 1,
    "cluster_features": ["experience"],
}
_DECOMPOSED_CONFIGURATION = {"variant": "base", "mean_learner": "mars", "mars_degree": 1, "mars_min_span": 50}


def run(options: Options) -> None:
    seeds = options.seeds_by_method(COMPARED, default=10)
    results.collect("applications", _measure, seeds, options.chosen_tasks(TASKS), options.jobs)


def report(options: Options) -> list[str]:
    saved = results.load("applications", options.chosen_methods(COMPARED), options.chosen_tasks(TASKS))
    return [*metric_tables("Applications", METRICS, saved), _ratio_table(saved)] if len(saved) else []


def split(name: str) -> Split:
    return _split_psid(name == "psid-decomposed") if name.startswith("psid") else _split_pbc(name)


def _split_pbc(marker: str) -> Split:
    """Forecast each patient's last visit. As in the paper, gaps get the mean or mode, in the response too."""
    visits = load_pbc()
    test = ~visits.duplicated("id", keep="last") & visits.duplicated("id")
    signs, laboratory = ["ascites", "hepato", "spiders"], ["chol", "alk_phos", "platelet"]
    visits = visits.fillna(visits.loc[~test, signs].mode().iloc[0]).fillna(
        visits.loc[~test, laboratory].mean()
    )
    X, y = visits.drop(columns=marker), np.log(visits[marker].to_numpy())
    features = list(X.columns.drop("id"))
    task = Task(X[~test], y[~test], "id", features, time="month", paper=_PBC_CONFIGURATION | _RATES)
    return task, X[test], y[test]


def _split_psid(decomposed: bool) -> Split:
    """Forecast 1981 and 1982. The year orders the rows but, as in the paper, is no covariate."""
    panel = load_psid()
    test = panel["year"] > 1980
    X, y = panel.drop(columns="wage"), np.log(panel["wage"].to_numpy())
    if decomposed:
        between = X["id"].map(X[~test].groupby("id")["experience"].mean())
        X = X.assign(experience_between=between, experience_within=X["experience"] - between)
        X = X.drop(columns="experience")
    task = Task(
        X[~test],
        y[~test],
        "id",
        features=list(X.columns.drop(["id", "year"])),
        time="year",
        slopes=["experience_within"] if decomposed else [],
        paper=(_DECOMPOSED_CONFIGURATION if decomposed else _PSID_CONFIGURATION) | _RATES,
    )
    return task, X[test], y[test]


def _measure(method: str, name: str, seed: int) -> results.Record:
    task, X, y = split(name)
    started = time.process_time()
    fit = METHODS[method](task, seed)
    return {"seconds": time.process_time() - started, **score(fit.predict(X), y)}


def _ratio_table(saved: pd.DataFrame) -> str:
    mse = saved.groupby(["method", "task"], sort=False)["mse"].mean()
    rows = []
    for method in saved["method"].unique():
        ratio = gmean([value / _PAPER_MSE[task] for task, value in mse[method].items()])
        judged = method == "default" and len(mse[method]) == len(TASKS)
        rows.append([method, f"{ratio:.3f}", Target(0.97).verdict(ratio) if judged else ""])
    title = "Applications: MSE over that of the paper's GBMixed, as a geometric mean of the tasks"
    return markdown(title, ["Method", "Ratio", "Target"], rows)


def _by_task(*figures: float) -> dict[str, float]:
    return dict(zip(TASKS, figures, strict=True))


_PAPER_MSE = _by_task(0.167, 0.372, 0.130, 0.036, 0.032)
_PAPER_CRPS = _by_task(0.209, 0.336, 0.172, 0.097, 0.092)
METRICS = (
    Metric(
        "mse",
        "MSE on the log scale (the split is fixed; seeds change only the fit)",
        digits=4,
        paper={
            "GBMixed": _PAPER_MSE,
            "ols": _by_task(0.233, 0.939, 0.254, 0.193, 0.106),
            "lmm": _by_task(0.215, 0.443, 0.163, 0.040, 0.033),
            "gpboost": _by_task(0.179, 0.431, 0.132, 0.097, 0.047),
        },
        targets={task: Target(1.04 * figure) for task, figure in _PAPER_MSE.items()},
    ),
    Metric(
        "crps",
        "CRPS",
        digits=4,
        paper={
            "GBMixed": _PAPER_CRPS,
            "lmm": _by_task(0.245, 0.369, 0.201, 0.103, 0.091),
            "gpboost": _by_task(0.221, 0.374, 0.176, 0.180, 0.120),
        },
        targets={task: Target(1.04 * figure) for task, figure in _PAPER_CRPS.items()},
    ),
    Metric(
        "coverage",
        "per cent coverage of 90% intervals",
        digits=1,
        paper={
            "GBMixed": _by_task(84.6, 77.5, 90.2, 88.9, 91.0),
            "lmm": _by_task(86.7, 74.6, 88.8, 88.9, 87.0),
            "gpboost": _by_task(84.6, 68.9, 83.9, 82.1, 86.1),
        },
        targets=dict.fromkeys(TASKS, Target(low=86, high=94)) | {"bili": Target(low=80)},
    ),
    Metric("seconds", "CPU seconds to fit, on one thread", digits=2),
)

"""The paper's six experiments: the response, the variances, the effects and the run time."""

import time
from functools import cache

import numpy as np
import pandas as pd

from benchmarks import results
from benchmarks.methods import METHODS, Forecast, Task
from benchmarks.options import Options
from benchmarks.scores import score
from benchmarks.tables import Metric, Target, metric_tables
from gbmixed_core.datasets import Experiment, make_experiment

TASKS = ("A1", "A2", "B1", "B2", "C1", "C2")
COMPARED = (
    *("default", "gradient", "oracle", "ols", "lmm"),
    *("lightgbm", "ngboost", "gpboost", "gpboost-heteroscedastic"),
)

# The paper matched its variant to each experiment, and tuned over a grid. These are points of that grid.
_PAPER_CONFIGURATIONS = {
    "A": {"variant": "base", "learning_rate": 0.025},
    "B": {"variant": "rboost", "learning_rate": 0.01, "residual_learner": "tree"},
    "C": {
        "variant": "grboost",
        "learning_rate": 0.01,
        "residual_learner": "tree",
        "random_effect_learner": "tree",
    },
}


def run(options: Options) -> None:
    seeds = options.seeds_by_method(COMPARED, default=10)
    results.collect("simulations", _measure, seeds, options.chosen_tasks(TASKS), options.jobs)


def report(options: Options) -> list[str]:
    saved = results.load("simulations", options.chosen_methods(COMPARED), options.chosen_tasks(TASKS))
    return metric_tables("Simulations", METRICS, saved)


def as_task(experiment: Experiment) -> Task:
    X, y = experiment.train.X, experiment.train.y
    paper = _PAPER_CONFIGURATIONS[experiment.name[0]]
    rates = dict.fromkeys(["random_effect_learning_rate", "residual_learning_rate"], paper["learning_rate"])
    trees = {"mean_learner": "tree", "max_depth": 4, "variance_max_depth": 3, "min_leaf_size": 50}
    features = list(X.columns.drop("cluster"))
    return Task(X, y, "cluster", features, treatment="treatment", paper=paper | rates | trees)


def _measure(method: str, name: str, seed: int) -> results.Record:
    experiment = make_experiment(name, seed)
    test, new = experiment.test, experiment.new
    oracle = _oracle(experiment)
    if method == "oracle":
        return _scores(experiment, oracle, Forecast(test.truth["tau"], np.sqrt(2) * test.truth["R"]))

    _warm_up(method)
    started = time.process_time()
    fit = METHODS[method](as_task(experiment), seed)
    seconds = time.process_time() - started

    record = _scores(experiment, fit.predict(test.X), fit.effects(test.X, "treatment"))
    record |= {"seconds": seconds, "excess": record["mse"] - score(oracle, test.y)["mse"]}
    record |= {f"new_{key}": value for key, value in score(fit.predict(new.X), new.y).items()}
    true_variances = {"G": new.truth["G"], "R": new.truth["R"] ** 2}
    for component, estimate in fit.variances(new.X).items():
        record[f"mse_{component}"] = float(np.mean((estimate - true_variances[component]) ** 2))
    return record


def _scores(experiment: Experiment, response: Forecast, effect: Forecast) -> results.Record:
    """The effect's MSE is against τ; its interval is judged on the realised effect, noise included."""
    truth = experiment.test.truth
    of_effect = score(effect, truth["realised_effect"]) | {"mse": score(effect, truth["tau"])["mse"]}
    return score(response, experiment.test.y) | {f"effect_{key}": value for key, value in of_effect.items()}


def _oracle(experiment: Experiment) -> Forecast:
    """The BLUP forecast of the test rows from the true f, G and R."""
    train, test = experiment.train, experiment.test

    def over_pair(values: pd.Series) -> np.ndarray:
        return values.groupby(train.X["cluster"]).transform("sum").to_numpy()

    w = train.truth["R"] ** -2
    V = 1 / (1 / train.truth["G"] + over_pair(w))
    u = V * over_pair(w * (train.y - train.truth["f"]))
    return Forecast(test.truth["f"] + u, np.sqrt(V + test.truth["R"] ** 2))


@cache
def _warm_up(method: str) -> None:
    """Keep imports and compilation out of the timings, once in each process."""
    METHODS[method](as_task(make_experiment("C1", n_clusters=150)), 0)


def _by_task(*figures: float) -> dict[str, float]:
    """Fewer than six figures belong to the last experiments: R varies from B on, and G only in C."""
    return dict(zip(TASKS[-len(figures) :], figures, strict=True))


def _at_most(*limits: float) -> dict[str, Target]:
    return {task: Target(limit) for task, limit in _by_task(*limits).items()}


_NOMINAL = dict.fromkeys(TASKS, Target(low=88.5, high=91.5))
METRICS = (
    Metric(
        "mse",
        "MSE of the response in observed clusters",
        paper={
            "GBMixed": _by_task(0.945, 0.664, 0.515, 0.507, 0.551, 0.557),
            "ols": _by_task(2.176, 1.846, 0.666, 0.684, 2.551, 2.529),
            "lmm": _by_task(2.153, 0.984, 0.530, 0.543, 0.606, 0.611),
            "ngboost": _by_task(1.098, 0.946, 0.661, 0.634, 2.564, 2.278),
            "gpboost": _by_task(1.074, 0.780, 0.523, 0.518, 0.605, 0.586),
        },
    ),
    Metric(
        "excess",
        "excess of that MSE over the oracle's on the same draw",
        digits=4,
        targets=_at_most(0.050, 0.025, 0.009, 0.005, 0.011, 0.007),
    ),
    Metric(
        "crps",
        "CRPS of the response",
        paper={
            "GBMixed": _by_task(0.536, 0.461, 0.393, 0.384, 0.408, 0.403),
            "lmm": _by_task(0.809, 0.563, 0.405, 0.409, 0.434, 0.433),
            "ngboost": _by_task(0.567, 0.533, 0.451, 0.440, 0.877, 0.775),
            "gpboost": _by_task(0.577, 0.498, 0.402, 0.398, 0.435, 0.422),
        },
    ),
    Metric(
        "coverage",
        "per cent coverage of 90% intervals in observed clusters",
        digits=1,
        paper={
            "GBMixed": _by_task(87.6, 86.4, 90.0, 89.6, 90.6, 90.1),
            "lmm": _by_task(89.5, 94.4, 90.1, 90.8, 89.8, 90.9),
            "ngboost": _by_task(84.7, 88.0, 88.5, 89.7, 85.8, 90.7),
            "gpboost": _by_task(77.7, 82.6, 89.0, 89.7, 85.9, 89.8),
        },
        targets=_NOMINAL,
    ),
    Metric("new_coverage", "per cent coverage of 90% intervals in new clusters", digits=1),
    Metric(
        "mse_R",
        "MSE of the residual variance in new clusters",
        digits=4,
        paper={
            "GBMixed": _by_task(0.013, 0.011, 0.013, 0.009),
            "lmm": _by_task(0.063, 0.066, 0.058, 0.061),
            "ngboost": _by_task(0.055, 0.056, 4.454, 5.589),
            "gpboost": _by_task(0.064, 0.063, 0.064, 0.058),
        },
        targets=_at_most(0.009, 0.008, 0.007, 0.006),
    ),
    Metric(
        "mse_G",
        "MSE of the random-effect variance in new clusters",
        paper={
            "GBMixed": _by_task(0.434, 0.239),
            "lmm": _by_task(3.522, 3.523),
            "gpboost": _by_task(3.524, 3.530),
        },
        targets=_at_most(0.20, 0.15),
    ),
    Metric(
        "effect_mse",
        "MSE of the treatment effect",
        digits=4,
        paper={
            "GBMixed": _by_task(0.097, 0.038, 0.011, 0.011, 0.012, 0.011),
            "ols": _by_task(0.990, 0.986, 0.040, 0.110, 0.040, 0.110),
            "lmm": _by_task(0.990, 0.986, 0.040, 0.110, 0.040, 0.110),
            "ngboost": _by_task(0.164, 0.129, 0.013, 0.017, 0.036, 0.035),
            "gpboost": _by_task(0.175, 0.054, 0.014, 0.015, 0.015, 0.011),
        },
        targets=_at_most(0.045, 0.034, 0.008, 0.009, 0.008, 0.009),
    ),
    Metric(
        "effect_crps",
        "CRPS of the realised effect",
        paper={
            "GBMixed": _by_task(0.714, 0.570, 0.499, 0.482, 0.500, 0.485),
            "ngboost": _by_task(0.742, 0.605, 0.508, 0.495, 0.651, 0.628),
            "gpboost": _by_task(0.776, 0.574, 0.505, 0.497, 0.509, 0.497),
        },
    ),
    Metric(
        "effect_coverage",
        "per cent coverage of 90% intervals for the realised effect",
        digits=1,
        paper={
            "GBMixed": _by_task(87.2, 85.9, 90.6, 89.9, 90.9, 90.4),
            "ngboost": _by_task(88.1, 93.4, 95.5, 95.9, 99.8, 98.3),
            "gpboost": _by_task(76.1, 87.4, 88.7, 89.7, 85.7, 89.6),
        },
        targets=_NOMINAL,
    ),
    Metric(
        "seconds",
        "CPU seconds to fit, on one thread (the paper's are from another machine)",
        digits=2,
        paper={
            "GBMixed": _by_task(17.43, 20.67, 6.66, 6.97, 8.06, 9.34),
            "ngboost": _by_task(187.69, 130.48, 44.47, 33.18, 33.74, 31.45),
            "gpboost": _by_task(0.83, 0.77, 0.27, 0.40, 0.35, 0.69),
        },
    ),
)

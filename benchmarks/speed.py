"""Time to fit, side by side with GPBoost: the same data and threads, binning included."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from threadpoolctl import threadpool_limits

from benchmarks import results
from benchmarks.methods import Task
from benchmarks.methods.gpboost import GPBoost
from benchmarks.methods.ours import GBMixed
from benchmarks.methods.unclustered import TREE_SETTINGS
from benchmarks.options import Options
from benchmarks.simulations import TASKS as EXPERIMENTS
from benchmarks.simulations import as_task
from benchmarks.tables import Target, markdown
from gbmixed_core.datasets import make_experiment

_ROWS = {"10k": 10_000, "100k": 100_000, "1M": 1_000_000}  # of experiment C1
TASKS = (*_ROWS, *EXPERIMENTS, "cold-start")

_REPEATS = 3
_ROUNDS, _BINS = 100, 63
_SAME_WORK = {
    "mean_learner": "tree",
    "max_rounds": _ROUNDS,
    "patience": None,
    "max_bins": _BINS,
    "cluster_fraction": 1.0,
    "feature_fraction": 1.0,
    "learning_rate": TREE_SETTINGS["learning_rate"],
    "max_depth": TREE_SETTINGS["max_depth"],
    "min_leaf_size": TREE_SETTINGS["min_data_in_leaf"],
}
WORKLOADS: dict[str, dict[str, Any]] = {
    "base": {"variant": "base", **_SAME_WORK},
    "base-with-effect": {"variant": "base", **_SAME_WORK},
    "grboost": {
        "variant": "grboost",
        "random_effect_learner": "tree",
        "residual_learner": "tree",
        **_SAME_WORK,
    },
    "default": {},
}
# GPBoost has no effect model, so for the same work the arm is a feature like any other.
_WITHOUT_EFFECT = ("base", "grboost")
_TARGETS = {"base": Target(0.6), "grboost": Target(1.0)}
_DEFAULT_TARGET = Target(2.0)  # for the geometric mean over the experiments

_FIRST_FIT = """
from gbmixed_core import GBMixedRegressor
from gbmixed_core.datasets import make_experiment
train = make_experiment("C1").train
GBMixedRegressor(cluster="cluster", treatment="treatment", n_jobs={threads}).fit(train.X, train.y)
"""


def run(options: Options) -> None:
    for name in options.chosen_tasks(TASKS):
        with threadpool_limits(options.threads):
            if name == "cold-start":
                records = _cold_start(options.threads)
            else:
                records = _side_by_side(name, options.threads)
        results.save("speed", "timings", name, [{"threads": options.threads, **record} for record in records])


def report(options: Options) -> list[str]:
    tables = []
    warm = results.load("speed", ["timings"], options.chosen_tasks(TASKS[:-1]))
    if len(warm):
        rows = [
            [
                *(row.workload, row.task, str(row.threads), f"{row.seconds:.2f}", f"{row.gpboost:.2f}"),
                f"{row.seconds / row.gpboost:.2f}",
                _TARGETS[row.workload].verdict(row.seconds / row.gpboost) if row.workload in _TARGETS else "",
            ]
            for row in warm.itertuples()
        ]
        if len(default := warm[warm["workload"] == "default"]):
            mean = statistics.geometric_mean(default["seconds"] / default["gpboost"])
            rows.append(
                ["default", "geometric mean", "", "", "", f"{mean:.2f}", _DEFAULT_TARGET.verdict(mean)]
            )
        header = ["Work", "Data", "Threads", "GBMixed", "GPBoost", "Ratio", "Target"]
        tables.append(markdown(f"Speed: seconds to fit after warm-up, best of {_REPEATS}", header, rows))
    cold = results.load("speed", ["timings"], options.chosen_tasks(TASKS[-1:]))
    if len(cold):
        rows = [[row.workload, f"{row.seconds:.1f}"] for row in cold.itertuples()]
        tables.append(markdown("Cold start: a new process imports and fits C1", ["Kernels", "Seconds"], rows))
    return tables


def _side_by_side(name: str, threads: int) -> list[results.Record]:
    """The fixed amount of work on C1 at some size, or the whole default fit on an experiment."""
    if name in _ROWS:
        task = as_task(make_experiment("C1", n_clusters=_ROWS[name] // 2))
        workloads, peer = ["base", "grboost", "base-with-effect"], {"rounds": _ROUNDS, "max_bin": _BINS}
    else:
        task = as_task(make_experiment(name))
        workloads, peer = ["default"], {}

    def fit(contender: str, task: Task) -> None:
        if contender == "gpboost":
            GPBoost(task, 0, "gaussian", threads=threads, **peer)
        elif contender in _WITHOUT_EFFECT:
            GBMixed(replace(task, treatment=None), 0, n_jobs=threads, **WORKLOADS[contender])
        else:
            GBMixed(task, 0, n_jobs=threads, **WORKLOADS[contender])

    _ = task.training_matrix  # GPBoost is not charged for turning the frame into an array
    timings: dict[str, list[float]] = {contender: [] for contender in [*workloads, "gpboost"]}
    for contender in timings:
        fit(contender, as_task(make_experiment("C1", n_clusters=300)))
    for _ in range(_REPEATS):
        for contender, seconds in timings.items():  # in turns, so that a busy spell slows both sides
            seconds.append(_seconds(fit, contender, task))
    return [
        {"workload": workload, "seconds": min(timings[workload]), "gpboost": min(timings["gpboost"])}
        for workload in workloads
    ]


def _cold_start(threads: int) -> list[results.Record]:
    command = [sys.executable, "-c", _FIRST_FIT.format(threads=threads)]
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        return [
            {"workload": kernels, "seconds": _seconds(subprocess.check_call, command, env=environment)}
            for kernels in ("compiled on first use", "loaded from the cache")
        ]


def _seconds(work: Callable[..., object], *arguments: Any, **keywords: Any) -> float:
    started = time.perf_counter()
    work(*arguments, **keywords)
    return time.perf_counter() - started

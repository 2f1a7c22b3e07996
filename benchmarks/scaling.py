"""How time and memory grow with the rows. Each fit has a process of its own. Memory is read from Linux."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks import results
from benchmarks.methods import Task
from benchmarks.methods.ours import GBMixed
from benchmarks.options import Options
from benchmarks.speed import WORKLOADS
from benchmarks.tables import Target, markdown

_WORKLOADS = {
    "grboost": WORKLOADS["grboost"],
    "default": WORKLOADS["default"],
    "serial": {"time": "time", "serial": "ou"},
    "count": {"family": "count"},
    "nested": {"groups": ["site"]},
    "crossed": {"groups": ["site", "clinician"]},
}
_TEN_TIMES = {"start": (2_000, 10), "more clusters": (20_000, 10), "larger clusters": (2_000, 100)}
_MILLION = {"million": (100_000, 10)}
# The workload of each task, and its shapes as (clusters, rows in each).
_CASES = {
    **{f"growth-{workload}": (workload, _TEN_TIMES) for workload in _WORKLOADS},
    "million": ("default", _MILLION),
    "million-count": ("count", _MILLION),
    "million-crossed": ("crossed", _MILLION),
}
_MOST_GIGABYTES = {"million": 2, "million-count": 3, "million-crossed": 3}
TASKS = tuple(_CASES)


def run(options: Options) -> None:
    spawn = multiprocessing.get_context("spawn")
    for name in options.chosen_tasks(TASKS):
        workload, shapes = _CASES[name]
        with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
            records = [
                {"shape": label, **pool.submit(_measure, workload, *shape, options.threads).result()}
                for label, shape in shapes.items()
            ]
        results.save("scaling", "fits", name, records)


def report(options: Options) -> list[str]:
    rows = []
    for name in options.chosen_tasks(TASKS):
        fits = results.load("scaling", ["fits"], [name])
        for position, fit in enumerate(fits.itertuples()):
            verdict = ""
            if name in _MOST_GIGABYTES:
                verdict = f"peak {Target(_MOST_GIGABYTES[name]).verdict(fit.peak_gb)}"
            elif position > 0:
                slower, larger = fit.seconds / fits["seconds"][0], fit.added_gb / fits["added_gb"][0]
                verdict = (
                    f"time ×{slower:.1f}, memory ×{larger:.1f}; {Target(12).verdict(max(slower, larger))}"
                )
            sizes = [f"{fit.n_clusters:,}", f"{fit.n_rows:,}"]
            costs = [f"{fit.seconds:.1f}", f"{fit.added_gb:.3f}", f"{fit.peak_gb:.2f}"]
            rows.append([fit.workload, *sizes, *costs, verdict])
    header = ["Work", "Clusters", "Rows", "Seconds", "GB for data and fit", "Peak GB of process", "Target"]
    return [markdown("Scaling, with 30 features", header, rows)] if rows else []


def _measure(workload: str, n_clusters: int, cluster_size: int, threads: int) -> results.Record:
    family, has_groups = _WORKLOADS[workload].get("family", "gaussian"), "groups" in _WORKLOADS[workload]

    def simulated(*shape: int) -> Task:
        task = simulate(shape[0], shape[1], family)
        return _with_groups(task, _WORKLOADS[workload]["groups"]) if has_groups else task

    with threadpool_limits(threads):
        GBMixed(simulated(100, 5), 0, n_jobs=threads, **_WORKLOADS[workload])  # warm-up
        before = gigabytes("VmRSS")
        task = simulated(n_clusters, cluster_size)
        started = time.perf_counter()
        GBMixed(task, 0, n_jobs=threads, **_WORKLOADS[workload])
        seconds = time.perf_counter() - started
    peak = gigabytes("VmHWM")
    sizes = {"workload": workload, "n_clusters": n_clusters, "n_rows": len(task.y)}
    return sizes | {"seconds": seconds, "added_gb": peak - before, "peak_gb": peak}


def simulate(n_clusters: int, cluster_size: int, family: str = "gaussian") -> Task:
    """Like experiment C1, but with clusters of any size, whose level also wanders in time."""
    rng = np.random.default_rng(0)
    shape = (n_clusters, cluster_size)
    X = pd.DataFrame(rng.random((n_clusters * cluster_size, 30)), columns=[f"x{k}" for k in range(1, 31)])
    features = list(X.columns)
    X["cluster"], X["time"] = np.indices(shape).reshape(2, -1)
    mean_x3 = X["x3"].to_numpy().reshape(shape).mean(axis=1, keepdims=True)
    level = rng.normal(0, 0.5 + 1.5 * (mean_x3 >= 0.5)) + rng.normal(0, 0.1, shape).cumsum(axis=1)
    f = 2 * X["x1"] - 1 + np.sin(4 * X["x1"]) * (X["x2"] > 1 / 3)
    y = f + level.ravel() + rng.normal(0, 0.4 + 0.4 * (X["x5"] >= 0.5))
    if family == "binary":
        y = (y + rng.logistic(size=len(y)) > 0).astype(float)
    return Task(X, rng.poisson(np.exp(y)) if family == "count" else y.to_numpy(), "cluster", features)


def _with_groups(task: Task, groups: list[str]) -> Task:
    """A site for every five clusters, and a clinician, of any site, for every ten rows."""
    rng, X = np.random.default_rng(1), task.X
    X["site"], X["clinician"] = X["cluster"] // 5, rng.integers(len(X) // 10, size=len(X))
    effects = (rng.normal(0, 0.5, X[name].max() + 1)[X[name]] for name in groups)
    return replace(task, y=task.y + sum(effects))


def gigabytes(field: str) -> float:
    """Not `ru_maxrss`, which a child inherits from the process that started it."""
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return int(status[field].split()[0]) * 1024 / 1e9

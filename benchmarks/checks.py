"""What it costs to check a table, beside the default fit of the same table."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks import results
from benchmarks.options import Options
from benchmarks.scaling import simulate
from benchmarks.tables import Target, markdown
from gbmixed_core import GBMixedRegressor
from gbmixed_core.datasets import load_pbc, make_experiment, make_trial
from gbmixed_core.tables import grid_of, prepare

Study = tuple[pd.DataFrame, Any, dict[str, Any]]  # X, y and the columns' roles

_SECONDS_OF_REPEATS = 3


def _trial(n_patients: int) -> Study:
    visits = make_trial(n_patients=n_patients)
    roles = {"cluster": "patient", "time": "week", "treatment": "treatment"}
    return visits.drop(columns="systolic_bp"), visits["systolic_bp"], roles


def _pbc() -> Study:
    visits = load_pbc()
    return (
        visits.drop(columns="bili"),
        np.log(visits["bili"]),
        {"cluster": "id", "time": "month", "treatment": "drug"},
    )


def _experiment(name: str) -> Study:
    sample = make_experiment(name).train
    return sample.X, sample.y, {"cluster": "cluster", "treatment": "treatment"}


def _million() -> Study:
    task = simulate(100_000, 10)
    return task.X, task.y, {"cluster": "cluster", "time": "time"}


_STUDIES: dict[str, Callable[[], Study]] = {
    "small-trial": lambda: _trial(40),
    "pbc": _pbc,
    "A1": lambda: _experiment("A1"),
    "C1": lambda: _experiment("C1"),
    "million": _million,
    "million-trial": lambda: _trial(102_000),
}
TASKS = tuple(_STUDIES)


def run(options: Options) -> None:
    with threadpool_limits(options.threads):
        _measure(_trial(40), options.threads)  # warm-up
        for name in options.chosen_tasks(TASKS):
            results.save("checks", "default", name, [_measure(_STUDIES[name](), options.threads)])


def report(options: Options) -> list[str]:
    rows = []
    for one in results.load("checks", ["default"], options.chosen_tasks(TASKS)).itertuples():
        share = one.checks / one.fit
        sizes = [f"{one.n_rows:,}", str(one.n_columns)]
        rows.append(
            [
                one.task,
                *sizes,
                f"{one.checks:.3f}",
                f"{one.fit:.2f}",
                f"{share:.3f}",
                Target(0.1).verdict(share),
            ]
        )
    header = [
        "Table",
        "Rows",
        "Columns",
        "Seconds to type, code and check",
        "Seconds to fit",
        "Ratio",
        "Target",
    ]
    return [markdown("The checks on a table, over its default fit", header, rows)] if rows else []


def _measure(study: Study, threads: int) -> results.Record:
    X, y, roles = study
    return {
        "n_rows": len(X),
        "n_columns": X.shape[1],
        "checks": _median_seconds(lambda: prepare(roles | {"target": "y"}, grid_of(X, y, "y"))),
        "fit": _median_seconds(lambda: GBMixedRegressor(**roles, n_jobs=threads).fit(X, y)),
    }


def _median_seconds(work: Callable[[], object]) -> float:
    seconds: list[float] = []
    while sum(seconds) < _SECONDS_OF_REPEATS:
        started = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - started)
    return float(np.median(seconds))

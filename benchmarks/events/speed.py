"""Five markers and an event, beside five fits of one marker. Each size has a process of its own."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks import results
from benchmarks.options import Options
from benchmarks.scaling import gigabytes
from benchmarks.tables import Target, markdown
from gbmixed_core import GBMixedRegressor

# Patients, and covariates. The largest has a million visits, and 30 columns beside the markers and the event.
_SIZES = {
    "300-patients": (300, 4),
    "1500-patients": (1_500, 28),
    "15000-patients": (15_000, 28),
    "150000-patients": (150_000, 28),
}
TASKS, PART = tuple(_SIZES), "event-speed"
_MARKERS = [f"marker{k}" for k in range(5)]
_MOST_PATIENTS_FITTED_ALONE = 15_000


def simulate(n_patients: int, n_covariates: int) -> pd.DataFrame:
    """Yearly visits until an event or censoring, about seven for each patient."""
    rng = np.random.default_rng(0)
    x, levels, slopes = (
        rng.normal(size=(k, n_patients)) for k in (n_covariates, len(_MARKERS), len(_MARKERS))
    )
    event = rng.exponential(25 * np.exp(-0.5 * levels[0] - 0.3 * levels[1] - 0.3 * slopes[0] - 0.3 * x[0]))
    end = np.minimum(event, rng.uniform(4, 11.5, n_patients))
    patient, year = np.nonzero(np.arange(12) < end[:, None])
    columns = {"id": patient, "year": year, "end": end[patient], "died": (event == end)[patient]}
    for k, marker in enumerate(_MARKERS):
        course = (
            np.sin(x[k % n_covariates, patient]) + levels[k, patient] + 0.1 * (1 + slopes[k, patient]) * year
        )
        columns[marker] = course + rng.normal(0, 0.5, len(year))
    return pd.DataFrame(columns | {f"x{k}": values[patient] for k, values in enumerate(x)}, copy=False)


def run(options: Options) -> None:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for task in options.chosen_tasks(TASKS):
            results.save(
                PART, "default", task, [pool.submit(_measure, *_SIZES[task], options.threads).result()]
            )


def _measure(n_patients: int, n_covariates: int, threads: int) -> results.Record:
    def seconds_to_fit(visits: pd.DataFrame, target: str, dropped: list[str], **roles: Any) -> float:
        kept = {name: values for name, values in visits.items() if name not in dropped}
        X = pd.DataFrame(kept, copy=False)  # so that the table is in memory once
        started = time.perf_counter()
        GBMixedRegressor("id", time="year", n_jobs=threads, **roles).fit(X, visits[target])
        return time.perf_counter() - started

    (target, *others), event = _MARKERS, {"time": "end", "status": "died"}
    with threadpool_limits(threads):
        seconds_to_fit(simulate(200, 4), target, [target], markers=others, event=event)  # warm-up
        before, visits = gigabytes("VmRSS"), simulate(n_patients, n_covariates)
        record = {"seconds": seconds_to_fit(visits, target, [target], markers=others, event=event)}
        record |= {
            "n_rows": len(visits),
            "peak_gb": gigabytes("VmHWM"),
            "added_gb": gigabytes("VmHWM") - before,
        }
        if n_patients <= _MOST_PATIENTS_FITTED_ALONE:
            record["alone"] = sum(
                seconds_to_fit(visits, each, [*_MARKERS, *event.values()]) for each in _MARKERS
            )
    return record | {"n_patients": n_patients}


def report(options: Options) -> list[str]:
    rows = []
    for fit in results.load(PART, ["default"], options.chosen_tasks(TASKS)).itertuples():
        ratio = fit.seconds / getattr(fit, "alone", np.nan)
        verdict = (
            f"peak {Target(3).verdict(fit.peak_gb)}"
            if np.isnan(ratio)
            else f"{ratio:.2f}; {Target(1.3).verdict(ratio)}"
        )
        rows.append(
            [
                f"{fit.n_patients:,}",
                f"{fit.n_rows:,}",
                f"{fit.seconds:.1f}",
                f"{fit.added_gb:.2f}",
                f"{fit.peak_gb:.2f}",
                verdict,
            ]
        )
    header = ["Patients", "Rows", "Seconds", "GB for data and fit", "Peak GB of process", "Over five fits"]
    return [markdown("Five markers and an event", header, rows)] if rows else []

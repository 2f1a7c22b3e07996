"""Time for 100 trees on 100,000 binary or count rows, side by side with GPBoost on the same likelihood."""

import time
from dataclasses import replace

from threadpoolctl import threadpool_limits

from benchmarks import results
from benchmarks.methods import Task
from benchmarks.methods.gpboost import GPBoost
from benchmarks.methods.ours import GBMixed
from benchmarks.options import Options
from benchmarks.outcomes.methods import GPBOOST_LIKELIHOODS
from benchmarks.scaling import simulate
from benchmarks.speed import WORKLOADS
from benchmarks.tables import Target, markdown

_SAME_WORK = WORKLOADS["base"]
_ROWS, _WARM_UP_ROWS, _REPEATS = 100_000, 2_000, 3
_CASES = {f"{family}-{size}": (family, size) for family in GPBOOST_LIKELIHOODS for size in (2, 10)}
TASKS = tuple(_CASES)


def run(options: Options) -> None:
    for name in options.chosen_tasks(TASKS):
        family, size = _CASES[name]
        task = simulate(_ROWS // size, size, family)
        _ = task.training_matrix  # GPBoost is not charged for turning the frame into an array
        with threadpool_limits(options.threads):
            warm_up = replace(task, X=task.X[:_WARM_UP_ROWS], y=task.y[:_WARM_UP_ROWS])
            _side_by_side(warm_up, family, options.threads)
            ours, theirs = zip(
                *(_side_by_side(task, family, options.threads) for _ in range(_REPEATS)), strict=True
            )
        record = {"family": family, "cluster_size": size, "seconds": min(ours), "gpboost": min(theirs)}
        results.save("outcome-speed", "timings", name, [record])


def report(options: Options) -> list[str]:
    timings = results.load("outcome-speed", ["timings"], options.chosen_tasks(TASKS))
    rows = [
        [
            *(row.family, str(row.cluster_size), f"{row.seconds:.2f}", f"{row.gpboost:.2f}"),
            *(f"{row.seconds / row.gpboost:.2f}", Target(0.7).verdict(row.seconds / row.gpboost)),
        ]
        for row in timings.itertuples()
    ]
    header = ["Family", "Rows in a cluster", "GBMixed", "GPBoost", "Ratio", "Target"]
    return [markdown("Other outcomes: seconds for 100 trees, best of 3", header, rows)] if rows else []


def _side_by_side(task: Task, family: str, threads: int) -> tuple[float, float]:
    started = time.perf_counter()
    GBMixed(task, 0, family=family, n_jobs=threads, **_SAME_WORK)
    halfway = time.perf_counter()
    rounds, bins = _SAME_WORK["max_rounds"], _SAME_WORK["max_bins"]
    GPBoost(task, 0, GPBOOST_LIKELIHOODS[family], rounds, threads, max_bin=bins)
    return halfway - started, time.perf_counter() - halfway

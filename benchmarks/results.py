"""Raw results: one JSON file per part, method and task, so that a rerun replaces only what it measured."""

import json
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

Record = dict[str, Any]
Measure = Callable[[str, str, int], Record]  # of a method, a task and a seed

_FOLDER = Path(__file__).parent / "results"


def collect(part: str, measure: Measure, seeds: Mapping[str, int], tasks: Sequence[str], jobs: int) -> None:
    """Measure each method on each task, as many times as `seeds` says, and save as the results arrive."""
    cells = [(method, task, count) for method, count in seeds.items() if count for task in tasks]
    records = Parallel(n_jobs=jobs, return_as="generator")(
        delayed(_on_one_thread)(measure, method, task, seed)
        for method, task, count in cells
        for seed in range(count)
    )
    arrived: list[Record] = []
    for record in records:
        arrived.append(record)
        method, task, count = cells[0]
        if len(arrived) == count:
            save(part, method, task, arrived)
            arrived, cells = [], cells[1:]


def save(part: str, method: str, task: str, records: Sequence[Record]) -> None:
    path = _path(part, method, task)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps([{"method": method, "task": task, **record} for record in records], indent=1))
    print(f"{part}: measured {method} on {task}", file=sys.stderr)


def load(part: str, methods: Sequence[str], tasks: Sequence[str]) -> pd.DataFrame:
    """Whatever has been saved for these methods and tasks, in their order: a row per record."""
    paths = [_path(part, method, task) for method in methods for task in tasks]
    return pd.DataFrame(
        [record for path in paths if path.exists() for record in json.loads(path.read_text())]
    )


def _path(part: str, method: str, task: str) -> Path:
    return _FOLDER / part / f"{method}.{task}.json"


def _on_one_thread(measure: Measure, method: str, task: str, seed: int) -> Record:
    with threadpool_limits(1):
        return {"seed": seed, **measure(method, task, seed)}

"""The service's speed: one API process, with wrk as the load on loopback."""

from benchmarks import results
from benchmarks.options import Options
from benchmarks.service import bulk, long_history, one_row, worklist

# How each task is measured, and how its records become a table.
_TASKS = {
    "one-row": (one_row.beside_peers, one_row.peers_table),
    "patients": (one_row.by_patients, one_row.patients_table),
    "sites": (one_row.with_sites, one_row.sites_table),
    "long-history": (long_history.measure, long_history.table),
    "worklist": (worklist.measure, worklist.table),
    "batch": (bulk.batch, bulk.batch_table),
    "upload": (bulk.upload, bulk.upload_table),
}
TASKS = tuple(_TASKS)


def run(options: Options) -> None:
    for task in options.chosen_tasks(TASKS):
        measure, _ = _TASKS[task]
        results.save("service", "http", task, measure())


def report(options: Options) -> list[str]:
    saved = {task: results.load("service", ["http"], [task]) for task in options.chosen_tasks(TASKS)}
    return [_TASKS[task][1](records) for task, records in saved.items() if len(records)]

"""Much data at once: a batch to score, and a million rows to train on while predictions go on."""

import json
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.csv

from benchmarks.results import Record
from benchmarks.service.load import Load
from benchmarks.service.site import DESCRIPTION, one_row_load, serving, visits
from benchmarks.tables import markdown
from tests.service.harness import Server

_BATCH_ROWS = 10_000
_UPLOAD_ROWS = 1_000_000


def batch() -> list[Record]:
    rows = visits(later=True).drop(columns="y").sample(_BATCH_ROWS, replace=True, random_state=0)
    forms = {
        "application/json": ("/predict", json.dumps({"model": "c1", "rows": rows.to_dict("records")})),
        "text/csv": ("/predict?model=c1", rows.to_csv(index=False)),
    }
    records = []
    with serving(visits()) as server:
        for form, (path, body) in forms.items():
            headers = {"Content-Type": form, "Accept": form}
            answers = [server.client.post(path, content=body, headers=headers) for _ in range(5)]
            seconds = sorted(answer.raise_for_status().elapsed.total_seconds() for answer in answers)[2]
            records.append({"form": form, "megabytes": len(body) / 1e6, "seconds": seconds})
    return records


def upload() -> list[Record]:
    with tempfile.TemporaryFile() as file, serving(visits()) as server:
        pyarrow.csv.write_csv(pa.table(visits(_UPLOAD_ROWS // 2)), file)
        megabytes = file.tell() / 1e6
        spec = json.dumps({"name": "million", **DESCRIPTION})

        def send() -> None:
            form = {"file": ("visits.csv", file)}
            server.client.post("/models", data={"spec": spec}, files=form).raise_for_status()

        def fit() -> None:
            while (model := server.client.get("/models/million").json())["status"] != "ready":
                assert model["status"] != "failed", model["error"]
                time.sleep(0.5)

        predictions = one_row_load(f"{server.url}/predict", visits(later=True))
        predictions.run(1, seconds=1)  # loads the model
        phases = {
            "idle": lambda: time.sleep(5),
            f"upload of {megabytes:.0f} MB, until 202": send,
            "default fit, until ready": fit,
        }
        return [{"phase": name, **_watch(server, predictions, work)} for name, work in phases.items()]


def batch_table(records: pd.DataFrame) -> str:
    rows = [
        [row.form, f"{row.megabytes:.1f}", f"{row.seconds:.3f}", f"{_BATCH_ROWS / row.seconds:,.0f}"]
        for row in records.itertuples()
    ]
    title = f"Service: /predict for {_BATCH_ROWS:,} rows, median of 5"
    return markdown(title, ["Form", "MB", "Seconds", "Rows a second"], rows)


def upload_table(records: pd.DataFrame) -> str:
    rows = [
        [
            *(row.phase, f"{row.seconds:.1f}", f"{row.peak_gb:.2f}", f"{row.requests:,}", str(row.failed)),
            *(f"{ms:.1f}" for ms in (row.p50_ms, row.p99_ms, row.max_ms)),
        ]
        for row in records.itertuples()
    ]
    header = ["Phase", "Seconds", "Peak GB", "Predictions meanwhile", "Failed", "p50 ms", "p99 ms", "Most ms"]
    return markdown(f"Service: {_UPLOAD_ROWS:,} rows from upload to ready", header, rows)


def _watch(server: Server, predictions: Load, work: Callable[[], Any]) -> Record:
    """How long `work` takes, the most memory that the service's processes hold, and how predictions fare."""
    done, samples = threading.Event(), []

    def sample() -> None:
        while not done.wait(0.1):
            with suppress(psutil.NoSuchProcess):
                processes = [psutil.Process(server.pid), *server.descendants()]
                samples.append(sum(process.memory_info().rss for process in processes))

    with predictions.trickle() as figures:
        threading.Thread(target=sample, daemon=True).start()
        started = time.perf_counter()
        work()
        seconds = time.perf_counter() - started
        done.set()
    return figures | {"seconds": seconds, "peak_gb": max(samples) / 1e9}

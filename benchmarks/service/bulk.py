"""Much data at once: a batch to score, and a million rows to train on while predictions go on."""

import io
import json
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from timeit import timeit
from typing import IO, Any

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.csv

from benchmarks.results import Record
from benchmarks.service.load import Load
from benchmarks.service.site import DESCRIPTION, one_row_load, serving, visits
from benchmarks.tables import Target, markdown
from gbmixed_core import GBMixedRegressor
from tests.service.harness import Server

_BATCH_ROWS = 100_000
_UPLOAD_ROWS = 1_000_000
_TURNS = 5
_ON_FRAME, _ON_CSV = "The library, on a data frame", "The library, with pandas to read and write CSV"
_AS_CSV = "/predict, as CSV"
_LIBRARY_FIT, _UNDISTURBED = "the library's fit of a data frame", "from upload to ready, undisturbed"
_BATCH_TARGET, _UPLOAD_TARGET = Target(low=0.5), Target(1.6)


def batch() -> list[Record]:
    rows = visits(later=True).drop(columns="y").sample(_BATCH_ROWS, replace=True, random_state=0)
    csv = rows.to_csv(index=False).encode()
    as_json = json.dumps({"model": "c1", "rows": rows.to_dict("records")}).encode()
    library = _library_fit(visits())
    with serving(visits()) as server:

        def post(path: str, body: bytes, form: str) -> None:
            headers = {"Content-Type": form, "Accept": form}
            server.client.post(path, content=body, headers=headers).raise_for_status()

        ways: dict[str, Callable[[], Any]] = {
            _ON_FRAME: lambda: library.predict_interval(rows),
            _ON_CSV: lambda: library.predict_interval(pd.read_csv(io.BytesIO(csv))).to_csv(index=False),
            _AS_CSV: lambda: post("/predict?model=c1", csv, "text/csv"),
            "/predict, as JSON": lambda: post("/predict", as_json, "application/json"),
        }
        turns = [[timeit(work, number=1) for work in ways.values()] for _ in range(_TURNS)]
    return [{"way": way, "seconds": s} for way, s in zip(ways, np.median(turns, axis=0), strict=True)]


def upload() -> list[Record]:
    """Once undisturbed, to compare with the library, and once while predictions and memory are watched."""
    rows = visits(_UPLOAD_ROWS // 2)
    _library_fit(visits())  # loads the kernels
    records = [{"phase": _LIBRARY_FIT, "seconds": timeit(lambda: _library_fit(rows), number=1)}]
    with tempfile.TemporaryFile() as file:
        pyarrow.csv.write_csv(pa.table(rows), file)
        with serving(visits()) as server:
            send, fit, _ = _phases(server, file).values()
            records.append({"phase": _UNDISTURBED, "seconds": timeit(send, number=1) + timeit(fit, number=1)})
        with serving(visits()) as server:
            predictions = one_row_load(f"{server.url}/predict", visits(later=True))
            predictions.run(1, seconds=1)  # loads the model
            phases = {"idle": lambda: time.sleep(5), **_phases(server, file)}
            records += [{"phase": name, **_watch(server, predictions, work)} for name, work in phases.items()]
    return records


def _phases(server: Server, file: IO[bytes]) -> dict[str, Callable[[], Any]]:
    def send() -> None:
        spec = json.dumps({"name": "million", **DESCRIPTION})
        server.client.post("/models", data={"spec": spec}, files={"file": ("a.csv", file)}).raise_for_status()

    def wait_until(is_done: Callable[[Record], bool]) -> None:
        while not is_done(model := server.client.get("/models/million").json()):
            assert model["status"] != "failed", model["error"]
            time.sleep(0.25)

    return {
        f"upload of {file.seek(0, io.SEEK_END) / 1e6:.0f} MB, until 202": send,
        "default fit, until ready": lambda: wait_until(lambda model: model["status"] == "ready"),
        "until every state is cached": lambda: wait_until(lambda model: model["stage"] is None),
    }


def batch_table(records: pd.DataFrame) -> str:
    seconds = records.set_index("way")["seconds"]
    rows = []
    for way, taken in seconds.items():
        over_frame, over_csv = seconds[_ON_FRAME] / taken, seconds[_ON_CSV] / taken
        verdict = f" ({_BATCH_TARGET.verdict(over_frame)})" if way == _AS_CSV else ""
        speed = f"{_BATCH_ROWS / taken:,.0f}"
        rows.append([way, f"{taken:.2f}", speed, f"{over_frame:.2f}{verdict}", f"{over_csv:.2f}"])
    header = ["Way", "Seconds", "Rows a second", "Over the first", "Over the second"]
    return markdown(f"Service: predictions for {_BATCH_ROWS:,} rows, median of {_TURNS}", header, rows)


def upload_table(records: pd.DataFrame) -> str:
    in_library, in_service = records.set_index("phase")["seconds"][[_LIBRARY_FIT, _UNDISTURBED]]
    rows = [
        [
            *(row.phase, f"{row.seconds:.1f}", f"{row.peak_gb:.2f}", f"{row.requests:,.0f}"),
            *(f"{row.failed:.0f}", *(f"{ms:.1f}" for ms in (row.p50_ms, row.p99_ms, row.max_ms))),
        ]
        for row in records.dropna().itertuples()
    ]
    ratio = in_service / in_library
    title = (
        f"Service: {_UPLOAD_ROWS:,} rows from upload to ready in {in_service:.1f} s, {ratio:.2f} times the "
        f"{in_library:.1f} s of {_LIBRARY_FIT} ({_UPLOAD_TARGET.verdict(ratio)})"
    )
    header = ["Phase", "Seconds", "Peak GB", "Predictions meanwhile", "Failed", "p50 ms", "p99 ms", "Most ms"]
    return markdown(title, header, rows)


def _library_fit(rows: pd.DataFrame) -> GBMixedRegressor:
    model = GBMixedRegressor(cluster=DESCRIPTION["cluster"], treatment=DESCRIPTION["treatment"])
    return model.fit(rows.drop(columns="y"), rows["y"])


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

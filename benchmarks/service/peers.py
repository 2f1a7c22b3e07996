"""What the service is compared with, behind the same FastAPI and uvicorn."""

import multiprocessing
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import uvicorn
from fastapi import FastAPI

from benchmarks.methods.gpboost import GPBoost
from benchmarks.simulations import as_task
from gbmixed_core.datasets import make_experiment
from tests.service.harness import PATIENCE, free_port, wait_for


@contextmanager
def serving_peers() -> Iterator[str]:
    """The URL of a process that answers /echo and /gpboost."""
    port = free_port()
    process = multiprocessing.get_context("spawn").Process(target=_serve, args=[port])
    process.start()

    def listens() -> bool:
        assert process.is_alive(), "The peers' server did not start."
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    try:
        wait_for(listens, "the peers' server")
        yield f"http://127.0.0.1:{port}"
    finally:
        process.terminate()
        process.join(PATIENCE)


def _serve(port: int) -> None:
    task = as_task(make_experiment("C1"))
    booster = GPBoost(task, seed=0).booster
    app = FastAPI()

    @app.post("/echo")
    async def echo(body: dict[str, Any]) -> dict[str, Any]:
        return body

    @app.post("/gpboost")
    async def gpboost(body: dict[str, Any]) -> dict[str, Any]:
        rows = body["rows"]
        x = np.array([[row[name] for name in task.features] for row in rows])
        clusters = np.array([row[task.cluster] for row in rows])
        answer = booster.predict(x, group_data_pred=clusters, predict_var=True, pred_latent=False)
        return {"mean": answer["response_mean"].tolist(), "variance": answer["response_var"].tolist()}

    uvicorn.run(app, port=port, log_level="warning")

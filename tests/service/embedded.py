"""The service on a loopback port inside the test's process, where a start or a small fit takes a moment.

It has no worker: a test runs a queued fit itself, and so chooses what happens before and after.
"""

import json
import socket
import threading

import httpx
import pytest
import sqlalchemy as sa
import uvicorn

from app.db import models, versions
from app.db.database import Database
from app.jobs import attempts, fitting
from app.jobs.queue import migrate_all
from app.main import create_app
from app.settings import Settings
from tests.service import trial
from tests.service.harness import PATIENCE, WITHOUT_KEYS, wait_for

# For a test in which storage plays no part.
on_sqlite = pytest.mark.parametrize("new_database", ["sqlite"], indirect=True)


class Embedded(httpx.Client):
    def __init__(self, database_url, **settings):
        self.settings = Settings(database_url=database_url, **WITHOUT_KEYS | settings)
        self.database = Database(self.settings.url)
        migrate_all(self.settings)
        listener = socket.create_server(("127.0.0.1", 0))
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.app = create_app(self.settings)
        config = uvicorn.Config(
            self.app,
            root_path=self.settings.root_path,
            log_config=None,
            access_log=False,
            timeout_keep_alive=3600,
            ws="none",
        )
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._server.run, args=([listener],), daemon=True)
        self._thread.start()
        wait_for(lambda: self._server.started or not self._thread.is_alive(), "the server")
        self.url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        super().__init__(base_url=self.url, timeout=PATIENCE, trust_env=False, verify=False)

    def __exit__(self, *reason):
        super().__exit__(*reason)
        self._server.should_exit = True
        self._thread.join()
        self.database.close()

    def read(self, path, **query):
        return accepted(self.get(httpx.URL(path).copy_merge_params(query)))

    def ask(self, path, model, rows, **options):
        return accepted(self.post(path, json={"model": model, "rows": rows, **options}))

    def create(self, name, **changes):
        """Ask for a linear mixed model of the simulated trial, or for whatever `changes` make of that."""
        body = {"name": name, **trial.DESCRIPTION, "params": trial.LINEAR, "data": trial.ROWS, **changes}
        return self.post("/models", json=body)

    def upload(self, name, filename, content, headers=None, **changes):
        spec = {"name": name, **trial.DESCRIPTION, "params": trial.LINEAR, **changes}
        form = {"spec": (None, json.dumps(spec)), "file": (filename, content)}
        return self.post("/models", files=form, headers=headers)

    def job(self, name):
        with self.database.read() as connection:
            return versions.of_model(connection, models.find(connection, name).id)[-1].job_id

    def fit(self, name):
        """Do what a worker would with the model's newest version. Returns the model."""
        job = self.job(name)
        if attempts.begin(self.database, job, most=1, last_failure=""):
            fitting.run_fit(self.settings, self.database, job)
        return self.read(f"/models/{name}")

    def train(self, name, **changes):
        accepted(self.create(name, **changes), 202)
        model = self.fit(name)
        assert model["status"] == "ready", model["error"]
        return model

    def retrain(self, name, **body):
        accepted(self.post(f"/models/{name}/retrain", json=body), 202)
        return self.fit(name)

    def tables(self):
        return all_rows(self.database)


def all_rows(database):
    """Every row of every table in the database, the job queue's included."""
    with database.read() as connection:
        metadata = sa.MetaData()
        for schema in [None] if database.is_sqlite else [None, "dbos"]:
            metadata.reflect(connection, schema=schema)
        return {name: connection.execute(table.select()).all() for name, table in metadata.tables.items()}


def accepted(response, status=200):
    assert response.status_code == status, response.text
    return response.json() if response.content else None


def refused(response, status, *words):
    """The problem document, which must hold each of `words` in its detail."""
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    problem = response.json()
    assert {"type", "title", "detail"} <= problem.keys()
    assert problem["status"] == status
    for word in words:
        assert word in problem["detail"]
    return problem

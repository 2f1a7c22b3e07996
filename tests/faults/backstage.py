"""Reaching past the API, so that a fault strikes at a known moment however busy the machine is."""

import json
import sqlite3
from contextlib import closing, contextmanager, suppress

import psutil
import psycopg

from tests.faults.clinic import CLINIC
from tests.service.harness import PATIENCE, is_alive, wait_for

ENDLESS = {"variant": "base", "mean_learner": "tree", "max_rounds": 50_000, "patience": None}


def connect(deployment, timeout=PATIENCE):
    """To the database of a `Deployment`, or to a URL."""
    url = deployment if isinstance(deployment, str) else deployment.database_url
    if url.startswith("sqlite"):
        return closing(sqlite3.connect(url.removeprefix("sqlite:///"), timeout=timeout, isolation_level=None))
    return psycopg.connect(url, autocommit=True)


def execute(deployment, statement):
    with connect(deployment) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None


@contextmanager
def stalling_writes(deployment):
    """A /blup stops after storing its rows and before it commits. Yields a function that waits for one."""
    if deployment.database_url.startswith("sqlite"):
        for_ever = "WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT n FROM r) SELECT count(*) FROM r"
        execute(deployment, f"CREATE TRIGGER stall AFTER INSERT ON audit BEGIN SELECT ({for_ever}); END")
        yield lambda: wait_for(lambda: _is_locked(deployment), "a write to stall")
        execute(deployment, "DROP TRIGGER stall")
        return
    waiting = "SELECT 1 FROM pg_locks WHERE relation = 'audit'::regclass AND NOT granted"
    with connect(deployment) as connection, connection.transaction():
        connection.execute("LOCK TABLE audit")
        yield lambda: wait_for(lambda: execute(deployment, waiting), "a write to stall")


def start_long_fit(deployment, client, name):
    """Returns in mid-fit. This attempt will not end of itself, but any later one is quick."""
    client.post("/models", json={"name": name, "params": ENDLESS, **CLINIC}).raise_for_status()
    wait_for(lambda: client.get(f"/models/{name}").json()["progress"] > 0, "the fit to make progress")
    quick = json.dumps({"variant": "lmm"})
    execute(deployment, f"UPDATE versions SET params = '{quick}' WHERE status = 'training'")


def spawned_by(process):
    """Waits for the child of a worker (its fit) or of a server (its worker)."""

    def child():
        for found in psutil.Process(process.pid).children():
            with suppress(psutil.NoSuchProcess):
                if "--multiprocessing-fork" in found.cmdline():
                    return found
        return None

    return wait_for(child, "a child process")


def wait_until_gone(processes):
    assert processes
    wait_for(lambda: not any(map(is_alive, processes)), "the processes to end", seconds=30)


def _is_locked(deployment):
    with connect(deployment, timeout=1) as connection:
        try:
            connection.execute("BEGIN IMMEDIATE")
        except sqlite3.OperationalError:
            return True
    return False

"""Real `gbmixed` processes on loopback, and a real PostgreSQL for them.

with Deployment(tmp_path) as deployment:  # or Deployment(tmp_path, postgres.create_database())
    server = deployment.serve(max_rounds=100)  # keywords are GBMIXED_* settings
    train(server.client, "clinic", target="y", cluster="id", data=records)
"""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import suppress
from pathlib import Path

import httpx
import psutil
import psycopg

PATIENCE = 240  # seconds; a first start compiles the kernels, maybe on a busy machine
COMMAND = str(Path(sys.executable).with_name("gbmixed"))
# Most tests are not about keys. Those that are set `api_keys`, or turn this off with OWN_KEY.
WITHOUT_KEYS = {"gateway_authenticates": True}
OWN_KEY = {"gateway_authenticates": False}


def wait_for(condition, what="the condition", seconds=PATIENCE):
    """The first true value of `condition()`."""
    deadline, pause = time.monotonic() + seconds, 0.005
    while not (value := condition()):
        assert time.monotonic() < deadline, f"Gave up waiting for {what}."
        time.sleep(pause)
        pause = min(1.5 * pause, 0.1)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def settled(client, name):
    """The model, once its newest version is neither queued nor training."""

    def model_if_settled():
        model = client.get(f"/models/{name}").raise_for_status().json()
        return model["versions"][-1]["status"] not in ("queued", "training") and model

    return wait_for(model_if_settled, f"the fit of {name}")


def train(client, name, **body):
    """Create a model and wait until it is ready. It is a linear mixed model unless `params` is given."""
    response = client.post("/models", json={"name": name, "params": {"variant": "lmm"}, **body})
    assert response.status_code == 202, response.text
    model = settled(client, name)
    assert model["status"] == "ready", model["error"]
    return model


def is_alive(process):
    """Of a psutil.Process. A zombie is dead."""
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Process:
    """One `gbmixed` command."""

    def __init__(self, arguments, environment, folder):
        self.output_file = folder / f"{arguments[0]}-{uuid.uuid4().hex[:8]}.log"
        with self.output_file.open("wb") as output:
            self.popen = subprocess.Popen(
                [COMMAND, *arguments],
                env=environment,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        self.pid = self.popen.pid

    @property
    def output(self):
        """All that it and its children have printed."""
        return self.output_file.read_text(encoding="utf-8", errors="replace")

    def events(self, event):
        """The log's entries of one kind, such as "request" or "fit started"."""
        entries = (json.loads(line) for line in self.output.split("\n")[:-1] if line.startswith("{"))
        return [entry for entry in entries if entry["event"] == event]

    def descendants(self):
        try:
            return psutil.Process(self.pid).children(recursive=True) if self.popen.poll() is None else []
        except psutil.NoSuchProcess:
            return []

    def wait_until(self, condition, what):
        """As `wait_for`, but fail at once, with the output, if the process ends."""

        def met():
            assert self.popen.poll() is None, f"The process ended before {what}:\n{self.output}"
            return condition()

        return wait_for(met, what)

    def exit_code(self):
        return self.popen.wait(PATIENCE)

    def terminate(self):
        """SIGTERM. Returns the exit code."""
        self.popen.terminate()
        return self.exit_code()

    def kill(self):
        """`kill -9` this process alone, leaving its children to notice."""
        self.popen.kill()
        self.popen.wait()

    def close(self):
        """Kill it and all that it started."""
        descendants = self.descendants()
        self.kill()
        for process in descendants:
            with suppress(psutil.NoSuchProcess):
                process.kill()


class Server(Process):
    """`gbmixed serve`. Its `client` sends `key`, if one is given."""

    def __init__(self, options, environment, folder, port, key):
        super().__init__(["serve", "--port", str(port), *options], environment, folder)
        self.port = port
        self.url = f"http://127.0.0.1:{port}"
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        self.client = httpx.Client(base_url=self.url, headers=headers, timeout=PATIENCE, trust_env=False)

    def sign_in(self):
        """Send the key from the link that the server prints, and return that link."""
        link = self.wait_until(lambda: re.search(r"http\S+#key=(\w+)\n", self.output), "its link was printed")
        self.client.headers["Authorization"] = f"Bearer {link[1]}"
        return link[0].strip()

    def wait_until_ready(self):
        self.wait_until(self._is_ready, "the server was ready")
        return self

    def close(self):
        self.client.close()
        super().close()

    def _is_ready(self):
        try:
            return self.client.get("/health/ready").status_code == 200
        except httpx.TransportError:
            return False


class Deployment:
    """Processes that share a database: SQLite in `folder`, unless a URL is given.

    Keyword arguments, here and in each method, are settings: `max_rows=10` sets GBMIXED_MAX_ROWS.
    """

    def __init__(self, folder, database_url=None, **settings):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.database_url = database_url or f"sqlite:///{self.folder / 'gbmixed.db'}"
        self._settings = {"database_url": self.database_url, **WITHOUT_KEYS, **settings}
        self._processes = []

    def serve(self, *options, port=None, key=None, wait=True, **settings):
        """`gbmixed serve`, with options such as "--no-worker" or "--example"."""
        server = Server(options, self._environment(settings), self.folder, port or free_port(), key)
        self._processes.append(server)
        return server.wait_until_ready() if wait else server

    def worker(self, *, wait=True, **settings):
        worker = self.start("worker", **settings)
        if wait:
            worker.wait_until(lambda: worker.events("worker started"), "the worker had started")
        return worker

    def start(self, *arguments, **settings):
        """Any `gbmixed` command, without waiting for it."""
        process = Process(arguments, self._environment(settings), self.folder)
        self._processes.append(process)
        return process

    def close(self):
        while self._processes:
            self._processes.pop().close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def _environment(self, settings):
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("GBMIXED_")}
        chosen = self._settings | settings
        return inherited | {f"GBMIXED_{name.upper()}": str(value) for name, value in chosen.items()}


def postgres_programs():
    """The folder of initdb, postgres and pg_dump. Debian keeps one for each version, off the PATH."""
    if initdb := shutil.which("initdb"):
        return Path(initdb).resolve().parent
    installed = list(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    assert installed, "These tests need PostgreSQL's server. `.ci/require postgresql` installs it."
    return max(installed, key=lambda initdb: float(initdb.parts[-3])).parent


def _folder_in_memory():
    """None unless there is one with ample room. On a disk, deleting a test's database can take a second."""
    folder = "/dev/shm"
    return folder if os.access(folder, os.W_OK) and shutil.disk_usage(folder).free > 4 * 2**30 else None


class Postgres:
    """A cluster of the system's PostgreSQL, on a loopback port. It can be stopped and started again."""

    def __init__(self, *, fsync=False, standby_of=None):
        """Without `fsync` a commit still outlives any process, only not the machine."""
        self._fsync = fsync
        self.port = free_port()
        self._folder = Path(
            tempfile.mkdtemp(prefix="gbmixed-postgres-", dir=None if fsync else _folder_in_memory())
        )
        self._popen = None
        self.bin = postgres_programs()
        self._user = "nobody" if os.geteuid() == 0 else None  # PostgreSQL refuses to run as root
        if self._user:
            shutil.chown(self._folder, self._user)
        if standby_of is None:
            making = ("initdb", "--auth=trust", "--encoding=utf8", "--locale=C", "-U", "postgres")
        else:
            source = standby_of.url("postgres")
            making = ("pg_basebackup", "--write-recovery-conf", "--checkpoint=fast", "--dbname", source)
        self._run(*making, "--no-sync").wait()

    @property
    def pid(self):
        return self._popen.pid

    def url(self, database):
        return f"postgresql://postgres@127.0.0.1:{self.port}/{database}"

    def create_database(self, options=""):
        """The URL of a new, empty database."""
        name = f"test_{uuid.uuid4().hex}"
        self.execute(f"CREATE DATABASE {name} {options}")
        return self.url(name)

    def execute(self, statement):
        """As the superuser, outside any test's database. Returns the rows, if there are any."""
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            cursor = connection.execute(statement)
            return cursor.fetchall() if cursor.description else None

    def start(self):
        options = ("-h", "127.0.0.1", "-p", str(self.port), "-k", "", f"--fsync={self._fsync}", "-N", "200")
        self._popen = self._run("postgres", *options)
        wait_for(self._answers, "PostgreSQL")

    def stop(self):
        """As in a crash: connections are cut, and the next start recovers from the log."""
        if self._popen is not None:
            self._popen.send_signal(signal.SIGQUIT)
            self._popen.wait(PATIENCE)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self._folder)

    def _run(self, program, *options):
        with (self._folder / "log").open("ab") as log:
            command = [self.bin / program, "-D", self._folder / "data", *options]
            return subprocess.Popen(command, user=self._user, cwd=self._folder, stdout=log, stderr=log)

    def _answers(self):
        assert self._popen.poll() is None, (self._folder / "log").read_text()
        try:
            psycopg.connect(self.url("postgres")).close()
        except psycopg.OperationalError:
            return False
        return True

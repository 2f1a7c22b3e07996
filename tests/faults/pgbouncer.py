"""A real PgBouncer in transaction mode, on a loopback port."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.service.harness import free_port, wait_for

POOL_SIZE = 3

# With round robin, a client's next transaction goes to another server connection whenever there is one.
_CONFIGURATION = """
[databases]
* = host=127.0.0.1 port={server_port} user=postgres
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = {pool_size}
server_round_robin = 1
"""


@contextmanager
def pgbouncer(postgres):
    """Yields a function that turns the URL of a database in `postgres` into its URL at the pooler."""
    program = shutil.which("pgbouncer")
    assert program, "These tests need PgBouncer: run `.ci/require pgbouncer`."
    port = free_port()
    with tempfile.TemporaryDirectory(prefix="gbmixed-pgbouncer-") as name:
        folder = Path(name)
        folder.chmod(0o755)
        configuration, log = folder / "pgbouncer.ini", folder / "log"
        configuration.write_text(
            _CONFIGURATION.format(server_port=postgres.port, port=port, pool_size=POOL_SIZE)
        )
        as_user = ["--user", "nobody"] if os.geteuid() == 0 else []  # it refuses to run as root
        with log.open("wb") as output:
            process = subprocess.Popen([program, *as_user, configuration], stdout=output, stderr=output)

        def listens():
            assert process.poll() is None, log.read_text()
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        try:
            wait_for(listens, "PgBouncer")
            yield lambda url: url.replace(f":{postgres.port}/", f":{port}/")
        finally:
            process.kill()
            process.wait()

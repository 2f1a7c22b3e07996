"""The database's disk, a small tmpfs, is filled to the last byte."""

import shutil
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from app.db.database import Database
from app.errors import UnavailableError
from app.settings import Settings
from tests.faults.backstage import execute, spawned_by
from tests.faults.clinic import CLINIC, assert_holds_exactly, post, predict, train_without_a_worker, visits
from tests.service.embedded import Embedded, accepted, refused
from tests.service.harness import Deployment, settled, wait_for

# Long ids, so that few rows take much room.
_MANY_VISITS = [row for number in range(800) for row in visits(f"{number:x>200}", number)]


@pytest.fixture
def disk():
    with tempfile.TemporaryDirectory(prefix="gbmixed-disk-") as folder:
        mount = ["mount", "-t", "tmpfs", "-o", "size=48m,mode=700", "tmpfs", folder]
        if subprocess.run(mount, capture_output=True).returncode:
            pytest.skip("Mounting a tmpfs needs root on Linux.")
        try:
            yield Path(folder)
        finally:
            subprocess.run(["umount", "--lazy", folder], check=True)


@pytest.fixture(params=["sqlite", "postgresql"])
def url(request, disk):
    if request.param == "sqlite":
        yield f"sqlite:///{disk / 'gbmixed.db'}"
        return
    postgres = request.getfixturevalue("postgres")
    shutil.chown(disk, "nobody")  # as whom PostgreSQL runs
    postgres.execute(f"CREATE TABLESPACE small LOCATION '{disk}'")
    url = postgres.create_database("TABLESPACE small")
    yield url
    postgres.execute(f"DROP DATABASE {url.rpartition('/')[2]} WITH (FORCE)")
    postgres.execute("DROP TABLESPACE small")


@contextmanager
def filled(disk):
    filler = disk / "filler"
    with filler.open("wb", buffering=0) as file, suppress(OSError):
        while True:
            file.write(bytes(2**20))
    assert shutil.disk_usage(disk).free == 0
    yield
    filler.unlink()


def test_a_fit_and_a_write_name_the_full_disk_and_work_once_it_has_room(url, disk, tmp_path):
    with Embedded(url) as api, Deployment(tmp_path, url, max_fit_attempts=2) as deployment:
        train_without_a_worker(api)
        worker = deployment.worker()
        crowd = {"name": "crowd", "params": {"variant": "lmm"}, **CLINIC, "data": _MANY_VISITS}
        accepted(api.post("/models", json=crowd), 202)
        fit = spawned_by(worker)
        fit.suspend()

        with filled(disk):
            fit.resume()
            wait_for(
                lambda: api.read("/models/crowd")["error"] or len(worker.events("fit started")) > 2,
                "the fit to fail",
                seconds=90,
            )
            model = api.read("/models/crowd")
            assert model["status"] == "failed"
            assert "disk is full" in model["error"]

            refused(post(api, _MANY_VISITS * 2), 503, "disk is full")
            accepted(predict(api, "p0"))
            accepted(api.get("/health/ready"))

        patient = _MANY_VISITS[0]["id"]  # of whom the refused write left nothing
        accepted(post(api, visits(patient, 0)))
        assert_holds_exactly(api, patient, visits(patient, 0))
        accepted(api.post("/models/clinic/retrain"), 202)
        assert settled(api, "clinic")["active_version"] == 2


@pytest.mark.parametrize("url", ["postgresql"], indirect=True)
def test_a_connection_that_postgresql_has_no_room_for_is_no_outage(url, disk):
    for cache in disk.rglob("pg_internal.init"):  # PostgreSQL removes it whenever its catalogs change
        cache.unlink()
    with filled(disk), pytest.raises(UnavailableError, match="disk is full"):
        Database(Settings(database_url=url).url).ping()


def test_a_fit_that_the_database_keeps_refusing_fails_after_its_attempts(postgres, tmp_path):
    """A full disk is one of several errors that look like an outage, but that waiting does not cure."""
    url = postgres.create_database()
    with Embedded(url) as api, Deployment(tmp_path, url, max_fit_attempts=1) as deployment:
        refuse = "BEGIN RAISE program_limit_exceeded; END"
        execute(url, f"CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS '{refuse}'")
        execute(url, "CREATE TRIGGER refuse BEFORE INSERT ON fits EXECUTE FUNCTION refuse()")
        accepted(api.post("/models", json={"name": "clinic", "params": {"variant": "lmm"}, **CLINIC}), 202)
        worker = deployment.worker()
        worker.wait_until(lambda: worker.events("fit ended"), "the attempt had ended")
        error = wait_for(lambda: api.read("/models/clinic")["error"], "the fit to fail", seconds=20)
    assert "the database refused" in error
    assert "SQLSTATE 54000" in worker.output

"""What each worker takes from the queue, and what the queue keeps."""

import time

from dbos import DBOSClient

from app.db.tables import metadata
from app.jobs.queue import APPLICATION, QUEUE, TrainingQueue
from tests.faults.backstage import ENDLESS
from tests.faults.clinic import CLINIC
from tests.service.embedded import Embedded, accepted
from tests.service.harness import Deployment, settled, wait_for


def queue_fit(api, name, params):
    accepted(api.post("/models", json={"name": name, "params": params, **CLINIC}), 202)
    return api.job(name)


def test_each_worker_keeps_its_own_number_of_fits(postgres, tmp_path):
    url = postgres.create_database()
    with Embedded(url) as api, Deployment(tmp_path, url) as deployment:
        # Release 1.0 left a row with the limit of whichever worker started last.
        earlier = DBOSClient(system_database_engine=api.database.engine, application_name=APPLICATION)
        earlier.register_queue(QUEUE, worker_concurrency=5)
        workers = [deployment.worker(concurrent_fits=limit, wait=False) for limit in (2, 1)]
        wait_for(lambda: all(worker.events("worker started") for worker in workers), "the workers")
        for number in range(5):
            queue_fit(api, f"endless-{number}", ENDLESS)

        def started():
            return [len(worker.events("fit started")) for worker in workers]

        wait_for(lambda: sum(started()) >= 3, "three fits", seconds=30)
        time.sleep(1)  # four more polls of the queue
        assert started() == [2, 1]


def test_the_queue_forgets_ended_jobs_and_those_of_deleted_models(tmp_path):
    def jobs_in_queue():
        ours = metadata.tables
        rows = [row for table, rows in api.tables().items() if table not in ours for row in rows]
        return {name for name, job in jobs.items() if any(job in row for row in rows)}

    with Deployment(tmp_path) as deployment, Embedded(deployment.database_url) as api:
        jobs = {name: queue_fit(api, name, {"variant": "lmm"}) for name in ("cancelled", "deleted", "ready")}
        accepted(api.post("/models/cancelled/cancel"))
        accepted(api.delete("/models/deleted"), 204)
        TrainingQueue(api.database).prune(quiet_seconds=60)
        assert jobs_in_queue() == set(jobs)  # a worker may not have seen the cancellations yet

        time.sleep(1)
        worker = deployment.worker(worker_timeout_seconds=1)
        wait_for(lambda: jobs_in_queue() == {"ready"}, "the worker to prune", seconds=30)
        assert settled(api, "ready")["status"] == "ready"
        assert worker.terminate() == 0
        jobs["waiting"] = queue_fit(api, "waiting", {"variant": "lmm"})

        TrainingQueue(api.database).prune(quiet_seconds=-1)

        assert jobs_in_queue() == {"waiting"}
        accepted(api.post("/models/cancelled/cancel"))  # a repeat is still no error

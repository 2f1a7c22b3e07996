import threading

import pytest

from tests.service.embedded import Embedded


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    """The service, with a thread in place of a worker, so that a client can wait for its fits."""
    stop = threading.Event()

    def fit_what_is_queued():
        while not stop.wait(0.1):
            for model in service.read("/models")["items"]:
                if model["versions"][-1]["status"] == "queued":
                    service.fit(model["name"])

    url = f"sqlite:///{tmp_path_factory.mktemp('clients') / 'gbmixed.db'}"
    with Embedded(url, api_keys="admin:admin-key") as service:
        service.headers["Authorization"] = "Bearer admin-key"
        service.train("reference")  # asked by plain HTTP, for the values that a client must give
        worker = threading.Thread(target=fit_what_is_queued)
        worker.start()
        yield service
        stop.set()
        worker.join()

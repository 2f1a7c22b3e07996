"""The core path through a real `gbmixed serve` and its worker, on SQLite and PostgreSQL.

pytest also collects the tests that are imported here, which `make test` runs against the service in its own
process. A worker starts a process for each fit, so this file fits few models.
"""

import httpx
import pandas as pd
import pytest

from tests.service import trial
from tests.service.conftest import library, name, new_database  # noqa: F401
from tests.service.embedded import Embedded, accepted, refused
from tests.service.harness import PATIENCE, Deployment, settled
from tests.service.test_forecasts import test_forecasts_are_the_librarys  # noqa: F401
from tests.service.test_histories import (
    test_a_patient_first_seen_in_blup_is_observed_in_the_next_prediction,  # noqa: F401
)
from tests.service.test_scoring import (  # noqa: F401
    test_effects_are_the_librarys_with_no_treatment_in_the_rows,
    test_predictions_are_the_librarys,
)
from tests.service.test_uploads import FILES
from tests.service.trial import ROWS, assert_same, visit


class Served(Embedded):
    """The same client, for a server in another process, whose worker does the fits."""

    def __init__(self, server):
        httpx.Client.__init__(self, base_url=server.url, timeout=PATIENCE, trust_env=False)

    def __exit__(self, *reason):
        httpx.Client.__exit__(self, *reason)

    def fit(self, model):
        return settled(self, model)


@pytest.fixture(scope="module")
def api(new_database, tmp_path_factory):  # noqa: F811
    with Deployment(tmp_path_factory.mktemp("served"), new_database()) as deployment:
        server = deployment.serve()
        with Served(server) as client:
            client.train("boosted", params=trial.BOOSTED)
            yield client
        assert server.terminate() == 0, server.output


@pytest.fixture
def clinic():
    """The model to which the imported test adds a patient."""
    return "boosted"


@pytest.mark.parametrize("filename", ["german.csv", "trial.xlsx", "trial.parquet"])
def test_a_file_gives_the_librarys_model_and_a_patient_can_be_erased_from_it(api, name, filename):  # noqa: F811
    accepted(api.upload(name, filename, FILES[filename]()), 202)
    model = api.fit(name)
    assert model["status"] == "ready", model["error"]
    linear, rows = trial.library_fit(trial.LINEAR), [*ROWS[:20], visit("P005")]
    assert_same(api.ask("/predict", name, rows)["predictions"], linear.predict_interval(pd.DataFrame(rows)))

    accepted(api.delete(f"/models/{name}/cluster?id=P005"), 204)
    refused(api.get(f"/models/{name}/cluster?id=P005"), 404)
    expected = linear.predict_interval(pd.DataFrame([*ROWS[:20], visit("stranger")]))
    assert_same(api.ask("/predict", name, rows)["predictions"], expected.replace("stranger", "P005"))

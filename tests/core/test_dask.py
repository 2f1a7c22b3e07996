"""`tune` sends its fits to a Dask cluster when joblib is told to."""

import os
import re

import joblib
import pytest
from distributed import Client, LocalCluster, get_task_stream
from pandas.testing import assert_frame_equal

from tests.core.clinic import fit, make_clinic

GRID = {"mean_learner": ["constant", "mars", "tree"]}
N_FOLDS = 3


@pytest.fixture
def client(tmp_path):
    """Two worker processes. Dask's HTTP server starts even with no dashboard, so it is kept on loopback."""
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def n_fits(task):
    """joblib may put several calls in one task, and says how many in its key."""
    return int(re.search(r"held_out_log_likelihood_(\d+)_calls", task["key"])[1])


def test_tune_fits_on_the_workers_and_gives_the_same_model(client):
    X, y = make_clinic(n_patients=40)
    parameters = {"tune": GRID, "variant": "base", "max_rounds": 20}
    alone = fit(X, y, **parameters)

    with joblib.parallel_config(backend="dask"), get_task_stream(client) as stream:
        on_dask = fit(X, y, **parameters)

    process_ids = client.run(os.getpid)
    assert sum(map(n_fits, stream.data)) == len(GRID["mean_learner"]) * N_FOLDS
    assert os.getpid() not in {process_ids[task["worker"]] for task in stream.data}
    assert on_dask.tuning_ == alone.tuning_
    assert_frame_equal(on_dask.predict_interval(X), alone.predict_interval(X), check_exact=True)

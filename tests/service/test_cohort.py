"""One cohort over memory and over SQL, with two outcomes that share its history."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from app.db import models, versions
from app.formats import Layout
from app.store.definition import Definition
from app.store.refresh import refresh_states
from app.store.served import ServedModel
from app.store.sql_store import SqlStore
from gbmixed_core import GBMixedRegressor, InputError
from gbmixed_core.cohort import Cohort, MemoryStore
from gbmixed_core.mixed.problem import Params
from gbmixed_core.model import Model, dump_model, fit_model, load_model
from gbmixed_core.tables import grid_of, prepare
from tests.service.trial import ROWS, TARGET, visit

pytestmark = pytest.mark.filterwarnings("ignore::gbmixed_core.GBMixedWarning")
OPTIONS = {"sbp": {}, "pain": {"family": "ordinal", "levels": ["none", "some", "much"]}}
INPUTS = ["id", "week", "site", "x"]


def simulate():
    rng, patient = np.random.default_rng(0), np.arange(24).repeat(4)
    level = rng.normal(size=24)[patient] + rng.normal(size=6)[patient // 4]
    table = pd.DataFrame(
        {
            "id": [f"P{k}" for k in patient],
            "week": np.tile(range(4), 24),
            "site": patient // 4,
            "x": rng.normal(size=96),
        }
    )
    pain = np.array(["none", "some", "much"])[np.searchsorted([-1, 1], level + rng.logistic(size=96))]
    return table.assign(sbp=(120 + 5 * level + rng.normal(size=96)).round(1), pain=pain)


TABLE = simulate()
# A visit that measured one outcome, one that is censored, and a patient who has had only the other measured.
LATER = pd.DataFrame(
    [("P1", 4, 0, 0.5, 131.0, None), ("P2", 4, 0, 0.1, "<110", "much"), ("Q", 0, 1, 0.0, None, "some")],
    columns=TABLE.columns,
)
ASKED = pd.DataFrame({"id": ["P1", "P2", "P3", "Q"], "week": 5, "site": [0, 0, 0, 1], "x": 0.3})


@pytest.fixture(scope="module", params=[None, ["site"]], ids=["clusters", "groups"])
def trained(request):
    """The model, and its definition."""
    roles = {"cluster": "id", "time": "week", "features": ["week", "x"], "groups": request.param}
    training = prepare({"target": "sbp", "markers": {"pain": OPTIONS["pain"]}, **roles}, grid_of(TABLE))
    return load_model(dump_model(fit_model(training, Params(variant="lmm")).model)), Definition.of(
        training, Layout()
    )


@pytest.fixture(params=["memory", "sql"])
def cohorts(request, trained, api):
    """Gives the cohort, in a transaction of its own each time. It starts with no history."""
    model, definition = trained
    memory = MemoryStore(model, model.empty_history)
    with api.database.write() as connection:
        model_id = models.add_hidden(connection, definition.to_json(), None)
        served = ServedModel(model_id, "", 1, versions.add(connection, model_id, 1, {}), definition, model, 0)
        versions.finish(connection, served.job_id, "cancelled")

    @contextmanager
    def cohort():
        with api.database.write() as connection:
            sql = SqlStore(connection, models.by_id(connection, model_id), served)
            yield Cohort(model, memory if request.param == "memory" else sql)
        refresh_states(api.database, served)

    return cohort


def add(cohorts, table):
    with cohorts() as cohort:
        return cohort.add(cohort.update_with(cohort.model.reader.visits(grid_of(table))))


def assert_as_each_outcome_alone(cohorts, table, tmp_path):
    """Each outcome answers as a model of it alone does, given the visits that measured it."""
    with cohorts() as cohort:
        for name, outcome in cohort.model.outcomes.items():
            (tmp_path / name).write_bytes(dump_model(Model.of(outcome)))
            measured = table[table[name].notna()]
            alone = GBMixedRegressor.load(tmp_path / name).update(measured[INPUTS], measured[name])
            answer = cohort.about(name).predict(cohort.model.reader.rows(grid_of(ASKED)), 0.9)
            expected = alone.predict_interval(ASKED)
            for column in ("n_observations", "estimate", "sd"):
                assert_allclose(answer.columns[column], expected[column], rtol=1e-5)


def test_outcomes_share_a_history_through_visits_a_withdrawal_and_an_erasure(cohorts, tmp_path):
    add(cohorts, TABLE)
    first_id, *_ = add(cohorts, LATER)
    table = pd.concat([TABLE, LATER], ignore_index=True)
    assert_as_each_outcome_alone(cohorts, table, tmp_path)

    with cohorts() as cohort:
        assert cohort.remove("P1", first_id).n_observations == 1
    with cohorts() as cohort:
        assert cohort.remove("P2").n_observations == 5
    assert_as_each_outcome_alone(cohorts, table.drop(index=len(TABLE)).query("id != 'P2'"), tmp_path)


def test_a_visit_needs_some_outcome_and_may_leave_out_the_column_of_another(cohorts):
    add(cohorts, LATER.tail(1).drop(columns="sbp"))
    with cohorts() as cohort:
        assert cohort.cluster_state("Q") is None
        assert replace(cohort, outcome_name="pain").cluster_state("Q").n_observations == 1
    with pytest.raises(InputError, match="row 2: the value is missing"):
        add(cohorts, LATER.assign(pain=None).tail(2))


def test_each_version_records_the_last_observation_that_it_trained_on(api, name):
    def last_observation(version):
        return load_model(
            api.get(f"/models/{name}/export", params={"version": version}).content
        ).last_observation

    api.train(name)
    api.ask("/blup", name, [visit("P001"), visit("P002")])
    api.retrain(name)
    api.ask("/blup", name, [visit("P003", **{TARGET: 150})])
    assert [last_observation(1), last_observation(2)] == [len(ROWS), len(ROWS) + 2]

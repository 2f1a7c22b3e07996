"""What each release wrote still opens and gives the same answers, and the migrations build today's tables."""

import gzip
import json

import joblib
import pandas as pd
import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from app.db.tables import metadata
from app.services import ranking
from gbmixed_core import GBMixedRegressor
from tests.service.embedded import Embedded, accepted
from tests.service.keep_release import RELEASES
from tests.service.trial import TARGET, assert_holds, assert_same, visit

each_release = pytest.mark.parametrize("release", sorted(RELEASES.iterdir()), ids=lambda folder: folder.name)


def exchanges(release):
    return [json.loads(line) for line in (release / "answers.jsonl").read_text().splitlines()]


def set_aside_the_advice_to_retrain(answer):
    """A model from 1.0 has no interval for the expected effect, and says so."""
    if all(effect["expected_sd"] is None for effect in answer["effects"]):
        assert "earlier release: retrain" in answer["warnings"].pop()


def serving(release, folder):
    (folder / "old.db").write_bytes(gzip.decompress((release / "gbmixed.db.gz").read_bytes()))
    return Embedded(f"sqlite:///{folder / 'old.db'}")


@each_release
@pytest.mark.parametrize("cached_states", [True, False])
def test_its_database_gives_the_same_answers_and_trains_on(release, cached_states, tmp_path):
    with serving(release, tmp_path) as api:
        if not cached_states:
            with api.database.write() as connection:
                connection.execute(sa.text("DELETE FROM states"))
        for exchange in exchanges(release):
            answer = accepted(api.request(**exchange["request"]))
            if exchange["request"]["url"] == "/ite":
                set_aside_the_advice_to_retrain(answer)
            assert_holds(answer, exchange["answer"])
        assert api.retrain("trial")["active_version"] == 3
        assert api.read("/models/trial/average-effect")["heterogeneity"]["detected"]


def test_a_model_from_1_0_forecasts_with_the_latest_covariates_until_it_is_retrained(tmp_path, monkeypatch):
    def assert_carried_forward(latest, **version):
        row = {"patient": "late", "week": 20}
        answer = api.ask("/forecast", "trial", [row], thresholds=[160], **version)
        (predicted,) = api.ask("/predict", "trial", [latest | row], thresholds=[160], **version)[
            "predictions"
        ]
        assert_holds(predicted | {"time": 20}, answer["forecasts"][0])
        assert "retrain" in " ".join(answer["warnings"])
        effects = api.ask("/ite", "trial", [row], carry_forward=True, **version)["effects"]
        assert_same(effects, api.ask("/ite", "trial", [latest | row], **version)["effects"])
        return answer["forecasts"][0]

    with serving(RELEASES / "1.0.0", tmp_path) as api:
        model = api.read("/models/trial")
        assert (model["follow_up"], model["validation"]["forecast"]) == (None, None)
        assert_carried_forward(visit())
        changed = visit("late", 8, egfr=40, treatment="placebo", **{TARGET: 180})
        api.ask("/blup", "trial", [changed])
        forecast = assert_carried_forward(changed)

        monkeypatch.setattr(ranking, "_MOST_READ_AFRESH", 3)
        worklist = api.read("/models/trial/clusters", horizon=12, sort="forecast")
        listed = {item["cluster"]: item["forecast"]["estimate"] for item in worklist["items"]}
        assert listed["late"] == pytest.approx(forecast["estimate"])
        assert list(listed.values()) == sorted(listed.values())
        assert "retrain" in " ".join(worklist["warnings"])

        assert api.retrain("trial")["follow_up"]["usual_gap"] == 4
        assert api.ask("/forecast", "trial", [{"patient": "late", "week": 20}])["warnings"] == []
        assert_carried_forward(changed, version=2)


def test_a_model_from_1_0_is_gaussian_and_takes_a_censored_visit(tmp_path):
    with serving(RELEASES / "1.0.0", tmp_path) as api:
        assert api.read("/models/trial")["description"]["family"] == "gaussian"
        cells = {"below": "<150", "exact": 150, "above": ">150"}
        added = api.ask("/blup", "trial", [visit(patient, **{TARGET: y}) for patient, y in cells.items()])
        intercepts = {state["cluster"]: state["effects"]["intercept"] for state in added["clusters"]}
        assert intercepts["below"] < intercepts["exact"] < intercepts["above"]
        assert api.read("/models/trial/clusters/below")["history"][0]["row"][TARGET] == "<150"
        (listed,) = api.read("/models/trial/clusters", horizon=4, prefix="above")["items"]
        assert (listed["forecast"]["latest"], listed["forecast"]["latest_censoring"]) == (150, "above")


@each_release
def test_its_model_file_gives_the_same_predictions(release):
    asked = next(
        e for e in exchanges(release) if e["request"]["url"] == "/predict" and e["answer"]["version"] == 2
    )
    stranger = asked["request"]["json"]["rows"][-1] | {"diabetes": False}
    predictions = GBMixedRegressor.load(release / "model.gbmixed").predict_interval(pd.DataFrame([stranger]))
    assert_holds(predictions.iloc[0], asked["answer"]["predictions"][-1])


@each_release
def test_its_joblib_file_gives_the_same_answers(release):
    stored = joblib.load(release / "estimator.joblib")
    kept = json.loads((release / "estimator.json").read_text())
    model, rows = stored["model"], pd.DataFrame(kept["rows"])

    for method, answer in kept["answers"].items():
        assert_holds(getattr(model, method)(rows).to_dict("records"), answer)
    assert_holds(model.cluster_state("late").effects, stored["state"].effects)
    assert_holds(vars(model.average_effect()), vars(stored["average"]), rel=1e-5)


def test_the_migrations_build_the_tables_that_the_code_uses(api):
    queue = set(api.tables()) - set(metadata.tables) if api.database.is_sqlite else set()
    with api.database.read() as connection:
        options = {"include_name": lambda name, kind, _: kind != "table" or name not in queue}
        assert compare_metadata(MigrationContext.configure(connection, opts=options), metadata) == []
        inspector = sa.inspect(connection)
        for name, table in metadata.tables.items():
            # Alembic compares neither, and `insert_many` relies on the order.
            assert [column["name"] for column in inspector.get_columns(name)] == table.columns.keys()
            assert (
                inspector.get_pk_constraint(name)["constrained_columns"] == table.primary_key.columns.keys()
            )

"""What each release wrote still opens and gives the same answers, and the migrations build today's tables."""

import copy
import json
import struct
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import joblib
import pandas as pd
import psycopg
import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from app.db.database import Database
from app.db.tables import metadata
from app.jobs.queue import migrate_all
from app.settings import Settings
from app.store import ranking
from gbmixed_core import GBMixedRegressor
from gbmixed_core.model import load_model
from tests.service.embedded import Embedded, accepted, all_rows, refused
from tests.service.harness import wait_for
from tests.service.keep_release import RELEASES, call
from tests.service.release_databases import exchanges, restore, schema
from tests.service.trial import TARGET, assert_holds, assert_same, visit

each_release = pytest.mark.parametrize("release", sorted(RELEASES.iterdir()), ids=lambda folder: folder.name)

_REVISION_TABLES = ("alembic_version", "dbos_migrations")
_QUEUE_SCHEMA = "dbos."
_OF_SPREAD = ("sd", "random_effect_sd", "lower", "upper", "probabilit")
# What the upgrade clears of patients' traces, or computes again. The answers show that the rest is whole.
_REWRITTEN = {"versions": {"n_forecasts", "n_covered"}} | {
    "models": {"definition"},
    "fits": {"report", "file"},
    "states": {"state"},
    "replays": {"answer"},
}


def restored(release, new_database):
    """The URL of the release's database, as it left it."""
    url = new_database()
    restore(release, url)
    return url


def rows_by_table(url):
    """Without the tables that say how far the migrations have come."""
    with closing(Database(Settings(database_url=url).url)) as database:
        return {
            table: [row._asdict() for row in rows]
            for table, rows in all_rows(database).items()
            if table.removeprefix(_QUEUE_SCHEMA) not in _REVISION_TABLES
        }


def assert_answers_as_kept(api, kept):
    for exchange in kept:
        answer = accepted(api.request(**exchange["request"]), exchange.get("status", 200))
        if exchange["request"]["url"] == "/ite":
            set_aside_the_advice_to_retrain(answer)
        if "repeated_visit" in [finding["code"] for finding in answer.get("findings", ())]:
            continue  # a dry run, which counted such a visit twice
        if "sort" in exchange["request"].get("params", ()):
            answer["items"] = with_ties_as_kept(api, exchange, answer["items"])
        assert_holds(answer, with_wider_intervals(with_rounded_ends(exchange["answer"], answer), answer))


def with_ties_as_kept(api, exchange, page):
    """Among equal forecasts P9 now comes before P10, as CHANGELOG.md says."""
    request = exchange["request"]
    everyone = accepted(api.request(**request | {"params": request["params"] | {"limit": 100}}))["items"]
    by_cluster = {item["cluster"]: item for item in everyone}
    items = [by_cluster[kept["cluster"]] for kept in exchange["answer"]["items"]]
    assert [one["forecast"]["estimate"] for one in items] == [one["forecast"]["estimate"] for one in page]
    return items


def with_wider_intervals(kept, answer):
    """Predictions as they were kept, less what follows from an SD that has grown beyond the follow-up."""
    if isinstance(kept, dict) and "predictions" in kept:
        return kept | {"predictions": with_wider_intervals(kept["predictions"], answer["predictions"])}
    if not (isinstance(kept, list) and kept and "random_effect_sd" in kept[0]):
        return kept
    return [
        {name: value for name, value in old.items() if not name.startswith(_OF_SPREAD)}
        if new["sd"] > old["sd"] * (1 + 1e-7)
        else old
        for old, new in zip(kept, answer, strict=True)
    ]


def with_rounded_ends(kept, answer):
    """A model as it was shown, with the ends of its ranges as they are now. They can only have moved out."""
    if not (isinstance(kept, dict) and "columns" in kept):
        return kept
    kept = copy.deepcopy(kept)
    for old, new in zip(kept["columns"], answer["columns"], strict=True):
        if old["low"] is not None:
            assert new["low"] <= old["low"] <= old["high"] <= new["high"]
            old.update(low=new["low"], high=new["high"])
    for reading in kept["readings"]:  # a treatment's numbers are shown as the category that they are
        if reading["name"] == kept["description"]["treatment"] and reading["kind"] == "number":
            reading.update(kind="category", decimal=".")
    for old, new in zip([kept, *kept["versions"]], [answer, *answer["versions"]], strict=True):
        if old.get("follow_up"):
            assert old["follow_up"].pop("end") <= new["follow_up"]["end"]
    return kept


def set_aside_the_advice_to_retrain(answer):
    """A model from 1.0 has no interval for the expected effect, and says so."""
    if all(effect["expected_sd"] is None for effect in answer["effects"]):
        assert "retrain" in answer["warnings"].pop()


@each_release
def test_its_database_keeps_every_row_and_gets_todays_tables(release, new_database):
    def as_text(rows, columns):
        return sorted(repr([row[column] for column in columns]) for row in rows)

    url, fresh = restored(release, new_database), new_database()
    before = rows_by_table(url)
    for database_url in (url, fresh):
        migrate_all(Settings(database_url=database_url))

    after = rows_by_table(url)
    filled = {table.removeprefix(_QUEUE_SCHEMA) for table, rows in before.items() if rows}
    assert filled >= metadata.tables.keys() - {"workers", "live_scores"} | {"workflow_status"}
    for table, rows in before.items():
        if rows:  # a migration may add columns
            columns = sorted(rows[0].keys() - _REWRITTEN.get(table, set()))
            assert set(as_text(after[table], columns)) >= set(as_text(rows, columns)), table
            assert len(after[table]) == len(rows) or table == "states"  # of which more may be cached
    assert schema(url) == schema(fresh)
    counted = [(row["n_forecasts"], row["n_covered"]) for row in before["versions"] if row["n_forecasts"]]
    assert (
        sorted((row["n_values"], row["n_covered"]) for row in after["live_scores"]) == sorted(counted) != []
    )


@each_release
def test_its_database_gives_the_same_answers_and_trains_on(release, new_database):
    url = restored(release, new_database)
    kept = exchanges(release, url)
    assert any("Idempotency-Key" in exchange["request"].get("headers", ()) for exchange in kept)
    with Embedded(url) as api:
        stored = api.tables()["observations"]
        assert_answers_as_kept(api, kept)
        assert api.tables()["observations"] == stored  # each request with a key was only replayed
        with api.database.write() as connection:
            connection.execute(sa.text("DELETE FROM states"))

    with Embedded(url) as api:  # anew, so that nothing in memory stands in for the states
        assert_answers_as_kept(api, kept)

        added = api.ask("/blup", "trial", [visit("late", 8)])
        assert added["clusters"][0]["n_observations"] == 3
        assert set(added["observation_ids"]).isdisjoint(observation.id for observation in stored)
        retrained = api.retrain("trial")
        assert retrained["active_version"] == 3
        assert retrained["versions"][-1]["n_clusters"] == retrained["n_clusters"]
        assert api.read("/models/trial/average-effect")["heterogeneity"]["detected"]
        assert api.train("another")["active_version"] == 1  # so the sequences of ids were kept too


def test_two_values_at_one_time_from_1_1_both_count_until_one_replaces_them(new_database):
    url = restored(RELEASES / "1.1.0", new_database)
    with closing(Database(Settings(database_url=url).url)) as database, database.write() as connection:
        model = "(SELECT id FROM models WHERE name = 'trial')"
        last = f"SELECT max(id) FROM observations WHERE model_id = {model} AND cluster = 'late'"
        next_id = f"(SELECT id * 10000000000 + last_observation + 1 FROM models WHERE id = {model})"
        stored = connection.execute(
            sa.text(f"SELECT numbers, labels FROM observations WHERE id = ({last})")
        ).one()
        second = {"numbers": struct.pack("<d", 199.0) + bytes(stored.numbers)[8:], "labels": stored.labels}
        connection.execute(
            sa.text(f"INSERT INTO observations VALUES ({next_id}, {model}, 'late', :numbers, :labels)"),
            second,
        )
        counts = "last_observation = last_observation + 1, n_observations = n_observations + 1"
        connection.execute(sa.text(f"UPDATE models SET {counts} WHERE name = 'trial'"))

    with Embedded(url) as api:
        history = [one["row"] for one in api.read("/models/trial/cluster", id="late")["history"]]
        (tied,) = (row for row in history if row[TARGET] == 199)
        assert [row["week"] for row in history].count(tied["week"]) == 2
        assert api.read("/models/trial/cluster", id="late")["n_observations"] == 3
        assert api.retrain("trial", activate=True)["versions"][-1]["status"] == "ready"
        refused(api.post("/blup", json={"model": "trial", "rows": [tied | {TARGET: 150}]}), 409)
        assert api.ask("/blup", "trial", [tied], replace=True)["clusters"][0]["n_observations"] == 2


def test_the_migration_lets_a_replica_of_1_0_finish_its_write(postgres):
    """A visit locks its model and then writes to the clusters, which the migration indexes."""
    url = restored(RELEASES / "1.0.0", postgres.create_database)
    name = url.rpartition("/")[2]
    is_waiting = f"SELECT 1 FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND datname = '{name}'"
    with ThreadPoolExecutor() as pool:
        with psycopg.connect(url) as replica:
            replica.execute("SELECT id FROM models WHERE name = 'trial' FOR NO KEY UPDATE")
            migration = pool.submit(migrate_all, Settings(database_url=url))
            wait_for(lambda: postgres.execute(is_waiting), "the migration to wait for the write")
            replica.execute("DELETE FROM clusters WHERE cluster = 'late'")
        migration.result()
    assert "late" not in [row["cluster"] for row in rows_by_table(url)["clusters"]]


def test_a_model_from_1_0_forecasts_with_the_latest_covariates_until_it_is_retrained(
    new_database, monkeypatch
):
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

    with Embedded(restored(RELEASES / "1.0.0", new_database)) as api:
        model = api.read("/models/trial")
        assert (model["follow_up"], model["validation"]["forecast"]) == (None, None)
        assert api.read("/models/trial/average-effect")["heterogeneity"] is None
        refused(api.get("/models/trial/average-effect", params={"by": "age"}), 422, "retrain")
        summary = api.read("/models/trial/summary")
        assert summary["coefficients"] is None
        assert "over its histories" in " ".join(summary["warnings"])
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


def test_a_model_from_1_0_is_gaussian_and_takes_a_censored_visit(new_database):
    with Embedded(restored(RELEASES / "1.0.0", new_database)) as api:
        assert api.read("/models/trial")["description"]["family"] == "gaussian"
        cells = {"below": "<150", "exact": 150, "above": ">150"}
        added = api.ask("/blup", "trial", [visit(patient, **{TARGET: y}) for patient, y in cells.items()])
        intercepts = {state["cluster"]: state["effects"]["intercept"] for state in added["clusters"]}
        assert intercepts["below"] < intercepts["exact"] < intercepts["above"]
        assert api.read("/models/trial/cluster?id=below")["history"][0]["row"][TARGET] == "<150"
        (listed,) = api.read("/models/trial/clusters", horizon=4, prefix="above")["items"]
        assert (listed["forecast"]["latest"], listed["forecast"]["latest_censoring"]) == (150, "above")


@each_release
def test_its_model_file_gives_the_same_predictions(release):
    asked = next(
        exchange
        for exchange in exchanges(release)
        if exchange["request"]["url"] == "/predict" and exchange["answer"]["version"] == 2
    )
    stranger = asked["request"]["json"]["rows"][-1] | {"diabetes": False}
    predictions = GBMixedRegressor.load(release / "model.gbmixed").predict_interval(pd.DataFrame([stranger]))
    assert_holds(predictions.iloc[0], asked["answer"]["predictions"][-1])


@pytest.mark.filterwarnings("ignore::gbmixed_core.GBMixedWarning")
@each_release
def test_its_joblib_file_gives_the_same_answers(release):
    stored = joblib.load(release / "estimator.joblib")
    kept = json.loads((release / "estimator.json").read_text())
    model, rows = stored["model"], pd.DataFrame(kept["rows"])

    for method, answer in kept["answers"].items():
        now = getattr(model, method)(rows).to_dict("records")
        assert_holds(now, with_wider_intervals(answer, now))
    assert_holds(model.cluster_state("late").effects, stored["state"].effects)
    assert_holds(vars(model.average_effect()), vars(stored["average"]), rel=1e-5)


@pytest.mark.filterwarnings("ignore::gbmixed_core.GBMixedWarning")
@pytest.mark.parametrize(
    "file", sorted(RELEASES.glob("*/saved/*.gbmixed")), ids=lambda file: f"{file.parts[-3]}-{file.stem}"
)
def test_each_saved_model_gives_the_same_answers(file):
    model = GBMixedRegressor.load(file)
    for kept in json.loads(file.with_suffix(".json").read_bytes()):
        now = call(model, kept["method"], kept["arguments"])
        assert_holds(now, with_wider_intervals(kept["answer"], now))


def test_the_migrations_build_the_tables_that_the_code_uses(api):
    queue = set(api.tables()) - set(metadata.tables) if api.database.is_sqlite else set()
    with api.database.read() as connection:
        options = {"include_name": lambda name, kind, _: kind != "table" or name not in queue}
        assert compare_metadata(MigrationContext.configure(connection, opts=options), metadata) == []
        inspector = sa.inspect(connection)
        for name, table in metadata.tables.items():
            # Alembic compares neither, and on SQLite `insert_many` relies on the order.
            if api.database.is_sqlite:
                assert [column["name"] for column in inspector.get_columns(name)] == table.columns.keys()
            assert (
                inspector.get_pk_constraint(name)["constrained_columns"] == table.primary_key.columns.keys()
            )


@each_release
def test_its_versions_learn_which_observations_they_trained_on(release, new_database):
    with Embedded(restored(release, new_database)) as api:
        shown = api.read("/models/trial")
        exports = [api.get("/models/trial/export", params={"version": number}).content for number in (1, 2)]
    first, second = (load_model(file).last_observation for file in exports)
    assert shown["versions"][0]["n_rows"] == first < shown["versions"][1]["n_rows"] <= second

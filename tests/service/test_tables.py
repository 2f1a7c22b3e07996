"""A clinic's own table gives the clean table's model over HTTP, and what training settled holds later."""

import json

import numpy as np
import pandas as pd
import pytest

from gbmixed_core import GBMixedRegressor
from tests.core import clinic
from tests.core.tables import ROLES, make_table, restart_ids, split, with_pulse, with_summary, written_once
from tests.service.embedded import accepted, refused

TABLE = make_table(40)
LINEAR = {"variant": "lmm", "serial": "none"}
SPEC = {"target": "sbp", **ROLES, "params": LINEAR}
ASKED = [{"id": 1, "week": 20, "age": int(TABLE["age"][0]), "arm": TABLE["arm"][0]}]
WEEKS = {f"sbp_w{week}": week for week in (0, 4, 8, 12, 16)}
WIDE = TABLE.pivot(index=["id", "age", "arm"], columns="week", values="sbp").add_prefix("sbp_w").reset_index()
CODED = TABLE.assign(sbp=TABLE["sbp"].mask(TABLE.index.isin([8, 50]), -99))
NAMED = TABLE.assign(week=("Week " + TABLE["week"].astype(str)).replace("Week 0", "Baseline"))


def send(api, route, table, **spec):
    content = table if isinstance(table, bytes) else table.to_csv(index=False)
    return api.post(route, files={"spec": (None, json.dumps(SPEC | spec)), "file": ("trial", content)})


def train(api, name, table, **spec):
    """The model, once it is sure that the preview said the same."""
    preview = accepted(send(api, "/preview", table, **spec))
    queued = accepted(send(api, "/models", table, name=name, **spec), 202)
    assert (preview["features"], preview["problem"]) == (queued["description"]["features"], None)
    model = api.fit(name)
    assert model["status"] == "ready", model["error"]
    for quoting, stored in zip(sorted(preview["warnings"]), sorted(queued["warnings"]), strict=True):
        assert quoting.startswith(stored)
    assert set(queued["warnings"]) <= set(model["warnings"])
    return model


def estimate(api, name, rows=ASKED):
    return api.ask("/predict", name, rows)["predictions"][0]["estimate"]


def expected(table=TABLE):
    model = clinic.fit(*split(table), **ROLES, **LINEAR)
    return pytest.approx(model.predict(pd.DataFrame(ASKED))[0], abs=1e-3)


def post_csv(api, route, name, table):
    headers = {"Content-Type": "text/csv"}
    return api.post(route, params={"model": name}, content=table.to_csv(index=False), headers=headers)


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (TABLE.assign(chg=TABLE["sbp"] - TABLE.groupby("id")["sbp"].transform("first"), seq=TABLE.index), {}),
        (TABLE.assign(age=TABLE["age"].astype(str) + " years"), {}),
        (NAMED, {}),
        (NAMED.replace("Baseline", "Randomisation"), {"times": {"randomisation": 0}}),
        (WIDE, {"wide": WEEKS}),
        (WIDE.drop(columns="id"), {"wide": dict(zip(WEEKS, NAMED["week"], strict=False))}),
        (with_pulse(TABLE), {"where": {"Test": "Systolic"}}),
    ],
    ids=["misleading features", "units", "names", "times", "wide", "wide without ids", "where"],
)
def test_a_layout_gives_the_clean_tables_model(api, name, table, options):
    model = train(api, name, table, read_options=options)
    assert sorted(model["description"]["features"]) == ["age", "arm", "week"]
    assert estimate(api, name) == expected()


def test_facts_hold_in_later_requests_and_after_a_retrain(api, name):
    train(api, name, written_once(TABLE, "age", "arm"))
    blank = [ASKED[0] | {"age": None, "arm": None}]
    assert estimate(api, name, blank) == estimate(api, name, blank) == expected()

    own_row = {"id": "new", "age": 70, "arm": "drug", "week": None, "sbp": None}
    visit = {"id": "new", "age": None, "arm": None, "week": 4, "sbp": 131}
    assert len(api.ask("/blup", name, [own_row, visit])["observation_ids"]) == 1
    assert api.ask("/blup", name, [visit | {"week": 8}])["warnings"] == []
    api.retrain(name)
    answer = api.ask("/predict", name, [visit, visit | {"age": 70, "arm": "drug"}])
    assert (answer["predictions"][0], answer["warnings"]) == (answer["predictions"][1], [])
    assert api.read(f"/models/{name}/average-effect")["n_rows"] == (TABLE["week"] > 0).sum() + 2


def test_missing_codes_apply_to_later_requests_but_not_to_ids(api, name):
    table = CODED.assign(id=CODED["id"].replace(40, -99), sbp=CODED["sbp"].astype(object))
    table.loc[50, "sbp"] = "unk"
    assert train(api, name, table, read_options={"missing": [-99, "UNK"]})["n_clusters"] == 40
    assert estimate(api, name) == expected(TABLE.drop(index=[8, 50]))
    for code in (-99, -99.0, "-99,0", "Unk"):
        assert estimate(api, name, [ASKED[0] | {"age": code}]) == estimate(
            api, name, [ASKED[0] | {"age": None}]
        )
        refused(
            api.post("/blup", json={"model": name, "rows": [ASKED[0] | {"sbp": code}]}), 422, "is missing"
        )


def test_a_later_table_is_filtered_as_the_first_was(api, name):
    stacked = with_pulse(TABLE)
    (finding,) = accepted(send(api, "/preview", stacked, features=["week", "age"]))["findings"]
    assert (finding["column"], finding["remedy"], finding["values"]) == (
        "test",
        "where",
        ["pulse", "systolic"],
    )
    train(api, name, stacked, read_options={"where": {"test": ["systolic"]}})

    later = stacked.head(2).assign(week=20)
    update = accepted(post_csv(api, "/blup", name, later))
    assert (len(update["observation_ids"]), update["clusters"][0]["n_observations"]) == (1, 6)
    assert "1 of 2 rows were left out (first: row 3)" in update["warnings"][0]
    assert len(accepted(post_csv(api, "/predict", name, later))["predictions"]) == 1
    problem = refused(
        api.post("/predict", json={"model": name, "rows": later.to_dict("records")}), 422, "'systolic'"
    )
    assert problem["errors"][0]["pointer"] == "/rows/1/test"


def test_a_later_table_may_be_wide_too(api, name):
    train(api, name, WIDE, read_options={"wide": WEEKS})
    new = WIDE.head(1).assign(id="new", sbp_w8=np.nan).drop(columns="sbp_w16")
    assert len(accepted(post_csv(api, "/predict", name, new))["predictions"]) == 4
    accepted(post_csv(api, "/blup", name, new))
    assert [visit["row"]["week"] for visit in api.read(f"/models/{name}/cluster?id=new")["history"]] == [
        0,
        4,
        12,
    ]
    refused(post_csv(api, "/blup", name, new.drop(columns="id")), 422, "'id' is absent")


def test_times_that_were_given_set_the_unit_of_later_names(api, name):
    model = train(api, name, NAMED, read_options={"times": {"Week 4": 28}})
    assert next(column["high"] for column in model["columns"] if column["name"] == "week") == 112
    assert estimate(api, name, [ASKED[0] | {"week": "Week 20"}]) == expected()
    assert estimate(api, name, [ASKED[0] | {"week": 140}]) == expected()
    refused(
        api.post("/predict", json={"model": name, "rows": [ASKED[0] | {"week": "Final"}]}), 422, "'Final'"
    )


def test_day_counts_are_settled_by_their_origin(api, name):
    table = TABLE.assign(week=22648 + 7 * TABLE["week"]).rename(columns={"week": "visit_date"})
    preview = accepted(send(api, "/preview", table, time="visit_date", treatment_start="1962-01-02"))
    (finding,) = preview["findings"]
    assert finding["remedy"] == "date_origin"
    assert "1962-01-02 to 1962-04-24" in finding["detail"]
    assert "2022-01-03 to 2022-04-25" in finding["detail"]

    model = train(
        api,
        name,
        table.rename(columns={"visit_date": "ADT"}),
        time="ADT",
        treatment_start="2022-01-03",
        read_options={"date_origin": "sas"},
    )
    assert (model["columns"][0]["low"], model["warnings"]) == ("2022-01-03", [])
    for day in (22648 + 140, "2022-05-23"):
        assert estimate(api, name, [ASKED[0] | {"ADT": day}]) == expected()


def test_several_columns_identify_a_patient_on_every_route(api, name):
    table = restart_ids(TABLE).replace("south", "s|t")
    assert accepted(send(api, "/preview", table))["findings"][0]["values"] == ["site", "id"]
    model = train(api, name, table, cluster=["site", "id"])
    assert (model["n_clusters"], model["description"]["cluster"], model["warnings"]) == (
        40,
        ["site", "id"],
        [],
    )
    assert estimate(api, name, [ASKED[0] | {"site": "north"}]) == expected()
    refused(api.post("/predict", json={"model": name, "rows": ASKED}), 422, "'site' is absent")

    row = api.read(f"/models/{name}/cluster?id=s%5C%7Ct%7C1")["history"][-1]["row"]
    assert (row["site"], row["id"]) == ("s|t", "1")
    assert api.ask("/blup", name, [row | {"week": 20}])["clusters"][0]["n_observations"] == 6
    accepted(api.delete(f"/models/{name}/cluster?id=north%7C1"), 204)
    assert api.retrain(name)["versions"][-1]["n_clusters"] == 39


def test_the_arm_may_be_part_of_the_id(api, name):
    table = TABLE.assign(id=TABLE["id"].groupby(TABLE["arm"]).rank(method="dense"))
    assert train(api, name, table, cluster=["arm", "id"])["n_clusters"] == 40
    assert estimate(api, name) == expected()
    assert api.ask("/ite", name, ASKED)["effects"][0]["cluster_status"] == "observed"


@pytest.mark.parametrize(("values", "kind"), [(["smoker", "never"], "category"), ([1.5, 7], "number")])
def test_a_column_that_was_empty_is_learned_by_a_retrain(api, name, values, kind):
    train(api, name, TABLE.assign(note=None))
    visits = [ASKED[0] | {"week": 20 + k, "sbp": 130, "note": one} for k, one in enumerate(values)]
    api.ask("/blup", name, [visit | {"id": patient} for visit in visits for patient in range(1, 6)])
    note = next(column for column in api.retrain(name)["columns"] if column["name"] == "note")
    assert (note["kind"], note["levels"] or [note["low"], note["high"]]) == (kind, sorted(values))


def test_notes_in_a_column_that_was_empty_stay_out_of_the_model(api, name):
    train(api, name, TABLE.assign(note=None))
    visits = [ASKED[0] | {"week": 20 + k, "sbp": 130, "note": f"Call {k} by Ann"} for k in range(12)]
    api.ask("/blup", name, visits)
    assert next(one for one in api.retrain(name)["columns"] if one["name"] == "note")["levels"] is None


def test_an_export_reads_units_and_the_names_of_visits(api, name, tmp_path):
    train(api, name, NAMED.assign(age=TABLE["age"].astype(str) + " years"))
    (tmp_path / "model").write_bytes(api.get(f"/models/{name}/export").content)
    row = {"id": "new", "week": "Week 20", "age": "60 years", "arm": "drug"}
    exported = GBMixedRegressor.load(tmp_path / "model").predict(pd.DataFrame([row]))
    assert exported[0] == pytest.approx(estimate(api, name, [row]))


def test_a_forgotten_visit_and_a_column_that_the_filter_empties_are_named(api, name):
    table = WIDE.assign(smoker=np.where(WIDE["id"] > 35, "yes", None)).rename(
        columns=lambda one: one.replace("_w", "")
    )
    options = {
        "wide": {f"sbp{week}": week for week in (4, 8, 12)},
        "where": {"id": [*range(30), 2**70, None]},
    }
    forgotten, absent = refused(send(api, "/models", table, read_options=options), 422)["findings"]
    assert (forgotten["column"], absent["code"]) == ("sbp16", "filter_value_absent")  # but not the baseline
    answers = forgotten["choices"][0]["set"] | absent["choices"][0]["set"]
    emptied, *_ = train(api, name, table, **answers)["warnings"]
    assert "no value in 'smoker'" in emptied


def test_labels_are_kept_under_the_tables_names(api, name):
    labels = train(api, name, TABLE, labels={"SBP": "Systolic (mmHg)"})["description"]["labels"]
    assert labels == {"sbp": "Systolic (mmHg)"}


@pytest.mark.parametrize(
    ("table", "spec", "words"),
    [
        (with_summary(TABLE), {}, ["row 202", "'Mean', 'SD'", "Delete the summary rows"]),
        (TABLE, {"read_options": {"times": {"4": 28}}}, ["renumbers '4'"]),
        (NAMED.replace("Baseline", "Screening"), {}, ["'Screening' in row 2", "`times`"]),
        (TABLE.astype(object).replace({"sbp": {TABLE["sbp"][3]: "UNK"}}), {}, ["'UNK'", "`missing`"]),
    ],
)
def test_the_preview_says_what_training_would_refuse(api, table, spec, words):
    problem = refused(send(api, "/models", table, **spec), 422, *words)
    preview = accepted(send(api, "/preview", table, **spec))
    assert (preview["problem"], preview["features"]) == (problem["detail"], None)


@pytest.mark.parametrize(
    ("table", "spec", "words"),
    [
        (TABLE, {"read_options": {"where": {"arm": "verum"}}}, ["keeps no row", "'placebo'"]),
        (TABLE, {"read_options": {"where": {"arms": "drug"}}}, ["Did you mean 'arm'"]),
        (WIDE, {"read_options": {"wide": {"sbp_w5": 5}}}, ["'sbp_w5'", "no column"]),
        (WIDE, {"read_options": {"wide": WEEKS}, "time": None}, ["Name them as target and time"]),
        (WIDE, {"read_options": {"wide": WEEKS}, "time": "age"}, ["'age' exists"]),
        (TABLE, {"cluster": ["id", "centre"]}, ["'centre'"]),
        (TABLE, {"cluster": []}, ["a list of columns"]),
    ],
)
@pytest.mark.parametrize("route", ["/models", "/preview"])
def test_a_layout_that_does_not_fit_the_file_is_refused(api, route, table, spec, words):
    refused(send(api, route, table, **spec), 422, *words)


@pytest.mark.parametrize(
    ("target", "family"),
    [
        (TABLE["sbp"], "gaussian"),
        (TABLE["sbp"] > 130, "binary"),
        (np.random.default_rng(0).negative_binomial(1, 0.2, len(TABLE)), "count"),
        (np.random.default_rng(0).integers(1, 6, len(TABLE)), "ordinal"),
    ],
)
def test_the_preview_suggests_a_family(api, target, family):
    assert accepted(send(api, "/preview", TABLE.assign(sbp=target)))["suggested_family"] == family

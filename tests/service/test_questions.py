"""Questions over HTTP: at an upload, in a preview, at a retrain and with a posted visit."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tests.core import clinic
from tests.core.tables import ROLES, by_clinic, mediated, restart_ids, split, with_pulse
from tests.files.workbooks import Sheet, write_xlsx
from tests.service.embedded import accepted, on_sqlite, refused
from tests.service.test_tables import (
    CODED,
    LINEAR,
    TABLE,
    WEEKS,
    WIDE,
    estimate,
    expected,
    post_csv,
    send,
    train,
)

VISIT = {"id": 1, "week": 20, "age": int(TABLE["age"][0]), "arm": TABLE["arm"][0], "sbp": 130}


def codes(answer):
    return [one["code"] for one in answer["findings"] if one["kind"] == "question"]


def retrain(api, name, **body):
    return api.post(f"/models/{name}/retrain", json=body)


@on_sqlite
def test_the_preview_and_the_refusal_list_every_question_and_the_choices_lead_to_the_clean_model(api, name):
    table, spec = restart_ids(with_pulse(TABLE)), {}
    table = pd.concat([table, table[:3].assign(week=30, sbp=-99)])
    asked = codes(accepted(send(api, "/preview", table)))
    assert sorted(asked) == ["missing_code", "shared_ids", "stacked_tests"]
    assert codes(refused(send(api, "/models", table, name=name), 422, "'site'", "'systolic'", "-99")) == asked
    refused(api.get(f"/models/{name}"), 404)

    for _ in asked:
        choices = send(api, "/models", table, name=name, **spec).json()["findings"][0]["choices"]
        spec |= next((one for one in choices if "systolic" in one["label"]), choices[0])["set"]
    train(api, name, table, **spec)
    assert estimate(api, name, [VISIT | {"site": "north"}]) == expected()


def test_a_retrain_asks_too_and_its_answers_hold_for_later_ones(api, name):
    train(api, name, TABLE)
    coded = [VISIT | {"id": patient, "sbp": -99} for patient in (1, 2, "only coded")]
    observations = api.ask("/blup", name, coded, confirmed=["extreme_visit"])["observation_ids"]

    (question,) = refused(retrain(api, name), 422, f"observation {observations[0]}")["findings"]
    assert len(api.read(f"/models/{name}")["versions"]) == 1
    assert api.retrain(name, **question["choices"][0]["set"])["active_version"] == 2
    assert estimate(api, name) == expected()
    assert api.retrain(name)["active_version"] == 3
    assert api.read(f"/models/{name}/cluster", id=1)["history"][-1]["row"]["sbp"] == -99  # nothing is lost
    listed = api.read(f"/models/{name}/clusters", horizon=4)["items"]
    assert [item["cluster"] for item in listed if item["forecast"] is None] == ["only coded"]
    assert len(api.read(f"/models/{name}/cluster", id="only coded")["history"]) == 1
    assert (
        api.ask("/predict", name, [VISIT | {"id": "only coded"}])["predictions"][0]["cluster_status"] == "new"
    )


@on_sqlite
def test_a_confirmation_holds_for_the_retrain(api, name):
    assert train(api, name, CODED, confirmed=["missing_code"])["description"]["confirmed"] == ["missing_code"]
    assert api.retrain(name)["active_version"] == 2


def test_a_retrain_drops_a_feature_whose_values_are_still_kept_for_the_other_versions(api, name):
    train(api, name, TABLE)
    refused(retrain(api, name, features=["week", "agee"]), 422, "Did you mean 'age'")
    model = api.retrain(name, features=["week"], activate=True)
    assert model["description"]["features"] == ["week", "arm"]
    assert [column["name"] for column in model["columns"]] == ["arm", "week"]

    without_age = {key: value for key, value in VISIT.items() if key != "age"}
    api.ask("/blup", name, [VISIT, without_age | {"week": 24}])
    history = api.read(f"/models/{name}/cluster", id=1)["history"]
    assert [seen["row"]["age"] for seen in history[-2:]] == [VISIT["age"], None]
    X, y = split(TABLE)
    library = clinic.fit(X.drop(columns="age"), y, **ROLES, **LINEAR)
    library.update(*split(pd.DataFrame([without_age, without_age | {"week": 24}])))
    assert estimate(api, name, [without_age]) == pytest.approx(
        library.predict(pd.DataFrame([without_age]))[0]
    )

    assert (
        "age" in accepted(api.patch(f"/models/{name}", json={"active_version": 1}))["description"]["features"]
    )
    assert "age" in api.retrain(name)["description"]["features"]  # as in the active version
    api.retrain(name, features=["week"], activate=True)
    assert "age" not in api.retrain(name)["description"]["features"]
    assert "age" in api.retrain(name, features=["week", "age"])["description"]["features"]


@pytest.mark.parametrize("as_csv", [False, True])
def test_an_extreme_visit_is_stored_only_once_it_is_confirmed(api, name, as_csv):
    def post(**query):
        if as_csv:
            content, headers = pd.DataFrame(rows).to_csv(index=False), {"Content-Type": "text/csv"}
            return api.post("/blup", params={"model": name, **query}, content=content, headers=headers)
        return api.post(
            "/blup", json={"model": name, "rows": rows, **query}, headers={"Idempotency-Key": name}
        )

    train(api, name, TABLE)
    rows = [VISIT, VISIT | {"id": 2, "sbp": 1400}]
    (question,) = refused(post(), 422, "1400")["findings"]
    assert (question["code"], question["column"], question["rows"]) == ("extreme_visit", "sbp", [1])
    assert api.read(f"/models/{name}")["n_observations"] == len(TABLE)
    assert len(accepted(post(**question["choices"][-1]["set"]))["observation_ids"]) == 2


STAGGERED = pd.Timestamp("2024-01-01") + pd.to_timedelta(7 * mediated()["week"] + 3 * mediated()["id"], "D")
CLINICS, CLINIC = by_clinic(24)


@pytest.mark.parametrize(
    ("table", "start"),
    [
        (mediated(), 0),
        (mediated().assign(week=STAGGERED.astype(str)), None),
        (CLINICS.assign(clinic=CLINIC.map("{:03}".format)), None),
        (
            CLINICS.assign(
                arm=np.where((CLINIC // 3 + CLINIC // 12 + CLINIC % 3 // 2) % 2, "drug", "placebo"),
                site=CLINIC // 3,
                ward=CLINIC % 3,
            ),
            0,
        ),
    ],
    ids=["a baseline feature", "a first visit of each patient's own", "a clinic", "nested wards"],
)
@on_sqlite
def test_what_the_review_settled_gives_the_librarys_numbers_through_visits_and_a_retrain(
    api, name, table, start
):
    def assert_as_library():
        rows = pd.concat([table[:10], new]).drop(columns="sbp")
        for route, method in (
            ("/predict", library.predict_interval),
            ("/forecast", library.forecast),
            ("/ite", library.ite),
        ):
            (answers,) = [
                each
                for key, each in accepted(post_csv(api, route, name, rows)).items()
                if key.endswith(("ions", "casts", "effects"))
            ]
            assert [one["estimate"] for one in answers] == pytest.approx(
                method(rows)["estimate"].tolist(), rel=1e-5
            )
        average = api.read(f"/models/{name}/average-effect")
        assert average["estimate"] == pytest.approx(library.average_effect().estimate, rel=1e-5)

    roles, new = ROLES | {"treatment_start": start}, table[10:13].assign(id=9_000)
    model = train(api, name, table, treatment_start=start)
    assert {column["name"] for column in model["columns"]} <= {*table.columns}
    library = clinic.fit(*split(table), **roles, **LINEAR).update(*split(new))
    accepted(post_csv(api, "/blup", name, new[1:]))
    accepted(post_csv(api, "/blup", name, new[:1]))
    assert_as_library()

    assert api.retrain(name)["active_version"] == 2
    library = clinic.fit(*split(pd.concat([table, new], ignore_index=True)), **roles, **LINEAR)
    assert_as_library()


@on_sqlite
def test_hidden_rows_are_asked_about(api, name):
    rows = [[*TABLE.columns], *pd.concat([TABLE, TABLE[:5].assign(id=99)]).to_numpy().tolist()]
    content = write_xlsx(Visits=Sheet(rows, tuple(range(len(TABLE) + 1, len(rows)))))
    (question,) = refused(send(api, "/models", content), 422, "5 of its rows")["findings"]
    assert train(api, name, content, **question["choices"][0]["set"])["n_observations"] == len(TABLE)
    assert (
        accepted(send(api, "/preview", content, read_options={"hidden_rows": "use"}))["n_rows"]
        == len(rows) - 1
    )


@on_sqlite
def test_formulas_without_values_are_named_as_the_cause(api):
    workbook, content = openpyxl.Workbook(), io.BytesIO()
    for row in [[*TABLE.columns], *TABLE.assign(sbp="=100+" + TABLE["age"].astype(str)).to_numpy().tolist()]:
        workbook.active.append(row)
    workbook.save(content)
    refused(send(api, "/models", content.getvalue()), 422, "saved without their values, as in cell E2")


@on_sqlite
def test_a_code_that_is_labelled_missing_is_missing_and_a_period_is_a_date(api, name):
    stata, parquet = io.BytesIO(), io.BytesIO()
    CODED.astype({"sbp": int}).to_stata(stata, write_index=False, value_labels={"sbp": {-99: "Missing"}})
    train(api, name, stata.getvalue())
    assert estimate(api, name) == expected(CODED[CODED["sbp"] > 0])

    TABLE.assign(week=pd.period_range("2024-01", periods=17, freq="M")[TABLE["week"]]).to_parquet(parquet)
    preview = accepted(send(api, "/preview", parquet.getvalue(), treatment_start="2024-01-01"))
    assert (preview["columns"][1]["kind"], preview["rows"][1][1][:10]) == ("date", "2024-05-01")


@on_sqlite
def test_a_baseline_column_is_adjusted_for_and_offered_as_time_0_and_no_start_is_advised(api, name):
    table = WIDE.rename(columns={"sbp_w0": "sbp_baseline"})
    spec = {"treatment_start": None, "read_options": {"wide": dict(list(WEEKS.items())[1:])}}
    (offer,) = accepted(send(api, "/preview", table, **spec))["findings"]
    assert offer["choices"][0]["set"]["read_options"]["wide"]["sbp_baseline"] == 0
    assert "sbp_baseline" in train(api, name, table, **spec)["description"]["features"]
    assert api.read(f"/models/{name}/average-effect")["estimate"] == pytest.approx(-8, abs=2)

"""Markers and an event on every page, against what the API says."""

import re

import pytest
from playwright.sync_api import expect

from tests.core.survival import ROLES, Cohort
from tests.service.harness import train
from tests.service.trial import records
from tests.ui.actions import card, choose_file, open_tab, press, settle

COHORT = Cohort(120)
RISK = "Risk of death or transplant"


@pytest.fixture(scope="module")
def cohort(server):
    return train(
        server.client,
        "cohort",
        target="score",
        **ROLES,
        treatment="drug",
        treatment_start=0,
        params={"variant": "lmm"},
        data=records(COHORT.table),
    )


def risk(server, patient, time, **options):
    body = {"model": "cohort", "rows": [{"id": patient, "year": time}], **options}
    return server.client.post("/risk", json=body).raise_for_status().json()["risks"][0]


def heights(page, summary):
    return page.get_by_role("img", name=summary).evaluate("chart => chart.figure.data.at(-1).y")


@pytest.mark.parametrize("is_stacked", [False, True])
def test_markers_and_the_event_are_picked_at_upload(page, server, is_stacked):
    table, name = COHORT.table.drop(columns="drug"), f"labs-{is_stacked}".lower()
    if is_stacked:
        table = table.melt([*table.columns.drop(["score", "albumin"])], var_name="test").dropna()
    page.goto("/ui/#/")
    choose_file(page, f"{name}.csv", table.to_csv(index=False).encode())
    page.get_by_label("Target", exact=True).select_option("value" if is_stacked else "score")
    settle(page)
    if is_stacked:
        press(page, "Different tests: follow them all")
    else:
        page.get_by_text("Further markers, and an event").click()
        page.get_by_label("Follow albumin").check()
    for label, value in [("End of follow-up", "end"), ("Status at the end", "status")]:
        settle(page)
        page.get_by_label(label).select_option(value)
    settle(page)
    press(card(page, "Questions"), "'alive'")
    expect(page.get_by_label("Status without an event")).to_have_value("alive")
    page.get_by_label("Method").select_option("lmm")
    settle(page)
    press(page, "Train the model")
    expect(card(page, "How good are its risks?")).to_be_visible()
    description = server.client.get(f"/models/{name}").json()["description"]
    assert {description["target"], *description["markers"]} == {"score", "albumin"}
    assert (description["event"], description["features"]) == (ROLES["event"], ["year", "age"])


def test_a_visit_of_one_marker_moves_the_risk_on_a_patients_page(page, server, cohort):
    patient = COHORT.table.query("status == 'alive' and 2 < year < end < 6")["id"].iloc[0]
    end, span = COHORT.end[int(patient[1:])], cohort["validation"]["event"]["by_horizon"][1]["horizon"]
    page.goto(f"/ui/#/?model=cohort&tab=patients&patient={patient}")
    expect(card(page, RISK).locator("plotly-chart")).to_have_count(4)
    assert heights(page, "The patient's risk")[-1] == pytest.approx(
        risk(server, patient, end + span)["estimate"]
    )
    times = COHORT.table.query("id == @patient")["year"].tolist()
    assert heights(page, "as it stood at each visit") == pytest.approx(
        [risk(server, patient, t + span, as_of=t)["estimate"] for t in times]
    )

    form = card(page, "Add a visit")
    form.get_by_label("year").fill("7")
    form.get_by_label("albumin").fill("31")
    press(form, "Add visit")
    expect(form.get_by_role("status")).to_contain_text("Visit added. albumin: 31")
    expect(card(page, RISK)).to_contain_text("of year 7")
    settle(page)
    assert heights(page, "as it stood at each visit")[-1] == pytest.approx(
        risk(server, patient, 7 + span)["estimate"]
    )

    card(page, RISK).get_by_role("link", name="albumin").click()
    expect(card(page, "Forecast of albumin")).to_contain_text(
        re.compile("Last measured31.*Free of death or transplant")
    )
    settle(page)


def test_a_patient_whose_event_has_happened_gets_no_forecast(page, cohort):
    patient = COHORT.table.query("status == 'death' and year > 2")["id"].iloc[0]
    page.goto(f"/ui/#/?model=cohort&tab=patients&patient={patient}")
    expect(page.get_by_text(f"Death, year {COHORT.end[int(patient[1:])]}. Nothing")).to_be_visible()
    settle(page)
    expect(card(page, "Forecast of score")).to_have_count(0)
    expect(page.get_by_role("img", name="as it stood at each visit")).to_be_visible()


def test_every_tab_covers_the_event_for_a_marker_too(page, cohort):
    page.goto("/ui/#/?model=cohort")
    page.get_by_label("Marker").select_option(label="albumin")
    brier = cohort["validation"]["event"]["by_horizon"][0]["model"]["brier"]
    expect(card(page, "How good are its risks?")).to_contain_text(f"{brier:.3f}")
    for tab, title, words in [
        ("Patients", "Patients", "Latest albumin"),
        ("Effects", "Effect on the risk of death or transplant", "Difference in points"),
        ("Drivers", "The risk of death or transplant", "score"),
        ("Report", "How good are its risks?", "Brier score"),
    ]:
        settle(page)
        open_tab(page, tab)
        expect(card(page, title)).to_contain_text(words)
        settle(page)
        expect(page.get_by_role("alert")).to_have_count(0)

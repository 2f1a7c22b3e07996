"""From a clinic's own file, by the controls beside its warnings, to the clean table's effect."""

import re

import pandas as pd
import pyreadstat
import pytest
from playwright.sync_api import expect

from tests.core import clinic
from tests.core.tables import ROLES, make_table, restart_ids, split, with_pulse, with_summary, written_once
from tests.service.harness import settled
from tests.ui.actions import card, choose_file, open_tab, press, settle
from tests.ui.readings import as_shown, drawn, forest, score
from tests.ui.report import open_report

TABLE = make_table(30)
CHANGE = TABLE["sbp"] - TABLE.groupby("id")["sbp"].transform("first")


def upload(page, name, table, target="sbp"):
    page.goto("/ui/#/")
    choose_file(page, name, table if isinstance(table, bytes) else table.to_csv(index=False).encode())
    if target:
        page.get_by_label("Target", exact=True).select_option(target)


def beside(page, column):
    """The row of remarks beneath the column's own."""
    row = page.get_by_role("table", name="Columns").locator(
        "tr", has=page.locator(f"strong:text-is('{column}')")
    )
    return row.locator("xpath=following-sibling::tr[1][@class='remark']")


def assert_trains_clean_model(page, server, name, table=TABLE, time="week", takes_offer=True):
    settle(page)
    if takes_offer:
        beside(page, time).get_by_role("button", name="Treatment starts after").click()
        expect(page.get_by_label("Treatment starts after")).not_to_have_value("")
        settle(page)
    page.get_by_label("Control arm").select_option("placebo")
    page.get_by_label("Method").select_option("lmm")
    press(page, "Train the model")
    expect(card(page, "How the columns were read")).to_be_visible()
    expect(page.get_by_role("navigation", name="Model")).not_to_contain_text("Groups")
    rows = [{time: 12 if time == "week" else "2022-03-28", "age": 60}]
    answer = server.client.post("/ite", json={"model": name, "rows": rows}).raise_for_status().json()
    clean = clinic.fit(*split(table), **ROLES, variant="lmm").ite(pd.DataFrame([{"week": 12, "age": 60}]))
    assert answer["effects"][0]["estimate"] == pytest.approx(clean["estimate"][0], abs=0.01)


def test_a_first_upload_needs_only_a_target_and_a_patient(page, server):
    """The page takes `arm` for the treatment by its name, which must not oblige the user to say more."""
    upload(page, "first.csv", TABLE.rename(columns={"id": "who"}).drop(columns="week"))
    page.get_by_label("Patient", exact=True).select_option("who")
    expect(page.get_by_label("Treatment", exact=True)).to_have_value("arm")
    press(page, "Train the model")
    open_tab(page, "Patients")
    page.get_by_role("link", name="1", exact=True).click()
    [expected] = score(server, "/forecast", "first", [{"who": 1}])
    assert drawn(card(page, "Forecast of sbp"), "Forecast")["y"] == pytest.approx([expected["estimate"]])


def test_three_arms_need_only_a_control_and_numbered_grades_can_be_reversed(page, server):
    table = TABLE.assign(arm=10 * (TABLE["id"] % 3), sbp=pd.qcut(TABLE["sbp"], 3, labels=False) + 1)
    upload(page, "doses.csv", table.rename(columns={"sbp": "grade"}), "grade")
    press(card(page, "What to forecast"), "Treat it as a grade")
    page.get_by_label("Reverse the order").check()
    expect(card(page, "What to forecast")).to_contain_text("Grades, lowest first: 3, 2, 1.")
    expect(card(page, "What to forecast")).to_contain_text("Each of the other 2 arms is compared with it.")
    page.get_by_label("Control arm").select_option("10")
    page.get_by_label("Method").select_option("lmm")
    press(page, "Train the model")
    open_tab(page, "Effects")
    description = settled(server.client, "doses")["description"]
    assert [int(level) for level in description["levels"]] == [3, 2, 1]

    average = server.client.get("/models/doses/average-effect?control=10&treated=0").json()
    assert forest(page, "The average effect and its interval")["All patients"] == as_shown(average)
    expect(card(page, "Average effect")).to_contain_text("on arm 0 than on arm 10")

    open_report(page, "doses")
    highest = server.client.get("/models/doses/average-effect?control=10&treated=20").json()
    expected = {"arm\xa00": as_shown(average), "arm\xa020": as_shown(highest)}
    assert forest(page, "Each arm against the control") == expected


def test_repairs_are_shown_and_codes_are_made_missing(page, server):
    table = written_once(TABLE, "arm").assign(chg=CHANGE, sbp=TABLE["sbp"].mask(TABLE.index == 7, -99))
    upload(page, "repairs.csv", table)
    expect(beside(page, "arm")).to_contain_text("Each patient's value holds for all")
    expect(beside(page, "sbp")).to_contain_text("a code in row 9")
    press(beside(page, "sbp"), "Treat −99 as missing")
    expect(beside(page, "sbp")).to_contain_text("Dropped 1 of 150 rows")
    expect(beside(page, "chg")).to_contain_text("computed from the target")
    expect(page.get_by_label("Use chg")).not_to_be_checked()
    assert_trains_clean_model(page, server, "repairs", TABLE.drop(index=7))


def test_stacked_tests_are_filtered_and_restarting_ids_are_joined(page, server):
    upload(page, "stacked.csv", restart_ids(with_pulse(TABLE)))
    beside(page, "test").get_by_label("Keep only").select_option("systolic")
    expect(page.get_by_role("checkbox", name="systolic")).to_be_checked()
    press(beside(page, "site"), "Identify patients by site and id")
    expect(page.get_by_label("Patients are numbered within each site")).to_be_checked()
    assert_trains_clean_model(page, server, "stacked")

    open_tab(page, "Patients")
    page.get_by_role("link", name="north|2", exact=True).click()
    form = card(page, "Add a visit")
    form.get_by_label("week").fill("20")
    form.get_by_label("sbp").fill("130")
    press(form, "Add visit")
    expect(form).to_contain_text("Visit added.")
    assert server.client.get("/models/stacked/cluster?id=north%7C2").json()["n_observations"] == 6


def test_a_wide_file_is_reshaped_and_its_rows_filtered(page, server):
    wide = (
        TABLE.pivot(index=["id", "age", "arm"], columns="week", values="sbp")
        .add_prefix("sbp_w")
        .reset_index()
    )
    upload(
        page,
        "wide.csv",
        wide.assign(eligible=wide["id"].gt(4).map({True: "Y", False: "N"})).drop(columns="id"),
        None,
    )
    expect(page.get_by_label("Time of sbp_w12")).to_have_value("12")
    press(page, "Reshape")
    expect(page.get_by_label("Target", exact=True)).to_have_value("sbp")
    page.get_by_label("Patient", exact=True).select_option(label="Each row is a patient")
    settle(page)
    page.get_by_text("Filter rows", exact=True).click()
    page.get_by_label("Keep only some rows, by").select_option("eligible")
    page.get_by_role("checkbox", name="yes").check()
    expect(card(page, "Columns")).to_contain_text("130 rows")
    assert_trains_clean_model(page, server, "wide", TABLE[TABLE["id"] > 4])


def test_day_counts_get_their_origin(page, server):
    upload(
        page, "days.csv", TABLE.assign(week=22648 + 7 * TABLE["week"]).rename(columns={"week": "visit_date"})
    )
    settle(page)
    beside(page, "visit_date").get_by_label("Count days from").select_option("sas")
    expect(beside(page, "visit_date").locator("p")).to_have_text([re.compile("parallel trial")])
    assert_trains_clean_model(page, server, "days", time="visit_date")


def test_an_spss_file_brings_its_labels_and_an_unknown_visit_gets_a_time(page, server, tmp_path):
    names = ("Week " + TABLE["week"].astype(str)).replace("Week 0", "Randomisation")
    pyreadstat.write_sav(
        TABLE.assign(week=names, arm=(TABLE["arm"] == "drug") + 1),
        tmp_path / "trial.sav",
        column_labels={"sbp": "Systolic (mmHg)"},
        variable_value_labels={"arm": {1: "placebo", 2: "drug"}},
    )
    upload(page, "spss.sav", (tmp_path / "trial.sav").read_bytes())
    settle(page)
    beside(page, "week").get_by_label("Randomisation").fill("0")
    press(beside(page, "week"), "Use these times")
    expect(beside(page, "week")).to_contain_text("read as weeks")
    assert_trains_clean_model(page, server, "spss")
    expect(page.locator(".figures").first).to_contain_text("Systolic (mmHg)")


def test_the_start_of_treatment_is_offered_cleared_and_taken_from_a_column(page, server):
    upload(page, "start.csv", TABLE.assign(began=0))
    start = page.get_by_label("Treatment starts after")
    expect(beside(page, "week")).to_contain_text("only if the first visit precedes treatment")
    press(beside(page, "week"), "Treatment starts after week 0")
    expect(start).to_have_value("0")
    expect(beside(page, "week")).to_have_count(0)
    for typed, reply in (("", "parallel trial"), ("begun", "Did you mean 'began'"), ("began", "Startbegan")):
        start.fill(typed)
        start.blur()
        expect(page.locator("main")).to_contain_text(reply)
        settle(page)
    assert_trains_clean_model(page, server, "start", takes_offer=False)
    description = server.client.get("/models/start").json()["description"]
    assert (description["treatment_start"], description["features"]) == ("began", ["week", "age", "arm"])


def test_summary_rows_are_named_before_training(page):
    upload(page, "summary.csv", with_summary(TABLE))
    expect(beside(page, "id")).to_contain_text("row 152: a summary of the other rows")

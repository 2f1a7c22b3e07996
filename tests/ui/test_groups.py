"""Sites and clinicians on every page, against what the API says."""

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.core import sites
from tests.service.harness import train
from tests.ui.actions import card, choose_file, open_tab, press, settle
from tests.ui.readings import LIMITS, as_shown, drawn, figure, forest, history, numbers, score
from tests.ui.report import assert_report_agrees

VISITS, Y = sites.study(n_sites=8, per_site=5, n_clinicians=24)
ARM = np.where(VISITS["site"].isin(["S0", "S2", "S4", "S6"]), "drug", "placebo")
TABLE = VISITS.assign(arm=ARM, sbp=(130 + 8 * Y).round(1))
ROLES = {"cluster": "id", "time": "week"}


@pytest.fixture(scope="module")
def trial(server):
    """Sites were given the arms, and clinicians see patients of every site."""
    arms = {"treatment": "arm", "control": "placebo", "treated": "drug"}
    rows = TABLE.to_dict("records")
    return train(
        server.client, "trial", target="sbp", **ROLES, **arms, groups=["site", "clinician"], data=rows
    )


def levels(server, model, column, **query):
    answer = server.client.get(f"/models/{model}/groups/{column}", params=query).raise_for_status().json()
    return {item["group"]: item for item in answer["items"]}


def assert_plots(page, column, expected, having):
    shown = forest(page, f"Effect of each {column}", having)
    assert list(shown) == list(expected)
    assert shown == {name: as_shown(item) for name, item in expected.items()}


def test_groups_are_picked_refused_and_give_way_to_other_roles(page, server):
    table = TABLE.drop(columns="arm").assign(bed="B" + TABLE["id"])
    page.goto("/ui/#/")
    choose_file(page, "picked.csv", table.to_csv(index=False).encode())
    page.get_by_label("Target", exact=True).select_option("sbp")
    first, second = page.get_by_label("Group", exact=True), page.get_by_label("Second group")
    settle(page)
    expect(first).to_be_hidden()
    page.get_by_text("Sites or other groups").click()
    expect(first.locator("option")).to_have_text(["None", "site", "x", "clinician", "bed"])

    first.select_option("bed")
    refusal = card(page, "Columns").locator(".refusal")
    expect(refusal).to_contain_text("Column 'bed' repeats")
    press(refusal, "Take bed out of the groups")
    expect(first).to_have_value("")
    first.select_option("bed")
    second.select_option("site")
    expect(page.get_by_label("Use site")).to_have_count(0)
    first.select_option("")
    expect(first).to_have_value("site")
    expect(refusal).to_have_count(0)

    second.select_option("clinician")
    expect(page.get_by_label("Third group")).to_be_visible()
    page.get_by_label("Time", exact=True).select_option("clinician")
    expect(second).to_have_value("")
    page.get_by_label("Time", exact=True).select_option("week")
    expect(page.get_by_label("Use clinician")).to_be_checked()
    second.select_option("clinician")
    page.get_by_label("Patients are numbered within each site").check()
    expect(card(page, "Columns")).to_contain_text("Patient Groupsite")
    page.get_by_label("Method").select_option("lmm")
    press(page, "Train the model")
    expect(card(page, "How the columns were read").get_by_text("Group", exact=True)).to_have_count(2)
    description = server.client.get("/models/picked").json()["description"]
    assert (description["groups"], description["features"]) == (["site", "clinician"], ["week", "x"])
    assert description["cluster"] == ["site", "id"]


def test_sections_that_were_unfolded_stay_so_when_the_table_is_checked_again(page):
    page.goto("/ui/#/")
    choose_file(page, "unfolded.csv", TABLE.to_csv(index=False).encode())
    page.get_by_label("Target", exact=True).select_option("sbp")
    settle(page)
    page.get_by_text("Sites or other groups").click()
    page.get_by_text("Kind of outcome, bounds and weights").click()

    page.get_by_label("Time", exact=True).select_option("")
    settle(page)
    expect(page.get_by_label("Group", exact=True)).to_be_visible()
    expect(page.get_by_label("Kind of outcome", exact=True)).to_be_visible()


def test_levels_are_sorted_paged_and_found(page, server, trial):
    page.goto("/ui/#/?model=trial&tab=groups")
    sd = trial["versions"][0]["chosen"]["group_sds"]["site"]
    assert figure(card(page, "Differences by site"), "Standard deviation") == pytest.approx(sd, abs=0.051)
    by_site = levels(server, "trial", "site", sort="-estimate")
    assert_plots(page, "site", by_site, having="5 patients, 20 visits")

    clinicians = card(page, "Differences by clinician")
    page.get_by_label("Interval level").select_option("50%")
    clinicians.get_by_label("Order").select_option("Lowest first")
    expect(clinicians.locator("[aria-busy=true]")).to_have_count(0)
    press(clinicians, "Next")
    expect(clinicians).to_contain_text("21–24 of 24")
    asked = {"sort": "estimate", "level": 0.5}
    assert_plots(page, "clinician", levels(server, "trial", "clinician", **asked, offset=20), "50% interval")

    clinicians.get_by_label("Find").fill("3")
    expect(clinicians.locator("tbody tr")).to_have_count(3)
    found = {
        name: item for name, item in levels(server, "trial", "clinician", **asked).items() if "3" in name
    }
    assert_plots(page, "clinician", found, "50% interval")
    page.set_viewport_size({"width": 375, "height": 800})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 375")


def test_the_overview_scores_new_sites_and_effects_count_them(page, server, trial):
    page.goto("/ui/#/?model=trial")
    for key, which in (("new", "known"), ("new_group", "new")):
        row = page.get_by_role("table", name=f"{which} site and clinician").locator("tbody tr").first
        errors = [
            trial["validation"][method][key]["mse"] ** 0.5 for method in ("model", "linear_mixed_model")
        ]
        assert numbers(row.inner_text()) == pytest.approx(errors, abs=0.051)
    sd = trial["versions"][0]["chosen"]["group_sds"]["clinician"]
    row = page.get_by_role("table", name="Variance components").get_by_role("row", name="clinician")
    assert numbers(row.inner_text())[:2] == pytest.approx([sd**2, sd], rel=0.006)
    open_tab(page, "Effects")
    expect(card(page, "Average effect")).to_contain_text("The treatment was given by site")
    report = assert_report_agrees(page, server, "trial")
    expect(report.get_by_role("row", name="clinician Group")).to_contain_text("24 levels")


def test_a_patient_is_supposed_at_another_site_and_moves_to_a_new_one(page, server, trial):
    page.goto("/ui/#/?model=trial&tab=patients&patient=P1")
    own_site = card(page, "Latest site and clinician").locator("dd").first

    def assert_is_at(site):
        expect(own_site).to_contain_text(site)
        estimate, _, lower, upper = numbers(own_site.locator("p").inner_text())
        assert [estimate, lower, upper] == as_shown(levels(server, "trial", "site")[site])

    assert_is_at("S0")
    forecast = card(page, "Forecast of sbp")
    forecast.get_by_text("What if…").click()
    forecast.get_by_label("site").fill("S5")
    press(forecast, "Compare")
    expect(forecast).to_contain_text("What if: site S5")
    [supposed] = score(server, "/forecast", "trial", [{"id": "P1", "week": 4, "site": "S5"}])
    assert drawn(forecast, "What if")["y"][-1] == pytest.approx(supposed["estimate"])

    form, last = card(page, "Add a visit"), history(server, "trial", "P1")[-1]
    site = form.get_by_label("site")
    expect(site).to_have_value("S0")
    site.fill("s")
    expect(form.locator("datalist").first.locator("option")).to_have_count(8)
    site.fill("Oslo")
    expect(form).to_contain_text("New: no visits on record")
    form.get_by_label("week").fill("4")
    form.get_by_label("sbp").fill("150")
    press(form, "Add visit")
    expect(form).to_contain_text("Visit added.")
    assert history(server, "trial", "P1")[-1] == last | {"week": 4, "sbp": 150, "site": "Oslo"}
    assert_is_at("Oslo")


def test_odds_ratios_and_a_new_patient_where_the_site_is_part_of_the_id(page, server):
    rows = VISITS.drop(columns="clinician").assign(ill=sites.as_family(Y, "binary")).to_dict("records")
    spec = {
        "target": "ill",
        "family": "binary",
        "cluster": ["site", "id"],
        "time": "week",
        "groups": ["site"],
    }
    sd = train(server.client, "odds", **spec, data=rows)["versions"][0]["chosen"]["group_sds"]["site"]
    page.goto("/ui/#/?model=odds&tab=groups")
    expect(card(page, "Differences by site")).to_contain_text(f"a factor of {np.exp(sd):.2f}")
    assert forest(page, "Effect of each site", having="Odds ratio") == {
        name: pytest.approx(np.exp([item[field] for field in LIMITS]), abs=0.0051)
        for name, item in levels(server, "odds", "site").items()
    }

    page.goto("/ui/#/?model=odds&tab=patients&newPatient=1")
    form = card(page, "About the patient")
    form.get_by_label("x", exact=True).fill("0.5")
    form.get_by_label("site").fill("S3")
    press(form, "Forecast")
    curve = drawn(card(page, "Forecast of ill"), "Forecast")
    row = {"id": "new", "site": "S3", "x": 0.5, "week": curve["x"][-1]}
    assert curve["y"][-1] == pytest.approx(score(server, "/forecast", "odds", [row])[0]["estimate"])
    assert_report_agrees(page, server, "odds")  # of a model without a treatment

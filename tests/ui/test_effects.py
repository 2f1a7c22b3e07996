"""The Effects page and the top of a patient's page, against what the API says."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from playwright.sync_api import expect

from gbmixed_core.datasets import make_trial
from tests.core.tables import ROLES, make_table
from tests.service.harness import train
from tests.ui.actions import card, open_tab, press, settle
from tests.ui.readings import LIMITS, as_shown, drawn, figure, forest, history, numbers, score

EXPECTED = ("estimate", "expected_lower", "expected_upper")
TABLE = make_table(90)
TABLE = TABLE[(TABLE["id"] > 1) | (TABLE["week"] == 0)]  # patient 1 was seen only before treatment
SPEC = {"target": "sbp", **ROLES, "params": {}, "labels": {"age": "Age (years)"}}


def average(server, model, **query):
    return server.client.get(f"/models/{model}/average-effect", params=query).raise_for_status().json()


def test_patients_who_differ_are_split_and_ranked_at_the_level_and_arms_that_are_picked(page, server):
    table = TABLE.assign(
        arm=TABLE["arm"].mask(TABLE["id"] % 3 == 0, "herb"),
        sex=np.where(TABLE["id"] % 2, "female", "male"),
        start=np.where(TABLE["week"] == 0, 0, None),
    )
    table["sbp"] += 25 * (table["arm"] == "herb") * (table["week"] > 0) * (table["sex"] == "male")
    train(server.client, "differ", **SPEC | {"treatment_start": "start"}, data=table.to_dict("records"))
    asked = {"control": "placebo", "treated": "herb", "level": 0.8}
    page.goto("/ui/#/?model=differ&tab=effects")
    page.get_by_label("Treated arm").select_option("herb")
    page.get_by_label("Interval level").select_option("80%")

    by_sex = average(server, "differ", by="sex", **asked)
    shown = forest(page, "Subgroups", having="80% interval")
    assert shown["Average"] == as_shown(by_sex)
    for group in by_sex["subgroups"]:
        assert shown[group["label"]] == as_shown(group)
    verdict = card(page, "Average effect").locator(".verdict").inner_text()
    assert numbers(verdict) == as_shown(by_sex)
    differences, heterogeneity = card(page, "Differences between patients"), by_sex["heterogeneity"]
    assert figure(differences, "Standard deviation") == pytest.approx(heterogeneity["sd"], abs=0.051)
    expect(differences.get_by_role("listitem").first).to_have_text(
        f"sex{heterogeneity['features'][0]['share']:.0%}"
    )

    card(page, "Subgroups").get_by_label("Age (years)").check()
    youngest = average(server, "differ", by="age", **asked)["subgroups"][0]
    assert forest(page, "Subgroups", having="Age (years)")[youngest["label"]] == as_shown(youngest)

    band = drawn(card(page, "Effect at each visit"), "80% interval")
    by_week = average(server, "differ", by="week", **asked)["subgroups"]
    assert (band["x"], band["y"]) == ([4, 8, 12, 16], [group["lower"] for group in by_week])

    at_week_8 = table.groupby("id").tail(1).assign(week=8).to_dict("records")
    effects = sorted(score(server, "/ite", "differ", at_week_8, **asked), key=lambda one: one["estimate"])
    ranking = card(page, "Patient by patient")
    ranking.get_by_label("At", exact=True).select_option("week 8 after the start")
    settle(page)
    assert_allclose(drawn(ranking, "Expected effect")["y"], [one["estimate"] for one in effects])
    assert_allclose(sorted(drawn(ranking, "80% interval")["y"]), sorted(e["expected_lower"] for e in effects))

    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 390")
    ranking.get_by_role("link").first.click()
    shown = forest(page, "This patient beside the average", having="80% interval")
    [own] = score(server, "/ite", "differ", history(server, "differ", effects[0]["cluster"])[-1:], **asked)
    assert shown == {"This patient": as_shown(own, EXPECTED), "Average": as_shown(by_week[-1])}


def test_a_trial_leads_with_its_table_by_visit_and_the_report_keeps_the_choices(page, server):
    table = TABLE.assign(arm=TABLE["arm"].mask(TABLE["id"] % 3 == 0, "herb"), sex=TABLE["id"] % 2)
    table = table[(table["id"] % 5 > 0) | (table["week"] < 12)]
    spec = SPEC | {"control": None, "treated": None}
    train(server.client, "arms", **spec, data=table.to_dict("records"))
    page.goto("/ui/#/?model=arms&tab=report")
    press(page, "Print")
    expect(page.get_by_role("alert")).to_contain_text("Choose the treated arm and the control first")

    open_tab(page, "Effects")
    for label, choice in (("Treated arm", "herb"), ("Control arm", "drug"), ("Interval level", "95%")):
        page.get_by_label(label).select_option(choice)
    settle(page)
    card(page, "Subgroups").get_by_label("sex").uncheck()
    expect(page.get_by_role("region").first).to_have_accessible_name("Effect at each visit")
    open_tab(page, "Report")
    settle(page)
    page.reload()
    settle(page)

    seen = table[table["week"] > 0].groupby("arm")["id"].nunique()
    expect(card(page, "Average effect")).to_contain_text(
        f"{seen['herb']} patients on herb and {seen['drug']} on drug"
    )
    fields = ("value", "n_control", "n_treated", "control_estimate", "treated_estimate", *LIMITS, "p_value")
    for arm, title in (("herb", "Effect at each visit"), ("placebo", "Effect of placebo at each visit")):
        visits = average(server, "arms", by="week", control="drug", treated=arm, level=0.95)["subgroups"]
        rows = page.get_by_role("table", name=title).locator("tbody tr").all_inner_texts()
        assert list(map(numbers, rows)) == [as_shown(visit, fields) for visit in visits]
    report = page.get_by_role("article").inner_text()
    assert "drug (control), herb, placebo" in report
    assert "90% interval" not in report
    subgroups = page.get_by_role("table", name="Subgroups")
    expect(subgroups).to_contain_text("Age (years)")
    expect(subgroups).not_to_contain_text("sex")


def test_patients_who_do_not_differ_are_not_ranked_and_a_baseline_visit_is_moved(page, server):
    train(server.client, "alike", **SPEC, data=TABLE.to_dict("records"))
    page.goto("/ui/#/?model=alike&tab=patients&patient=1")
    lead = card(page, "Expected effect")
    expect(lead).to_contain_text("The last visit precedes treatment, so the effect is shown for week 4.")
    expect(lead).to_contain_text("The data show no differences between patients")
    expect(page.get_by_role("region").first).to_have_accessible_name("Expected effect")
    [effect] = score(server, "/ite", "alike", [history(server, "alike", 1)[-1] | {"week": 4}])
    assert forest(page, "This patient beside the average")["This patient"] == as_shown(effect, EXPECTED)

    open_tab(page, "Effects")
    expect(card(page, "Differences between patients")).to_contain_text("The data show no differences")
    by_age = average(server, "alike", by="age")
    assert forest(page, "Subgroups", having="Age (years)") == {"Average": as_shown(by_age)} | {
        group["label"]: as_shown(group) for group in by_age["subgroups"]
    }
    expect(card(page, "Patient by patient")).to_have_count(0)


def test_a_model_without_expected_intervals_says_so_and_ranks_nobody(page, server):
    params = {"algorithm": "gradient", "variant": "base", "mean_learner": "tree", "max_rounds": 30}
    train(server.client, "paper", **SPEC | {"params": params}, data=TABLE.to_dict("records"))
    page.goto("/ui/#/?model=paper&tab=effects")
    expect(card(page, "Differences between patients")).to_contain_text("gradient algorithm")
    assert figure(card(page, "Average effect"), "Effect") == pytest.approx(
        average(server, "paper")["estimate"], abs=0.051
    )
    patients = card(page, "Patient by patient").get_by_role("link")
    expect(patients).to_have_text(sorted(map(str, TABLE["id"].unique()))[:10])
    patients.nth(1).click()
    expect(card(page, "Expected effect")).to_contain_text("cannot say how sure")
    expect(card(page, "Expected effect")).to_contain_text("The average is estimated by another method")


@pytest.mark.parametrize(
    ("name", "params", "reason", "remark"),
    [
        ("lmm", {"variant": "lmm"}, "it is linear", "the same for everyone"),
        ("tuned", {"tune": {"mean_learner": ["linear"]}}, "it is linear", "the same for everyone"),
        ("constant", {"mean_learner": "constant"}, "its mean is constant", "the same sbp on both arms"),
    ],
)
def test_a_model_with_one_effect_for_all_says_why_and_lists_nobody(
    page, server, name, params, reason, remark
):
    train(server.client, name, **SPEC | {"params": params}, data=TABLE.to_dict("records"))
    page.goto(f"/ui/#/?model={name}&tab=effects")
    expect(card(page, "Differences between patients")).to_contain_text(reason)
    assert forest(page, "The average effect and its interval")["All patients"] == as_shown(
        average(server, name)
    )
    for title in ("Subgroups", "Effect at each visit", "Patient by patient"):
        expect(card(page, title)).to_have_count(0)

    page.goto(f"/ui/#/?model={name}&tab=patients&patient=2")
    expect(card(page, "Expected effect")).to_contain_text(remark)


def test_responses_that_no_feature_explains_are_ranked_without_subgroups(page, server):
    table = make_trial(n_patients=60)[["patient", "week", "treatment", "age", "systolic_bp"]]
    roles = {"target": "systolic_bp", "cluster": "patient", "time": "week", "treatment": "treatment"}
    arms = {"control": "placebo", "treated": "drug"}
    train(server.client, "own", **roles, **arms, random_slopes=["treatment"], data=table.to_dict("records"))
    page.goto("/ui/#/?model=own&tab=effects")
    differences, heterogeneity = (
        card(page, "Differences between patients"),
        average(server, "own")["heterogeneity"],
    )
    expect(differences).to_contain_text(
        f"no feature. {heterogeneity['unexplained_share']:.0%} of their variance"
    )
    effects = score(server, "/ite", "own", table.groupby("patient").tail(1).to_dict("records"))
    ranked = drawn(card(page, "Patient by patient"), "Expected effect")["y"]
    assert_allclose(ranked, sorted(effect["estimate"] for effect in effects))
    expect(card(page, "Subgroups")).to_have_count(0)


def test_an_arm_of_two_patients_has_no_average_but_a_patient_still_has_an_interval(page, server, refusals):
    refusals.append(422)
    table = TABLE.assign(arm=np.where(TABLE["id"].isin([2, 3]), "drug", "placebo"))
    train(server.client, "two", **SPEC, data=table.to_dict("records"))
    refusal = "cannot be estimated. An average effect needs each arm in at least 3 clusters; 'drug' is in 2."
    refusal += " A cluster is a patient."
    page.goto("/ui/#/?model=two&tab=effects")
    expect(card(page, "Average effect")).to_contain_text(refusal)

    page.goto("/ui/#/?model=two&tab=patients&patient=2")
    [effect] = score(server, "/ite", "two", history(server, "two", 2)[-1:])
    assert forest(page, "This patient beside the average") == {"This patient": as_shown(effect, EXPECTED)}
    for text in ("No clear effect for this patient", "only 2 of the patients", refusal):
        expect(card(page, "Expected effect")).to_contain_text(text)


def test_a_lack_of_overlap_is_told_of_visits_and_names_its_column_unchanged(page, server):
    table = TABLE.assign(arm=np.where(TABLE["age"] > 58, "drug", "placebo")).rename(columns={"age": "row 9"})
    train(
        server.client,
        "apart",
        target="sbp",
        **ROLES,
        confirmed=["decides_arm"],
        data=table.to_dict("records"),
    )
    oldest = table["id"][table["row 9"].idxmax()]
    page.goto(f"/ui/#/?model=apart&tab=patients&patient={oldest}")
    lead = card(page, "Expected effect")
    expect(lead).to_contain_text("like those of this patient's visit at week 16, because of 'row 9'.")
    expect(lead).to_contain_text(average(server, "apart")["warnings"][0].replace("the rows", "the visits"))

"""The Effects page and the top of a patient's page, against what the API says."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from playwright.sync_api import expect

from tests.core.tables import ROLES, make_table
from tests.service.harness import train
from tests.ui.actions import card, open_tab
from tests.ui.readings import drawn, figure, forest, history, score

LIMITS = ("estimate", "lower", "upper")
EXPECTED = ("estimate", "expected_lower", "expected_upper")
TABLE = make_table(90)
TABLE = TABLE[(TABLE["id"] > 1) | (TABLE["week"] == 0)]  # patient 1 was seen only before treatment
SPEC = {"target": "sbp", **ROLES, "params": {"variant": "lmm"}, "labels": {"age": "Age (years)"}}


def as_shown(effect, fields=LIMITS):
    return pytest.approx([effect[field] for field in fields], abs=0.051)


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
    differences, heterogeneity = card(page, "Differences between patients"), by_sex["heterogeneity"]
    assert figure(differences, "Standard deviation") == pytest.approx(heterogeneity["sd"], abs=0.051)
    expect(differences.get_by_role("listitem").first).to_have_text(
        f"sex{heterogeneity['features'][0]['share']:.0%}"
    )

    card(page, "Subgroups").get_by_label("Age (years)").check()
    youngest = average(server, "differ", by="age", **asked)["subgroups"][0]
    assert forest(page, "Subgroups", having="Age (years)")[youngest["label"]] == as_shown(youngest)

    band = drawn(card(page, "Effect over time"), "80% interval")
    by_week = average(server, "differ", by="week", **asked)["subgroups"]
    assert (band["x"], band["y"]) == ([4, 8, 12, 16], [group["lower"] for group in by_week])

    latest = table.groupby("id").tail(1).replace({"week": {0: 4}}).to_dict("records")
    effects = sorted(score(server, "/ite", "differ", latest, **asked), key=lambda one: one["estimate"])
    ranking = card(page, "Patient by patient")
    assert_allclose(drawn(ranking, "Expected effect")["y"], [one["estimate"] for one in effects])
    assert_allclose(sorted(drawn(ranking, "80% interval")["y"]), sorted(e["expected_lower"] for e in effects))

    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 390")
    ranking.get_by_role("link").first.click()
    shown = forest(page, "This patient beside the average", having="80% interval")
    assert shown == {"This patient": as_shown(effects[0], EXPECTED), "Average": as_shown(by_sex)}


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
    assert len(forest(page, "Subgroups", having="Age (years)")) == 5
    expect(card(page, "Patient by patient")).to_have_count(0)


def test_a_model_without_expected_intervals_says_so_and_ranks_nobody(page, server):
    params = {"algorithm": "gradient", "variant": "base", "mean_learner": "linear", "max_rounds": 30}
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

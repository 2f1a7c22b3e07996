"""The Evaluation and Versions pages, against what the API says."""

import io

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.core.survival import ROLES, Cohort
from tests.service.harness import settled, train
from tests.service.trial import records
from tests.ui.actions import card, choose_file, open_tab, press, settle
from tests.ui.readings import drawn, figure, numbers

GLUCOSE = {"target": "glucose", "cluster": "id", "time": "month"}
LABS = ["east", "<b>north</b>", "west"]


def clinic(seed, prefix="P", n=60):
    """Ten monthly visits each. The dose explains most of what changes between them."""
    rng, patient = np.random.default_rng(seed), np.arange(n).repeat(10)
    dose = rng.normal(size=len(patient)).round(2)
    glucose = 100 + rng.normal(0, 8, n)[patient] + 6 * dose + rng.normal(0, 3, len(patient))
    ids, labs = [f"{prefix}{k}" for k in patient], np.take(LABS, patient % 3)
    return pd.DataFrame(
        {"id": ids, "month": np.tile(range(10), n), "lab": labs, "dose": dose, "glucose": glucose.round(1)}
    )


def post(server, model, table):
    body = {"model": model, "rows": records(table)}
    server.client.post("/blup", json=body).raise_for_status()


def evaluated(server, model, **body):
    return server.client.post(f"/models/{model}/evaluate", json=body).raise_for_status().json()


def drop(page, table):
    choose_file(page, "other.csv", table.to_csv(index=False).encode())


def shown(*values):
    return pytest.approx(values, rel=0.006, abs=0.051)


@pytest.fixture(scope="module")
def table(server):
    """A model on the log scale has learned from its first five months."""
    table = clinic(0).drop(columns="lab")
    train(server.client, "drift", **GLUCOSE, transform="log", data=records(table.query("month < 5")))
    return table


def test_a_drift_since_training_is_drawn_and_said(page, server, table):
    page.goto("/ui/#/?model=drift&tab=evaluation")
    expect(page.get_by_text("No visit to score since version 1 was trained")).to_be_visible()

    post(server, "drift", table.query("5 <= month < 8"))
    page.reload()
    headline = card(page, "Version 1 since its training")
    expect(headline).to_contain_text("No clear bias or lack of coverage, overall or by month.")

    post(server, "drift", table.query("month >= 8").eval("glucose = glucose + 14"))
    page.reload()
    [scores] = evaluated(server, "drift", by="month")["versions"]
    months = pd.DataFrame(scores["subgroups"]).set_index("value")
    expect(headline.get_by_role("alert")).to_contain_text(
        f"Month 8: forecasts were too low by {-months.bias[8]:.1f} on average, "
        f"and the 90% intervals held only {months.coverage[8]:.0%}"
    )
    expect(headline).not_to_contain_text("Month 7")
    figures = [figure(headline, label) for label in ("Visits", "Mean absolute error", "Bias", "Inside")]
    assert figures[:3] == shown(300, scores["mae"], scores["bias"])
    assert figures[3] == round(100 * scores["coverage"])
    settle(page)
    over_time = card(page, "Over time")
    assert drawn(over_time, "This model")["y"] == months.mae.tolist()
    assert drawn(over_time, "Last value")["y"] == [one["mae"] for one in months.last_value]
    *_, limits, bias = over_time.get_by_role("img", name="Bias").evaluate("chart => chart.figure.data")
    assert (bias["x"], bias["y"]) == ([5, 6, 7, 8, 9], months.bias.tolist())
    assert limits["y"][:2] == [months.bias_lower[5], months.bias_upper[5]]


@pytest.mark.usefixtures("table")
def test_a_file_is_asked_about_and_its_lab_in_the_wrong_unit_is_named(page, server, refusals):
    n_stored = server.client.get("/models/drift").json()["n_observations"]
    other = clinic(1, "Q")
    other.loc[(other["lab"] == LABS[1]) & (other["month"] > 6), "glucose"] /= 18
    refusals.append(422)
    page.goto("/ui/#/?model=drift&tab=evaluation")
    drop(page, other.assign(dose="refused"))
    expect(card(page, "other.csv").get_by_role("alert")).to_contain_text("'refused' in row 2")

    workbook = io.BytesIO()
    with pd.ExcelWriter(workbook, engine="openpyxl") as writer:
        other.to_excel(writer, index=False)
        writer.book.active.row_dimensions[len(other) + 1].hidden = True
    choose_file(page, "other.xlsx", workbook.getvalue())
    press(card(page, "Questions"), "No, leave them out")
    [scores] = evaluated(server, "drift", data=records(other[:-1]), by="lab")["versions"]
    north = next(one for one in scores["subgroups"] if one["label"] == LABS[1])
    headline = card(page, "Version 1 on this file")
    expect(headline).to_contain_text(f"Lab {LABS[1]}: forecasts were too high by {north['bias']:#.3g}")
    expect(headline).not_to_contain_text("Lab east")
    expect(headline).to_contain_text("far outside all of training")
    assert [figure(headline, "Visits"), figure(headline, "Bias")] == shown(scores["n"], scores["bias"])
    assert server.client.get("/models/drift").json()["n_observations"] == n_stored
    press(page, "Close the file")
    expect(headline).to_have_count(0)


def test_a_yes_or_no_without_time_has_a_log_loss_and_no_coverage(page, server):
    table, other = (
        one.assign(high=one.pop("glucose") > 100).drop(columns="month") for one in (clinic(0), clinic(1, "Q"))
    )
    train(server.client, "high", target="high", cluster="id", family="binary", data=records(table))
    post(server, "high", other)
    page.goto("/ui/#/?model=high&tab=evaluation")
    [scores], headline = evaluated(server, "high")["versions"], card(page, "Version 1 since its training")
    figures = [figure(headline, label) for label in ("Log loss", "Brier score")]
    assert figures == pytest.approx([scores["log_loss"], scores["mse"]], abs=0.00051)
    assert [figure(headline, "Bias")] == shown(100 * scores["bias"])
    settle(page)
    observed = [one["observed"] for one in scores["forecast_calibration"]]
    assert drawn(headline, "This model")["y"] == observed
    expect(page.locator("main")).not_to_contain_text("Inside the")
    expect(card(page, "Over time")).to_have_count(0)


def test_a_marker_is_scored_beside_the_risk_of_the_event(page, server):
    train(server.client, "cohort", target="score", **ROLES, data=records(Cohort(100).table))
    post(server, "cohort", Cohort(60, seed=1).table.assign(id=lambda rows: "new " + rows["id"]))
    page.goto("/ui/#/?model=cohort&tab=evaluation&marker=albumin")
    [scores] = evaluated(server, "cohort", marker="albumin")["versions"]
    risk = card(page, f"Risk of death or transplant within {scores['horizon']:g} years")
    figures = [figure(risk, label) for label in ("Events", "Brier score", "AUC")]
    assert figures == [scores["n_events"], round(scores["brier"], 3), round(scores["auc"], 2)]
    headline = card(page, "Version 1 since its training")
    expect(headline).to_contain_text("Each visit's albumin")
    assert [figure(headline, "Mean absolute error")] == shown(scores["mae"])


def trial(seed, prefix="P"):
    """The age sets a patient's level, and the treatment moves the dose."""
    table = clinic(seed, prefix).query("month < 3").assign(arm=lambda rows: rows.index // 10 % 2)
    noise = np.random.default_rng(seed + 2).normal(0, 8, len(table))
    table["age"] = np.random.default_rng(seed + 4).integers(40, 80, 60).repeat(3)
    table["glucose"] = 40 + table["age"] + noise
    return table.assign(dose=table["dose"] + 2 * table["arm"] * (table["month"] > 0))


def test_a_retrain_without_a_covariate_is_held_back_compared_activated_and_undone(page, server):
    train(server.client, "staged", **GLUCOSE, treatment="arm", treatment_start=0, data=records(trial(0)))
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto("/ui/#/?model=staged&tab=versions")
    page.get_by_text("Drop or restore a covariate").click()
    for name in ("age", "dose"):
        page.get_by_label(name, exact=True).uncheck()
    press(page, "Retrain")
    held = card(page, "Version 2 was held back")
    expect(held).to_be_visible()
    comparison = settled(server.client, "staged")["versions"][1]["comparison"]
    worse = next(one for one in comparison if one["answers"] == "new_clusters")
    expect(held).to_contain_text(f"first predictions of glucose scored {worse['estimate']:.0%} worse")
    expect(held).to_contain_text(f"{worse['lower']:.0%} to {worse['upper']:.0%} worse")
    scroller = card(page, "Versions").locator(".scroller")
    assert scroller.evaluate("table => table.scrollWidth <= table.clientWidth")

    other = trial(1, "Q")
    drop(page, other)
    difference = evaluated(server, "staged", data=records(other), versions=[1, 2])["difference"]
    verdict = card(page, "Side by side").locator(".verdict")
    expect(verdict).to_contain_text("Version 2 forecasts worse than version 1.")
    *_, estimate, level, lower, upper = numbers(verdict.inner_text())
    assert [estimate, lower, upper] == shown(*map(difference.get, ("estimate", "lower", "upper")))
    assert level == 90

    press(held, "Activate it")
    press(page.get_by_role("dialog"), "Activate it anyway")
    expect(held).to_have_count(0)
    assert "dose" not in server.client.get("/models/staged").json()["description"]["features"]

    page.get_by_text("Drop or restore a covariate").click()
    page.get_by_label("dose").check()
    page.get_by_label("Go live").select_option(label="Only when I activate it")
    press(page, "Retrain")
    press(card(page, "Version 3 was held back"), "Activate it")
    expect(page.locator(".title .badge")).to_have_text(["Version 3"])
    description = server.client.get("/models/staged").json()["description"]
    assert description["baseline_features"] == ["dose"]  # or it would hide the treatment's effect
    assert "age" not in description["features"]
    open_tab(page, "Evaluation")
    expect(card(page, "Version 3 on this file")).to_be_visible()

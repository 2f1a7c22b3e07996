"""The dashboard as a person uses it. What it shows is checked against what the API says."""

from datetime import date, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose
from playwright.sync_api import expect

from gbmixed_core.datasets import make_trial
from tests.service.harness import train
from tests.ui.actions import card, choose_file, open_tab, press
from tests.ui.readings import as_shown, drawn, figure, forest, history, numbers, score
from tests.ui.report import assert_report_agrees

TRIAL = make_trial(n_patients=24)[["patient", "week", "treatment", "age", "smoker", "systolic_bp"]]
TARGET, WARD, PATIENT = "<b>y</b> &amp; %{x}", "<img src=x onerror=alert(1)>", "<i>a/b?#&</i>"
ARMS, WARDS, NOTE = ['<a href="/x">old</a>', "<sup>new</sup>"], ["<br>east", "<s>west</s>"], "<u>note</u>"


@pytest.fixture(scope="module")
def trial(server):
    """On the log scale, and with arms that the model does not name."""
    roles = {"target": "systolic_bp", "cluster": "patient", "time": "week", "treatment": "treatment"}
    return train(server.client, "trial", **roles, transform="log", data=TRIAL.to_dict("records"))


def test_from_a_spreadsheet_to_an_added_visit(page, server):
    days = [date(2024, 1, 1) + timedelta(weeks=week) for week in TRIAL["week"]]
    sheet = TRIAL.drop(columns="week").assign(
        date=[day.strftime("%d.%m.%Y") for day in days],
        age=TRIAL["age"] + 0.5,
        surname=TRIAL["patient"].str.replace("P", "Doe "),
        crp=["<0.1", *range(len(TRIAL) - 1)],
    )
    page.goto("/")
    choose_file(page, "Ward 7.csv", sheet.to_csv(sep=";", decimal=",").encode("utf-16"))

    columns = page.get_by_role("table", name="Columns")
    expect(columns.get_by_role("row", name="smoker")).to_contain_text("Yes or no")
    expect(columns).to_contain_text("'<0.1' in row 2")
    expect(page.get_by_label("Use crp")).not_to_be_checked()
    expect(page.get_by_label("Use surname")).not_to_be_checked()
    expect(page.get_by_label("Time", exact=True)).to_have_value("date")
    page.get_by_label("Target", exact=True).select_option("systolic_bp")
    page.get_by_label("Control arm").select_option("placebo")
    page.get_by_label("Method").select_option("lmm")
    press(page, "Train the model")

    expect(page.get_by_role("progressbar", name="Training")).to_be_visible()
    expect(card(page, "How the columns were read")).to_contain_text("Date, day first")
    model = server.client.get("/models/ward-7").json()
    assert (model["description"]["treated"], model["n_observations"]) == ("drug", len(TRIAL))
    error = float(page.get_by_role("table", name="New patients").locator("strong").first.inner_text())
    assert error == pytest.approx(model["validation"]["model"]["new"]["mse"] ** 0.5, abs=0.05)

    open_tab(page, "Patients")
    expect(card(page, "Patients")).to_contain_text("up to today. Forecasts from then would mean little")
    expect(page.get_by_role("columnheader", name="Forecast")).to_have_count(0)
    page.get_by_role("link", name="the latest date on record").click()
    expect(page.get_by_role("columnheader", name="Forecast")).to_be_visible()
    expect(page.get_by_label("As of")).to_have_value(str(max(days)))
    page.get_by_label("As of").fill("2024-11-18")
    page.get_by_label("Patient id").fill("P003")
    page.keyboard.press("Enter")
    forecast = card(page, "Forecast of systolic_bp")
    expect(forecast).to_contain_text("for a patient who is still being seen")
    before, median_before = drawn(forecast, "90% interval"), drawn(forecast, "Forecast")

    form = card(page, "Add a visit")
    form.get_by_label("date").fill("2024-11-18")
    form.get_by_label("systolic_bp").fill("210,5")
    page.keyboard.press("Enter")
    expect(form).to_contain_text("Visit added. 210.5 is above")
    assert drawn(forecast, "Previous interval")["y"] == before["y"]

    *_, previous, added = history(server, "ward-7", "P003")
    assert added == previous | {"date": "2024-11-18", "systolic_bp": 210.5}
    band = drawn(forecast, "90% interval")
    ahead = [{"patient": "P003", "date": day} for day in band["x"]]
    assert band["x"][0] == "2024-11-18"
    assert_allclose(band["y"], [p["lower"] for p in score(server, "/forecast", "ward-7", ahead)])
    assert drawn(forecast, "Forecast")["y"][0] > max(median_before["y"])
    expect(forecast).to_contain_text("far more erratic than any in training")

    press(card(page, "Visits").get_by_role("row", name="210.5"), "Withdraw")
    press(page.get_by_role("dialog"), "Withdraw")
    expect(card(page, "Visits")).not_to_contain_text("210.5")
    assert history(server, "ward-7", "P003")[-1] == previous


def test_an_ambiguous_file_is_settled_with_a_reading_option(page):
    page.goto("/ui/#/")
    content = "id,day,y\na,01/02/2024,1\na,03/02/2024,2\n"
    files = page.evaluate_handle(
        """(text) => {
            const files = new DataTransfer();
            files.items.add(new File([text], "a.csv"));
            return files;
        }""",
        content,
    )
    page.get_by_text("Train a new model").dispatch_event("drop", {"dataTransfer": files})
    expect(page.get_by_role("table")).to_contain_text("'01/02/2024' in row 2")
    press(page, "The day comes first")
    expect(page.get_by_label("Date order")).to_have_value("day_first")
    expect(page.get_by_label("Time", exact=True)).to_have_value("day")


@pytest.mark.usefixtures("trial")
def test_a_log_model_is_shown_in_the_users_units_and_its_arms_are_not_guessed(page, server):
    page.goto("/ui/#/?model=trial&tab=patients&patient=P001")
    forecast, comparison = card(page, "Forecast of systolic_bp"), card(page, "Treated beside control")
    expect(comparison).to_contain_text("Choose two arms")
    card(page, "Expected effect").get_by_label("Control arm").select_option("placebo")

    last = history(server, "trial", "P001")[-1]
    end = {"patient": "P001", "week": drawn(forecast, "Forecast")["x"][-1]}
    for arm in ("placebo", "drug"):
        [on_arm] = score(server, "/forecast", "trial", [end | {"treatment": arm}])
        assert drawn(comparison, arm)["y"][-1] == pytest.approx(on_arm["estimate"])
    [effect] = score(server, "/ite", "trial", [end], control="placebo", treated="drug", carry_forward=True)
    assert figure(comparison, "Effect") == pytest.approx(effect["ratio"], abs=0.005)

    [now] = score(server, "/ite", "trial", [last], control="placebo", treated="drug")
    expected = [now["ratio"], *np.exp([now["expected_lower"], now["expected_upper"]])]
    assert forest(page, "This patient beside the average")["This patient"] == pytest.approx(
        expected, abs=0.005
    )

    open_tab(page, "Effects")
    expect(page.get_by_label("Treated arm")).to_have_value("drug")
    average = server.client.get("/models/trial/average-effect?control=placebo&treated=drug").json()
    expect(card(page, "Average effect")).to_contain_text(f"{1 - average['ratio']:.1%} lower on drug")

    open_tab(page, "Drivers")
    card(page, "The mean").get_by_role("radio", name="smoker").check()
    points = server.client.get("/models/trial/partial-dependence?feature=smoker").json()["points"]
    curve = card(page, "The mean").locator(".js-plotly-plot").filter(has_text="smoker")
    assert_allclose(curve.evaluate("chart => chart.data[0].y"), np.exp([p["estimate"] for p in points]))


@pytest.fixture(scope="module")
def boosted(server):
    """With a slope on dates but no `time`, a G that grows with x, and markup wherever there is text."""
    rng = np.random.default_rng(0)
    rows = [
        {"id": id_, "day": f"2024-0{j + 3}-15", "x": x, "arm": ARMS[j % 2], WARD: WARDS[j // 3]}
        | {TARGET: 9 * (j // 3) + level + slope * j + rng.normal()}
        for id_, x in zip([PATIENT, *range(29)], np.linspace(0, 1, 30), strict=True)
        for level, slope in [rng.normal(size=2) * [np.exp(5 * x), 1]]
        for j in range(6)
    ]
    roles = {"target": TARGET, "cluster": "id", "treatment": "arm", "control": ARMS[0], "treated": ARMS[1]}
    params = {"mean_learner": "tree", "random_effect_learner": "linear", "residual_learner": "constant"}
    train(server.client, "boosted", **roles, random_slopes=["day"], params=params, note=NOTE, data=rows)


@pytest.mark.usefixtures("boosted")
def test_a_boosted_fit_names_its_stages_and_reads_the_level_at_the_first_date(page, server):
    page.goto("/ui/#/?model=boosted")
    trace = server.client.get("/models/boosted/trace").json()["rounds"]
    held_back = [line["validation_log_likelihood"] for line in trace if line["stage"].endswith(": linear")]
    assert drawn(card(page, "Convergence"), "Linear terms")["y"] == held_back

    open_tab(page, "Drivers")
    between = card(page, "The variance between patients")
    between.get_by_role("radio", name="x").check()
    query = {"component": "random_effect", "feature": "x"}
    points = server.client.get("/models/boosted/partial-dependence", params=query).json()["points"]
    curve = between.get_by_role("img", name="on 15 Mar 2024 as x varies").locator(".js-plotly-plot")
    assert_allclose(curve.evaluate("chart => chart.data[0].y"), np.sqrt([p["estimate"] for p in points]))


@pytest.mark.usefixtures("boosted")
def test_markup_in_names_ids_and_categories_is_shown_as_text(page):
    def expect_in_charts(*texts):
        for text in texts:
            expect(page.locator("svg text").filter(has_text=text).first).to_be_visible()
        expect(page.locator("main").locator("b, i, u, s, sup, br, img, svg a")).to_have_count(0)

    page.goto("/ui/#/?model=boosted&tab=drivers")
    expect(page.get_by_text(NOTE)).to_be_visible()
    card(page, "The mean").get_by_role("radio", name=WARD).check()
    expect_in_charts(WARD, *WARDS, TARGET)
    open_tab(page, "Effects")
    card(page, "Subgroups").get_by_label(WARD).check()
    assert set(WARDS) <= forest(page, "Subgroups", having=WARDS[0]).keys()
    expect_in_charts()
    open_tab(page, "Patients")
    page.get_by_label("Patient id").fill("<i>")
    expect(page.get_by_role("table").get_by_role("link")).to_have_text([PATIENT])
    page.get_by_role("link", name=PATIENT).click()
    expect(page.get_by_role("heading", name=f"Patient {PATIENT}")).to_be_visible()
    expect(page.get_by_role("list", name="Legend")).to_contain_text(f"Visits on {ARMS[0]}")
    expect_in_charts(ARMS[0], TARGET)
    # This model has no time, so its visits are numbered, and the forecast is for the next.
    expect(card(page, f"Forecast of {TARGET}").locator("g.xtick")).to_have_text(list("1234567"))


@pytest.mark.usefixtures("boosted")
def test_without_a_time_the_list_and_the_page_forecast_the_next_visit(page, server):
    [expected] = score(server, "/forecast", "boosted", [{"id": 0}])
    page.goto("/ui/#/?model=boosted&tab=patients")
    row = page.get_by_role("row").filter(has=page.get_by_role("link", name="0", exact=True))
    assert numbers(row.locator("strong").inner_text()) == as_shown(expected, ["estimate"])
    row.get_by_role("link").click()
    forecast = card(page, f"Forecast of {TARGET}")
    assert drawn(forecast, "90% interval")["y"][:2] == pytest.approx([expected["lower"], expected["upper"]])
    expect(forecast).to_contain_text("on one of the arms that they had")


@pytest.mark.usefixtures("boosted")
def test_the_report_of_a_model_without_a_time_shows_markup_as_text(page, server):
    report = assert_report_agrees(page, server, "boosted")
    expect(report).to_contain_text("The model has no time")
    expect(report).to_contain_text(NOTE)
    expect(report.locator("b, i, u, s, sup, br, img, svg a")).to_have_count(0)


@pytest.mark.usefixtures("trial")
def test_the_key_is_asked_for_and_a_reader_is_offered_no_change(stranger, refusals):
    page, prompt = stranger, stranger.get_by_role("dialog")
    refusals += [401]
    page.goto("/ui/#/?model=trial&tab=versions")
    for key, reply in (("wrong", "not accepted"), ("read-key", "Versions")):
        prompt.get_by_label("API key").fill(key)
        page.keyboard.press("Enter")
        expect(page.locator("body")).to_contain_text(reply)

    page.reload()
    expect(page.get_by_role("table", name="Versions")).to_be_visible()
    expect(page.locator("main").get_by_role("button")).to_have_count(0)

    press(page, "Forget API key")
    press(prompt, "Cancel")
    expect(page.get_by_role("alert")).to_contain_text("without an API key")


@pytest.mark.usefixtures("trial")
@pytest.mark.parametrize("was_asked", [False, True])
def test_the_printed_link_signs_in_and_its_key_is_in_no_url(stranger, server, refusals, was_asked):
    page, urls = stranger, []
    page.on("request", lambda request: urls.append(request.url))
    if was_asked:
        refusals += [401]
        page.goto("/ui/")
        expect(page.get_by_role("dialog")).to_be_visible()
    page.goto("/ui/#key=admin-key")
    expect(page.get_by_role("link", name="trial", exact=True)).to_be_visible()
    expect(page.get_by_role("dialog")).to_have_count(0)
    assert page.url == f"{server.url}/ui/#/"
    assert not any("admin-key" in url for url in urls)


@pytest.mark.usefixtures("trial")
def test_retrain_and_roll_back(page, server):
    page.goto("/ui/#/?model=trial&tab=versions")
    press(page, "Retrain")
    expect(card(page, "Training version 2")).to_contain_text("Version 1 stays in use")
    expect(page.locator(".title")).to_contain_text("Version 2")
    press(page, "Roll back to version 1")
    expect(page.locator(".title")).to_contain_text("Version 1")
    assert server.client.get("/models/trial").json()["active_version"] == 1


@pytest.mark.usefixtures("trial")
def test_a_visit_whose_answer_was_lost_is_stored_once_and_a_refused_one_never(page, server, refusals):
    def lose_the_answer(route):
        route.fetch()
        route.fulfill(status=504, body="<h1>Gateway Time-out</h1>")

    refusals += [404, 422, 504]
    page.goto("/ui/#/?model=trial&tab=patients&patient=newcomer")
    page.get_by_role("link", name="Enrol a new patient").click()
    form = card(page, "First visit")
    form.get_by_label("week").fill("0")
    form.get_by_label("systolic_bp").fill("150")
    form.get_by_label("treatment").select_option("placebo")
    page.route("**/blup", lose_the_answer, times=1)
    press(form, "Enrol")
    expect(form.get_by_role("alert")).to_contain_text("504 Gateway Timeout. The change may have been made")
    press(form, "Enrol")
    expect(page.get_by_text("Patient enrolled.")).to_be_visible()

    form = card(page, "Add a visit")
    form.get_by_label("week").fill("4")
    form.get_by_label("systolic_bp").fill("1,125")
    press(form, "Add visit")
    expect(form.get_by_role("alert")).to_contain_text("systolic_bp is “1,125”. Write it with a point")
    assert [row["systolic_bp"] for row in history(server, "trial", "newcomer")] == [150]
    server.client.delete("/models/trial/cluster?id=newcomer").raise_for_status()


@pytest.mark.usefixtures("trial")
def test_every_tab_fits_a_tablet(page):
    page.set_viewport_size({"width": 768, "height": 1024})
    page.goto("/ui/#/?model=trial&patient=P002&tab=patients")
    assert drawn(page, "Forecast")["y"]
    for tab, text in [
        (None, "Patient P002"),
        ("Overview", "Known patients"),
        ("Patients", "Latest week"),
        ("Effects", "Which interval"),
        ("Drivers", "Partial dependence"),
        ("Evaluation", "Validate on a file"),
        ("Report", "Warnings and limits"),
        ("Versions", "Coverage"),
    ]:
        if tab:
            open_tab(page, tab)
        expect(page.locator("main")).to_contain_text(text)
        assert page.evaluate("document.documentElement.scrollWidth") <= 768, tab


def evaluate(page, module, call, cases):
    """`call` is a JavaScript function of one of the `cases`. It finds the module's exports in `all`."""
    page.goto("/ui/#/?model=trial&tab=versions")
    script = f"async (cases) => {{ const all = await import('./{module}'); return cases.map({call}); }}"
    return page.evaluate(script, cases)


@pytest.mark.usefixtures("trial")
def test_an_estimate_and_its_limits_share_their_decimal_places(page):
    cases = [[30.61, 0.0269, 61.2], [0.2, -0.0004, 0.4], [5, 0, 9.996]]
    written = evaluate(page, "format.js", "(values) => values.map(all.signedAmong(values)).join(' ')", cases)
    assert written == ["+30.6 +0.0 +61.2", "+0.200 −0.000 +0.400", "+5.0 0.0 +10.0"]


@pytest.mark.usefixtures("trial")
def test_a_stretch_of_time_has_a_unit_only_if_the_column_names_one(page):
    units = {
        "month": "month",
        "visit_week": "week",
        "Time (days)": "day",
        "yearsSinceDiagnosis": "year",
        "Visit no": "visit",
        "time": None,
        "log_days": None,
        "day_of_week": None,
        "visit_time": None,
    }
    call = """([time, usual_gap]) =>
        all.timeUnit({ description: { time }, readings: [], follow_up: { usual_gap } })"""
    cases = [*([name, 1] for name in units), ["visit", 4], ["week", 4]]
    assert evaluate(page, "clinic/timeline.js", call, cases) == [*units.values(), None, "week"]
    assert evaluate(page, "format.js", "all.roundedSpan", [92.314, 0.2468, 10.5]) == [92, 0.25, 10.5]


@pytest.mark.usefixtures("trial")
def test_an_arm_that_is_a_code_is_named_with_its_column(page):
    cases = [["boolean", ["false", "true"]], ["category", ["0", "1"]], ["category", ["no", "low", "high"]]]
    call = """([kind, arms]) => {
        const model = { arms, description: { treatment: "statin" }, readings: [{ name: "statin", kind }] };
        return arms.map((arm) => all.onArm(model, arm));
    }"""
    assert evaluate(page, "clinic/arms.js", call, cases) == [
        ["without statin", "with statin"],
        ["on statin\xa00", "on statin\xa01"],
        ["on no", "on low", "on high"],
    ]


def finding(code, template, column="x", rows=(), argument=None):
    fields = {"code": code, "template": template, "column": column, "rows": rows, "argument": argument}
    return fields | {"context": {"column": repr(column), "rows": "row 1"}}


@pytest.mark.usefixtures("trial")
def test_a_finding_is_put_in_the_pages_terms_and_the_users_text_is_not(page):
    name = "each cluster's {rows}, $& the option `sheet`"
    cases = [finding("any", "No cluster has {column} in {rows}. Set the option `sheet`.", name)]
    assert evaluate(page, "pages/upload/wording.js", "all.inPageTerms", cases) == [
        f"No patient has {name!r} in row 1. Set the reading option “Sheet”."
    ]


@pytest.mark.usefixtures("trial")
def test_a_forecasts_findings_name_parts_of_its_curve_and_are_said_once(page):
    missing, few = "Column {column} is missing in {rows}.", "Few clusters reached {rows}."
    recorded = [
        *(finding("missing_level", missing, name, [0, 1, 2]) for name in "ab"),
        finding("few_followed", few, rows=[2]),
        finding("other", "See {rows}.", rows=[0, 1]),
    ]
    supposed = [
        finding("few_followed", few, rows=[1, 2]),
        finding("missing_level", missing, "a", [0], "history"),
    ]
    call = """(each) => {
        const points = [4, 5, 6].map((position) => ({ position }));
        const forecasts = each.map((findings) => ({ findings, points, scenario: { visits: points } }));
        return all.forecastWarnings({ columns: [], description: {} }, forecasts);
    }"""
    [said] = evaluate(page, "clinic/findings.js", call, [[recorded, supposed]])
    assert said == [
        "Each of the columns 'a' and 'b' is missing in the forecast.",
        "Few patients reached the forecast after visit 5.",
        "See 2 points of the forecast (first: visit 4).",
        "Column 'a' is missing in the supposed visit (visit 4).",
    ]

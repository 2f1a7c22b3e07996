"""Several markers on one history, tables of stacked tests, and the chance of passing a limit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from gbmixed_core import GBMixedRegressor, InputError

pytestmark = pytest.mark.filterwarnings("ignore::gbmixed_core.GBMixedWarning")

ROLES = {"cluster": "id", "time": "week"}
GRADES = ["none", "some", "much"]
MARKERS = {"crp": {"transform": "log"}, "falls": {}, "pain": {"levels": GRADES}}


def simulate():
    """Each outcome is missing at a third of the visits."""
    rng, patient = np.random.default_rng(0), np.arange(80).repeat(6)
    age, own = rng.normal(size=80)[patient], rng.normal(size=(4, 80))[:, patient]
    outcomes = {
        "sbp": np.round(130 + 5 * age + 8 * own[0] + 4 * rng.normal(size=480)),
        "crp": np.exp(own[1] + 0.3 * rng.normal(size=480)).round(3),
        "falls": rng.poisson(np.exp(0.7 * own[2])),
        "pain": np.array(GRADES)[np.searchsorted([-1, 1], 2 * own[3] + rng.logistic(size=480))],
    }
    table = pd.DataFrame({"id": patient, "week": np.tile(np.arange(6), 80), "age": (60 + 9 * age).round()})
    return table.join(pd.DataFrame(outcomes).mask(rng.random((480, 4)) < 1 / 3))


TABLE = simulate()
INPUTS, LATER = TABLE[["id", "week", "age"]], pd.DataFrame({"id": [0, 1, 2], "week": 7})


def test_each_marker_is_forecast_as_it_would_be_alone(tmp_path):
    GBMixedRegressor(**ROLES, markers=MARKERS).fit(TABLE.drop(columns="sbp"), TABLE["sbp"]).save(
        tmp_path / "model"
    )
    model = GBMixedRegressor.load(tmp_path / "model")
    assert list(model.feature_names_in_) == ["week", "age"]
    for name, options in {"sbp": {}, **MARKERS}.items():
        alone = GBMixedRegressor(**ROLES, **options).fit(INPUTS, TABLE[name])
        assert_frame_equal(model.forecast(LATER, marker=name), alone.forecast(LATER))
        assert_frame_equal(model.importance(marker=name), alone.importance())
    assert model.summary(marker="falls").data["family"] == "count"
    assert [finding.column for finding in model.findings_ if finding.code == "family_read"] == ["falls"]


def test_a_visit_of_one_marker_moves_that_alone_and_needs_no_exposure():
    table = TABLE.assign(years=np.where(TABLE["falls"].isna(), np.nan, 1 + TABLE["week"] % 2))
    model = GBMixedRegressor(**ROLES, markers=["sbp"], exposure="years", features=["age"], variant="lmm")
    model.fit(table.drop(columns="falls"), table["falls"])
    before = [model.forecast(LATER, marker=name)["estimate"][0] for name in (None, "sbp")]
    model.update({"id": [0], "week": [6], "age": TABLE["age"][:1], "sbp": [before[1] + 15]})
    assert model.forecast(LATER)["estimate"][0] == before[0]
    assert model.forecast(LATER, marker="sbp")["estimate"][0] > before[1] + 1
    with pytest.raises(InputError, match="Did you mean 'sbp'"):
        model.update({"id": [0], "week": [7], "age": [60], "years": [1], "spb": [120]}, [1])


def test_a_marker_that_a_known_patient_never_had_is_forecast_from_the_covariates_on_record():
    model = GBMixedRegressor(**ROLES, markers=["sbp"], features=["age"], variant="lmm", transform="log")
    model.fit(TABLE.drop(columns="crp"), TABLE["crp"]).update(
        {"id": ["new"], "week": [0], "age": [75]}, [1.0]
    )
    known, stranger = (
        model.forecast(row, marker="sbp")
        for row in ({"id": ["new"], "week": [1]}, {"week": [1], "age": [75]})
    )
    assert_frame_equal(known.drop(columns="cluster"), stranger.drop(columns="cluster"))


def test_a_baseline_that_only_another_markers_visit_has_still_counts():
    dose = np.random.default_rng(1).normal(size=80)[TABLE["id"]]
    table = TABLE.assign(dose=dose + TABLE["week"], crp=1 + TABLE["id"] % 7 + dose**2 + TABLE["week"] % 3)
    table["sbp"] = (table["sbp"] + 20 * dose).where(table["week"] > 0)
    model = GBMixedRegressor(
        **ROLES, markers=["crp"], features=["age"], baseline_features=["dose"], variant="lmm"
    )
    model.fit(table.drop(columns="sbp"), table["sbp"])
    visits = pd.DataFrame({"id": "new", "week": [0, 1], "age": 60, "dose": [2.0, 0.0], "crp": [3.0, None]})
    model.update(visits, [None, 170])
    assert model.explain(visits.tail(1))["contributions"].iloc[0]["dose"] == pytest.approx(40, abs=6)


def test_a_copy_of_a_marker_is_no_feature_and_its_missing_code_is_a_question():
    table = TABLE[["id", "week", "age", "crp", "sbp"]].assign(kpa=TABLE["sbp"] / 7.5)
    table.loc[[5, 50, 300], "sbp"] = -99
    model = GBMixedRegressor(**ROLES, markers=["sbp"], transform="log", variant="lmm")
    with pytest.raises(InputError) as refusal:
        model.fit(table.drop(columns="crp"), table["crp"])
    (question,) = refusal.value.findings
    assert (question.code, question.column) == ("missing_code", "sbp")
    model.set_params(**question.choices[0].set).fit(table.drop(columns="crp"), table["crp"])
    assert list(model.feature_names_in_) == ["week", "age"]


def test_a_marker_that_is_never_repeated_is_refused_by_name():
    X = INPUTS.assign(height=TABLE["sbp"].where(TABLE["week"] == 0))
    with pytest.raises(InputError, match="'height' was never measured twice"):
        GBMixedRegressor(**ROLES, markers=["height"]).fit(X, TABLE["crp"])


@pytest.mark.parametrize("lag", [0, 0.5], ids=["same days", "other days"])
def test_stacked_tests_can_all_be_followed(lag):
    wide = pd.concat([TABLE[[*INPUTS, "sbp"]], TABLE[[*INPUTS, "crp"]].assign(week=TABLE["week"] + lag)[40:]])
    wide = wide.groupby(["id", "week"], as_index=False).first().dropna(subset=["sbp", "crp"], how="all")
    stacked = wide.melt(["id", "week", "age"], var_name="test").dropna().sample(frac=1, random_state=0)
    stacked["unit"] = stacked["test"].map({"sbp": "mmHg", "crp": "mg/l"})
    X, y = stacked.drop(columns="value"), stacked["value"]
    model = GBMixedRegressor(**ROLES, variant="lmm")
    with pytest.raises(InputError) as refusal:
        model.fit(X, y)
    (follow_all,) = (one for one in refusal.value.findings[0].choices if "follow them all" in one.label)
    model.set_params(**follow_all.set).fit(X, y)
    expected = GBMixedRegressor(**ROLES, markers=["crp"], variant="lmm").fit(
        wide.drop(columns="sbp"), wide["sbp"]
    )

    visit = {"id": [0, 0], "week": [6.5, 6.5], "age": TABLE["age"][:2], "test": ["SBP", "crp"]}
    model.update(visit, [140, 2.0])
    expected.update({"id": [0], "week": [6.5], "age": TABLE["age"][:1], "crp": [2.0]}, [140])
    for name in ("sbp", "crp"):
        assert_frame_equal(model.forecast(LATER, marker=name), expected.forecast(LATER, marker=name))


def courses(rng, n_patients):
    """(patients, weeks): a level, a drift and noise."""
    weeks = np.arange(10)
    covariance = 1 + np.exp(-np.abs(weeks - weeks[:, None]) / 3) + 0.4 * np.eye(10)
    return rng.multivariate_normal(10 + 0.1 * weeks, covariance, n_patients), covariance


def test_the_chance_of_passing_a_limit_is_that_of_the_true_process():
    rng = np.random.default_rng(0)
    y, covariance = courses(rng, 600)
    X = pd.DataFrame({"id": np.arange(600).repeat(10), "week": np.tile(np.arange(10), 600)})
    model = GBMixedRegressor(**ROLES).fit(X, y.ravel())

    weights = np.linalg.solve(covariance[:3, :3], covariance[:3, 3:])
    errors = rng.multivariate_normal(np.zeros(7), covariance[3:, 3:] - covariance[3:, :3] @ weights, 4_000)
    futures = (10 + 0.1 * np.arange(3, 10) + (y[:50, :3] - [10, 10.1, 10.2]) @ weights)[:, None] + errors
    for week in (3, 6, 9):
        seen, rows = futures[..., : week - 2], {"id": range(50), "week": [week] * 50}
        for limits, passed in [
            ({"above": 12}, seen > 12),
            ({"below": 9, "above": 13}, (seen < 9) | (seen > 13)),
        ]:
            error = model.risk(rows, as_of=2, **limits)["estimate"] - passed.any(axis=2).mean(axis=1)
            assert abs(error.mean()) < 0.02
            assert error.abs().mean() < 0.035
    with pytest.raises(InputError, match="has no event"):
        model.risk(rows)


@pytest.mark.parametrize(("name", "limit", "below"), [("falls", 1, 0), ("pain", "some", "none")])
def test_passing_at_one_visit_is_the_forecasts_chance_for_a_count_and_a_grade(name, limit, below):
    table = TABLE.assign(**{name: TABLE[name].ffill().bfill()})
    model = GBMixedRegressor(**ROLES, **MARKERS[name]).fit(INPUTS, table[name])
    rows = LATER.assign(week=3)
    chances = model.forecast(rows, as_of=2, thresholds=[limit, below]).to_numpy()[:, -2:].astype(float).T
    assert_allclose(model.risk(rows, as_of=2, above=limit)["estimate"], chances[0], atol=0.01)
    assert_allclose(model.risk(rows, as_of=2, below=limit)["estimate"], 1 - chances[1], atol=0.01)
    assert_allclose(model.risk(rows, as_of=2, below=below)["estimate"], 0, atol=1e-9)

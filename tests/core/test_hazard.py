"""The event's hazard against lifelines, numerical integrals, scikit-learn and simulated truth."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lifelines import AalenJohansenFitter, CoxPHFitter, KaplanMeierFitter
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from sklearn.metrics import roc_auc_score

from gbmixed_core import GBMixedRegressor, GBMixedWarning
from gbmixed_core.events.hazard import incidences, increments
from gbmixed_core.events.learning.regression import Pieces, Terms, fit_posterior
from gbmixed_core.events.scores import censoring_weights, risk_scores
from tests.core.survival import ROLES, Cohort

pytestmark = pytest.mark.filterwarnings("ignore::gbmixed_core.GBMixedWarning")

LINEAR = {"variant": "lmm", "random_slopes": ["year"], "serial": "none"}


def fit(cohort, **changes):
    return GBMixedRegressor(**ROLES | LINEAR | changes).fit(cohort.X, cohort.y)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 1_000), st.floats(0, 12))
def test_incidences_are_the_integrals_of_the_hazards(seed, horizon):
    rng, cuts = np.random.default_rng(seed), np.array([0, 0.5, 2, 6])
    log_rates, times = rng.normal(-2, 1, (2, 3, 1)), (np.arange(20_000) + 0.5) * horizon / 20_000
    rates = np.exp(log_rates[:, np.searchsorted(cuts[1:-1], times), 0]) * horizon / len(times)
    integrals = rates @ np.exp(rates.sum(axis=0) / 2 - rates.sum(axis=0).cumsum())
    assert_allclose(incidences(increments(cuts, log_rates, np.array([horizon])))[:, 0], integrals, atol=1e-3)


def test_the_posterior_has_the_mode_and_the_curvature_that_finite_differences_give():
    rng = np.random.default_rng(0)
    z = np.vstack([np.ones(4_000), rng.normal(size=4_000)])
    patterns = np.concatenate(
        [np.eye(2)[:, None, None] * np.array([[1], [0]]) * np.ones((3, 1, 1)), rng.normal(size=(2, 3, 2, 3))],
        axis=3,
    )
    terms = Terms(patterns, np.array([9, 9, 0.5, 0.5, 0.5]), np.zeros(5, int), np.zeros(5, int))
    exposures = np.sort(rng.random((3, 4_000)), axis=0)[::-1]
    pieces = Pieces(
        z, exposures, rng.poisson(exposures * np.exp(patterns @ [-2, -3, 0.2, -0.1, 0.1] @ z)) * 1.0
    )
    posterior = fit_posterior(terms, pieces)

    def gradient(at):
        return approx_fprime(
            at, lambda x: pieces.log_likelihood(patterns @ x @ z) - np.sum((x / terms.sds) ** 2) / 2, 1e-6
        )

    covariance = np.linalg.inv(-approx_fprime(posterior.mean, gradient, 1e-3))
    sds = np.sqrt(np.diag(covariance))
    assert np.abs(covariance @ gradient(posterior.mean) / sds).max() < 0.05
    assert_allclose(np.sqrt(np.diag(posterior.covariance)), sds, rtol=0.1)


def test_scores_are_those_of_lifelines_and_scikit_learn():
    rng = np.random.default_rng(0)
    risks = rng.random(500).round(1)
    event, censoring = np.ceil(rng.exponential(5 / (0.2 + risks))), np.ceil(rng.exponential(8, 500))
    followed_for, has_event = np.minimum(event, censoring), event <= censoring
    weights, happened = (
        censoring_weights(followed_for, has_event, 5, np.ones(500)),
        has_event & (followed_for <= 5),
    )

    assert weights @ happened / 500 == pytest.approx(
        1 - KaplanMeierFitter().fit(followed_for, has_event).predict(5)
    )
    assert risk_scores(risks, happened, weights)["auc"] == pytest.approx(
        roc_auc_score(happened, risks, sample_weight=weights)
    )


@pytest.fixture(scope="module")
def large():
    cohort = Cohort(2_000, seed=1, drug_effect=-0.2)
    return cohort, fit(cohort, treatment="drug", treatment_start=0)


def test_the_risk_at_a_first_visit_is_a_cox_models(large):
    cohort, model = large
    first = cohort.table.groupby("id", sort=False).first().eval("died = status == 'death'")
    cox = CoxPHFitter().fit(first[["age", "score", "drug", "end", "died"]], "end", "died")
    risks = model.risk(first[[]].assign(id=first.index, year=1.0), as_of=0)["causes"].str["death"]
    expected = 1 - cox.predict_survival_function(first, [1.0]).iloc[0]
    assert np.corrcoef(np.log(risks), np.log(expected))[0, 1] > 0.97
    assert risks.mean() == pytest.approx(expected.mean(), rel=0.15)


@pytest.mark.filterwarnings("ignore:Tied event times")
def test_each_causes_mean_risk_is_aalen_and_johansens(large):
    cohort, model = large
    for start, end in [(0, 2), (0, 7), (3, 6)]:
        patients = cohort.at_risk(start)
        causes = pd.DataFrame(model.risk(cohort.rows(patients, end), as_of=start)["causes"].tolist())
        for code, cause in enumerate(["death", "transplant"], 1):
            fitted = AalenJohansenFitter(calculate_variance=False, seed=0).fit(
                cohort.end[patients], cohort.status[patients], code
            )
            assert causes[cause].mean() == pytest.approx(fitted.predict(end), abs=0.015)


def test_a_new_patients_risk_is_that_of_all_who_are_like_them(large):
    cohort, model = large
    everyone = np.arange(cohort.n_patients)
    risks = model.risk(
        {"year": np.full(len(everyone), 4.0), "age": 60 + 10 * cohort.age, "drug": cohort.drug}
    )
    truth = cohort.true_risks(everyone, 0, 4).sum(axis=0)
    for some in (cohort.age < 0, cohort.age > 0.5):
        assert risks["estimate"][some].mean() == pytest.approx(truth[some].mean(), abs=0.03)
    assert np.mean((risks["lower"] <= truth) & (truth <= risks["upper"])) > 0.85


@pytest.mark.parametrize("latest_entry", [0, 4])
def test_risks_of_other_patients_are_calibrated_and_their_intervals_cover(latest_entry):
    model, others = (
        fit(Cohort(1_200, seed=2, latest_entry=latest_entry)),
        Cohort(600, seed=3, latest_entry=latest_entry),
    )
    patients = others.at_risk(3)
    rows, history = others.rows(patients, 6.0), others.X
    risks = model.risk(
        rows.assign(id="new " + rows["id"]),
        as_of=3,
        history=(history.assign(id="new " + history["id"]), others.y),
    )
    truth = others.true_risks(patients, 3, 6).sum(axis=0)
    assert 0.9 < risks["estimate"].mean() / truth.mean() < 1.1
    assert np.corrcoef(risks["estimate"], truth)[0, 1] > 0.85
    assert np.mean((risks["lower"] <= truth) & (truth <= risks["upper"])) > 0.85


def test_risks_stay_calibrated_if_deaths_are_known_but_survivors_only_until_they_drop_out():
    table, others = Cohort(1_500, seed=1).table, Cohort(800, seed=2)
    drop_out = np.random.default_rng(0).exponential(10, 1_500)[table["id"].str[1:].astype(int)]
    seen = table[table["year"] < drop_out]
    seen = seen.assign(id="T" + seen["id"], end=seen["end"].where(seen["status"] != "alive"))
    with pytest.warns(GBMixedWarning, match="survivors have no contact"):
        model = GBMixedRegressor(**ROLES, **LINEAR).fit(seen.drop(columns="score"), seen["score"])
    patients = others.at_risk(4)
    risks = model.update(others.X, others.y).risk(others.rows(patients, 8), as_of=4)
    assert risks["estimate"].sum() == pytest.approx(others.true_risks(patients, 4, 8).sum(), rel=0.1)


def test_calendar_dates_give_the_risks_that_years_since_entry_do():
    cohort = Cohort(800, seed=4)
    enrolled = pd.Timestamp("2005-01-01") + pd.to_timedelta(
        np.random.default_rng(0).integers(1_500, size=800), "D"
    )

    def dated(table, columns):
        own = enrolled[table["id"].str[1:].astype(int)]
        return table.assign(
            **{name: own + pd.to_timedelta((365 * table[name]).round().to_numpy(), "D") for name in columns}
        )

    by_date = GBMixedRegressor(**ROLES).fit(dated(cohort.X, ["year", "end"]), cohort.y)
    answers = []
    for patient in cohort.at_risk(3)[:60]:
        row = dated(cohort.rows([patient], 6.0), ["year"])
        answers.append(by_date.risk(row, as_of=enrolled[patient] + pd.Timedelta(days=3 * 365)))
    risks, by_year = pd.concat(answers), fit(cohort).risk(cohort.rows(cohort.at_risk(3)[:60], 6.0), as_of=3)

    assert risks["time"].iloc[0] == str(
        (pd.Timestamp(risks["as_of"].iloc[0]) + pd.Timedelta(days=3 * 365)).date()
    )
    assert np.abs(risks["estimate"].to_numpy() - by_year["estimate"]).mean() < 0.03
    assert [each["horizon"] for each in by_date.validation_["event"]["by_horizon"]][:2] == [365, 730]


def true_differences(cohort, horizons):
    everyone = np.arange(cohort.n_patients)
    risks = [
        [
            cohort.true_risks(everyone, 0, each, np.full(len(everyone), arm)).sum(axis=0).mean()
            for arm in (0, 1)
        ]
        for each in horizons
    ]
    return np.diff(risks).ravel()


def test_a_drug_that_acts_only_through_a_marker_has_its_whole_effect_on_the_risk(large):
    cohort, model = large
    differences = model.average_effect(level=0.99).risk_differences
    last, truths = differences[-1], true_differences(cohort, [each.horizon for each in differences])
    assert all(each.lower < truth < each.upper for each, truth in zip(differences, truths, strict=True))
    assert last.p_value < 0.05
    for arm, estimate in enumerate([last.control_estimate, last.treated_estimate]):
        seen = KaplanMeierFitter().fit(cohort.end[cohort.drug == arm], cohort.status[cohort.drug == arm] > 0)
        assert estimate == pytest.approx(1 - seen.predict(last.horizon), abs=0.03)

    rows = cohort.rows(range(cohort.n_patients), last.horizon)
    control, treated = (model.risk(rows.assign(drug=arm), as_of=0)["estimate"].mean() for arm in (0, 1))
    assert treated - control == pytest.approx(last.estimate, abs=0.02)


def test_a_marker_that_decided_the_arm_is_adjusted_for():
    cohort = Cohort(1_500, seed=5, confounding=1.5)
    assert np.mean(cohort.status[cohort.drug == 1] > 0) - np.mean(cohort.status[cohort.drug == 0] > 0) > 0.15
    last = fit(cohort, treatment="drug", treatment_start=0).average_effect(level=0.95).risk_differences[-1]
    assert last.lower < 0 < last.upper < 0.1


def test_arms_that_change_within_patients_give_no_difference_in_risk():
    cohort = Cohort(200)
    X = cohort.X.assign(drug=np.random.default_rng(0).integers(2, size=len(cohort.X)))
    assert (
        GBMixedRegressor(**ROLES | LINEAR, treatment="drug")
        .fit(X, cohort.y)
        .average_effect()
        .risk_differences
        is None
    )


def test_trees_are_added_only_where_they_find_something_and_are_saved(large):
    cohort = Cohort(2_500, seed=6, bend=2.0)
    model, patients = fit(cohort), cohort.at_risk(2)[:200]
    assert model.validation_["event"]["has_trees"]
    assert not large[1].validation_["event"]["has_trees"]

    rows = cohort.rows(patients, 4.0)
    risks = model.risk(rows, as_of=2)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(model)).risk(rows, as_of=2), risks)
    assert_allclose(model.explain(rows, as_of=2)["risk"].str["estimate"], risks["estimate"])


def test_a_low_albumin_drives_the_risk_of_a_transplant(large):
    risks = large[1].partial_dependence("albumin", "event", 5)["estimate"]
    assert risks.iloc[0] > 1.05 * risks.iloc[-1]


def test_validation_is_calibrated_and_beats_the_last_values(large):
    validation = large[1].validation_["event"]
    assert validation["n_events"] == {
        "death": np.sum(large[0].status == 1),
        "transplant": np.sum(large[0].status == 2),
    }
    for each in validation["by_horizon"]:
        assert each["predicted"] == pytest.approx(each["observed"], rel=0.06)
        assert each["model"]["brier"] < each["last_value"]["brier"]
        assert 0.65 < each["model"]["auc"] < 0.85
        assert all(abs(one["predicted"] - one["observed"]) < 0.05 for one in each["calibration"])

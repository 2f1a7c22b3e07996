"""The effect for one row, between any two arms, and its two intervals."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.stats import norm

from benchmarks.effects.designs import DESIGNS
from gbmixed_core import GBMixedRegressor, GBMixedWarning, InputError
from gbmixed_core.datasets import make_trial
from tests.core.clinic import as_new, coverage, expected_interval, fit, fit_study, make_clinic, rmse, study

ARMS = {"placebo": 0.0, "low": 1.0, "high": 3.0}


@pytest.fixture(scope="module")
def three_arms():
    """The high dose has its own random slope, of SD 1, and extra noise."""
    X, y = make_clinic(n_patients=300, n_visits=8)
    rng = np.random.default_rng(1)
    arm = pd.Series(rng.choice(list(ARMS), len(X)))
    on_high = rng.normal(0, 1, 300).repeat(8) + rng.normal(0, 0.8, len(X))
    X, y = X.assign(arm=arm), y + arm.map(ARMS) + (arm == "high") * on_high
    return fit(X, y, treatment="arm", random_slopes=["arm"]), X


@pytest.mark.parametrize(("control", "treated"), [("placebo", "low"), ("placebo", "high"), ("high", "low")])
def test_any_two_arms_can_be_compared(three_arms, control, treated):
    model, X = three_arms
    result, truth = model.ite(X, control=control, treated=treated), ARMS[treated] - ARMS[control]

    assert result["estimate"].mean() == pytest.approx(truth, abs=0.15)
    assert_allclose(result["treated_estimate"], model.predict(X.assign(arm=treated)))
    assert_allclose(result["control_estimate"], model.predict(X.assign(arm=control)))
    assert_allclose(result["estimate"], result["treated_estimate"] - result["control_estimate"], atol=1e-9)
    for kind in ("", "expected_"):
        effect = norm(result["estimate"], result[f"{kind}sd"])
        assert_allclose(result[f"{kind}probability_positive"], effect.sf(0))
        assert_allclose(result[[f"{kind}lower", f"{kind}upper"]].T, effect.interval(0.9))
    assert model.average_effect(control=control, treated=treated).estimate == pytest.approx(truth, abs=0.2)


def test_swapping_the_arms_mirrors_the_answer(three_arms):
    model, X = three_arms
    there, back = model.ite(X, control="low", treated="high"), model.ite(X, control="high", treated="low")

    assert_allclose(back[["estimate", "lower", "upper"]], -there[["estimate", "upper", "lower"]], atol=1e-9)
    assert_allclose(back["expected_sd"], there["expected_sd"])
    assert_allclose(back["probability_positive"], 1 - there["probability_positive"], atol=1e-9)
    there, back = (model.average_effect(control=a, treated=b) for a, b in [("low", "high"), ("high", "low")])
    assert (back.estimate, back.lower) == pytest.approx((-there.estimate, -there.upper))


def test_named_arms_are_never_guessed(three_arms):
    model, X = three_arms
    for options in ({}, {"control": "placebo"}, {"control": "low", "treated": "low"}):
        with pytest.raises(InputError, match="'high', 'low', 'placebo'"):
            model.ite(X, **options)


def test_the_rows_own_arm_is_ignored_and_may_be_absent(three_arms):
    model, X = three_arms
    arms = {"control": "placebo", "treated": "high"}
    assert_frame_equal(model.ite(X.drop(columns="arm"), **arms), model.ite(X, **arms))


@pytest.mark.parametrize("rho", [-1, 0, 0.6, 1])
def test_the_variance_of_an_effect_follows_the_formula(three_arms, rho):
    model, X = three_arms
    rows = X[X["id"] == 5]
    R0, R1 = (model.predict_interval(rows.assign(arm=arm))["residual_sd"] for arm in ("low", "high"))
    state = model.cluster_state(5)
    d = np.array([name.endswith("high") - name.endswith("low") for name in state.effects])
    result = model.ite(rows, control="low", treated="high", residual_correlation=rho)

    assert (R1 > 1.4 * R0).all()
    assert_allclose(result["sd"] ** 2, result["expected_sd"] ** 2 + R0**2 + R1**2 - 2 * rho * R0 * R1)
    # What remains is the fit's variance. The high dose's slopes alone give their mean one of 1/300.
    assert (result["expected_sd"] ** 2 - d @ state.covariance @ d).between(1 / 300, 0.05).all()


def test_a_residual_correlation_beyond_one_is_refused(three_arms):
    model, X = three_arms
    with pytest.raises(InputError, match="residual_correlation"):
        model.ite(X, control="low", treated="high", residual_correlation=1.2)


@pytest.mark.parametrize(
    "parameters", [{}, {"variant": "lmm"}, {"patience": None, "max_rounds": 30}], ids=str
)
def test_without_noise_or_an_effect_no_patient_is_told_of_a_certain_one(parameters):
    X, y = make_clinic()
    result = fit(X, y - X["drug"], treatment="drug", **parameters).ite(X, residual_correlation=1)
    assert (result["sd"] >= result["expected_sd"]).all()
    assert result["expected_sd"].between(0.04, 0.2).all()  # a contrast within patients has an SD near 0.056
    assert result["probability_positive"].between(0.02, 0.98).mean() > 0.95


@pytest.mark.parametrize(
    ("design", "largest_rmse"),
    [("smooth-confounded", 0.3), ("step-by-visit", 0.15), ("stepped-wedge", 0.2), ("sicker-treated", 0.15)],
)
def test_the_expected_interval_covers_the_true_effect_and_often_excludes_zero(design, largest_rmse):
    results, truths = [], []
    for seed in range(50, 53):
        simulated, (truth,) = DESIGNS[design](seed)
        with warnings.catch_warnings(action="ignore", category=GBMixedWarning):
            results.append(expected_interval(fit_study(simulated).ite(simulated.task.X)))
        truths.append(truth)
    result, truth = pd.concat(results), np.concatenate(truths)

    assert rmse(result["estimate"], truth) < largest_rmse
    assert coverage(result, truth) > 0.8
    assert (result["lower"] > 0)[truth > 0.5].mean() > 0.6


def test_each_of_twenty_arms_has_its_own_effect():
    X, y = study(0, [8] * 200)
    arm = np.random.default_rng(1).integers(20, size=len(X))
    model = fit(X.assign(arm=arm), y - X["arm"] + 0.2 * arm, treatment="arm")
    pairs = [(control, (control + 7) % 20) for control in range(20)]
    result = pd.concat(model.ite(X[:1], control=control, treated=treated) for control, treated in pairs)

    assert (
        coverage(expected_interval(result), [0.2 * (treated - control) for control, treated in pairs]) >= 0.8
    )
    assert result["expected_sd"].between(0.14, 0.3).all()  # with 80 rows an arm, the least is about 0.16


@pytest.mark.parametrize("variant", ["grboost", "lmm"])
@pytest.mark.parametrize("n_treated", [1, 2, 4])
def test_an_arm_of_very_few_patients_gives_no_confident_number(variant, n_treated):
    X, y = study(0, [5] * 60)
    model = fit(
        X.assign(arm=(X["id"] < n_treated).astype(int)), y - X["arm"], treatment="arm", variant=variant
    )
    with pytest.warns(GBMixedWarning, match=f"given to only {n_treated} of the clusters"):
        result = model.ite(X)
    assert (result["expected_sd"] > 2 / np.sqrt(n_treated)).all()  # patients differ with an SD of 2


def test_a_saved_model_keeps_its_effects(three_arms, tmp_path):
    model, X = three_arms
    model.save(tmp_path / "model")
    loaded, arms = GBMixedRegressor.load(tmp_path / "model"), {"control": "low", "treated": "high"}
    assert_frame_equal(loaded.ite(X, **arms), model.ite(X, **arms))
    assert loaded.average_effect(by="age", **arms) == model.average_effect(by="age", **arms)


def test_the_papers_algorithm_has_no_expected_interval_and_says_why():
    X, y = make_clinic()
    model = fit(X, y, treatment="drug", algorithm="gradient", max_rounds=50)
    with pytest.warns(GBMixedWarning, match="algorithm='gradient' takes its fitted effect as known"):
        result = model.ite(X)
    assert result.filter(like="expected").isna().all(axis=None)
    assert_allclose(result["estimate"], model.predict(X.assign(drug=1)) - model.predict(X.assign(drug=0)))
    with pytest.raises(InputError, match="no effects by subgroup"):
        model.average_effect(by="age")


def test_effects_need_a_treatment():
    X, y = make_clinic()
    model = fit(X, y, variant="lmm")
    for ask in (lambda: model.ite(X), model.average_effect):
        with pytest.raises(InputError, match="treatment"):
            ask()


def test_a_patients_own_response_is_found_unasked_and_learned_from_their_visits():
    visits = make_trial(seed=2, n_patients=400, with_truth=True).rename(columns={"patient": "id"})
    X, truth = visits.drop(columns=["systolic_bp", "true_effect"]), visits["true_effect"]
    arms = {"treatment": "treatment", "control": "placebo", "treated": "drug"}
    model = fit(X, visits["systolic_bp"], time="week", **arms)

    assert "treatment" in model.chosen_["random_slopes"]
    own, as_stranger = (expected_interval(model.ite(rows)) for rows in (X, as_new(X)))
    assert rmse(own["estimate"], truth) < 0.7 * rmse(as_stranger["estimate"], truth) < 0.7 * 0.9 * truth.std()
    assert coverage(own, truth) == pytest.approx(0.9, abs=0.06)
    assert coverage(as_stranger, truth) == pytest.approx(0.9, abs=0.05)


def test_under_the_log_transform_effects_are_also_ratios():
    X, y = make_clinic(n_patients=200)
    model = fit(X, np.exp(y), treatment="drug", transform="log")
    result, average = model.ite(X), model.average_effect()

    assert_allclose(
        result[["ratio", "ratio_lower", "ratio_upper"]], np.exp(result[["estimate", "lower", "upper"]])
    )
    assert_allclose(result["ratio"], result["treated_estimate"] / result["control_estimate"])
    assert average.ratio == pytest.approx(np.e, rel=0.1)
    assert (average.ratio_lower, average.ratio_upper) == pytest.approx(np.exp([average.lower, average.upper]))


def test_a_warning_marks_rows_where_one_arm_was_hardly_ever_given():
    X, y = make_clinic(n_patients=300)
    withheld = X["drug"] * (X["age"] > 68)
    X = X.assign(drug=X["drug"] - withheld)
    model = fit(X, y - withheld, treatment="drug")

    with pytest.warns(GBMixedWarning, match="hardly ever.* because of 'age'\\."):
        model.ite(X[X["age"] > 74][:1])
    with warnings.catch_warnings(action="error"):
        model.ite(X[X["age"] < 60])

"""Treatment effects: for one row, between any two arms, and on average."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.stats import norm

from benchmarks import average_effect
from gbmixed_core import GBMixedWarning, InputError
from gbmixed_core.datasets import make_trial
from tests.core.clinic import as_new, coverage, fit, make_clinic, rmse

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
    assert_allclose(result["probability_positive"], norm.cdf(result["estimate"] / result["sd"]))
    assert model.average_effect(control=control, treated=treated).estimate == pytest.approx(truth, abs=0.2)


def test_swapping_the_arms_mirrors_the_answer(three_arms):
    model, X = three_arms
    there, back = model.ite(X, control="low", treated="high"), model.ite(X, control="high", treated="low")

    assert_allclose(back[["estimate", "lower", "upper"]], -there[["estimate", "upper", "lower"]], atol=1e-9)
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
    assert_allclose(result["sd"] ** 2, d @ state.covariance @ d + R0**2 + R1**2 - 2 * rho * R0 * R1)


def test_a_residual_correlation_beyond_one_is_refused(three_arms):
    model, X = three_arms
    with pytest.raises(InputError, match="residual_correlation"):
        model.ite(X, control="low", treated="high", residual_correlation=1.2)


def test_an_effect_known_exactly_has_a_probability_of_one():
    X, y = make_clinic()
    result = fit(X, y, treatment="drug", variant="lmm").ite(X, residual_correlation=1)
    assert_allclose(result[["sd", "probability_positive"]], [[0, 1]] * len(X), atol=1e-6)


def test_effects_need_a_treatment():
    X, y = make_clinic()
    model = fit(X, y, variant="lmm")
    for ask in (lambda: model.ite(X), model.average_effect):
        with pytest.raises(InputError, match="treatment"):
            ask()


def test_a_patients_own_response_is_learned_from_their_visits():
    visits = make_trial(seed=2, n_patients=400, with_truth=True).rename(columns={"patient": "id"})
    X, truth = visits.drop(columns=["systolic_bp", "true_effect"]), visits["true_effect"]
    arms = {"treatment": "treatment", "control": "placebo", "treated": "drug"}
    model = fit(X, visits["systolic_bp"], time="week", random_slopes=["treatment"], **arms)

    # With a correlation of 1 the noise cancels, which leaves an interval for the expected effect.
    own, as_stranger = (model.ite(rows, residual_correlation=1) for rows in (X, as_new(X)))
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

    with pytest.warns(GBMixedWarning, match="hardly ever"):
        model.ite(X[X["age"] > 74][:1])
    with warnings.catch_warnings(action="error"):
        model.ite(X[X["age"] < 60])


@pytest.mark.parametrize("design", average_effect.TASKS)
def test_the_average_effect_is_unbiased_and_its_interval_covers(design):
    """A few studies, which would catch a gross fault. The benchmarks measure coverage on many."""
    averages = []
    for seed in range(10):
        task = average_effect.simulate(design, seed)
        model = fit(task.X, task.y, cluster="patient", treatment="treated", variant="lmm")
        with warnings.catch_warnings(action="ignore", category=GBMixedWarning):
            averages.append(model.average_effect())
    z = np.array([(one.estimate - average_effect.TRUE_AVERAGE) / one.sd for one in averages])

    assert sum(one.lower <= average_effect.TRUE_AVERAGE <= one.upper for one in averages) >= 7
    assert abs(z.mean()) < 0.9  # it has an SD of 0.32
    assert 0.5 < np.sqrt(np.mean(z**2)) < 1.6
    assert np.median([one.sd for one in averages]) < (0.2 if "patient" in design else 0.12)

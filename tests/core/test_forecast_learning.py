"""What the forecaster learns from out-of-fold errors, beside simulated truth and plain arithmetic."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import approx_fprime

from gbmixed_core.forecasting.learning.correction import ScalePosterior, fit_scale
from gbmixed_core.forecasting.learning.follow_up import scheduled_times
from gbmixed_core.forecasting.scores import LEVELS, Intervals, interval_scores
from gbmixed_core.mixed.inference import ResponseStatistics
from gbmixed_core.mixed.inference.summaries import response_statistics
from gbmixed_core.tables import Target
from tests.core.clinic import coverage, fit

N_VISITS, N_KNOWN = 10, 6


def panel(y):
    n_patients = len(y)
    X = pd.DataFrame(
        {"id": np.arange(n_patients).repeat(N_VISITS), "t": np.tile(range(N_VISITS), n_patients)}
    )
    return X, y.ravel()


class Trial:
    """A model of the first patients, which has seen the first visits of the others."""

    def __init__(self, y, n_training, **parameters):
        X, y = panel(y)
        is_training, is_known = X["id"] < n_training, X["t"] < N_KNOWN
        self.model = fit(X[is_training], y[is_training], time="t", **parameters)
        self.model.update(X[~is_training & is_known], y[~is_training & is_known])
        self.asked, self.truth = X[~is_training & ~is_known], y[~is_training & ~is_known]


def gaussian(n_patients, seed=0):
    rng = np.random.default_rng(seed)
    return (
        0.3 * np.arange(N_VISITS) + rng.normal(size=(n_patients, 1)) + rng.normal(size=(n_patients, N_VISITS))
    )


@pytest.fixture(scope="module")
def skewed():
    """Noise with a long upper tail, and three times as large in every other patient."""
    rng = np.random.default_rng(0)
    noise = rng.lognormal(0, 0.8, (1400, N_VISITS)) * np.tile([0.3, 0.9], 700)[:, None]
    return Trial(2 * rng.normal(size=(1400, 1)) + noise, n_training=400)


@pytest.mark.parametrize(("level", "tolerance"), [(0.5, 0.05), (0.9, 0.02), (0.99, 0.008)])
def test_each_tail_of_skewed_errors_is_calibrated(skewed, level, tolerance):
    answer = skewed.model.forecast(skewed.asked, level)
    below, above = np.mean(skewed.truth < answer["lower"]), np.mean(skewed.truth > answer["upper"])

    assert [below, above] == pytest.approx([(1 - level) / 2] * 2, abs=tolerance)
    assert np.mean(skewed.truth > answer["estimate"]) == pytest.approx(0.5, abs=0.03)


def test_an_erratic_patient_gets_a_wider_interval(skewed):
    answer = skewed.model.forecast(skewed.asked)
    steady, erratic = (answer["upper"] - answer["lower"]).groupby(skewed.asked["id"] % 2).mean()
    assert erratic > 1.5 * steady


def test_validation_agrees_with_unseen_patients(skewed):
    report = skewed.model.validation_["forecast"]
    overall, bands = report["overall"], report["by_horizon"]
    errors = np.abs(skewed.truth - skewed.model.forecast(skewed.asked)["estimate"])

    assert overall["model"]["coverage"] == pytest.approx(report["levels"], abs=0.03)
    assert overall["model"]["mae"] == pytest.approx(errors.mean(), rel=0.15)
    scores = [overall[name]["interval_score"] for name in ("model", "linear_mixed_model", "last_value")]
    assert scores == sorted(scores)
    assert overall["linear_mixed_model"]["coverage"][0] > 0.6
    assert sum(band["n_forecasts"] for band in bands) == overall["n_forecasts"]
    assert [bands[0]["shortest"], bands[-1]["longest"]] == [1, N_VISITS - 1]


def test_the_last_values_error_is_that_of_every_pair_of_visits():
    y = gaussian(30)
    overall = fit(*panel(y), time="t").validation_["forecast"]["overall"]
    earlier, later = np.triu_indices(N_VISITS, 1)

    assert overall["n_forecasts"] == 30 * len(later)
    assert overall["last_value"]["mae"] == pytest.approx(np.abs(y[:, later] - y[:, earlier]).mean())


def test_momentum_that_the_covariance_lacks_is_learned():
    rng = np.random.default_rng(0)
    trial = Trial(rng.normal(size=(700, N_VISITS)).cumsum(axis=1).cumsum(axis=1), n_training=300)
    learned, mixed = trial.model.forecast(trial.asked), trial.model.predict(trial.asked)

    assert np.abs(trial.truth - learned["estimate"]).mean() < 0.8 * np.abs(trial.truth - mixed).mean()
    assert coverage(learned, trial.truth) == pytest.approx(0.9, abs=0.04)


@pytest.mark.parametrize(("n_training", "of_median", "of_ends"), [(8, 0.15, 0.45), (400, 0.05, 0.1)])
def test_where_the_mixed_model_is_right_the_forecast_stays_near_it(n_training, of_median, of_ends):
    """In SDs. Student's t for eight patients would itself move each end by a quarter of one."""
    trial = Trial(gaussian(n_training + 200), n_training)
    learned, mixed = trial.model.forecast(trial.asked), trial.model.predict_interval(trial.asked)
    for end, tolerance in {"lower": of_ends, "estimate": of_median, "upper": of_ends}.items():
        assert (np.abs(learned[end] - mixed[end]) / mixed["sd"]).mean() < tolerance


def test_with_nothing_held_out_the_forecast_is_the_mixed_models():
    trial = Trial(gaussian(40), 30, variant="lmm", patience=None)
    learned, mixed = trial.model.forecast(trial.asked), trial.model.predict_interval(trial.asked)
    ends = ["lower", "estimate", "upper"]
    np.testing.assert_allclose(learned[ends], mixed[ends], rtol=1e-9)


def test_a_covariate_that_reverts_to_its_mean_is_expected_to():
    rng = np.random.default_rng(0)
    X, y = panel(0.3 * gaussian(200))
    X["marker"] = rng.normal(size=len(X))
    model = fit(X, y + 3 * X["marker"], time="t")
    history = pd.DataFrame({"id": "new", "t": [0, 1, 2], "marker": [0.0, 0.0, 2.0]}), [0.0, 0.1, 6.2]
    answer = model.forecast({"id": ["new"], "t": [4]}, history=history).iloc[0]

    assert answer["estimate"] == pytest.approx(0.36, abs=0.7)  # carried forward, it would be 6.4
    assert answer["upper"] - answer["lower"] == pytest.approx(2 * 1.645 * 3, rel=0.15)


def test_an_age_in_whole_years_keeps_time_and_a_dose_that_only_some_get_does_not():
    X, y = panel(gaussian(50))
    X["age"] = np.floor(40 + X["id"] * 0.37 + X["t"] / 2)
    X["dose"] = 10.0 * X["t"] * (X["id"] % 5 > 0)
    age, dose = fit(X, y, time="t", variant="lmm")._cohort.outcome.forecaster.covariates.rates
    assert (age, dose) == (pytest.approx(0.5, abs=0.02), 0)


@pytest.mark.filterwarnings("ignore::gbmixed_core.GBMixedWarning")
@pytest.mark.parametrize(
    "y",
    [
        gaussian(2),
        np.arange(20.0)[:, None] + np.arange(N_VISITS),  # without noise
        np.arange(20.0)[:, None].repeat(N_VISITS, axis=1),  # that never changes
        np.where(gaussian(30) > 4.5, 1e6, 0.0),
    ],
)
def test_degenerate_studies_get_finite_forecasts(y):
    answer = fit(*panel(y), time="t", family="gaussian").forecast({"id": [0, 1, "new"], "t": [9, 12, 3]})
    assert np.isfinite(answer[["lower", "upper"]]).all(axis=None)
    assert (answer["lower"] < answer["upper"]).all()


def test_the_scale_posteriors_gradient_is_its_finite_difference():
    rng = np.random.default_rng(0)
    Z = np.array([np.ones(200), rng.normal(size=200)])
    posterior = ScalePosterior.of(Z, rng.standard_t(4, 200), rng.random(200))
    at = np.array([0.1, -0.2, 0.05, 0.1, 0.1, 0.3])
    numerical = approx_fprime(at, lambda parameters: posterior.loss_and_gradient(parameters)[0])
    np.testing.assert_allclose(posterior.loss_and_gradient(at)[1], numerical, rtol=1e-4, atol=1e-3)


def test_the_scales_and_tails_of_a_two_piece_student_are_recovered():
    rng, n = np.random.default_rng(0), 40_000
    z, is_above = rng.normal(3, 2, n), rng.random(n) < 0.5
    sizes = np.where(is_above, 2 * np.abs(rng.standard_t(3, n)), -np.abs(rng.standard_t(12, n)))
    halves = [slice(0, n // 2), slice(n // 2, n)]
    result = fit_scale(np.array([np.ones(n), z]), sizes * np.exp(0.2 * z), np.ones(n), halves)

    np.testing.assert_allclose(result.log_scales, [[0, 0.2], [np.log(2), 0.2]], atol=0.04)
    np.testing.assert_allclose(1 / result.degrees_of_freedom, [1 / 12, 1 / 3], atol=0.02)


def test_the_interval_score_is_twice_the_mean_pinball_loss():
    y, levels = np.linspace(-4, 4, 17), np.array(LEVELS)[:, None]
    probabilities = np.concatenate([(1 - levels) / 2, [[0.5]], (1 + levels) / 2])
    quantiles = stats.norm.ppf(probabilities) * np.ones(len(y))
    intervals = Intervals(quantiles[6], quantiles[:6], quantiles[7:])
    pinball = (y - quantiles) * (probabilities - (y < quantiles))
    np.testing.assert_allclose(
        interval_scores(intervals, Target.exact(y))["interval_score"], 2 * pinball.mean(axis=0)
    )


def test_a_historys_statistics_count_tied_rows_as_one_visit():
    time, y = [0.0, 2, 2, 3, 7, 5], np.array([1.0, 2, 4, 9, 4, 6])
    packed = response_statistics(np.array([0, 5, 6]), np.array([time, y, y - 1, y / 10, y // 2, y == 2]), 2.0)
    first, single = (ResponseStatistics(*each) for each in packed)

    assert first[:7] == pytest.approx([7, 4, 4, 17 / 4, -5 / 5, 3 / 8, 13 / 3])
    assert first[7:11] == pytest.approx([3, 13 / 4, 3, 3 / 8])
    assert first.recent_residual_step == pytest.approx(np.average([2, 6, 5], weights=[0.49, 0.7, 1]))
    assert single == pytest.approx([5, 1, 6, 6, 0, 0, 0, 5, 5, 5, 0, 0, 0.6, 0.6, 3, 0, 0])
    assert first[-3:] == pytest.approx([2, 1 / 8, 0])


def test_a_schedule_is_found_through_its_visit_windows():
    rng = np.random.default_rng(0)
    weeks = np.tile([4.0, 8, 12, 24], 100) + rng.integers(-1, 2, 400)
    assert scheduled_times(weeks, usual_gap=4).tolist() == [4, 8, 12, 24]
    assert scheduled_times(rng.uniform(0, 24, 400), usual_gap=4).tolist() == []

"""The normal distribution against SciPy's, and another in its place wherever a distribution is used."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

from gbmixed_core.data import Description, group_rows, prepare
from gbmixed_core.effects import individual_effects
from gbmixed_core.families import Gaussian, Latent
from gbmixed_core.inference import check_visits, cluster_states, predict
from gbmixed_core.problem import FitData, Params, Progress, candidate_problems
from gbmixed_core.training.default_fit import default_fit
from tests.core.clinic import make_clinic


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    mean=st.floats(-5, 5),
    sd=st.floats(0, 3),
    residual_sd=st.floats(0.1, 3),
    z=st.floats(-4, 4),
    level=st.floats(0.01, 0.999),
)
def test_a_gaussian_prediction_is_scipys_normal(mean, sd, residual_sd, z, level):
    ours = Gaussian().predictive(Latent(*np.array([[mean], [sd], [residual_sd]])))
    normal = stats.norm(mean, np.sqrt(sd**2 + residual_sd**2))
    y = np.array([mean + z * normal.std()])

    assert_allclose(np.ravel(ours.interval(level)), normal.interval(level), atol=1e-9)
    assert_allclose(ours.probability_above(y[0]), normal.sf(y))
    assert_allclose(ours.quantile_residuals(y), stats.norm.ppf(normal.cdf(y)), atol=1e-9)
    assert_allclose(ours.at_quantile_residuals(ours.quantile_residuals(y)), y, atol=1e-9)
    below, above = (np.linspace(y[0], y[0] + side * 14 * normal.std(), 2001) for side in (-1, 1))
    crps = integrate.simpson(normal.sf(above) ** 2, x=above) - integrate.simpson(
        normal.cdf(below) ** 2, x=below
    )
    assert_allclose(ours.crps(y), crps, rtol=1e-6)


class Gumbel(NamedTuple):
    """Skewed, and too narrow, so that nothing computed from a normal distribution can pass for it."""

    location: np.ndarray
    scale: np.ndarray

    @property
    def frozen(self):
        return stats.gumbel_r(self.location, self.scale)

    @property
    def mean(self):
        return self.frozen.mean()

    @property
    def sd(self):
        return self.frozen.std()

    def interval(self, level):
        return self.frozen.interval(level)

    def probability_above(self, threshold):
        return self.frozen.sf(threshold)

    def crps(self, y):
        """Twice the mean pinball loss over the quantiles."""
        levels = np.linspace(0.005, 0.995, 100)[:, None]
        misses = y - self.frozen.ppf(levels)
        return 2 * np.maximum(levels * misses, (levels - 1) * misses).mean(axis=0)

    def quantile_residuals(self, y):
        return stats.norm.ppf(self.frozen.cdf(y).clip(1e-15, 1 - 1e-15))

    def at_quantile_residuals(self, residuals):
        return self.frozen.ppf(stats.norm.cdf(residuals))


class Skewed(Gaussian):
    def predictive(self, latent):
        return Gumbel(latent.mean, super().predictive(latent).sd / 3)

    def expected_effect(self, *arguments):
        normal = super().expected_effect(*arguments)
        return Gumbel(normal.mean, normal.sd / 3)

    def realised_effect(self, *arguments, **options):
        normal = super().realised_effect(*arguments, **options)
        return Gumbel(normal.mean, normal.sd / 3)


@pytest.fixture(scope="module")
def skewed():
    training = prepare(Description("id", treatment="drug"), *make_clinic())
    params = Params(variant="base", mean_learner="mars", n_jobs=1)
    data = FitData.of(group_rows(training.schema, training.rows, training.target), Skewed(), params)
    return training, default_fit(candidate_problems(data, params, Progress()), validate=True)


def gumbel_of(columns):
    sd = np.hypot(columns["random_effect_sd"], columns["residual_sd"])
    return stats.gumbel_r(columns["fixed_effect"] + columns["random_effect"], sd / 3)


def test_intervals_and_effects_come_from_the_family(skewed):
    training, fit = skewed
    model, rows = fit.model, training.rows
    states = cluster_states(model, rows, training.target)
    columns = predict(model, rows, states, level=0.8).columns
    assert_allclose(columns["estimate"], gumbel_of(columns).mean())
    assert_allclose([columns["lower"], columns["upper"]], gumbel_of(columns).interval(0.8))

    model = replace(model, propensity=[lambda x: np.zeros(x.shape[1])] * 2)
    normal = individual_effects(replace(model, family=Gaussian()), rows, states).columns
    effects = individual_effects(model, rows, states).columns
    for kind in ("", "expected_"):
        gumbel = stats.gumbel_r(normal["estimate"], normal[f"{kind}sd"] / 3)
        assert_allclose([effects[f"{kind}lower"], effects[f"{kind}upper"]], gumbel.interval(0.9))
        assert_allclose(effects[f"{kind}probability_positive"], gumbel.sf(0))


def test_validation_and_conformal_intervals_come_from_the_family(skewed):
    training, fit = skewed
    clusters, covered = fit.problem.data.clusters, []
    for fold, functions in zip(fit.problem.data.folds, fit.by_fold, strict=True):
        held = clusters.select(fold.held)
        lower, upper = gumbel_of(predict(fit.problem.model(functions), held.rows(), {}).columns).interval(0.9)
        covered += ((lower <= held.y) & (held.y <= upper)).tolist()
    assert fit.validation.report()["model"]["new"]["coverage"] == pytest.approx(np.mean(covered))
    assert np.mean(covered) < 0.7

    model = replace(fit.model, conformal_residuals=fit.validation.conformal_residuals())
    columns = predict(model, training.rows, {}, level=0.7, interval="conformal").columns
    covered = (columns["lower"] <= training.target) & (training.y <= columns["upper"])
    assert covered.mean() == pytest.approx(0.7, abs=0.05)


def test_live_coverage_and_outliers_come_from_the_family(skewed):
    training, fit = skewed
    rows = training.rows.take(np.arange(4))
    y = gumbel_of(predict(fit.model, rows, {}).columns).ppf([0.049, 0.051, 0.949, 1e-12])
    check = check_visits(fit.model, rows, y, {})
    assert check.n_covered == 2
    assert len(check.warnings) == 1
    assert "from its forecast in row 4" in check.warnings[0]

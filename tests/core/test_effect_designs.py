"""Effects in the designs that mislead a simpler model: wedges, many sites, short crossovers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from gbmixed_core import GBMixedWarning, InputError
from gbmixed_core.effects.posterior.levels import _log_marginal_likelihood
from tests.core import clinic
from tests.core.clinic import coverage, expected_interval, rmse

pytestmark = pytest.mark.filterwarnings("ignore::gbmixed_core.GBMixedWarning")


def cohort(n_patients, n_visits, seed=0):
    """Visits, their outcomes without treatment, and a generator for whatever else a test needs."""
    rng, patient = np.random.default_rng(seed), np.arange(n_patients).repeat(n_visits)
    X = pd.DataFrame({"id": patient, "t": np.tile(np.arange(n_visits), n_patients)})
    X["x"] = rng.normal(size=n_patients)[patient]
    return (
        X,
        X["x"] + 0.1 * X["t"] + rng.normal(0, 0.8, n_patients)[patient] + rng.normal(0, 0.6, len(X)),
        rng,
    )


def wedge(n_patients=100):
    X, y, _ = cohort(n_patients, 8)
    X["start"] = 1.0 + X["id"] % 5
    return X.assign(arm=(X["t"] > X["start"]).astype(int)), y


def fit(X, y, **parameters):
    return clinic.fit(X, y, **{"time": "t", "treatment": "arm", **parameters})


def test_an_effect_may_grow_with_a_time_that_is_no_feature():
    X, y, _ = cohort(200, 5)
    X["arm"] = X["id"] % 2
    model = fit(X, y + 0.3 * X["t"] * X["arm"], features=["x"], treatment_start=0)
    by_time = model.average_effect(by="t").subgroups
    assert_allclose([each.estimate for each in by_time], [0.3, 0.6, 0.9, 1.2], atol=0.25)


def test_an_effect_that_builds_up_after_each_patients_start_is_averaged_over_the_treated():
    X, y = wedge(160)
    never_treated = X["id"] >= 80
    X = X.assign(start=X["start"].mask(never_treated), arm=X["arm"].mask(never_treated, 0))
    truth, treated = 0.5 + 0.3 * (X["t"] - X["start"]), X["arm"] == 1
    model = fit(X, y + truth.where(treated, 0), treatment_start="start")
    average = model.average_effect()

    assert rmse(model.ite(X[treated])["estimate"], truth[treated]) < 0.2
    assert (average.n_clusters, average.n_rows) == (80, treated.sum())
    assert average.estimate == pytest.approx(truth[treated].mean(), abs=0.2)
    assert not average.heterogeneity.detected
    with pytest.warns(GBMixedWarning, match="no start for row 1, but the effect changes"):
        model.ite(X.tail(1))


def test_a_start_at_the_first_treated_visit_is_asked_about():
    X, y = wedge(30)
    roles = {"treatment_start": "start", "variant": "lmm"}
    fit(X, y, **roles)
    with pytest.raises(InputError, match="In 30 of the clusters the arm changes in the very row"):
        fit(X.assign(start=X["start"] + 1), y, **roles)


def test_a_linear_model_that_takes_a_period_for_the_effect_says_so_and_widens():
    X, y = wedge()
    X, y = X.drop(columns="start"), y + 0.5 * X["arm"]
    straight, curved = (fit(X, y + size * np.sin(X["t"]), variant="lmm").average_effect() for size in (0, 1))

    assert not any("biased" in each for each in straight.warnings)
    assert curved.estimate < 0.5 - 3 * straight.sd
    assert curved.lower < 0.5 < curved.upper
    assert "biased by about" in curved.warnings[0]


def test_an_effect_that_differs_between_many_sites_is_found_and_a_new_site_gets_their_spread():
    X, y, rng = cohort(600, 3)
    site = X["id"] // 15
    X, truth = X.assign(site="site " + site.astype(str), arm=X["id"] % 2), rng.normal(0.5, 0.7, 40)[site]
    model = fit(X, y + truth * X["arm"])
    differences, effects = model.average_effect().heterogeneity, model.ite(X)

    assert [each.feature for each in differences.features] == ["site"]
    assert differences.sd == pytest.approx(truth.std(), rel=0.25)
    assert coverage(expected_interval(effects), truth) > 0.8
    assert model.ite(X[:1].assign(id=-1, site="new"))["expected_sd"].iloc[0] == pytest.approx(
        truth.std(), rel=0.3
    )
    assert not fit(X, y + truth).average_effect().heterogeneity.detected  # here the sites differ in both arms


def small_sites(seed, sd, n_sites=60, per_site=10):
    X, y, rng = cohort(n_sites * per_site, 3, seed)
    site = X["id"] // per_site
    X, truth = X.assign(site="site " + site.astype(str), arm=X["id"] % 2), rng.normal(0.5, sd, n_sites)[site]
    return X, y + truth * X["arm"], truth


def test_effects_that_differ_a_little_between_small_sites_are_covered():
    by_patient, by_site = [], []
    for seed in range(4):
        X, y, truth = small_sites(seed, sd=0.25)
        model, at_site = fit(X, y), dict(zip(X["site"], truth, strict=True))
        by_patient.append(coverage(expected_interval(model.ite(X)), truth))
        subgroups = model.average_effect(by="site").subgroups
        by_site += [each.lower < at_site[each.label] < each.upper for each in subgroups]
    assert 0.83 < np.mean(by_patient) < 0.98
    assert 0.8 < np.mean(by_site) < 0.98


def test_sites_that_do_not_differ_leave_the_estimates_and_the_average_as_they_were():
    X, y, _ = small_sites(0, sd=0.0)
    model, without = fit(X, y), fit(X.drop(columns="site"), y)
    assert model.ite(X)["estimate"].groupby(X["t"]).std().max() < 0.03
    assert model.average_effect().sd == pytest.approx(without.average_effect().sd, rel=0.05)
    assert not model.average_effect().heterogeneity.detected


def test_sites_too_rare_for_an_estimate_of_their_own_are_covered_too():
    X, y, truth = small_sites(0, sd=0.8, n_sites=200, per_site=6)
    assert coverage(expected_interval(fit(X, y).ite(X)), truth) > 0.8


def test_the_marginal_likelihood_of_the_levels_is_a_dense_normal_density():
    rng = np.random.default_rng(0)
    columns, y, prior_sds = rng.normal(size=(6, 20)), rng.normal(size=20), rng.uniform(0.01, 3, 6)
    with_columns = multivariate_normal(cov=np.eye(20) + (columns.T * prior_sds**2) @ columns).logpdf(y)
    assert _log_marginal_likelihood(columns @ columns.T, columns @ y, prior_sds) == pytest.approx(
        with_columns - multivariate_normal(cov=np.eye(20)).logpdf(y)
    )


@pytest.fixture(scope="module")
def three_periods():
    X, y, rng = cohort(150, 3)
    X["arm"], truth = (X["t"] + X["id"]) % 2, rng.normal(0.5, 1, 150)[X["id"]]
    return X, y + truth * X["arm"], truth


def test_three_periods_are_enough_to_find_each_patients_own_response(three_periods):
    X, y, truth = three_periods
    model = fit(X, y)
    assert model.average_effect().heterogeneity.sd == pytest.approx(truth.std(), rel=0.2)
    assert coverage(expected_interval(model.ite(X)), truth) > 0.8


def test_named_slopes_are_kept_with_a_warning_if_responses_differ(three_periods):
    X, y, _ = three_periods
    model = fit(X, y, random_slopes=["t"])
    assert model.chosen_["random_slopes"] == ["t"]
    for ask in (lambda: model.ite(X), model.average_effect):
        with pytest.warns(GBMixedWarning, match="Add the treatment to random_slopes"):
            ask()


def test_a_needless_slope_on_the_treatment_is_no_sign_of_differences():
    n_detected = 0
    for seed in range(6):
        X, y, _ = cohort(100, 5, seed)
        X["arm"] = X["id"] % 2
        model = fit(X, y, treatment_start=0, random_slopes=["arm"], variant="lmm")
        n_detected += model.average_effect().heterogeneity.detected
    assert n_detected <= 1
